//! A search for the x of an alphabet, where message passing is stuck short of it.
//!
//! Each entry's prior leans more and more to what it already believes (Braunstein and Zecchina's
//! reinforcement), which can carry the run over the barrier. The bias is then removed, and only a
//! correct x remains a fixed point.

use crate::solver::levels::CERTAIN;
use crate::solver::prior::{Belief, SignalPrior};
use std::ops::Range;

/// The iterations of the lean. Before them a run has its own chance, and after them it relaxes.
const LEANING: Range<usize> = 30..130;
const RELAXED: usize = 150;
/// The share of its own log-odds that an entry is given at the end. At 0.1 fewer runs get through.
const STRONGEST: f64 = 0.3;
/// A run is stuck while its posterior variance is above this share of x's energy.
const STUCK: f64 = 0.1;

/// Sets the lean after `iteration`, and says whether the search goes on.
pub(super) fn step(prior: &mut SignalPrior, beliefs: &[Belief], iteration: usize) -> bool {
    if iteration <= LEANING.start {
        let variance: f64 = beliefs.iter().map(|belief| belief.variance).sum();
        return variance > STUCK * beliefs.iter().map(Belief::second_moment).sum::<f64>();
    }
    prior.pooled.clear();
    if LEANING.contains(&iteration) {
        let share = STRONGEST * (iteration - LEANING.start) as f64 / LEANING.len() as f64;
        prior
            .pooled
            .extend(beliefs.iter().map(|belief| share * belief.llr.clamp(-CERTAIN, CERTAIN)));
    }
    iteration < RELAXED
}
