//! Sees when a few entries are dominant, and what passed for noise beside them is not noise.

use crate::Matrix;
use crate::solver::check::{Posterior, zeros};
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
    (is_at_floor || is_stretched || zeros::hide_entries(state)).then(|| columns.collect())
}

/// Whether the answer `before` left only rounding or had only dominant entries, and a look `beneath`
/// it has found no more of x. Judged as a recovery, that look would pass for a failed one.
pub(super) fn reveals_only_noise(before: &Posterior<'_>, beneath: &State) -> bool {
    let mut support = before.state.measured().filter(|(_, belief)| belief.is_active());
    (before.is_exact() || support.all(|(k, _)| beneath.prior.is_apart(k)))
        && beneath.fit.prediction_error() > UNPREDICTED * beneath.problem.power
}
