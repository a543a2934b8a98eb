//! Sees when a few entries are dominant, and what passed for noise beside them is not noise.

use crate::Matrix;
use crate::solver::check::Posterior;
use crate::solver::levels::SUGGESTIVE;
use crate::solver::prior::{Gaussian, PowerSums, Slab};
use crate::solver::state::State;

/// An entry is dominant when it puts this many times the others' energy, and the noise's, into y.
const DOMINANT: f64 = 30.0;
/// More entries than this are no few, and a mixture learns their scale.
const MOST: usize = 32;
/// Chance entries leave more than this share of the noise unpredicted.
const UNPREDICTED: f64 = 0.75;

/// The entries to set apart, those that already are included, or `None` if that would reveal nothing.
pub(super) fn entries(matrix: &Matrix, state: &State) -> Option<Vec<usize>> {
    let problem = &state.problem;
    let energies = &problem.matrix(matrix).profile.centred_energies().columns;
    let active = state.measured().filter(|(_, belief)| belief.is_active());
    let mut entries: Vec<_> =
        active.map(|(k, belief)| (k, belief.mean.norm_sqr() * energies[k])).collect();
    entries.sort_unstable_by(|a, b| a.1.total_cmp(&b.1));
    let most = MOST.min(problem.rows as usize / 4);
    let mut rest = problem.rows * state.noise.variance;
    let first = entries.iter().enumerate().position(|(i, &(_, energy))| {
        let is_dominant = entries.len() - i <= most && energy > DOMINANT * rest;
        rest += energy;
        is_dominant
    })?;
    // At the floor, rounding beside the large entries may hide anything.
    let is_at_floor =
        state.noise.variance < 100.0 * problem.noise_floor && problem.apart.is_empty();
    let is_stretched = first > 0 && state.prior.mixture().is_single();
    let columns = problem
        .apart
        .iter()
        .map(|apart| apart.column)
        .chain(entries[first..].iter().map(|entry| entry.0));
    (is_at_floor || is_stretched || hides_entries(state)).then(|| columns.collect())
}

/// Whether y was fitted to rounding `before`, and a look `beneath` that has found no more of x.
/// Judged as a recovery, that look would pass for a failed one.
pub(super) fn reveals_only_noise(before: &Posterior<'_>, beneath: &State) -> bool {
    before.is_exact() && beneath.fit.prediction_error() > UNPREDICTED * beneath.problem.power
}

/// Whether the messages to the zeros are larger, or have heavier tails, than noise would give.
fn hides_entries(state: &State) -> bool {
    let mut zeros = PowerSums::default();
    for (_, belief) in state.measured().filter(|(_, belief)| !belief.is_active()) {
        zeros.add(belief.message.shift.norm_sqr() / belief.message.precision);
    }
    let kurtosis = Gaussian(state.prior.family.field).kurtosis();
    let is_large =
        zeros.second > zeros.count + SUGGESTIVE * ((kurtosis - 1.0) * zeros.count).sqrt();
    is_large || zeros.has_heavy_tails(kurtosis, SUGGESTIVE)
}
