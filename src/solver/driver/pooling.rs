//! Message passing under a shared support: each value takes, as prior log-odds, the evidence of the
//! others in its group and in the other vectors.

use crate::Matrix;
use crate::cancel::checkpoint;
use crate::solver::levels::CERTAIN;
use crate::solver::options::Options;
use crate::solver::prior::Groups;
use crate::solver::state::State;
use crate::value::{energy, inner};

/// Past this squared correlation, two vectors in part repeat each other. Independent signals on
/// one support of three or more entries mostly stay below it.
const CORRELATED: f64 = 0.4;
/// A vector is compared with about this many others at most, which keeps the time linear.
const SAMPLE: usize = 256;

pub(super) struct Pooling {
    groups: Groups,
    /// The weight of each vector's evidence, among those that have one support.
    votes: Vec<f64>,
}

impl Pooling {
    pub fn new(matrix: &Matrix, options: &Options, states: &mut [State]) -> Self {
        states.iter_mut().for_each(|state| state.prior.pooled = vec![0.0; matrix.cols()]);
        let votes = if options.joint_support { votes(matrix, states) } else { vec![1.0] };
        Self { groups: Groups::new(options.groups.as_deref(), matrix.cols()), votes }
    }

    fn all_evidence(&self, states: &[State], group: &[usize]) -> f64 {
        checkpoint();
        let of_vector = |state| group.iter().map(|&k| own_evidence(state, k)).sum::<f64>();
        states.iter().zip(&self.votes).map(|(state, vote)| vote * of_vector(state)).sum()
    }

    /// Gives each value, as prior log-odds, what all the others have seen.
    pub fn pool(&self, states: &mut [State]) {
        for states in states.chunks_mut(self.votes.len()).filter(|states| states[0].live) {
            for group in self.groups.iter() {
                let total = self.all_evidence(states, group);
                for state in states.iter_mut() {
                    for &k in group {
                        let others = (total - own_evidence(state, k)).clamp(-CERTAIN, CERTAIN);
                        let pooled = &mut state.prior.pooled[k];
                        // Half a step, since every value reacts to the same news at once.
                        *pooled += 0.5 * (others - *pooled);
                    }
                }
            }
        }
    }

    /// Makes the values agree on their LLR, which until now each saw half a step late.
    pub fn settle(&self, states: &mut [State]) {
        for states in states.chunks_mut(self.votes.len()) {
            for group in self.groups.iter() {
                let total = self.all_evidence(states, group);
                let of_vector = |state: &State| -> f64 {
                    group.iter().map(|&k| state.prior.unpooled(k).log_odds_after(total)).sum()
                };
                let count = (states.len() * group.len()) as f64;
                let llr = states.iter().map(of_vector).sum::<f64>() / count;
                for state in states.iter_mut() {
                    for &k in group.iter().filter(|&&k| !state.prior.is_apart(k)) {
                        state.beliefs[k] = state.beliefs[k].with_llr(llr);
                    }
                }
            }
        }
    }
}

/// Measurements of one x make the same mistakes, so they share one vote.
fn votes(matrix: &Matrix, states: &[State]) -> Vec<f64> {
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
    (0..all.len()).map(vote).collect()
}

fn own_evidence(state: &State, k: usize) -> f64 {
    // A vector of zeros fits any support, however loudly it would vote for an empty one.
    if state.problem.power == 0.0 {
        return 0.0;
    }
    state.prior.unpooled(k).log_bayes_factor(state.beliefs[k].message).0
}
