//! Learning the prior by expectation-maximisation: a slab of one scale, or a ladder of them where
//! that explains the messages better.

use super::bands::Bands;
use super::belief::{Belief, Message};
use super::entry::EntryPrior;
use super::family::Family;
use super::gaussian::Gaussian;
use super::ladder::{Counted, Ladder};
use super::mixture::Mixture;
use super::powers::PowerSums;
use super::signal::SignalPrior;
use super::slab::Slab;
use crate::solver::levels::{DECISIVE, LEAST_SNR, SUGGESTIVE};

/// Iterations between two comparisons, each of which costs about as much as they do.
const REVIEW_EVERY: usize = 4;
/// Steps given to one scale before it is compared. Its likelihood has levelled off by then.
const TRIAL_STEPS: usize = 8;

/// Which parts of the prior are learned.
#[derive(Clone, Copy)]
pub(crate) struct Learning {
    /// λ, if it is given.
    pub lambda: Option<f64>,
    pub slab: bool,
    /// Whether the slab may become a ladder.
    pub mixture: bool,
    /// Whether that must be tried now, out of turn.
    pub is_last_chance: bool,
}

impl Learning {
    /// Of whatever is not given, with no ladder.
    pub fn one_scale(lambda: Option<f64>, slab: Option<f64>) -> Self {
        Self { lambda, slab: slab.is_none(), mixture: false, is_last_chance: false }
    }
}

/// What learning keeps from one iteration to the next.
pub(crate) struct Learner {
    ladder: Ladder,
    /// The best slab of one scale, whether or not it is in use.
    single: Mixture,
}

impl Learner {
    pub fn new(prior: &SignalPrior, entries: usize) -> Self {
        Self { ladder: Ladder::new(prior, entries), single: *prior.mixture() }
    }

    /// `iteration` counts from 1.
    pub fn step(
        &mut self,
        prior: &mut SignalPrior,
        beliefs: &[Belief],
        learning: Learning,
        iteration: usize,
    ) {
        if learning.lambda.is_some() && !learning.slab {
            return;
        }
        let is_due = learning.is_last_chance || iteration.is_multiple_of(REVIEW_EVERY);
        let was_single = prior.mixture().is_single();
        // Each band has weights of its own to gain by.
        let mut price = DECISIVE + prior.bands.as_ref().map_or(0, Bands::len) as f64;
        if was_single {
            let sums = Sums::of(prior.measured(beliefs).map(|(_, &belief)| (belief, 1.0)));
            self.single = sums.single(prior.mixture(), learning);
            prior.set_mixture(self.single);
            if !(learning.mixture && sums.call_for_ladder(prior, is_due)) {
                return;
            }
            price += sums.gain_of_wider_messages(prior);
        } else {
            // A ladder in use keeps its place for less, so that the two do not take turns.
            price /= 2.0;
        }
        let wins = self.ladder.fit(prior, beliefs, learning.lambda).is_some_and(|log_likelihood| {
            !(was_single || is_due)
                || log_likelihood - price
                    > fit_single(
                        &mut self.single,
                        &prior.family,
                        self.ladder.messages(),
                        learning,
                        0.0,
                    )
        });
        if wins {
            self.ladder.install(prior);
        } else if !was_single {
            prior.set_mixture(self.single);
            prior.bands.iter_mut().for_each(Bands::forget);
        }
    }
}

/// Fits the `prior` to each entry's message, with one scale that the messages resolve.
pub(crate) fn fit_resolved(prior: &mut SignalPrior, messages: &[Message], learning: Learning) {
    let counts = |(k, own): &(usize, &Message)| own.precision > 0.0 && !prior.is_apart(*k);
    let counted = |(k, &message)| Counted { message, offset: prior.bounded_offset(k), count: 1.0 };
    let measured = messages.iter().enumerate().filter(counts).map(counted);
    let precision: f64 = measured.clone().map(|own| own.message.precision).sum();
    if precision > 0.0 {
        let narrowest = LEAST_SNR * measured.clone().count() as f64 / precision;
        let mut single = *prior.mixture();
        fit_single(&mut single, &prior.family, measured, learning, narrowest);
        prior.set_mixture(single);
    }
}

/// Fits one scale to the messages. Returns their log-likelihood.
fn fit_single(
    single: &mut Mixture,
    family: &Family,
    messages: impl Iterator<Item = Counted> + Clone,
    learning: Learning,
    narrowest: f64,
) -> f64 {
    let mut log_likelihood = 0.0;
    for _ in 0..TRIAL_STEPS {
        let odds = single.odds();
        log_likelihood = 0.0;
        let posterior = |Counted { message, offset, count }| {
            let belief = EntryPrior { family, odds: &odds, offset }.posterior(message);
            let likelier = belief.probability.max(1.0 - belief.probability);
            log_likelihood += count * (belief.llr.max(0.0) - likelier.ln() + odds.log_zero);
            (belief, count)
        };
        *single = Sums::of(messages.clone().map(posterior)).single(single, learning);
        if learning.slab && single.slab_variance() < narrowest {
            *single = Mixture::single(single.lambda, narrowest);
        }
    }
    log_likelihood
}

/// Of beliefs under a slab of one scale.
#[derive(Default)]
struct Sums {
    entries: f64,
    /// Of the non-zeros' values, and of the zeros' messages over their deviations.
    nonzeros: PowerSums,
    zeros: PowerSums,
}

impl Sums {
    /// Each belief stands for a count of entries.
    fn of(beliefs: impl Iterator<Item = (Belief, f64)>) -> Self {
        let mut sums = Self::default();
        for (belief, count) in beliefs {
            let square = belief.second_moment();
            sums.entries += count;
            sums.nonzeros.count += count * belief.probability;
            sums.nonzeros.second += count * square;
            sums.nonzeros.fourth += count * square * square / belief.probability;
            if !belief.is_active() {
                sums.zeros.add(belief.message.shift.norm_sqr() / belief.message.precision);
            }
        }
        sums
    }

    fn single(&self, before: &Mixture, learning: Learning) -> Mixture {
        let PowerSums { count, second, .. } = self.nonzeros;
        // A quarter of an entry from either end keeps the log-odds finite.
        let margin = 0.25 / self.entries;
        let lambda = learning.lambda.unwrap_or((count / self.entries).clamp(margin, 1.0 - margin));
        Mixture::single(lambda, if learning.slab { second / count } else { before.slab_variance() })
    }

    /// Messages that are too sure, as they may be for an iteration or two, give the lowest rung this
    /// much to explain.
    fn gain_of_wider_messages(&self, prior: &SignalPrior) -> f64 {
        let ratio = (self.zeros.second / self.zeros.count).max(1.0);
        prior.family.field.exponent() * self.zeros.count * (ratio - 1.0 - ratio.ln())
    }

    /// Whether the non-zeros have heavy tails, or the zeros do because small entries pass for noise
    /// beside large ones. The second cannot wait its turn, since such a run soon comes to rest.
    fn call_for_ladder(&self, prior: &SignalPrior, is_due: bool) -> bool {
        let of_noise = Gaussian(prior.family.field).kurtosis();
        let has_scales =
            prior.bands.is_some() || self.nonzeros.has_heavy_tails(prior.family.kurtosis(), 1.0);
        (is_due && has_scales) || self.zeros.has_heavy_tails(of_noise, SUGGESTIVE)
    }
}
