//! One model's search from several starts, and then its blocks of rounds.

use super::average::Average;
use super::chain::{Chain, Position};
use crate::cancel::Cancel;
use crate::matrix::factor::Factored;
use crate::solver::evidence::{Hypothesis, Model, Support, greedy_path};
use crate::solver::likelihood::Fit;
use crate::solver::method::step::{Phase, Sample, Status, Step};
use crate::solver::prior::{Message, Mixture};
use crate::solver::state::{Start, State};
use crate::{Algorithm, Error};
use num_complex::Complex64;
use std::ops::RangeInclusive;

/// The work of an iteration, about a millisecond, and the rounds that it has whatever they cost.
const BLOCK_WORK: f64 = 3e6;
const SEARCH_ROUNDS: RangeInclusive<usize> = 5..=20;
const SAMPLE_ROUNDS: RangeInclusive<usize> = 3..=40;
/// How many times that work and those rounds `gibbs` takes where it was asked for by name.
const NAMED_EFFORT: f64 = 16.0;
/// Under `auto` the multiple grows with the columns, among which the posterior has more modes.
const COLUMNS_PER_EFFORT: usize = 300;
/// The scatter of fewer blocks than this says little of their mean's error.
const LEAST_BLOCKS: usize = 5;
/// A posterior with at most this share of error is clear. Sampling it ends when its own error is
/// this share of the posterior variance, which costs 0.1 dB.
const CLEAR: f64 = 0.01;
const SAMPLING_ERROR: f64 = 0.025;
/// One with more than this share gets a warning whatever more rounds show, and 0.3 dB will do.
const FAILED: f64 = 0.25;
const ROUGH_SAMPLING_ERROR: f64 = 0.08;
/// Between the two, another mode could change the verdict, so sampling goes on for this many blocks.
const MOST_BLOCKS: usize = 24;
/// The work after which no chain starts and no block follows the first: about ten seconds.
const MOST_WORK: f64 = 5e10;

pub(super) struct Sampler<'a, F> {
    chain: Chain<'a, F>,
    /// The multiple of `BLOCK_WORK` in an iteration.
    effort: f64,
    most_work: f64,
    /// Other methods' answers.
    earlier: Vec<Start>,
    /// The starts that are yet to be searched from; `None` before the first iteration.
    starts: Option<Vec<Hypothesis>>,
    /// The position with the most evidence, and that evidence.
    best: Option<(f64, Position<F>)>,
    average: Average,
    blocks: Blocks,
}

/// The blocks of rounds in the average.
#[derive(Default)]
struct Blocks {
    count: usize,
    /// The sum of their means' squared distances from the mean before each.
    scatter: f64,
    /// The most evidence that one had on average.
    most_evidence: f64,
}

impl<'a, F: Factored> Sampler<'a, F> {
    /// `algorithm` is the one that was asked for.
    pub fn new(model: Model<'a, F>, algorithm: Algorithm, earlier: &[Start]) -> Self {
        let cols = model.energies.len();
        let least = if algorithm == Algorithm::Gibbs { NAMED_EFFORT } else { 1.0 };
        Self {
            chain: Chain::new(Support::new(model)),
            effort: ((cols / COLUMNS_PER_EFFORT) as f64).clamp(least, NAMED_EFFORT),
            most_work: least * MOST_WORK,
            earlier: earlier.into(),
            starts: None,
            best: None,
            average: Average::new(cols),
            blocks: Blocks::default(),
        }
    }

    pub fn model(&self) -> &Model<'a, F> {
        &self.chain.support.model
    }

    /// The most evidence, and the support that has it, once every start has been searched from.
    pub fn found(&self) -> Option<(f64, &Hypothesis)> {
        let is_over = self.starts.as_ref().is_some_and(Vec::is_empty);
        self.best
            .as_ref()
            .filter(|_| is_over)
            .map(|(evidence, position)| (*evidence, &position.hypothesis))
    }

    /// Adds a start, under its own variances where those are given.
    pub fn search_from(&mut self, start: Hypothesis) {
        let scales = self.model().bounded(start.scales.noise, start.scales.slab);
        self.starts.get_or_insert_default().push(Hypothesis { scales, ..start });
    }

    /// The likeliest comes last, and so is searched first.
    fn first_starts(
        &mut self,
        state: &State,
        cancel: Cancel<'_>,
    ) -> Result<Vec<Hypothesis>, Error> {
        let support = &mut self.chain.support;
        let model = support.model.clone();
        let path = greedy_path(support, usize::MAX, cancel)?;
        let empty = model.hypothesis(&[], &[], state.problem.reference_power * model.noise_share);
        let given = self.earlier.iter().map(|start| model.adopt(start, state.problem.units));
        Ok([empty, path.whole].into_iter().chain(given).chain([path.best]).collect())
    }

    /// Runs rounds into `average` for about the work of one iteration.
    fn run(
        &mut self,
        rounds: RangeInclusive<usize>,
        average: &mut Average,
        cancel: Cancel<'_>,
    ) -> Result<(), Error> {
        let until = self.chain.support.work + self.effort * BLOCK_WORK;
        for round in 1..=(self.effort * *rounds.end() as f64) as usize {
            cancel.check()?;
            self.chain.round(average);
            let evidence = self.chain.support.log_evidence;
            if evidence.is_finite() && self.best.as_ref().is_none_or(|(most, _)| evidence > *most) {
                self.best = Some((evidence, self.chain.position()));
            }
            if round >= *rounds.start() && self.chain.support.work >= until {
                break;
            }
        }
        Ok(())
    }

    fn search(&mut self, start: Hypothesis, cancel: Cancel<'_>) -> Result<(), Error> {
        let most = |best: &Option<(f64, _)>| best.as_ref().map(|(most, _)| *most);
        let before = most(&self.best);
        let mut average = Average::new(self.average.len());
        self.chain.move_to(Position { hypothesis: start, values: Vec::new() });
        self.run(SEARCH_ROUNDS, &mut average, cancel)?;
        if most(&self.best) != before && average.is_finite() {
            self.average = average;
        }
        Ok(())
    }

    fn return_to_best(&mut self) {
        if let Some((_, position)) = &self.best {
            self.chain.move_to(position.clone());
        }
    }

    fn sample(&mut self, cancel: Cancel<'_>) -> Result<(), Error> {
        if self.blocks.count == 0 {
            self.return_to_best();
        }
        let mut block = Average::new(self.average.len());
        self.run(SAMPLE_ROUNDS, &mut block, cancel)?;
        // Among nearly dependent columns, rounding can wreck the updates within a round.
        if !block.is_finite() {
            self.return_to_best();
            return Ok(());
        }
        let round = block.mean_round();
        // Within one mode the evidence scatters by about the root of the support's size.
        let is_new_mode = round.log_evidence > self.blocks.most_evidence + 3.0 + round.size.sqrt();
        if self.blocks.count == 0 || is_new_mode {
            self.blocks = Blocks { count: 1, scatter: 0.0, most_evidence: round.log_evidence };
            self.average = block;
            return Ok(());
        }
        let earlier = self.blocks.count as f64;
        self.blocks.scatter += self.average.distance(&block) * earlier / (earlier + 1.0);
        self.blocks.count += 1;
        self.blocks.most_evidence = self.blocks.most_evidence.max(round.log_evidence);
        self.average.merge(block);
        Ok(())
    }

    fn is_exhausted(&self) -> bool {
        self.chain.support.work > self.most_work
    }

    fn phase(&self, state: &State) -> Phase {
        let count = self.blocks.count;
        if count == 0 {
            return Phase::Searching;
        }
        let variance: f64 = state.measured().map(|(_, belief)| belief.variance).sum();
        let energy: f64 = state.measured().map(|(_, belief)| belief.second_moment()).sum();
        let own_error = self.blocks.scatter / (count * (count - 1).max(1)) as f64;
        let is_sparse = self.model().is_sparse(self.average.mean_round().size);
        let is_within = |share: f64| count >= LEAST_BLOCKS && own_error <= share * variance;
        let is_done = (variance <= CLEAR * energy && is_sparse && is_within(SAMPLING_ERROR))
            || (variance > FAILED * energy && is_within(ROUGH_SAMPLING_ERROR))
            || count >= MOST_BLOCKS
            || self.is_exhausted();
        if is_done { Phase::Settled } else { Phase::Averaging }
    }

    fn publish(&self, state: &mut State) {
        let model = &self.chain.support.model;
        let round = self.average.mean_round();
        let noise = round.log_noise.exp() / model.noise_share;
        let lambda = model.lambda_at(round.size);
        state.noise.variance = noise;
        state.prior.set_mixture(Mixture::single(lambda, round.log_slab.exp()));
        let rows = if model.columns.is_empty() { 0.0 } else { state.problem.rows };
        for (k, belief) in state.beliefs.iter_mut().enumerate() {
            let message = Message { precision: model.energies[k] / noise, shift: Complex64::ZERO };
            let is_measured = model.energies[k] > 0.0;
            *belief = if is_measured {
                self.average.belief(k, message)
            } else {
                state.prior.at(k).posterior(message)
            };
        }
        let parameters = round.degrees_of_freedom * model.noise_share;
        state.fit = Fit::of_smoother(round.residual_energy, rows, parameters, noise);
        // Too large a given σ² leaves small entries out of most supports, whose residuals then hide
        // that it is. The mean keeps those entries in part, and pays for them in freedom.
        if model.noise.is_some() && state.fit.noise_ratio() < 0.5 {
            let of_mean = model.matrix.residual_energy(model.y, &|k| state.beliefs[k].mean);
            let scatter = (round.residual_energy - of_mean).max(0.0) / noise;
            state.fit = Fit::of_smoother(of_mean, rows, parameters + scatter, noise);
        }
    }
}

impl<F: Factored> Step for Sampler<'_, F> {
    fn step(&mut self, states: &mut [State], cancel: Cancel<'_>) -> Result<Status, Error> {
        let state = &mut states[0];
        let mut starts = match self.starts.take() {
            Some(starts) => starts,
            None => self.first_starts(state, cancel)?,
        };
        let has_time = self.best.is_none() || !self.is_exhausted();
        match starts.pop().filter(|_| has_time) {
            Some(start) => self.search(start, cancel)?,
            None => self.sample(cancel)?,
        }
        self.starts = Some(starts);
        self.publish(state);
        Ok(Status::unaided(self.phase(state)))
    }

    fn finish(&mut self) -> Option<Sample> {
        Some(Sample {
            supports: std::mem::take(&mut self.average.supports),
            full: self.average.mean_round().full,
            has_free_noise: self.model().noise.is_none(),
            log_evidence: self.best.as_ref().map_or(f64::NEG_INFINITY, |(most, _)| *most),
        })
    }
}
