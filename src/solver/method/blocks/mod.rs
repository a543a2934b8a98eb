//! `gibbs` for a shared support: of a group's entries, of a batch's vectors, or of both.
//!
//! Each block of columns is zero, or has a power of its own that all vectors share. The vectors count
//! only through their covariance, which can tell apart more non-zeros than H has rows. A search comes
//! first, and the answer is the average of the rounds after it. The seed is fixed and effort is counted
//! in arithmetic, so the bits depend on the problem alone.

mod average;
mod candidate;
mod chain;
mod model;
mod publish;
mod swap;
mod whitening;

use super::dense::{energies, principal_components, times};
use super::snapshots::{MOST_EVENINGS, Snapshots};
use super::step::{Launch, Phase, Sample, Status, Step};
use crate::Error;
use crate::cancel::Cancel;
use crate::matrix::Layout;
use crate::scalar::Scalar;
use crate::solver::evidence::draws_bytes;
use crate::solver::levels::{DECISIVE, LOG_SNRS, MOST_WORK, new_mode};
use crate::solver::prepare::Problem;
use crate::solver::search::greatest;
use crate::solver::state::{Start, State};
use average::Average;
use chain::Chain;
use model::{Blocks, Data};
use std::sync::Arc;

/// The rounds of an iteration. Each iteration also writes every vector's beliefs, so they are few.
const ROUNDS: usize = 32;
/// A search ends after this many rounds that reach no new mode, or this many in all.
const PATIENCE: usize = 3;
const MOST_SEARCHED: usize = 80;
/// Sampling ends when its own error would be this share of the posterior variance, if the rounds were
/// independent. One vector leaves more groups in doubt, which change slowly.
const SAMPLING_ERROR: f64 = 0.03;
const SAMPLING_ERROR_OF_ONE: f64 = 0.003;
/// The rounds between two such tests, and the most in all.
const LEAST_SAMPLED: usize = 8;
const MOST_SAMPLED: usize = 128;
/// A given σ² is left for one that is this many times smaller.
const FAR_LESS_NOISE: f64 = 10.0;
/// The values may have a low rank where no more than this share of the components stand out.
const LOW_RANK: f64 = 0.75;

/// Upper bounds on the working memory of each vector, and on what all share.
pub(crate) fn bytes(layout: &Layout) -> [f64; 2] {
    let (rows, cols) = (layout.rows as f64, layout.cols as f64);
    let (number, rank) = (8.0 * layout.parts(), rows.min(cols));
    // H with a working set as large, its whitened copy, and the factors of two chains.
    let factors = number * (4.0 * rows * cols + 12.0 * rank * rank);
    let sums = 400.0 * cols + draws_bytes(rank as usize) / 8.0;
    [number * (8.0 * rows + 5.0 * cols), factors + sums]
}

pub(super) struct BlockGibbs<'a, F> {
    problems: &'a [Arc<Problem>],
    is_correlated: bool,
    snapshots: Snapshots<F>,
    chain: Chain<F>,
    stage: Stage<F>,
    search: Search,
    average: Average<F>,
    /// The work of the chains before this one.
    spent: f64,
}

enum Stage<F> {
    /// With independent values in each vector, after so many changes of the vectors' scales.
    Independent(usize),
    /// With values of a low rank, against the chain before and its evidence.
    LowRank(Box<Chain<F>>, f64),
    /// The same with σ² free to fall below the given one.
    LessNoise(Box<Chain<F>>, f64),
    Sampling,
}

/// The most evidence that a search has reached, its rounds, and those since the last new mode.
#[derive(Clone, Copy)]
struct Search {
    best: f64,
    rounds: usize,
    idle: usize,
}

impl Search {
    const NEW: Self = Self { best: f64::NEG_INFINITY, rounds: 0, idle: 0 };
}

impl<'a, F: Scalar> BlockGibbs<'a, F> {
    pub fn new(Launch { matrix, problems, options, earlier, .. }: Launch<'a, '_>) -> Self {
        let snapshots = Snapshots::new(matrix, problems, options.fixed_slab().is_some());
        let mut blocks = Blocks::new(matrix, &problems[0], options, &snapshots.rows);
        let first = snapshots.scales.iter().position(|&scale| scale > 0.0);
        let unit = first.map_or(1.0, |t| snapshots.scales[t] * problems[t].units.x);
        let slab = options.fixed_slab().map(|given| given / unit / unit);
        let start = earlier.starts.last().filter(|_| earlier.is_located && first == Some(0));
        let (powers, noise) = match start {
            Some(start) => {
                let noise = start.noise / problems[0].units.noise / snapshots.scales[0].powi(2);
                (powers_of(start, &blocks, unit), noise)
            }
            None => (vec![0.0; blocks.all.len()], snapshots.power()),
        };
        let required = blocks.all.iter().filter(|block| block.is_required).count() as f64;
        let power = |(block, power): (&model::Block, f64)| match slab {
            _ if power == 0.0 && !block.is_required => 0.0,
            Some(given) => given,
            None if power > 0.0 => power,
            None => snapshots.power().max(snapshots.least_noise) / (block.energy * required),
        };
        let powers = blocks.all.iter().zip(powers).map(power).collect();
        let mut data = Data::new(&snapshots, slab);
        if problems.len() == 1 {
            blocks.shorten(&mut data);
        }
        Self {
            problems,
            is_correlated: problems.len() > 1 && problems[0].is_correlated(matrix),
            average: Average::new(blocks.all.len()),
            chain: Chain::new(blocks.into(), data, powers, noise),
            snapshots,
            stage: Stage::Independent(0),
            search: Search::NEW,
            spent: 0.0,
        }
    }

    fn is_exhausted(&self) -> bool {
        self.spent + self.chain.work > MOST_WORK
    }

    /// A search from where the chain is, on other `data`, under which its powers grow by a `factor`.
    /// Returns the chain that it replaces.
    fn search_on(&mut self, data: Data<F>, factor: f64) -> Chain<F> {
        let powers = self.chain.powers.iter().map(|power| power * factor).collect();
        let chain = Chain::new(self.chain.blocks.clone(), data, powers, self.chain.noise);
        (self.search, self.spent) = (Search::NEW, self.spent + self.chain.work);
        std::mem::replace(&mut self.chain, chain)
    }

    /// Returns whether the search goes on.
    fn search_round(&mut self, cancel: Cancel<'_>) -> Result<bool, Error> {
        self.average = Average::new(self.chain.powers.len());
        self.chain.round(&mut self.average, cancel)?;
        let Search { best, rounds, idle } = self.search;
        let evidence = self.chain.log_evidence;
        let is_new = evidence > best + new_mode(self.average.mean(|round| round.size));
        let idle = if is_new { 0 } else { idle + 1 };
        self.search = Search { best: best.max(evidence), rounds: rounds + 1, idle };
        Ok(idle < PATIENCE && rounds < MOST_SEARCHED && !self.is_exhausted())
    }

    /// The average starts again in a mode that has far more evidence than any before it.
    fn sample_round(&mut self, cancel: Cancel<'_>) -> Result<(), Error> {
        let margin = new_mode(self.chain.members().len() as f64);
        if self.chain.log_evidence > self.search.best + margin {
            self.search.best = self.chain.log_evidence;
            self.average = Average::new(self.chain.powers.len());
        }
        self.chain.round(&mut self.average, cancel)
    }

    /// What follows a search that has ended.
    fn next_stage(&mut self) -> Stage<F> {
        match std::mem::replace(&mut self.stage, Stage::Sampling) {
            Stage::Independent(evenings) => {
                if let Some(even) = (evenings < MOST_EVENINGS && self.problems.len() > 1)
                    .then(|| self.evened())
                    .flatten()
                {
                    self.search_on(Data::new(&even, None), 1.0);
                    self.snapshots = even;
                    return Stage::Independent(evenings + 1);
                }
                if let Some(rank) = self.low_rank() {
                    let (best, data) = (self.search.best, self.chain.data.of_rank(rank));
                    let factor = data.count / data.vectors;
                    return Stage::LowRank(self.search_on(data, factor).into(), best);
                }
            }
            Stage::LowRank(before, evidence) => {
                let price = self.chain.data.price_of_subspace(self.chain.noise);
                if self.search.best - price <= evidence + DECISIVE {
                    (self.chain, self.search.best) = (*before, evidence);
                }
            }
            Stage::LessNoise(before, evidence) => {
                let is_far_below = FAR_LESS_NOISE * self.chain.noise < before.noise;
                if !(is_far_below && self.is_sparse() && self.search.best > evidence + DECISIVE) {
                    (self.chain, self.search.best) = (*before, evidence);
                }
                self.chain.end_search();
                return Stage::Sampling;
            }
            Stage::Sampling => {}
        }
        // Too large a given σ² hides the weaker non-zeros, whose part of y then seems to bear it out.
        if self.chain.agreeing_noise().is_some() && self.is_sparse() && !self.is_exhausted() {
            let (best, data) = (self.search.best, self.chain.data.with_free_noise());
            return Stage::LessNoise(self.search_on(data, 1.0).into(), best);
        }
        self.chain.end_search();
        Stage::Sampling
    }

    /// Whether the members leave so many rows spare that the residual shows the noise.
    fn is_sparse(&self) -> bool {
        2.0 * self.chain.nonzeros() as f64 <= self.chain.data.rows()
    }

    fn evened(&self) -> Option<Snapshots<F>> {
        let Chain { data, noise, .. } = &self.chain;
        let whitening = self.chain.whitening();
        let residuals = whitening.finish(whitening.apply(data.y.as_ref()).as_ref());
        let [trace, of_square] = whitening.traces();
        self.snapshots.evened(self.problems, residuals.as_ref(), trace * trace / of_square, *noise)
    }

    /// The rank of the values, if it may be below their count. Among correlated columns, coherent
    /// sources can pass for fewer.
    fn low_rank(&self) -> Option<usize> {
        let Chain { data, noise, .. } = &self.chain;
        let rank = data.rank_above(*noise);
        let size = self.chain.nonzeros();
        let is_low = rank > 0 && rank as f64 <= LOW_RANK * data.y.ncols() as f64;
        (is_low && (rank < size || self.is_correlated) && !self.is_exhausted()).then_some(rank)
    }

    /// The log of the support's evidence over that of a Gaussian x in every column. Some wrong support
    /// reaches the latter by chance, unless this one leaves most rows spare.
    fn gain_over_dense(&self) -> f64 {
        let Chain { data, blocks, .. } = &self.chain;
        let size = self.chain.nonzeros() as f64;
        if blocks.h.ncols() as f64 <= data.rows() || 3.0 * size <= data.rows() {
            return f64::INFINITY;
        }
        let gram = times(blocks.h.as_ref(), blocks.h.adjoint());
        let (components, directions) = principal_components(gram.as_ref());
        let strengths = Vec::from_iter(energies(components.as_ref()).into_iter().map(f64::sqrt));
        let parts = energies(times(data.y.adjoint(), directions.as_ref()).as_ref());
        let (mean, all) = (strengths.iter().sum::<f64>() / data.rows(), data.rows() * data.count);
        // At its likeliest σ².
        let log_evidence = |log_snr: f64| {
            let widenings = || strengths.iter().map(|own| 1.0 + log_snr.exp() * own / mean);
            let left: f64 = widenings().zip(&parts).map(|(own, part)| part / own).sum();
            let of_signal = data.vectors * widenings().map(f64::ln).sum::<f64>();
            -data.exponent * (of_signal + all * (((left + data.rest) / all).ln() + 1.0))
        };
        self.best_evidence() - greatest(LOG_SNRS, log_evidence).1
    }

    fn has_sampled_enough(&self) -> bool {
        let (shared, scatter) = self.average.posterior(&self.chain.blocks, self.chain.data.vectors);
        let variance: f64 = shared.iter().map(|own| own.variance).sum();
        let share = if self.problems.len() == 1 { SAMPLING_ERROR_OF_ONE } else { SAMPLING_ERROR };
        let rounds = self.average.rounds();
        (rounds >= LEAST_SAMPLED && scatter / rounds as f64 <= share * variance)
            || rounds >= MOST_SAMPLED
            || self.is_exhausted()
    }

    fn best_evidence(&self) -> f64 {
        self.search.best.max(self.average.mean(|round| round.log_evidence))
    }
}

impl<F: Scalar> Step for BlockGibbs<'_, F> {
    fn step(&mut self, states: &mut [State], cancel: Cancel<'_>) -> Result<Status, Error> {
        let was_searching = self.chain.is_searching;
        // A search that has just begun on other data has no average yet.
        let (mut rounds, mut is_done) = (0, false);
        while self.chain.is_searching && (rounds < ROUNDS || self.search.rounds == 0) {
            rounds += 1;
            if !self.search_round(cancel)? {
                self.stage = self.next_stage();
            }
        }
        if !self.chain.is_searching {
            if was_searching {
                // One round takes out the faint members that only the search's prior allowed.
                self.chain.round(&mut Average::new(self.chain.powers.len()), cancel)?;
                self.average = Average::new(self.chain.powers.len());
            }
            for _ in 0..ROUNDS / LEAST_SAMPLED {
                (0..LEAST_SAMPLED).try_for_each(|_| self.sample_round(cancel))?;
                is_done = self.has_sampled_enough();
                if is_done {
                    break;
                }
            }
        }
        let (shared, _) = self.average.posterior(&self.chain.blocks, self.chain.data.vectors);
        publish::publish(&self.chain, &self.average, &shared, &self.snapshots, states);
        Ok(Status::unaided(match is_done {
            _ if self.chain.is_searching => Phase::Searching,
            true => Phase::Settled,
            false => Phase::Averaging,
        }))
    }

    fn finish(&mut self) -> Option<Sample> {
        let data = &self.chain.data;
        let log_scales: f64 =
            self.snapshots.scales.iter().filter(|&&own| own > 0.0).map(|own| own.ln()).sum();
        Some(Sample {
            full: self.average.mean(|round| round.full),
            has_free_noise: self.chain.has_free_noise && !self.chain.is_searching,
            log_evidence: self.best_evidence() - 2.0 * data.exponent * data.rows() * log_scales,
            possible_background: 0.0,
            gain_over_dense: Some(self.gain_over_dense()),
            sampling_error: 0.0,
            disagreement: None,
            supports: {
                let mut first = std::mem::take(&mut self.average.supports);
                let second = first.split_off(first.len() / 2);
                [first, second]
            },
        })
    }
}

/// The mean square that each block has in a `start`, in this `unit`.
fn powers_of<F: Scalar>(start: &Start, blocks: &Blocks<F>, unit: f64) -> Vec<f64> {
    let mut squares = vec![0.0; blocks.entries.iter().max().map_or(0, |last| last + 1)];
    for (&k, square) in start.columns.iter().zip(&start.squares) {
        squares.get_mut(k).into_iter().for_each(|own| *own = square / unit / unit);
    }
    let of_block = |block: &model::Block| {
        let own = blocks.entries[block.columns.clone()].iter().map(|&k| squares[k]);
        own.sum::<f64>() / block.columns.len() as f64
    };
    blocks.all.iter().map(of_block).collect()
}
