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
use crate::solver::evidence::{Hypothesis, Member, Model, Support};
use crate::solver::likelihood::Fit;
use crate::solver::method::step::{Phase, Sample, Status, Step};
use crate::solver::prepare::Units;
use crate::solver::prior::{Belief, Message, Mixture};
use crate::solver::state::{Start, State};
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
    sample: Option<Sample>,
}

/// The open columns that were members, in each round.
type Supports = Vec<Vec<u32>>;

/// What the chain found, in the units of the whole.
struct Found {
    /// Of the sure members, and then of the open columns.
    beliefs: Vec<Belief>,
    supports: Supports,
    /// Those with the most evidence, and its gain over the start.
    best: Vec<usize>,
    log_bayes_factor: f64,
}

impl<'a, F: Factored> LocalGibbs<'a, F> {
    pub fn new(model: Model<'a, F>, located: &Start, units: Units) -> Self {
        let best = model.adopt(located, units);
        Self { support: Support::new(model), best, iterations: 0, sample: None }
    }

    /// Gives each entry its posterior given the support. Returns the sure members, and the open
    /// columns with the other members first.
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
            of_sure.estimate(&Vec::from_iter(means.iter().map(|mean| mean.widen())));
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
        let beliefs = sure.chain(open).collect();
        let (most, best) = best;
        let found = Found {
            beliefs,
            supports: of_open.supports.clone(),
            best,
            log_bayes_factor: most - at_start,
        };
        Ok(of_open.is_finite().then_some(found))
    }

    /// Sets the state's model and fit to those of the support.
    fn describe(&self, state: &mut State) {
        let Support { model, hypothesis, residual_energy, .. } = &self.support;
        let lambda = model.lambda_at(self.support.len() as f64);
        state.prior.set_mixture(Mixture::single(lambda, hypothesis.scales.slab));
        state.noise.variance = hypothesis.scales.noise / model.noise_share;
        let fitted = self.support.degrees_of_freedom() * model.noise_share;
        state.fit =
            Fit::of_smoother(*residual_energy, state.problem.rows, fitted, state.noise.variance);
    }

    /// Samples the `open` columns, and gives them and the `sure` members their beliefs. Returns the
    /// supports that were drawn and the most evidence that one gained, or `None` if rounding has won.
    fn settle(
        &mut self,
        sure: Vec<Member>,
        open: &[usize],
        state: &mut State,
        cancel: Cancel<'_>,
    ) -> Result<Option<(Supports, f64)>, Error> {
        let model = self.support.model.clone();
        let scales = self.best.scales;
        let inside = self.support.len() - sure.len();
        let freedom = model.rows - self.support.degrees_of_freedom();
        let Support { residual_energy, work, .. } = self.support;
        let mut columns: Vec<_> = sure.iter().map(|member| member.column).collect();
        self.support.gather(Hypothesis { members: sure, scales });
        let Some(focus) = Focus::new(&self.support, open) else { return Ok(None) };
        let small = focus.model(&model, state.prior.mixture().lambda, scales);
        let Some(found) = Self::sample(&focus, small, inside, EFFORT * work, cancel)? else {
            return Ok(None);
        };
        let Found { beliefs, mut supports, best, log_bayes_factor } = found;
        for (i, (&k, found)) in columns.iter().chain(open).zip(beliefs).enumerate() {
            let own = &mut state.beliefs[k];
            let llr = if i < columns.len() { own.llr } else { found.llr };
            *own = Belief { llr, message: own.message, ..found };
        }
        supports.iter_mut().flatten().for_each(|j| *j = open[*j as usize] as u32);

        columns.extend(best.iter().map(|&j| open[j]));
        let squares: Vec<_> = columns.iter().map(|&k| state.beliefs[k].second_moment()).collect();
        // Most of a gain is residual that is now explained. The next iteration will know how much.
        let explained =
            (log_bayes_factor * scales.noise / model.exponent()).min(0.9 * residual_energy);
        self.best = model.hypothesis(&columns, &squares, (residual_energy - explained) / freedom);
        Ok(Some((supports, log_bayes_factor)))
    }
}

impl<F: Factored> Step for LocalGibbs<'_, F> {
    fn step(&mut self, states: &mut [State], cancel: Cancel<'_>) -> Result<Status, Error> {
        let state = &mut states[0];
        self.iterations += 1;
        self.support.work = 0.0;
        self.support.set(self.best.clone());
        let at_start = self.support.log_evidence;
        self.describe(state);
        let (sure, open) = self.score_moves(state);
        let settled = if open.is_empty() {
            Some((Vec::new(), 0.0))
        } else {
            self.settle(sure, &open, state, cancel)?
        };
        let Some((supports, log_bayes_factor)) = settled else {
            state.fit = Fit::broken();
            return Ok(Status::ITERATING);
        };
        let goes_on = log_bayes_factor > NEW_MODE && self.iterations < MOST_ITERATIONS;
        self.sample = Some(Sample {
            full: 0.0,
            supports,
            has_free_noise: self.support.model.noise.is_none(),
            log_evidence: at_start + log_bayes_factor,
        });
        Ok(Status::unaided(if goes_on { Phase::Searching } else { Phase::Settled }))
    }

    fn finish(&mut self) -> Option<Sample> {
        self.sample.take()
    }
}
