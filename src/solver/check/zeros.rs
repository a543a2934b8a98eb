//! The messages to the entries that an answer takes for zero. Each should be its noise alone. A dense
//! background passes for noise in y, but adds to these, since it lies along H's columns.

use super::posterior::Posterior;
use crate::solver::levels::{SIGNIFICANT, SUGGESTIVE};
use crate::solver::prior::{Gaussian, Message, PowerSums, Slab};
use crate::solver::state::State;

fn messages(state: &State) -> impl Iterator<Item = Message> {
    state.measured().filter(|(_, belief)| !belief.is_active()).map(|(_, belief)| belief.message)
}

/// Of the messages in units of their noise, and the kurtosis of that noise.
fn powers(state: &State) -> (PowerSums, f64) {
    let mut sums = PowerSums::default();
    messages(state).for_each(|own| sums.add(own.shift.norm_sqr() / own.precision));
    (sums, Gaussian(state.prior.family.field).kurtosis())
}

fn are_large((sums, kurtosis): &(PowerSums, f64), standard_errors: f64) -> bool {
    sums.second > sums.count + standard_errors * ((kurtosis - 1.0) * sums.count).sqrt()
}

/// Whether they are larger, or have heavier tails, than noise would give.
pub(crate) fn hide_entries(state: &State) -> bool {
    let powers = powers(state);
    are_large(&powers, SUGGESTIVE) || powers.0.has_heavy_tails(powers.1, SUGGESTIVE)
}

/// Whether only a background could make them larger than their noise. They also are under a wrong
/// σ², and among correlated columns. A ladder has learned what they hold.
fn tell_of_background(posterior: &Posterior<'_>) -> bool {
    let Posterior { matrix, state, .. } = *posterior;
    posterior.has_support()
        && !(posterior.has_background() || posterior.fits_to_rounding())
        && state.prior.mixture().is_single()
        && state.noise.is_gaussian()
        && state.problem.noise.is_none()
        && matrix.layout.implicit.is_none()
        && !state.problem.is_correlated(matrix)
}

pub(crate) fn suggest_background(posterior: &Posterior<'_>) -> bool {
    tell_of_background(posterior) && are_large(&powers(posterior.state), SUGGESTIVE)
}

/// The energy that they show and the posterior leaves out, over its own variance.
pub(crate) fn missed_share(posterior: &Posterior<'_>) -> f64 {
    let state = posterior.state;
    if !(tell_of_background(posterior) && are_large(&powers(state), SIGNIFICANT)) {
        return 0.0;
    }
    let (sums, _) = powers(state);
    // A weak column's message says little, so each counts by its precision.
    let each = (sums.second - sums.count) / messages(state).map(|own| own.precision).sum::<f64>();
    sums.count * each / state.measured().map(|(_, belief)| belief.variance).sum::<f64>()
}
