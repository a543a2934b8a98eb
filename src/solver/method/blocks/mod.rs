//! `gibbs` for a shared support: of a group's entries, of a batch's vectors, or of both.
//!
//! Each block of columns is zero, or has a power of its own that all vectors share. The vectors count
//! only through their covariance, which can tell apart more non-zeros than H has rows. A search comes
//! first, and the answer is the average of the rounds after it. The seed is fixed and effort is counted
//! in arithmetic, so the bits depend on the problem alone.

mod average;
mod candidate;
mod chain;
mod ensemble;
mod model;
mod publish;
mod run;
mod swap;
mod whitening;

use super::chains::{CHAINS, Disagreement, share_to_agree};
use super::dense::{energies, principal_components, times};
use super::snapshots::{MOST_EVENINGS, Snapshots};
use super::step::{Launch, Phase, Sample, Status, Step};
use crate::Error;
use crate::cancel::Cancel;
use crate::matrix::Layout;
use crate::scalar::Scalar;
use crate::solver::evidence::draws_bytes;
use crate::solver::levels::{DECISIVE, LOG_SNRS, MOST_WORK};
use crate::solver::prepare::Problem;
use crate::solver::search::greatest;
use crate::solver::state::{Start, State};
use average::Average;
use chain::Chain;
use ensemble::Ensemble;
use model::{Blocks, Data};
use run::Run;
use std::sync::Arc;

/// The rounds of an iteration. Each iteration also writes every vector's beliefs, so they are few.
const ROUNDS: usize = 32;
/// Sampling ends when its own error would be this share of the posterior variance, if the rounds were
/// independent. One vector leaves more groups in doubt, which change slowly.
const SAMPLING_ERROR: f64 = 0.03;
const SAMPLING_ERROR_OF_ONE: f64 = 0.003;
/// The rounds between two such tests, and the most in all.
const LEAST_SAMPLED: usize = 8;
const MOST_SAMPLED: usize = 128;
/// Independent chains go on until they agree, for up to this many in all.
const MOST_TO_AGREE: usize = 1024;
/// With more blocks than this for each row, one vector's credible sets would often hold only a proxy for
/// non-zeros that were not found. On expression data, half of them did.
const MOST_PER_ROW_FOR_SETS: f64 = 4.0;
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
    let sums = 300.0 * CHAINS as f64 * cols + draws_bytes(rank as usize) / 2.0;
    [number * (8.0 * rows + 5.0 * cols), factors + sums]
}

pub(super) struct BlockGibbs<'a, F> {
    problems: &'a [Arc<Problem>],
    is_correlated: bool,
    snapshots: Snapshots<F>,
    first: Run<F>,
    others: Ensemble<F>,
    stage: Stage<F>,
    /// Of all chains, where there are several.
    pooled: Option<Average<F>>,
    /// The rounds that have been sampled, whether or not they were kept.
    sampled: usize,
    /// The work of the searches before the first chain's.
    spent: f64,
}

enum Stage<F> {
    /// With independent values in each vector, after so many changes of the vectors' scales.
    Independent(usize),
    /// With values of a low rank, against the search before.
    LowRank(Box<Run<F>>),
    /// The same with σ² free to fall below the given one.
    LessNoise(Box<Run<F>>),
    Sampling,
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
        let is_correlated = problems[0].is_correlated(matrix);
        // Correlated columns make modes that one chain cannot leave, unless several vectors decide.
        let has_modes = is_correlated && problems.len() == 1 && earlier.on_all_rows.is_none();
        Self {
            problems,
            is_correlated: is_correlated && problems.len() > 1,
            first: Run::new(Chain::new(blocks.into(), data, powers, noise)),
            others: Ensemble::new(if has_modes { CHAINS - 1 } else { 0 }),
            snapshots,
            stage: Stage::Independent(0),
            pooled: None,
            sampled: 0,
            spent: 0.0,
        }
    }

    fn work(&self) -> f64 {
        self.spent + self.first.chain.work + self.others.work()
    }

    fn is_exhausted(&self) -> bool {
        self.work() > MOST_WORK
    }

    fn average(&self) -> &Average<F> {
        self.pooled.as_ref().unwrap_or(&self.first.average)
    }

    /// A search from where the chain is, on other `data`, under which its powers grow by a `factor`.
    /// Returns the one that it replaces.
    fn search_on(&mut self, data: Data<F>, factor: f64) -> Box<Run<F>> {
        let Chain { blocks, powers, noise, work, .. } = &self.first.chain;
        let powers = powers.iter().map(|power| power * factor).collect();
        let chain = Chain::new(blocks.clone(), data, powers, *noise);
        self.spent += work;
        std::mem::replace(&mut self.first, Run::new(chain)).into()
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
                    let data = self.first.chain.data.of_rank(rank);
                    let factor = data.count / data.vectors;
                    return Stage::LowRank(self.search_on(data, factor));
                }
            }
            Stage::LowRank(before) => {
                let price = self.first.chain.data.price_of_subspace(self.first.chain.noise);
                if self.first.best - price <= before.best + DECISIVE {
                    self.first = *before;
                }
            }
            Stage::LessNoise(before) => {
                let is_far_below = FAR_LESS_NOISE * self.first.chain.noise < before.chain.noise;
                if !(is_far_below && self.is_sparse() && self.first.best > before.best + DECISIVE) {
                    self.first = *before;
                }
                return Stage::Sampling;
            }
            Stage::Sampling => {}
        }
        // Too large a given σ² hides the weaker non-zeros, whose part of y then seems to bear it out.
        let chain = &self.first.chain;
        if chain.agreeing_noise().is_some() && self.is_sparse() && !self.is_exhausted() {
            return Stage::LessNoise(self.search_on(chain.data.with_free_noise(), 1.0));
        }
        Stage::Sampling
    }

    /// Whether the members leave so many rows spare that the residual shows the noise.
    fn is_sparse(&self) -> bool {
        2.0 * self.first.chain.nonzeros() as f64 <= self.first.chain.data.rows()
    }

    fn evened(&self) -> Option<Snapshots<F>> {
        let Chain { data, noise, .. } = &self.first.chain;
        let whitening = self.first.chain.whitening();
        let residuals = whitening.finish(whitening.apply(data.y.as_ref()).as_ref());
        let [trace, of_square] = whitening.traces();
        self.snapshots.evened(self.problems, residuals.as_ref(), trace * trace / of_square, *noise)
    }

    /// The rank of the values, if it may be below their count. Among correlated columns, coherent
    /// sources can pass for fewer.
    fn low_rank(&self) -> Option<usize> {
        let Chain { data, noise, .. } = &self.first.chain;
        let rank = data.rank_above(*noise);
        let size = self.first.chain.nonzeros();
        let is_low = rank > 0 && rank as f64 <= LOW_RANK * data.y.ncols() as f64;
        (is_low && (rank < size || self.is_correlated) && !self.is_exhausted()).then_some(rank)
    }

    /// The log of the support's evidence over that of a Gaussian x in every column. Some wrong support
    /// reaches the latter by chance, unless this one leaves most rows spare.
    fn gain_over_dense(&self) -> f64 {
        let Chain { data, blocks, .. } = &self.first.chain;
        let size = self.first.chain.nonzeros() as f64;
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
        let (chain, average) = (&self.first.chain, self.average());
        let (shared, scatter) = average.posterior(&chain.blocks, chain.data.vectors);
        let variance: f64 = shared.iter().map(|own| own.variance).sum();
        let share = if self.problems.len() == 1 { SAMPLING_ERROR_OF_ONE } else { SAMPLING_ERROR };
        let rounds = average.rounds();
        let has_mean = (rounds >= LEAST_SAMPLED && scatter / rounds as f64 <= share * variance)
            || rounds >= MOST_SAMPLED;
        let agrees = || {
            self.others.is_complete()
                && self.others.disagreement(&self.first).is_none_or(Disagreement::is_slight)
        };
        let has_tried = self.work() > share_to_agree(average.mean(|round| round.size)) * MOST_WORK
            || self.sampled >= MOST_TO_AGREE;
        (has_mean && (has_tried || agrees())) || self.is_exhausted()
    }

    /// The sampled supports that choose credible sets, and those that score them.
    fn halves(&self) -> [Vec<Vec<u32>>; 2] {
        let Chain { blocks, data, .. } = &self.first.chain;
        let is_crowded = blocks.all.len() as f64 > MOST_PER_ROW_FOR_SETS * data.rows();
        if is_crowded && self.problems.len() == 1 {
            return Default::default();
        }
        let supports = &self.average().supports;
        let (first, second) = supports.split_at(supports.len() / 2);
        [first.into(), second.into()]
    }

    fn best_evidence(&self) -> f64 {
        self.first.best.max(self.first.mean_evidence())
    }
}

impl<F: Scalar> Step for BlockGibbs<'_, F> {
    fn step(&mut self, states: &mut [State], cancel: Cancel<'_>) -> Result<Status, Error> {
        // A search that has just begun on other data has no average yet.
        let (mut rounds, mut is_done) = (0, false);
        while self.first.chain.is_searching && (rounds < ROUNDS || self.first.searched == 0) {
            rounds += 1;
            if !self.first.search_round(cancel)? || self.is_exhausted() {
                self.stage = self.next_stage();
            }
            if matches!(self.stage, Stage::Sampling) {
                self.first.end_search(cancel)?;
            }
        }
        let is_searching = self.first.chain.is_searching;
        for _ in 0..ROUNDS / LEAST_SAMPLED {
            if is_searching || is_done {
                break;
            }
            let spare = MOST_WORK - self.work();
            self.others.sample(&mut self.first, LEAST_SAMPLED, spare, cancel)?;
            self.pooled = self.others.pooled(&self.first);
            self.sampled += CHAINS * LEAST_SAMPLED;
            is_done = self.has_sampled_enough();
        }
        let (chain, average) = (&self.first.chain, self.average());
        let (shared, _) = average.posterior(&chain.blocks, chain.data.vectors);
        publish::publish(chain, average, &shared, &self.snapshots, states);
        Ok(Status::unaided(match is_done {
            _ if is_searching => Phase::Searching,
            true => Phase::Settled,
            false => Phase::Averaging,
        }))
    }

    fn finish(&mut self) -> Option<Sample> {
        let Chain { data, has_free_noise, is_searching, .. } = &self.first.chain;
        let log_scales: f64 =
            self.snapshots.scales.iter().filter(|&&own| own > 0.0).map(|own| own.ln()).sum();
        Some(Sample {
            full: self.average().mean(|round| round.full),
            has_free_noise: *has_free_noise && !is_searching,
            log_evidence: self.best_evidence() - 2.0 * data.exponent * data.rows() * log_scales,
            possible_background: 0.0,
            gain_over_dense: Some(self.gain_over_dense()),
            sampling_error: 0.0,
            disagreement: self.others.disagreement(&self.first),
            supports: self.halves(),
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
