//! A slow drift in y that many small entries have taken up. The residual is then white, and the
//! structure lies in what those entries add to it.

use super::fit::Standardised;
use super::posterior::Posterior;
use crate::matrix::probe::signs;
use crate::solver::concern::{Concern, Finding};
use crate::solver::levels::WIDE;
use num_complex::Complex64;

/// The rows are cut into this many runs, each of at least as many rows.
const RUNS: usize = 16;
/// An entry is resolved from this many times its posterior variance.
const RESOLVED: f64 = 25.0;
/// The runs' means must vary this many times as much as they do under random signs.
const FAR_MORE: f64 = 10.0;

/// The factor on the posterior's error if the small entries are all wrong, where they make a drift
/// above the noise.
pub(super) fn check(posterior: &Posterior<'_>, residuals: &Standardised) -> Option<(f64, Finding)> {
    let Posterior { matrix, state, .. } = *posterior;
    // A basis is there to describe slow changes.
    let has_entries = posterior.has_support() && matrix.transform.is_none();
    let rows: Vec<_> = (0..residuals.len()).filter(|&m| residuals[m].is_some()).collect();
    let is_sequence = matrix.sampling.as_ref().is_none_or(|own| !own.is_spectrum());
    if !(has_entries
        && is_sequence
        && rows.len() >= RUNS * RUNS
        && posterior.summary().relative_error > WIDE
        && state.problem.is_correlated(matrix))
    {
        return None;
    }
    let small = |k: usize| {
        let belief = &state.beliefs[k];
        belief.mean * f64::from(belief.mean.norm_sqr() < RESOLVED * belief.variance)
    };
    let signs = signs(matrix.cols(), 21);
    let slow_power = |x: &(dyn Fn(usize) -> Complex64 + Sync)| {
        let z = state.problem.design.columns.predict(matrix, x);
        let mean = |run: &[usize]| run.iter().map(|&m| z[m]).sum::<Complex64>() / run.len() as f64;
        let level = mean(&rows);
        rows.chunks(rows.len().div_ceil(RUNS))
            .map(|run| (mean(run) - level).norm_sqr())
            .sum::<f64>()
            / RUNS as f64
    };
    let drift = slow_power(&small);
    if drift <= state.noise.variance || drift <= FAR_MORE * slow_power(&|k| small(k) * signs[k]) {
        return None;
    }
    let of_small: f64 = (0..matrix.cols()).map(|k| small(k).norm_sqr()).sum();
    let variance: f64 = state.beliefs.iter().map(|belief| belief.variance).sum();
    let message = "the baseline of y seems to drift, and many small entries have been fitted to follow it; give the drift as `covariates`, such as some polynomials, or take it out of y";
    Some((1.0 + of_small / variance, Concern::StructuredResidual.because(message)))
}
