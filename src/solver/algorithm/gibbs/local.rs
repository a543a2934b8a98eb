//! The sampler for an x that is already located, so that only a few entries are still open.
//!
//! Each iteration scores every move from the best support so far. It then runs a chain on the
//! columns that a move could bring in or take out, where a round costs next to nothing.

use super::average::Average;
use super::chain::{Chain, Position};
use super::focus::Focus;
use crate::Error;
use crate::cancel::Cancel;
use crate::matrix::factor::Factored;
use crate::scalar::add_scaled;
use crate::solver::algorithm::step::Step;
use crate::solver::evidence::{Hypothesis, Member, Model, Scales, Support};
use crate::solver::likelihood::Fit;
use crate::solver::prior::{Belief, Message, Mixture};
use crate::solver::state::{ActiveSet, Sample, Stage, State};
use std::ops::RangeInclusive;

/// A column outside the support is open from this probability of joining it or replacing a member.
const MAY_JOIN: f64 = 0.01;
/// A member is sure below these odds of leaving, which allows for moves of several entries at once.
const MAY_LEAVE: f64 = 1e-8;
/// The chain takes up to this many times the work of scoring the moves, within these rounds.
const EFFORT: f64 = 4.0;
const ROUNDS: RangeInclusive<usize> = 40..=200;
/// A support with this much more evidence, in nats, may have other moves to offer.
const NEW_MODE: f64 = 8.0;
const MOST_ITERATIONS: usize = 8;

pub(crate) struct LocalGibbs<'a, F> {
    support: Support<'a, F>,
    /// The best support so far.
    best: Hypothesis,
    iterations: usize,
}

/// What the chain found, in the units of the whole.
struct Found {
    /// Of the sure members, and then of the open columns.
    beliefs: Vec<Belief>,
    /// Open columns, in each round.
    supports: Vec<Vec<u32>>,
    /// Those with the most evidence, and its gain over the start.
    best: Vec<usize>,
    gain: f64,
}

impl<'a, F: Factored> LocalGibbs<'a, F> {
    pub fn new(model: Model<'a, F>, state: &State) -> Self {
        let located = state.starts.last().expect("it follows the method that located x");
        let best = model.adopt(located, state.problem.units);
        Self { support: Support::new(model), best, iterations: 0 }
    }

    /// Gives each entry its posterior given the support, and returns the sure members and the open columns.
    fn score_moves(&mut self, state: &mut State) -> (Vec<Member>, Vec<usize>) {
        let support = &mut self.support;
        let model = support.model.clone();
        for (k, belief) in state.beliefs.iter_mut().enumerate() {
            *belief = state.prior.at(k).posterior(model.in_callers_field(support.message(k)));
        }
        let mut chances: Vec<_> = state.beliefs.iter().map(|belief| belief.probability).collect();
        let (mut sure, mut scores, mut rivals) = (Vec::new(), Vec::new(), Vec::new());
        for slot in 0..support.len() {
            let member = support.hypothesis.members[slot];
            support.rivals(slot, &mut scores, &mut rivals);
            let of_swaps: f64 = rivals.iter().map(|rival| rival.odds).sum();
            rivals.iter().for_each(|rival| chances[rival.column] += rival.odds / (1.0 + of_swaps));
            let is_sure = of_swaps + (-state.beliefs[member.column].llr).exp() < MAY_LEAVE;
            chances[member.column] = if is_sure { 0.0 } else { f64::INFINITY };
            sure.extend(is_sure.then_some(member));
        }
        let mut open = model.columns.clone();
        open.retain(|&k| chances[k] >= MAY_JOIN);
        open.sort_by(|&a, &b| chances[b].total_cmp(&chances[a]));
        open.truncate(model.limit);
        (sure, open)
    }

    /// The chain starts with the open columns that are `inside`, and may take this much `work`.
    fn sample(
        focus: &Focus<F>,
        model: Model<'_, F>,
        inside: usize,
        work: f64,
        cancel: Cancel<'_>,
    ) -> Result<Option<Found>, Error> {
        let cols = model.columns.len();
        let scales = model.bounded(0.0, 0.0);
        let members = (0..inside).map(|column| Member { column, wide: None }).collect();
        let mut chain = Chain::new(Support::new(model));
        chain.move_to(Position { hypothesis: Hypothesis { members, scales }, values: Vec::new() });
        let at_start = chain.support.log_evidence;
        let mut best = (at_start, Vec::from_iter(0..inside));
        let mut of_open = Average::new(cols);
        let mut of_sure = Average::new(focus.means.len());
        for round in 1..=*ROUNDS.end() {
            cancel.check()?;
            let values = chain.round(&mut of_open);
            let columns = || chain.support.hypothesis.members.iter().map(|member| member.column);
            let mut means = focus.means.clone();
            for (j, value) in columns().zip(values) {
                add_scaled(
                    &mut means,
                    focus.slopes.col_as_slice(j),
                    value.scaled(-1.0 / focus.unit()),
                );
            }
            for (i, (mean, &variance)) in means.iter().zip(&focus.variances).enumerate() {
                of_sure.entry(i, &Belief::sure(mean.widen(), variance));
            }
            of_sure.rounds += 1;
            if chain.support.log_evidence > best.0 {
                best = (chain.support.log_evidence, columns().collect());
            }
            if round >= *ROUNDS.start() && chain.support.work > work {
                break;
            }
        }
        let sure = (0..of_sure.len()).map(|i| of_sure.belief(i, Message::default()));
        let open =
            (0..cols).map(|j| of_open.belief(j, Message::default()).times(focus.unit().recip()));
        Ok(of_open.is_finite().then_some(()).map(|()| Found {
            beliefs: sure.chain(open).collect(),
            supports: of_open.supports.clone(),
            best: best.1,
            gain: best.0 - at_start,
        }))
    }

    /// Sets the state's model and fit to those of the support.
    fn describe(&self, state: &mut State) {
        let Support { model, hypothesis, residual_energy, .. } = &self.support;
        let share = (self.support.len() as f64 + 1.0) / (model.columns.len() as f64 + 2.0);
        state
            .prior
            .set_mixture(Mixture::single(model.lambda.unwrap_or(share), hypothesis.scales.slab));
        state.noise.variance = hypothesis.scales.noise / model.noise_share;
        let fitted = self.support.degrees_of_freedom() * model.noise_share;
        state.fit =
            Fit::of_smoother(*residual_energy, state.problem.rows, fitted, state.noise.variance);
    }
}

impl<F: Factored> Step for LocalGibbs<'_, F> {
    fn step(&mut self, states: &mut [State], cancel: Cancel<'_>) -> Result<(), Error> {
        let state = &mut states[0];
        let model = self.support.model.clone();
        self.iterations += 1;
        self.support.work = 0.0;
        self.support.set(self.best.clone());
        let Support { log_evidence, residual_energy, work, .. } = self.support;
        let freedom = model.rows - self.support.degrees_of_freedom();
        self.describe(state);
        let (sure, open) = self.score_moves(state);
        let mut sample = Sample {
            stage: Stage::Done,
            full: 0.0,
            supports: Vec::new(),
            has_free_noise: model.noise.is_none(),
            log_evidence,
        };

        if !open.is_empty() {
            let inside = self.support.len() - sure.len();
            let scales: Scales = self.best.scales;
            self.support.gather(Hypothesis { members: sure.clone(), scales });
            let lambda = state.prior.mixture().lambda;
            let run = |focus: Focus<F>| {
                Self::sample(
                    &focus,
                    focus.model(&model, lambda, scales),
                    inside,
                    EFFORT * work,
                    cancel,
                )
            };
            let found = Focus::new(&self.support, &open).map(run).transpose()?.flatten();
            let Some(Found { beliefs, mut supports, best, gain }) = found else {
                state.fit = Fit::broken();
                return Ok(());
            };
            let sure_columns = || sure.iter().map(|member| member.column);
            for (i, (k, found)) in
                sure_columns().chain(open.iter().copied()).zip(beliefs).enumerate()
            {
                let own = &mut state.beliefs[k];
                let llr = if i < sure.len() { own.llr } else { found.llr };
                *own = Belief { llr, message: own.message, ..found };
            }
            supports.iter_mut().flatten().for_each(|j| *j = open[*j as usize] as u32);
            sample.supports = supports;
            sample.log_evidence += gain;
            if gain > NEW_MODE && self.iterations < MOST_ITERATIONS {
                sample.stage = Stage::Searching;
                let columns: Vec<_> = sure_columns().chain(best.iter().map(|&j| open[j])).collect();
                let squares: Vec<_> =
                    columns.iter().map(|&k| state.beliefs[k].second_moment()).collect();
                let residual = residual_energy - gain * scales.noise / model.exponent();
                self.best = model.hypothesis(
                    &columns,
                    &squares,
                    residual.max(0.1 * residual_energy) / freedom,
                );
            }
        }
        state.sample = Some(sample);
        state.active_set = Some(ActiveSet::Steady);
        Ok(())
    }
}
