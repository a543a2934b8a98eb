//! Measures what an iteration changed.

use crate::solver::prior::Belief;
use crate::solver::state::State;
use num_complex::Complex64;

/// Iterations count as progress when they lower the error of prediction to this share of its best.
const IMPROVED: f64 = 0.95;
/// A prediction this many times worse than its best may be the start of divergence.
const FAR_WORSE: f64 = 4.0;

#[derive(Clone, Copy)]
struct Previous {
    mean: Complex64,
    movement: Complex64,
    llr: f64,
}

/// Sums over all entries, for the last iteration.
#[derive(Clone, Copy, Default)]
pub(super) struct Sums {
    /// The squared length of the move, of the one before it, and their inner product.
    pub moved: f64,
    pub moved_before: f64,
    pub agreement: f64,
    /// The squared length of the estimate.
    pub length: f64,
    /// Of the entries that some measurement touches, and of the others.
    pub variance: f64,
    pub unmeasured_variance: f64,
    pub llr_change: f64,
    pub llr_magnitude: f64,
    pub support_size: usize,
    pub support_changes: usize,
}

pub(super) struct Progress {
    previous: Vec<Previous>,
    pub sums: Sums,
    pub variance_before: f64,
    /// The squared length of the last move, as it would have been undamped.
    pub movement: f64,
    best_prediction: f64,
    pub since_best: usize,
}

impl Progress {
    pub fn new(state: &State) -> Self {
        let start = |belief: &Belief| Previous {
            mean: belief.mean,
            movement: Complex64::ZERO,
            llr: belief.llr,
        };
        Self {
            previous: state.beliefs.iter().map(start).collect(),
            sums: Sums { variance: f64::INFINITY, ..Sums::default() },
            variance_before: f64::INFINITY,
            movement: 0.0,
            best_prediction: f64::INFINITY,
            since_best: 0,
        }
    }

    pub fn is_far_worse(&self, state: &State) -> bool {
        state.fit.prediction_error() > FAR_WORSE * self.best_prediction
    }

    pub fn observe(&mut self, state: &State) {
        let mut sums = Sums::default();
        for (belief, previous) in state.beliefs.iter().zip(&mut self.previous) {
            let movement = belief.mean - previous.mean;
            sums.moved += movement.norm_sqr();
            sums.moved_before += previous.movement.norm_sqr();
            sums.agreement += (movement * previous.movement.conj()).re;
            sums.length += belief.mean.norm_sqr();
            if belief.is_measured() {
                sums.variance += belief.variance;
            } else {
                sums.unmeasured_variance += belief.variance;
            }
            sums.llr_change += (belief.llr - previous.llr).abs();
            sums.llr_magnitude += belief.llr.abs();
            sums.support_size += usize::from(belief.is_active());
            sums.support_changes += usize::from(belief.is_active() != (previous.llr >= 0.0));
            *previous = Previous { mean: belief.mean, movement, llr: belief.llr };
        }
        self.variance_before = self.sums.variance;
        self.sums = sums;
        self.movement = sums.moved / (state.step * state.step);

        let prediction = state.fit.prediction_error();
        self.since_best += 1;
        if prediction < IMPROVED * self.best_prediction {
            self.best_prediction = prediction;
            self.since_best = 0;
        }
    }
}
