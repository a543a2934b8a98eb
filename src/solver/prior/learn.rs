//! Learning the prior, one expectation-maximisation step an iteration.

use super::bands::Bands;
use super::belief::Belief;
use super::entry::EntryPrior;
use super::gaussian::Gaussian;
use super::mixture::{COMPONENTS, Component, Mixture};
use super::powers::PowerSums;
use super::signal::SignalPrior;
use super::slab::Slab;

/// Iterations between two trials of a mixture, each of which costs about as much as they do.
const REVIEW_EVERY: usize = 4;
/// Steps given to a rival model before it is compared. Its likelihood has levelled off by then.
const TRIAL_STEPS: usize = 12;
/// A rival is fitted on at most this many entries, which fix its few parameters to about 1%.
const TRIAL_SAMPLE: usize = 20_000;

/// Which parts of the prior are learned.
#[derive(Clone, Copy)]
pub(crate) struct Learning {
    /// λ, if it is given.
    pub lambda: Option<f64>,
    pub slab: bool,
    /// Whether the slab may become a mixture.
    pub mixture: bool,
    /// Whether that must be tried now, out of turn.
    pub is_last_chance: bool,
}

impl SignalPrior {
    /// `rows` counts the measurements behind the beliefs, and `iteration` counts from 1.
    pub fn learn(&mut self, beliefs: &[Belief], learning: Learning, rows: f64, iteration: usize) {
        if learning.lambda.is_some() && !learning.slab {
            return;
        }
        let mut bands = self.bands.take();
        let learner = Learner { prior: self, beliefs, learning };
        let current = *self.mixture();
        let next = if current.is_single() {
            learner.after_single(rows, iteration, &mut bands)
        } else if iteration.is_multiple_of(2 * REVIEW_EVERY) {
            learner.better(
                Mixture::single(current.lambda, current.slab_variance()),
                current,
                &mut bands,
            )
        } else {
            learner.improve(current, 1, bands.as_mut()).next
        };
        self.set_mixture(next);
        self.bands = bands;
    }
}

struct Learner<'a> {
    prior: &'a SignalPrior,
    beliefs: &'a [Belief],
    learning: Learning,
}

struct EmStep {
    next: Mixture,
    /// Of the messages, before the step.
    log_likelihood: f64,
}

impl Learner<'_> {
    fn measured(&self) -> impl Iterator<Item = (usize, &Belief)> + Clone {
        self.prior.measured(self.beliefs)
    }

    /// The step from a slab of one scale, or to a mixture that does better.
    fn after_single(&self, rows: f64, iteration: usize, bands: &mut Option<Bands>) -> Mixture {
        let mut entries = 0.0;
        let mut active = PowerSums::default();
        for (_, belief) in self.measured() {
            let square = belief.second_moment();
            entries += 1.0;
            active.count += belief.probability;
            active.second += square;
            active.fourth += square * square / belief.probability;
        }
        let given = self.prior.mixture().slab_variance();
        let variance = if self.learning.slab { active.second / active.count } else { given };
        let single = Mixture::single(self.lambda(active.count, entries), variance);
        if !self.learning.mixture {
            return single;
        }
        let suggested =
            bands.is_some() || active.has_heavy_tails(self.prior.family.kurtosis(), 1.0);
        let is_due = self.learning.is_last_chance || iteration.is_multiple_of(REVIEW_EVERY);
        let rival = if suggested && is_due {
            Some(at_three_scales(&single))
        } else {
            self.with_small_entries(&single, rows)
        };
        rival.map_or(single, |rival| self.better(single, rival, bands))
    }

    /// A few huge entries can make all others pass for noise. What looks like noise then has
    /// heavy tails, and this is a mixture that would explain them.
    fn with_small_entries(&self, single: &Mixture, rows: f64) -> Option<Mixture> {
        let are_few = 8.0 * single.lambda * self.beliefs.len() as f64 <= rows;
        if !are_few {
            return None;
        }
        let mut precision = 0.0;
        let mut zeros = PowerSums::default();
        for (_, Belief { message, .. }) in self.measured().filter(|(_, belief)| !belief.is_active())
        {
            let square = message.shift.norm_sqr() / message.precision;
            precision += message.precision;
            zeros.add(square);
        }
        let resolution = zeros.count / precision;
        let are_huge = single.slab_variance() > 1e3 * resolution;
        if !(are_huge && zeros.has_heavy_tails(Gaussian(self.prior.family.field).kurtosis(), 1.0)) {
            return None;
        }
        // A start for EM: a tenth of the zeros, just above what the messages resolve.
        let lambda = single.lambda + 0.1 * (1.0 - single.lambda);
        let huge = single.lambda / lambda;
        let components = [
            Component { weight: 0.7 * (1.0 - huge), variance: 3.0 * resolution },
            Component { weight: 0.3 * (1.0 - huge), variance: 10.0 * resolution },
            Component { weight: huge, variance: single.slab_variance() },
        ];
        Some(Mixture::new(lambda, &components))
    }

    /// One step on every `stride`-th entry.
    fn improve(&self, mixture: Mixture, stride: usize, mut bands: Option<&mut Bands>) -> EmStep {
        let shared = mixture.odds();
        let [mut entries, mut precision, mut log_likelihood] = [0.0; 3];
        let [mut masses, mut squares] = [[0.0; COMPONENTS]; 2];
        for (k, &Belief { message, .. }) in self.measured().step_by(stride) {
            let odds = bands.as_ref().and_then(|bands| bands.odds(k)).unwrap_or(shared);
            let parts = EntryPrior { family: &self.prior.family, odds }.responsibilities(message);
            let probability = (1.0 + (-parts.llr).exp()).recip();
            let own = parts.weights.map(|weight| probability * weight);
            if let Some(bands) = &mut bands {
                bands.count(k, own);
            }
            for (j, moments) in parts.moments.iter().enumerate() {
                masses[j] += own[j];
                squares[j] += own[j] * (moments.variance + moments.mean.norm_sqr());
            }
            entries += 1.0;
            precision += message.precision;
            log_likelihood += parts.llr.max(0.0) + (-parts.llr.abs()).exp().ln_1p() + odds.log_zero;
        }
        let active: f64 = masses.iter().sum();
        // A component keeps a tenth of an entry, so that it can come back. And one narrower than
        // the messages can resolve would pass for the spike.
        let mut components: [_; COMPONENTS] = std::array::from_fn(|j| Component {
            weight: (masses[j] / active).max(0.1 / entries),
            variance: (squares[j] / masses[j]).max(entries / precision),
        });
        let components = &mut components[..shared.len];
        let total: f64 = components.iter().map(|component| component.weight).sum();
        components.iter_mut().for_each(|component| component.weight /= total);
        let next = Mixture::new(self.lambda(active, entries), components);
        if let Some(bands) = bands {
            bands.estimate(&next, self.learning.lambda);
        }
        EmStep { next, log_likelihood }
    }

    /// Whichever explains the messages better once it is fitted, and each parameter is paid for.
    fn better(&self, single: Mixture, mixture: Mixture, bands: &mut Option<Bands>) -> Mixture {
        let stride = self.beliefs.len().div_ceil(TRIAL_SAMPLE);
        let fit = |start: Mixture, mut bands: Option<&mut Bands>| {
            let first = self.improve(start, stride, bands.as_deref_mut());
            (1..TRIAL_STEPS)
                .fold(first, |step, _| self.improve(step.next, stride, bands.as_deref_mut()))
        };
        // Schwarz's price for three more parameters, and Akaike's for each band.
        let price = 1.5 * (self.beliefs.len() as f64).ln()
            + bands.as_ref().map_or(0.0, |bands| bands.len() as f64);
        let fitted = fit(single, None);
        let rival = fit(mixture, bands.as_mut());
        if rival.log_likelihood - price > fitted.log_likelihood {
            return rival.next;
        }
        bands.iter_mut().for_each(Bands::forget);
        // The messages are of one iteration, so a model that stays is not fitted to them twelve times.
        if self.prior.mixture().is_single() { single } else { fitted.next }
    }

    /// A quarter of an entry from either end keeps the log-odds finite.
    fn lambda(&self, active: f64, entries: f64) -> f64 {
        let margin = 0.25 / entries;
        self.learning.lambda.unwrap_or((active / entries).clamp(margin, 1.0 - margin))
    }
}

/// A start for EM with heavy tails, and about the same mean square.
fn at_three_scales(single: &Mixture) -> Mixture {
    let scaled = |(weight, scale): (f64, f64)| Component {
        weight,
        variance: scale * single.slab_variance(),
    };
    Mixture::new(single.lambda, &[(0.7, 0.03), (0.25, 0.5), (0.05, 10.0)].map(scaled))
}
