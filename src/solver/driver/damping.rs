//! How long a step an algorithm takes.

use super::progress::Progress;
use crate::solver::state::State;

/// The cosine between two moves below which they undo each other, and above which they agree.
/// Between the two lies what noise alone gives.
const UNDOING: f64 = -0.4;
const AGREEING: f64 = 0.3;
/// One shrink takes about three growths to undo, so a step that is too long is rarely tried.
const SHRINK: f64 = 0.7;
const GROW: f64 = 1.15;
/// A shorter step could not converge within the default iterations.
const SMALLEST_STEP: f64 = 0.1;

pub(super) fn next_step(state: &State, progress: &Progress, full_step: f64) -> f64 {
    let sums = &progress.sums;
    let cosine = sums.agreement / (sums.moved * sums.moved_before).sqrt();
    let is_diverging = progress.is_far_worse(state) && sums.moved > sums.moved_before;
    if cosine < UNDOING || is_diverging {
        (SHRINK * state.step).max(SMALLEST_STEP)
    } else if cosine > AGREEING {
        (GROW * state.step).min(full_step)
    } else {
        state.step
    }
}
