//! The posterior, as an average over rounds of what each knew exactly.

use super::model::Blocks;
use crate::scalar::{Scalar, add_scaled};
use crate::solver::evidence::MOST_SUPPORTS;
use crate::solver::prior::{Belief, LARGEST_LOG_ODDS, Message, Moments, log_sigmoid};
use faer::Mat;
use std::collections::BTreeMap;

/// A block's posterior given the others.
#[derive(Clone, Copy, Default)]
pub(super) struct Conditional {
    pub llr: f64,
    /// Of each of its values, if it is non-zero.
    pub second_moment: f64,
}

/// One round's hyperparameters and fit.
#[derive(Clone, Copy, Default)]
pub(super) struct Round {
    pub log_noise: f64,
    /// Of each vector's residual, and the energy of all.
    pub freedom: f64,
    pub residual_energy: f64,
    pub size: f64,
    /// 1 if the support was as large as it may be.
    pub full: f64,
    pub log_evidence: f64,
}

/// Sums over the rounds.
#[derive(Clone, Copy, Default)]
struct OfBlock {
    /// Of the chances of being non-zero and of being zero, given the others.
    present: f64,
    absent: f64,
    /// Of its second moment, times its chance of being non-zero or of joining.
    second_moment: f64,
    /// Of the rounds that it started as a member, and of the log of its power in those.
    held: f64,
    log_power: f64,
    /// Of the chances of joining and of leaving by a swap.
    joining: f64,
    leaving: f64,
}

/// Sums over the rounds in which it was non-zero.
#[derive(Clone)]
struct OfColumn<F> {
    /// Of the conjugate of its mean in each component, and of those means' squares.
    means: Vec<F>,
    squares: f64,
    variance: f64,
}

/// What is believed of one column in all vectors.
pub(super) struct Shared<F> {
    pub column: usize,
    pub llr: f64,
    /// In one vector.
    pub variance: f64,
    /// The conjugate of its mean in each component, or none if it was never non-zero.
    pub means: Vec<F>,
}

#[derive(Clone)]
pub(super) struct Average<F> {
    blocks: Vec<OfBlock>,
    columns: BTreeMap<usize, OfColumn<F>>,
    rounds: Vec<Round>,
    /// The entries of x in each of the first rounds.
    pub supports: Vec<Vec<u32>>,
}

impl<F: Scalar> Average<F> {
    pub fn new(blocks: usize) -> Self {
        Self {
            blocks: vec![OfBlock::default(); blocks],
            columns: BTreeMap::new(),
            rounds: Vec::new(),
            supports: Vec::new(),
        }
    }

    pub fn rounds(&self) -> usize {
        self.rounds.len()
    }

    /// Takes in another chain's rounds.
    pub fn merge(&mut self, other: &Self) {
        for (sums, own) in self.blocks.iter_mut().zip(&other.blocks) {
            sums.present += own.present;
            sums.absent += own.absent;
            sums.second_moment += own.second_moment;
            sums.held += own.held;
            sums.log_power += own.log_power;
            sums.joining += own.joining;
            sums.leaving += own.leaving;
        }
        for (&column, own) in &other.columns {
            let add = |sums: &mut OfColumn<F>| {
                add_scaled(&mut sums.means, &own.means, F::real(1.0));
                sums.squares += own.squares;
                sums.variance += own.variance;
            };
            self.columns.entry(column).and_modify(add).or_insert_with(|| own.clone());
        }
        self.rounds.extend(&other.rounds);
        self.supports.extend_from_slice(&other.supports);
    }

    /// Swaps and flips each see changes that the other is blind to, so the less sure is believed.
    fn llr(&self, block: usize) -> f64 {
        let (own, rounds) = (&self.blocks[block], self.rounds() as f64);
        let placed = (own.held - own.leaving + own.joining).clamp(0.0, rounds);
        let unplaced = (rounds - own.held + own.leaving - own.joining).clamp(0.0, rounds);
        let [by_flips, by_swaps] =
            [(own.present / own.absent).ln(), (placed.max(1e-300) / unplaced.max(1e-300)).ln()];
        let llr = if by_swaps.abs() < by_flips.abs() { by_swaps } else { by_flips };
        llr.clamp(-LARGEST_LOG_ODDS, LARGEST_LOG_ODDS)
    }

    pub fn probability(&self, block: usize) -> f64 {
        log_sigmoid(self.llr(block)).exp()
    }

    /// The mean of one `part` of the rounds.
    pub fn mean(&self, part: impl Fn(&Round) -> f64) -> f64 {
        self.rounds.iter().map(part).sum::<f64>() / self.rounds() as f64
    }

    /// Takes in a state. `pulls` and `precisions` are of the `members`' whitened columns.
    pub fn state(
        &mut self,
        blocks: &Blocks<F>,
        members: &[usize],
        powers: &[f64],
        (pulls, precisions): (Mat<F>, Vec<f64>),
        round: Round,
    ) {
        let mut support = Vec::new();
        for &block in members {
            let power = powers[block];
            self.blocks[block].held += 1.0;
            self.blocks[block].log_power += power.ln();
            for column in blocks.all[block].columns.clone() {
                let pull = pulls.col_as_slice(support.len());
                let empty = || OfColumn {
                    means: vec![F::real(0.0); pull.len()],
                    squares: 0.0,
                    variance: 0.0,
                };
                let sums = self.columns.entry(column).or_insert_with(empty);
                add_scaled(&mut sums.means, pull, F::real(power));
                sums.squares += pull.iter().map(|own| own.scaled(power).square()).sum::<f64>();
                // Rounding must not make it surer than it would be with no other member.
                let least =
                    (power.recip() + blocks.energies[column] / round.log_noise.exp()).recip();
                let own = 1.0 - blocks.common[column];
                let variance = power * (own - power * precisions[support.len()]);
                sums.variance += variance.max(least * own * own);
                support.push(blocks.entries[column] as u32);
            }
        }
        if self.supports.len() < MOST_SUPPORTS {
            self.supports.push(support);
        }
        self.rounds.push(round);
    }

    /// Takes in the `rivals` for the place of a member with a second moment. Their odds have this `total`.
    pub fn swap(&mut self, (member, square): (usize, f64), rivals: &[(usize, f64)], total: f64) {
        self.blocks[member].leaving += total / (1.0 + total);
        for &(rival, odds) in rivals {
            self.blocks[rival].joining += odds / (1.0 + total);
            self.blocks[rival].second_moment += square * odds / (1.0 + total);
        }
    }

    /// Takes in every block's, once a round.
    pub fn conditionals(&mut self, all: &[Conditional]) {
        for (sums, own) in self.blocks.iter_mut().zip(all) {
            let moments = Moments { log_odds: own.llr, ..Moments::default() };
            let belief = Belief::new(moments, Message::default());
            sums.present += belief.probability;
            sums.absent += belief.probability_of_zero();
            sums.second_moment += belief.probability * own.second_moment;
        }
    }

    /// The typical power of each block that is mostly non-zero.
    pub fn powers(&self) -> Vec<f64> {
        let held = self.blocks.iter().filter(|own| 2.0 * own.held >= self.rounds() as f64);
        held.map(|own| (own.log_power / own.held).exp()).collect()
    }

    /// Each column's, where the components stand for so many independent `vectors`. Also the part
    /// of all their variances that the rounds' scatter makes.
    pub fn posterior(&self, blocks: &Blocks<F>, vectors: f64) -> (Vec<Shared<F>>, f64) {
        let rounds = self.rounds() as f64;
        let (mut all, mut of_rounds) = (Vec::with_capacity(blocks.entries.len()), 0.0);
        for (place, (block, own)) in blocks.all.iter().zip(&self.blocks).enumerate() {
            let llr = self.llr(place);
            // A change too rare to have been drawn as often as it should is still an error.
            let (probability, drawn) = (log_sigmoid(llr).exp(), own.held / rounds);
            let undrawn =
                (if llr < 0.0 { probability - drawn } else { drawn - probability }).max(0.0);
            // An unlikely block that was drawn too often counts only by its probability.
            let weight = if llr < 0.0 { (probability / drawn).min(1.0) } else { 1.0 };
            let second_moment = own.second_moment / (own.present + own.joining);
            for column in block.columns.clone() {
                let mut shared =
                    Shared { column, llr, variance: undrawn * second_moment, means: Vec::new() };
                if let Some(sums) = self.columns.get(&column) {
                    shared.means =
                        sums.means.iter().map(|sum| sum.scaled(rounds.recip())).collect();
                    let of_mean: f64 = shared.means.iter().map(|mean| mean.square()).sum();
                    let scatter = (sums.squares / rounds - of_mean).max(0.0) / vectors;
                    shared.variance += weight * sums.variance / rounds + scatter;
                    of_rounds += scatter;
                }
                all.push(shared);
            }
        }
        (all, of_rounds)
    }
}
