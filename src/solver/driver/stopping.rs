//! When a run has converged, stalled or diverged.

use super::progress::Progress;
use crate::Matrix;
use crate::matrix::Projection;
use crate::solver::levels::{PATIENCE, WIDE};
use crate::solver::method::Phase;
use crate::solver::result::Iteration;
use crate::solver::state::{Fitted, State};
use crate::value::energy;

/// A squared move below this share of the posterior variance leaves under 0.1 dB to gain.
const SMALL_MOVE: f64 = 8e-3;
/// The posterior variance must also change by less than this share, or it is still falling.
const STEADY: f64 = 0.05;
/// On the slow way past a phase transition, or toward a dense x, a wide posterior's moves keep their
/// direction and add up. So they must be smaller still.
const SMALL_WIDE_MOVE: f64 = 5e-4;
/// Iterations without a better prediction, after which a run that still moves counts as stalled.
const STALLED: usize = 20;
/// Where x is near 0, chance leaves a residual up to this many times the energy of y.
const LONGER: f64 = 1.25;
/// No run comes back from an error of prediction this many times the energy of y.
const BLOWN_UP: f64 = 1e10;

/// Whether the last move was at most this share of the estimate's length.
pub(super) fn is_within(progress: &Progress, tolerance: f64) -> bool {
    progress.movement <= tolerance * tolerance * progress.sums.length
}

/// Whether further iterations would change the estimate by little beside its own error.
/// The LLRs take no part: under the paper's rule they drift long after x̂ is still.
pub(super) fn is_settled(state: &State, progress: &Progress, phase: Phase) -> bool {
    match phase {
        Phase::Iterating => {}
        Phase::Searching | Phase::Averaging => return false,
        Phase::Settled | Phase::Ended => return true,
    }
    let variance = progress.sums.variance;
    // A mixture is learned in steps that are each too small to see.
    let is_learning = !state.prior.mixture().is_single() && progress.since_best < STALLED / 2;
    let is_steady = (variance - progress.variance_before).abs() <= STEADY * state.step * variance;
    let floor = state.problem.noise_floor;
    let rounding = (10.0 * floor / state.problem.power.max(floor)).min(1e-10);
    let small = if variance > WIDE * progress.sums.length { SMALL_WIDE_MOVE } else { SMALL_MOVE };
    progress.movement == 0.0
        || (is_steady && !is_learning && progress.movement <= small * variance)
        || progress.movement <= rounding * progress.sums.length
}

pub(super) fn is_stalled(state: &State, progress: &Progress) -> bool {
    progress.since_best >= if progress.is_far_worse(state) { PATIENCE } else { STALLED }
}

/// The truth takes no part, since it steers nothing.
pub(super) fn has_blown_up(state: &State, progress: &Progress, latest: &Iteration) -> bool {
    let numbers = latest.mse + latest.llr_delta + latest.llr_mean_abs + progress.sums.length;
    let bound = BLOWN_UP * (energy(&state.problem.y) + state.noise.variance);
    !(numbers.is_finite() && state.fit.prediction_error() <= bound)
}

/// Whether the residual is longer than y, which that of no fixed point is. Short moves can hide
/// this where the posterior is wide.
pub(super) fn misses_y(matrix: &Matrix, state: &State, fitted: &Fitted) -> bool {
    let residuals = state.residuals(matrix, fitted);
    let precision = |m: usize| residuals[m].variance.recip();
    let mut left = Vec::from_iter(residuals.iter().map(|row| row.mean));
    // AMP does not fit the direction that all columns share until it has ended.
    let shared = state.problem.design.columns.profile(matrix).directions();
    Projection::weighted(shared, precision).take_out(&mut left);
    let misfit: f64 = (0..left.len()).map(|m| left[m].norm_sqr() * precision(m)).sum();
    let of_y = energy(&state.problem.y) / state.noise.variance;
    // A given σ² may leave room for more, but a learned one grows with the residual.
    let given = state.problem.noise.unwrap_or(state.problem.noise_floor) / state.noise.variance;
    state.noise.is_gaussian() && misfit > LONGER * of_y + given * state.problem.rows
}

/// Whether the estimate leaves a residual over twice as long as x = 0 does.
pub(super) fn is_worse_than_nothing(matrix: &Matrix, state: &State) -> bool {
    if !state.noise.is_gaussian() {
        return state.fit.prediction_error() > 100.0 * state.problem.reference_power;
    }
    let y = &state.problem.y;
    let residual = state.problem.matrix(matrix).residual_energy(y, &|k| state.beliefs[k].mean);
    residual > 4.0 * energy(y)
}
