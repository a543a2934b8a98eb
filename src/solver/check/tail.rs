//! Entries that pile up just above the noise, which means as many just below it. A slab that is as
//! wide as the large entries expects few there, and takes their energy for noise.

use super::posterior::Posterior;
use crate::solver::levels::FEW_ROWS;
use crate::solver::prior::{Belief, Field};
use crate::value::quantile;
use std::f64::consts::PI;

/// An entry is barely resolved between these ratios of its square to its variance: 3 to 8 deviations.
const BARELY_RESOLVED: [f64; 2] = [9.0, 64.0];
/// It must also be below this share of a non-zero's mean square, since entries of one size have no
/// tail. Below the second share, the slab is so much wider that the answer is not to be called clear.
const SMALLER: f64 = 0.5;
const FAR_SMALLER: f64 = 0.1;
/// Such entries are a tail from this share of the support.
const PILED: f64 = 0.1;
/// Under a power law, the entries that are missed have about this share of their energy.
const MISSED: f64 = 0.5;

/// The energy of the entries that are barely resolved, beyond what a Gaussian slab would put there.
/// `None` unless they pile up.
fn pile(posterior: &Posterior<'_>, share: f64) -> Option<f64> {
    let Posterior { state, options, .. } = *posterior;
    // The bands of a basis have their own scales, and a slab that is given is taken at its word.
    if posterior.has_background()
        || !posterior.has_support()
        || state.prior.bands.is_some()
        || options.fixed_slab().is_some()
    {
        return None;
    }
    let active = || state.measured().map(|(_, belief)| belief).filter(|belief| belief.is_active());
    let size = active().count() as f64;
    let energy: f64 = active().map(|belief| belief.mean.norm_sqr()).sum();
    let slab = energy / size;
    let band = |variance: f64| {
        let [low, high] = BARELY_RESOLVED.map(|ratio| ratio * variance);
        low..high.min(share * slab)
    };
    let is_piled = |belief: &&Belief| band(belief.variance).contains(&belief.mean.norm_sqr());
    if (active().filter(is_piled).count() as f64) < (PILED * size).max(1.0) {
        return None;
    }
    let typical = band(quantile(active().map(|belief| belief.variance).collect(), 0.5)?);
    let below = |square: f64| energy_share_below(state.prior.family.field, square / slab);
    let expected = energy * (below(typical.end) - below(typical.start)).max(0.0);
    let found: f64 = active().filter(is_piled).map(|belief| belief.mean.norm_sqr()).sum();
    Some((found - expected).max(0.0))
}

/// The share of a standard Gaussian's energy that lies in values with a square below this.
fn energy_share_below(field: Field, square: f64) -> f64 {
    match field {
        Field::Real => {
            libm::erf((square / 2.0).sqrt()) - (2.0 * square / PI).sqrt() * (-square / 2.0).exp()
        }
        Field::Complex => 1.0 - (1.0 + square) * (-square).exp(),
    }
}

pub(crate) fn has_tail(posterior: &Posterior<'_>) -> bool {
    pile(posterior, FAR_SMALLER).is_some()
}

/// The error that the posterior leaves out for them, over its own variance.
pub(crate) fn missed_share(posterior: &Posterior<'_>) -> f64 {
    // A ladder has learned them.
    if !posterior.state.prior.mixture().is_single() {
        return 0.0;
    }
    let variance = || posterior.state.measured().map(|(_, belief)| belief.variance).sum::<f64>();
    // Among a few entries on few rows, chance makes such a pile too often to correct by a slight one.
    let share = if posterior.state.problem.rows < FEW_ROWS { FAR_SMALLER } else { SMALLER };
    pile(posterior, share).map_or(0.0, |energy| MISSED * energy / variance())
}
