//! The prior of one entry: zero, or drawn from the slab at one of a few scales.

use super::belief::{Belief, Field, LARGEST_LOG_ODDS, Message, Moments};
use super::family::Family;
use super::given::with_offset;
use super::mixture::{COMPONENTS, Odds};
use super::slab::Slab;
use num_complex::Complex64;

#[derive(Clone, Copy)]
pub(crate) struct EntryPrior<'a> {
    pub family: &'a Family,
    pub odds: &'a Odds,
    /// What is added to each of the log-odds: by `support_prior`, and by entries with the same support.
    pub offset: f64,
}

/// What a message says under each rung of a ladder.
pub(super) struct Evidence {
    /// The evidence over that for zero is e^`log_scale` times the mass.
    pub log_scale: f64,
    pub masses: [f64; COMPONENTS],
    means: [Complex64; COMPONENTS],
    variances: [f64; COMPONENTS],
}

/// A rung that is this many nats behind counts for nothing, and would only bring slow denormals.
const NEGLIGIBLE: f64 = -200.0;

impl<'a> EntryPrior<'a> {
    pub fn new(family: &'a Family, odds: &'a Odds) -> Self {
        Self { family, odds, offset: 0.0 }
    }

    /// The odds with the offset, for the kernels. In f32 a larger one would hide the rungs' differences.
    #[inline(always)]
    pub fn offset_odds(&self) -> Odds {
        let offset = self.offset.min(LARGEST_LOG_ODDS);
        Odds { log_odds: self.odds.log_odds.map(|own| own + offset), ..*self.odds }
    }

    /// The log-odds of being non-zero, after evidence of this log Bayes factor.
    pub fn log_odds_after(&self, log_bayes_factor: f64) -> f64 {
        with_offset(self.odds.total() + log_bayes_factor, self.offset)
    }

    /// What a message says for a non-zero against a zero, and the non-zero's mean.
    pub fn log_bayes_factor(&self, message: Message) -> (f64, Complex64) {
        let belief = Self { offset: 0.0, ..*self }.posterior(message);
        (belief.llr - self.odds.total(), belief.mean / belief.probability)
    }

    /// The `rungs` rise.
    #[inline]
    pub(super) fn evidence(
        family: &Family,
        rungs: &[f64; COMPONENTS],
        message: Message,
    ) -> Evidence {
        let mass = |log: f64| log.max(NEGLIGIBLE).exp();
        if !family.is_gaussian() {
            let parts = rungs.map(|rung| family.posterior(rung, message));
            let log_scale = parts.iter().map(|part| part.log_odds).fold(f64::MIN, f64::max);
            return Evidence {
                log_scale,
                masses: parts.map(|part| mass(part.log_odds - log_scale)),
                means: parts.map(|part| part.mean),
                variances: parts.map(|part| part.variance),
            };
        }
        // A Gaussian's logarithm is spared by a root.
        let shrinking = rungs.map(|rung| (1.0 + rung * message.precision).recip());
        let variances: [_; COMPONENTS] = std::array::from_fn(|j| rungs[j] * shrinking[j]);
        let factors =
            if family.field == Field::Real { shrinking.map(f64::sqrt) } else { shrinking };
        let square = family.field.exponent() * message.shift.norm_sqr();
        let widest = variances[COMPONENTS - 1];
        Evidence {
            log_scale: square * widest,
            masses: std::array::from_fn(|j| factors[j] * mass(square * (variances[j] - widest))),
            means: variances.map(|variance| message.shift * variance),
            variances,
        }
    }

    #[inline(always)]
    pub fn posterior(&self, message: Message) -> Belief {
        let slab = if self.odds.len == 1 {
            let only = self.family.posterior(self.odds.variances[0], message);
            Moments { log_odds: self.odds.log_odds[0] + only.log_odds, ..only }
        } else {
            self.of_ladder(message)
        };
        Belief::new(Moments { log_odds: with_offset(slab.log_odds, self.offset), ..slab }, message)
    }

    fn of_ladder(&self, message: Message) -> Moments {
        let Evidence { log_scale, masses, means, variances } =
            Self::evidence(self.family, &self.odds.variances, message);
        let masses: [_; COMPONENTS] = std::array::from_fn(|j| masses[j] * self.odds.odds[j]);
        let total: f64 = masses.iter().sum();
        let mean = (0..COMPONENTS).map(|j| means[j] * masses[j]).sum::<Complex64>() / total;
        let scatter = |j: usize| masses[j] * (variances[j] + (means[j] - mean).norm_sqr());
        let variance = (0..COMPONENTS).map(scatter).sum::<f64>() / total;
        Moments { log_odds: log_scale + total.ln(), mean, variance }
    }

    /// The belief that every algorithm starts from: a mean of zero, and the prior's mean square.
    #[inline(always)]
    pub fn at_start(&self) -> Belief {
        let prior = self.posterior(Message::default());
        Belief { mean: Complex64::ZERO, variance: prior.second_moment(), ..prior }
    }
}
