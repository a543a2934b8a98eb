//! One model's search from several starts, and then blocks of rounds by independent chains in turn.

use super::average::Average;
use super::background::Background;
use super::chain::{Chain, Position};
use super::ensemble::Ensemble;
use super::working::{OTHERS, WorkingSet};
use crate::Error;
use crate::cancel::Cancel;
use crate::matrix::factor::Factored;
use crate::solver::evidence::{Hypothesis, Model, Support, Tails, greedy_path};
use crate::solver::levels::{WIDE, new_mode};
use crate::solver::likelihood::Fit;
use crate::solver::method::chains::{CHAINS, Disagreement, dispersed, share_to_agree};
use crate::solver::method::step::{Phase, Sample, Status, Step};
use crate::solver::prior::{Family, Message, Mixture};
use crate::solver::state::State;
use num_complex::Complex64;
use rand::seq::SliceRandom;
use std::ops::RangeInclusive;

/// The work of an iteration, about a millisecond, and the rounds that it has whatever they cost.
const BLOCK_WORK: f64 = 3e6;
const SEARCH_ROUNDS: RangeInclusive<usize> = 5..=20;
const SAMPLE_ROUNDS: RangeInclusive<usize> = 3..=40;
/// A search goes on from a new working set while it reaches new modes, up to this many times.
const MOST_SETS: usize = 8;
/// Sampling a narrow posterior ends when its own error is this share of the posterior variance,
/// which costs 0.15 dB.
const SAMPLING_ERROR: f64 = 0.035;
/// One with more than this share of error gets a warning whatever more rounds show, and 0.5 dB will do.
const FAILED: f64 = 0.25;
const ROUGH_SAMPLING_ERROR: f64 = 0.12;
/// Between the two, another mode could change the verdict. So each chain runs two blocks, and all
/// run this many where the support is large enough to fit by chance.
const MOST_BLOCKS: usize = 24;
/// The chains go on until they agree, for up to this many blocks.
const MOST_BLOCKS_TO_AGREE: usize = 96;
/// A support of more members would cost too much to find again, and its open entries soon part the
/// chains anyway.
const MOST_TO_DISPERSE: usize = 24;
/// A residual below this share of σ² says nothing more of the leverage.
const LEAST_SHOWN: f64 = 0.1;

/// What all samplers of one vector share.
#[derive(Clone)]
pub(super) struct Setting {
    pub family: Family,
    /// The multiple of `BLOCK_WORK` in an iteration.
    pub effort: f64,
    /// The work after which no chain starts and no block follows the first.
    pub most_work: f64,
    /// Whether the run only checks an answer, for which a rough mean will do.
    pub is_rough: bool,
}

pub(super) struct Sampler<'a, F> {
    setting: Setting,
    /// On all columns, where the chain's may be on a working set.
    whole: Support<'a, F>,
    chain: Chain<'a, F>,
    working: Option<WorkingSet>,
    /// The work on earlier sets.
    spent: f64,
    /// Present where the model's rows are whitened.
    pub background: Option<Background>,
    /// Those that are yet to be searched from, the likeliest last.
    starts: Vec<Hypothesis>,
    /// Whether a greedy path is yet to add its own.
    lacks_path: bool,
    /// The position with the most evidence, and that evidence.
    best: Option<(f64, Position<F>)>,
    ensemble: Ensemble<F>,
    /// Its pooled average or, until it has one, that of the best search.
    average: Average,
    /// The blocks that have been run, whether or not they were kept.
    turns: usize,
}

impl<'a, F: Factored> Sampler<'a, F> {
    pub fn new(
        model: Model<'a, F>,
        setting: Setting,
        starts: Vec<Hypothesis>,
        has_path: bool,
    ) -> Self {
        Self {
            setting,
            average: Average::new(model.energies.len()),
            chain: Chain::new(Support::new(model.clone())),
            whole: Support::new(model),
            working: None,
            spent: 0.0,
            background: None,
            starts,
            lacks_path: has_path,
            best: None,
            ensemble: Ensemble::new(CHAINS),
            turns: 0,
        }
    }

    pub fn model(&self) -> &Model<'a, F> {
        &self.whole.model
    }

    /// The most evidence, and the support that has it, once every start has been searched from.
    pub fn found(&self) -> Option<(f64, &Hypothesis)> {
        let best = self.best.as_ref().filter(|_| self.starts.is_empty());
        best.map(|(evidence, position)| (evidence + self.log_jacobian(), &position.hypothesis))
    }

    /// The evidence of its model, once a block has been sampled.
    pub fn log_marginal(&self) -> f64 {
        self.average.log_marginal() + self.log_jacobian()
    }

    fn log_jacobian(&self) -> f64 {
        self.background.map_or(0.0, |background| background.log_jacobian)
    }

    /// Adds a start, under its own variances where those are given.
    pub fn search_from(&mut self, start: Hypothesis) {
        let scales = self.model().bounded(start.scales);
        self.starts.push(Hypothesis { scales, ..start });
        // The blocks start again from whichever support is then the best.
        (self.ensemble, self.turns) = (Ensemble::new(CHAINS), 0);
    }

    /// An x from the posterior, once a block has been sampled.
    pub fn draw(&mut self) -> Option<Vec<Complex64>> {
        if self.ensemble.blocks() == 0 || !self.starts.is_empty() {
            return None;
        }
        let mut x = vec![Complex64::ZERO; self.model().energies.len()];
        let values = self.chain.draw_values();
        let members = self.chain.position().hypothesis.members;
        members.iter().zip(values).for_each(|(own, value)| x[own.column] = value.widen());
        Some(x)
    }

    /// Among many columns, it also draws the working set around the `position`.
    fn move_to(&mut self, position: Position<F>) {
        if self.model().columns.len() > 2 * OTHERS {
            self.whole.set(position.hypothesis.clone());
            let (set, model) =
                WorkingSet::around(&mut self.whole, &self.setting.family, &mut self.chain.random);
            self.spent += std::mem::replace(&mut self.chain.support, Support::new(model)).work;
            self.working = Some(set);
        }
        self.chain.move_to(position);
    }

    /// Whether the chain is in another mode than the one that its working set was drawn for.
    fn has_left_its_set(&self) -> bool {
        let Support { log_evidence, .. } = self.chain.support;
        let margin = new_mode(self.chain.support.len() as f64);
        self.working.as_ref().is_some_and(|set| log_evidence > set.log_evidence + margin)
    }

    /// Rounds for about this much `work`.
    fn run(
        &mut self,
        rounds: RangeInclusive<usize>,
        work: f64,
        cancel: Cancel<'_>,
    ) -> Result<Average, Error> {
        let until = self.chain.support.work + work;
        let most = (self.setting.effort.max(work / BLOCK_WORK) * *rounds.end() as f64) as usize;
        let mut average = Average::new(self.chain.support.model.energies.len());
        for round in 1..=most {
            cancel.check()?;
            let is_last =
                round == most || (round >= *rounds.start() && self.chain.support.work >= until);
            let is_scored = self.chain.round(&mut average, is_last);
            let evidence = self.chain.support.log_evidence;
            let is_best = self.best.as_ref().is_none_or(|(most, _)| evidence > *most);
            if is_scored && evidence.is_finite() && is_best {
                self.best = Some((evidence, self.chain.position()));
            }
            if is_last {
                break;
            }
        }
        Ok(match &self.working {
            Some(set) => set.widen(&self.chain.support.model, average),
            None => average,
        })
    }

    fn search(&mut self, start: Hypothesis, cancel: Cancel<'_>) -> Result<(), Error> {
        let most = |best: &Option<(f64, _)>| best.as_ref().map(|(most, _)| *most);
        let mut position = Position { hypothesis: start, values: Vec::new() };
        for _ in 0..MOST_SETS {
            let before = most(&self.best);
            self.move_to(position);
            let average = self.run(SEARCH_ROUNDS, self.setting.effort * BLOCK_WORK, cancel)?;
            if most(&self.best) != before && average.is_finite() {
                self.average = average;
            }
            if !self.has_left_its_set() || self.is_exhausted() {
                break;
            }
            position = self.chain.position();
        }
        Ok(())
    }

    /// The first chain starts at the best support. Each other must find its own way there, or to
    /// another mode, unless a rough mean will do.
    fn start_chain(&mut self, cancel: Cancel<'_>) -> Result<(), Error> {
        let Some((_, best)) = &self.best else { return Ok(()) };
        if self.ensemble.blocks() == 0 {
            self.move_to(best.clone());
            return Ok(());
        }
        if self.setting.is_rough {
            self.move_to(self.chain.position());
            return Ok(());
        }
        if best.hypothesis.members.len() > MOST_TO_DISPERSE {
            self.move_to(best.clone());
            return self.run(SAMPLE_ROUNDS, 0.0, cancel).map(drop);
        }
        let mut start = best.hypothesis.clone();
        let count = dispersed(self.ensemble.failures);
        start.members.shuffle(&mut self.chain.random);
        let given = self.whole.model.support_prior.as_ref();
        let mut dropped = 0;
        start.members.retain(|own| {
            let is_required = given.is_some_and(|given| given.requires(own.column));
            dropped += usize::from(!is_required);
            is_required || dropped > count
        });
        self.search(start, cancel)?;
        self.move_to(self.chain.position());
        Ok(())
    }

    /// The rounds of one iteration. A working set is drawn again when they have cost as much as that does.
    fn block(&mut self, cancel: Cancel<'_>) -> Result<Average, Error> {
        // Chains that are slow to agree get longer turns.
        let work = self.setting.effort * BLOCK_WORK * (1 + self.turns / MOST_BLOCKS) as f64;
        let until = self.work() + work;
        let piece = |own: &Self| own.working.as_ref().map_or(work, |set| set.work.min(work));
        let mut block = self.run(SAMPLE_ROUNDS, piece(self), cancel)?;
        while self.working.is_some() && self.work() + piece(self) < until && block.is_finite() {
            self.move_to(self.chain.position());
            block.merge(self.run(SAMPLE_ROUNDS, piece(self), cancel)?);
        }
        Ok(block)
    }

    fn sample(&mut self, cancel: Cancel<'_>) -> Result<(), Error> {
        let (chain, position) = self.ensemble.next();
        match position {
            Some(position) => self.move_to(position),
            None => self.start_chain(cancel)?,
        }
        let block = self.block(cancel)?;
        self.turns += 1;
        if block.is_finite() {
            self.ensemble.add(chain, block, self.chain.position());
        } else {
            // Among nearly dependent columns, rounding can wreck the updates within a round.
            self.ensemble.stop(chain);
            self.best.clone().into_iter().for_each(|(_, best)| self.move_to(best));
        }
        self.ensemble.pooled().into_iter().for_each(|pooled| self.average = pooled);
        Ok(())
    }

    fn work(&self) -> f64 {
        self.spent + self.whole.work + self.chain.support.work
    }

    fn is_exhausted(&self) -> bool {
        self.work() > self.setting.most_work
    }

    /// The sparse part's variance over its energy.
    pub fn relative_error(&self) -> f64 {
        let [variance, energy] = self.average.variance_and_energy();
        variance / energy.max(f64::MIN_POSITIVE)
    }

    fn is_sparse(&self) -> bool {
        self.model().is_sparse(self.average.mean_round().size)
    }

    /// Whether it has little error, in few enough entries to be sure of it.
    fn is_narrow(&self) -> bool {
        self.relative_error() <= WIDE && self.is_sparse()
    }

    fn phase(&self) -> Phase {
        let count = self.ensemble.blocks();
        let has_had_enough = self.turns >= MOST_BLOCKS_TO_AGREE;
        if count == 0 && !has_had_enough {
            return Phase::Searching;
        }
        let [variance, energy] = self.average.variance_and_energy();
        let own_error = self.ensemble.sampling_error(&self.average);
        let has_sampled = |share: f64| count >= CHAINS && own_error <= share * variance;
        let is_rough = self.setting.is_rough || variance > FAILED * energy;
        let has_mean = (self.is_narrow() && has_sampled(SAMPLING_ERROR))
            || (is_rough && has_sampled(ROUGH_SAMPLING_ERROR))
            || (self.is_sparse() && count >= 2 * CHAINS && has_sampled(SAMPLING_ERROR))
            || (self.turns >= MOST_BLOCKS && count >= CHAINS);
        let agrees = || self.ensemble.disagreement().is_none_or(Disagreement::is_slight);
        let share = share_to_agree(self.average.mean_round().size);
        let has_tried = self.setting.is_rough || self.work() > share * self.setting.most_work;
        let is_done =
            (has_mean && (has_tried || agrees())) || has_had_enough || self.is_exhausted();
        if is_done { Phase::Settled } else { Phase::Averaging }
    }

    /// A slab with heavy tails is given as the variances that one support has: the best, or a chain's if
    /// all chains have such tails. The best lacks the many small entries that call for them.
    fn mixture(&self, lambda: f64, slab: f64) -> Mixture {
        let is_heavy = |own: &&Position<F>| own.hypothesis.scales.tails != Tails::Gaussian;
        let best = self.best.as_ref().map(|(_, position)| position).filter(is_heavy);
        let chains = Vec::from_iter(self.ensemble.positions().filter(is_heavy));
        match best.or(chains.get(CHAINS - 1).copied()).map(|own| &own.hypothesis) {
            Some(Hypothesis { members, scales }) => {
                Mixture::of(lambda, members.iter().map(|&own| scales.variance_of(own)).collect())
            }
            None => Mixture::single(lambda, slab),
        }
    }

    fn publish(&self, state: &mut State) {
        let model = self.model();
        let round = self.average.mean_round();
        let noise = round.log_noise.exp() / model.noise_share;
        state.noise.variance = noise;
        state.background = self.background.map(|own| own.ratio * round.log_noise.exp());
        state.prior.set_mixture(self.mixture(model.lambda_at(round.size), round.log_slab.exp()));
        for (k, belief) in state.beliefs.iter_mut().enumerate() {
            let message = Message { precision: model.energies[k] / noise, shift: Complex64::ZERO };
            let is_measured = model.energies[k] > 0.0;
            *belief = if is_measured {
                self.average.belief(k, message)
            } else {
                state.prior.at(k).posterior(message)
            };
        }
        let rows = if model.columns.is_empty() { 0.0 } else { state.problem.rows };
        let parameters = round.degrees_of_freedom * model.noise_share;
        state.fit = Fit::of_smoother(round.residual_energy, rows, parameters, noise);
        let is_loose = model.noise.is_some() && state.fit.noise_ratio() < 0.5;
        if self.background.is_none() && !is_loose && (model.noise.is_some() || self.is_narrow()) {
            return;
        }
        // The choice of the support is fitted too, which the residual of the mean shows.
        let residual = model.matrix.residual(&model.y, &|k| state.beliefs[k].mean);
        let of_mean = crate::value::energy(&residual);
        if is_loose {
            // Too large a given σ² leaves small entries out of most supports, whose residuals then hide
            // that it is. The mean keeps those entries in part, and pays for them in freedom.
            let scatter = (round.residual_energy - of_mean).max(0.0) / noise;
            state.fit = Fit::of_smoother(of_mean, rows, parameters + scatter, noise);
            return;
        }
        let most = (rows - parameters).max(0.0);
        let mut freedom = (of_mean / noise).clamp(LEAST_SHOWN * most, most);
        if let Some(background) = &self.background {
            background.add_to(&mut state.beliefs, model, &residual, noise);
            freedom *= background.freedom;
        }
        state.fit = Fit::of_error(noise * rows / freedom.max(1e-9), rows, noise);
    }
}

impl<F: Factored> Step for Sampler<'_, F> {
    fn step(&mut self, states: &mut [State], cancel: Cancel<'_>) -> Result<Status, Error> {
        if std::mem::take(&mut self.lacks_path) {
            self.starts.push(greedy_path(&mut self.whole, usize::MAX, cancel)?);
        }
        if self.best.is_some() && self.is_exhausted() {
            self.starts.clear();
        }
        match self.starts.pop() {
            Some(start) => self.search(start, cancel)?,
            None => self.sample(cancel)?,
        }
        self.publish(&mut states[0]);
        Ok(Status::unaided(self.phase()))
    }

    fn finish(&mut self) -> Option<Sample> {
        let round = self.average.mean_round();
        Some(Sample {
            sampling_error: Some(
                self.ensemble.sampling_error(&self.average) / self.average.variance_and_energy()[0],
            )
            .filter(|share| share.is_finite())
            .unwrap_or(0.0),
            disagreement: self.ensemble.disagreement(),
            supports: self.ensemble.take_supports(),
            full: round.full,
            has_free_noise: self.model().noise.is_none(),
            log_evidence: self
                .best
                .as_ref()
                .map_or(f64::NEG_INFINITY, |(most, _)| most + self.log_jacobian()),
            possible_background: 0.0,
            gain_over_dense: None,
        })
    }
}
