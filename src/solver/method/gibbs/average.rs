//! The posterior, as an average over rounds of what each knew exactly.

use crate::solver::prior::{Belief, Message};
use num_complex::Complex64;

/// Enough to tell a probability of 0.95 from 0.93.
pub(super) const MOST_SUPPORTS: usize = 2048;

#[derive(Clone, Copy, Default)]
struct Entry {
    /// The mean of the rounds' estimates.
    estimate: Complex64,
    /// The mean of its posteriors, each at its own point of a sweep.
    mean: Complex64,
    /// The sum of the rounds' variances, and of their means' squared distances from `mean`.
    scatter: f64,
    /// Sums of the chances of being non-zero, and of being zero.
    present: f64,
    absent: f64,
    /// Sums of the chances of joining and of leaving by a swap.
    joining: f64,
    leaving: f64,
}

/// One round's hyperparameters and fit.
#[derive(Clone, Copy, Default)]
pub(super) struct Round {
    pub log_noise: f64,
    pub log_slab: f64,
    pub size: f64,
    /// 1 if the support was as large as it may be.
    pub full: f64,
    pub residual_energy: f64,
    pub degrees_of_freedom: f64,
    pub log_evidence: f64,
}

pub(super) struct Average {
    entries: Vec<Entry>,
    sums: Round,
    pub rounds: usize,
    /// The supports after rounds at even steps.
    pub supports: Vec<Vec<u32>>,
}

impl Average {
    pub fn new(cols: usize) -> Self {
        Self {
            entries: vec![Entry::default(); cols],
            sums: Round::default(),
            rounds: 0,
            supports: Vec::new(),
        }
    }

    /// Takes in entry `k`'s posterior given the others, once a round.
    #[inline(always)]
    pub fn entry(&mut self, k: usize, belief: &Belief) {
        let entry = &mut self.entries[k];
        let distance = belief.mean - entry.mean;
        let weight = (self.rounds as f64 + 1.0).recip();
        entry.mean += distance * weight;
        entry.scatter += belief.variance + distance.norm_sqr() * (1.0 - weight);
        entry.present += belief.probability;
        entry.absent += belief.probability_of_zero();
    }

    /// Takes in a round's estimate of all entries together.
    pub fn estimate(&mut self, values: &[Complex64]) {
        let weight = (self.rounds as f64 + 1.0).recip();
        for (entry, value) in self.entries.iter_mut().zip(values) {
            entry.estimate += (value - entry.estimate) * weight;
        }
    }

    /// Takes in the chance that column `to` takes the place of `from`, among `size` members.
    #[inline(always)]
    pub fn swap(&mut self, from: usize, to: usize, chance: f64, size: usize) {
        // Any member could be swapped back for it, so only this share is surely time spent outside.
        self.entries[from].leaving += chance / size as f64;
        self.entries[to].joining += chance;
    }

    pub fn end_round(&mut self, round: Round, support: impl Iterator<Item = usize>) {
        self.sums.combine(round, |sum, value| sum + value);
        self.keep(support.map(|k| k as u32).collect());
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn is_finite(&self) -> bool {
        let is_finite = |entry: &Entry| {
            (entry.estimate.norm_sqr() + entry.scatter + entry.present + entry.joining).is_finite()
        };
        self.sums.log_evidence.is_finite() && self.entries.iter().all(is_finite)
    }

    /// The squared distance between two means.
    pub fn distance(&self, other: &Self) -> f64 {
        self.entries
            .iter()
            .zip(&other.entries)
            .map(|(a, b)| (a.estimate - b.estimate).norm_sqr())
            .sum()
    }

    /// Takes in a block of later rounds, which is too short to have dropped a support.
    pub fn merge(&mut self, later: Self) {
        let share = later.rounds as f64 / (self.rounds + later.rounds) as f64;
        for (entry, other) in self.entries.iter_mut().zip(later.entries) {
            let distance = other.mean - entry.mean;
            entry.mean += distance * share;
            entry.estimate += (other.estimate - entry.estimate) * share;
            entry.scatter += other.scatter + distance.norm_sqr() * share * self.rounds as f64;
            entry.present += other.present;
            entry.absent += other.absent;
            entry.joining += other.joining;
            entry.leaving += other.leaving;
        }
        self.sums.combine(later.sums, |sum, value| sum + value);
        for support in later.supports {
            self.keep(support);
        }
    }

    /// Counts a round, and keeps its support if its turn has come.
    fn keep(&mut self, support: Vec<u32>) {
        let stride = (self.rounds / MOST_SUPPORTS + 1).next_power_of_two();
        if self.supports.len() == MOST_SUPPORTS && self.rounds.is_multiple_of(MOST_SUPPORTS) {
            self.supports = std::mem::take(&mut self.supports).into_iter().step_by(2).collect();
        }
        if self.rounds.is_multiple_of(stride) {
            self.supports.push(support);
        }
        self.rounds += 1;
    }

    pub fn mean_round(&self) -> Round {
        let mut mean = self.sums;
        mean.combine(mean, |sum, _| sum / self.rounds as f64);
        mean
    }

    pub fn belief(&self, k: usize, message: Message) -> Belief {
        let entry = &self.entries[k];
        // A swap too rare to have been drawn still bounds how sure the entry can be.
        let present = entry.present.max(entry.joining);
        let absent = entry.absent.max(entry.leaving);
        Belief {
            mean: entry.estimate,
            variance: entry.scatter / self.rounds as f64,
            llr: (present.max(f64::MIN_POSITIVE) / absent.max(f64::MIN_POSITIVE))
                .ln()
                .clamp(-700.0, 700.0),
            probability: present / (present + absent),
            message,
        }
    }
}

impl Round {
    fn combine(&mut self, other: Self, combine: impl Fn(f64, f64) -> f64) {
        self.log_noise = combine(self.log_noise, other.log_noise);
        self.log_slab = combine(self.log_slab, other.log_slab);
        self.size = combine(self.size, other.size);
        self.full = combine(self.full, other.full);
        self.residual_energy = combine(self.residual_energy, other.residual_energy);
        self.degrees_of_freedom = combine(self.degrees_of_freedom, other.degrees_of_freedom);
        self.log_evidence = combine(self.log_evidence, other.log_evidence);
    }
}
