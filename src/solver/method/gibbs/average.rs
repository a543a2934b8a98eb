//! The posterior, as an average over rounds of what each knew exactly.

use crate::solver::evidence;
use crate::solver::method::chains::CHAINS;
use crate::solver::prior::{Belief, Message, entropy};
use num_complex::Complex64;

/// Of one chain.
const MOST_SUPPORTS: usize = evidence::MOST_SUPPORTS / CHAINS;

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

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn without_supports(&self) -> Self {
        Self { entries: self.entries.clone(), supports: Vec::new(), ..*self }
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

    /// With all of H's columns. `place` gives each of its own, and whether its odds were raised.
    /// Such an entry, and any that it lacks, has its `conditional` posterior unless it has joined for
    /// good. The estimate stays the chain's, which fits y as a whole.
    pub fn widened(self, conditionals: &[Belief], place: impl Fn(usize) -> (usize, bool)) -> Self {
        let rounds = self.rounds as f64;
        let stands_in =
            |own: usize| place(own).1 && self.entries[own].present < self.entries[own].absent;
        // Where the support lacks a non-zero, hundreds of correlated columns are each sure to be it.
        // So together they get no more than the chain gave those that stand for them.
        let mut expected: f64 = conditionals.iter().map(|belief| belief.probability).sum();
        let mut seen = 0.0;
        for (own, entry) in self.entries.iter().enumerate() {
            if stands_in(own) {
                seen += entry.present / rounds;
            } else {
                expected -= conditionals[place(own).0].probability;
            }
        }
        let share = ((seen + 1.0) / (expected + 1.0)).min(1.0);
        let constant = |belief: &Belief| Entry {
            mean: belief.mean * share,
            scatter: rounds * share * (belief.second_moment() - share * belief.mean.norm_sqr()),
            present: rounds * share * belief.probability,
            absent: rounds * (1.0 - share + share * belief.probability_of_zero()),
            ..Entry::default()
        };
        let mut entries: Vec<_> = conditionals.iter().map(constant).collect();
        for (own, &entry) in self.entries.iter().enumerate() {
            let (k, _) = place(own);
            entries[k] = if stands_in(own) {
                Entry { estimate: entry.estimate, ..entries[k] }
            } else {
                entry
            };
        }
        Self { entries, ..self }
    }

    /// The log of the evidence of all supports together: that of a typical one, and their entropy as if
    /// the entries were independent.
    pub fn log_marginal(&self) -> f64 {
        let of_entry = |own: &Entry| entropy(own.present / (own.present + own.absent));
        let known = self.entries.iter().filter(|own| own.present + own.absent > 0.0);
        self.mean_round().log_evidence + known.map(of_entry).sum::<f64>()
    }

    /// The sums of the entries' variances, and of their mean squares.
    pub fn variance_and_energy(&self) -> [f64; 2] {
        let variance = self.entries.iter().map(|own| own.scatter).sum::<f64>() / self.rounds as f64;
        [variance, variance + self.entries.iter().map(|own| own.estimate.norm_sqr()).sum::<f64>()]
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

    /// Takes in other rounds.
    pub fn merge(&mut self, later: Self) {
        let rounds = self.rounds + later.rounds;
        let share = later.rounds as f64 / rounds as f64;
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
        // A block that has dropped some of its supports repeats the others.
        for round in (0..later.rounds).filter(|_| !later.supports.is_empty()) {
            self.keep(later.supports[round * later.supports.len() / later.rounds].clone());
        }
        self.rounds = rounds;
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

    /// That entry `k` is non-zero, or 0 if it was never seen.
    pub fn probability(&self, k: usize) -> f64 {
        let Entry { present, absent, .. } = self.entries[k];
        present / (present + absent).max(f64::MIN_POSITIVE)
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
