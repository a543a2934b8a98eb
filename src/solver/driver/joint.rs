//! Pooling the evidence for the support across vectors that share one.

use crate::Matrix;
use crate::cancel::checkpoint;
use crate::solver::levels::CERTAIN;
use crate::solver::state::State;
use crate::value::{energy, inner};

/// Past this squared correlation, two vectors in part repeat each other. Independent signals on
/// one support of three or more entries mostly stay below it.
const CORRELATED: f64 = 0.4;
/// A vector is compared with about this many others at most, which keeps the time linear.
const SAMPLE: usize = 256;

pub(super) struct JointSupport {
    /// The weight of each vector's evidence.
    votes: Vec<f64>,
}

impl JointSupport {
    /// Measurements of one x make the same mistakes, so they share one vote.
    pub fn new(matrix: &Matrix, states: &mut [State]) -> Self {
        states.iter_mut().for_each(|state| state.prior.pooled = vec![0.0; matrix.cols()]);
        let direction = |state: &State| {
            let mut y = state.problem.y.to_vec();
            state.problem.matrix(matrix).profile.centre(&mut y);
            let length = energy(&y).sqrt().max(f64::MIN_POSITIVE);
            y.iter_mut().for_each(|value| *value /= length);
            y
        };
        let all: Vec<_> = states.iter().map(direction).collect();
        let stride = states.len().div_ceil(SAMPLE);
        let overlap = |i: usize, j: usize| {
            ((inner(&all[i], &all[j]).norm_sqr() - CORRELATED) / (1.0 - CORRELATED)).max(0.0)
        };
        let vote = |i: usize| {
            checkpoint();
            let others = (0..all.len()).step_by(stride).filter(|&j| j != i);
            (1.0 + stride as f64 * others.map(|j| overlap(i, j)).sum::<f64>()).recip()
        };
        Self { votes: (0..all.len()).map(vote).collect() }
    }

    fn all_evidence(&self, states: &[State], k: usize) -> f64 {
        checkpoint();
        states.iter().zip(&self.votes).map(|(state, vote)| vote * own_evidence(state, k)).sum()
    }

    /// Gives each vector, as prior log-odds, what all the others have seen.
    pub fn pool(&self, states: &mut [State]) {
        for k in 0..states[0].beliefs.len() {
            let total = self.all_evidence(states, k);
            for state in states.iter_mut() {
                let others = (total - own_evidence(state, k)).clamp(-CERTAIN, CERTAIN);
                let pooled = &mut state.prior.pooled[k];
                // Half a step, since every vector reacts to the same news at once.
                *pooled += 0.5 * (others - *pooled);
            }
        }
    }

    /// Makes the vectors agree on every LLR, which until now each saw half a step late.
    pub fn settle(&self, states: &mut [State]) {
        for k in 0..states[0].beliefs.len() {
            let priors = states.iter().map(|state| state.prior.unpooled(k).odds.total());
            let llr = priors.sum::<f64>() / states.len() as f64 + self.all_evidence(states, k);
            for state in states.iter_mut().filter(|state| !state.prior.is_apart(k)) {
                state.beliefs[k].llr = llr;
            }
        }
    }
}

fn own_evidence(state: &State, k: usize) -> f64 {
    // A vector of zeros fits any support, however loudly it would vote for an empty one.
    if state.problem.power == 0.0 {
        return 0.0;
    }
    let prior = state.prior.unpooled(k);
    prior.posterior(state.beliefs[k].message).llr - prior.odds.total()
}
