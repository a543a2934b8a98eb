//! The prior of one entry: zero, or drawn from the slab at one of a few scales.

use super::belief::{Belief, Message, Moments};
use super::family::Family;
use super::mixture::{COMPONENTS, Odds};
use super::slab::Slab;
use num_complex::Complex64;

#[derive(Clone, Copy)]
pub(crate) struct EntryPrior<'a> {
    pub family: &'a Family,
    pub odds: Odds,
}

/// The posterior of a non-zero, component by component.
pub(super) struct Responsibilities {
    /// Of being non-zero at all.
    pub llr: f64,
    /// Each component's probability given that.
    pub weights: [f64; COMPONENTS],
    pub moments: [Moments; COMPONENTS],
}

impl EntryPrior<'_> {
    #[inline(always)]
    fn component(&self, j: usize, message: Message) -> Moments {
        let moments = self.family.posterior(self.odds.variances[j], message);
        Moments { log_odds: self.odds.log_odds[j] + moments.log_odds, ..moments }
    }

    #[inline(always)]
    pub(super) fn responsibilities(&self, message: Message) -> Responsibilities {
        if self.odds.len == 1 {
            let only = self.component(0, message);
            let weights = std::array::from_fn(|j| f64::from(j == 0));
            return Responsibilities { llr: only.log_odds, weights, moments: [only; COMPONENTS] };
        }
        let moments: [_; COMPONENTS] = std::array::from_fn(|j| self.component(j, message));
        let top = moments.iter().map(|part| part.log_odds).fold(f64::MIN, f64::max);
        let masses = moments.map(|part| (part.log_odds - top).exp());
        let total: f64 = masses.iter().sum();
        Responsibilities {
            llr: top + total.ln(),
            weights: masses.map(|mass| mass / total),
            moments,
        }
    }

    #[inline(always)]
    pub fn posterior(&self, message: Message) -> Belief {
        if self.odds.len == 1 {
            return Belief::new(self.component(0, message), message);
        }
        Belief::new(self.of_mixture(message), message)
    }

    fn of_mixture(&self, message: Message) -> Moments {
        let Responsibilities { llr, weights, moments } = self.responsibilities(message);
        let parts = || moments.iter().zip(weights);
        let mean: Complex64 = parts().map(|(part, weight)| part.mean * weight).sum();
        let variance =
            parts().map(|(part, weight)| weight * (part.variance + (part.mean - mean).norm_sqr()));
        Moments { log_odds: llr, mean, variance: variance.sum() }
    }

    /// The belief that every algorithm starts from: a mean of zero, and the prior's mean square.
    #[inline(always)]
    pub fn at_start(&self) -> Belief {
        let prior = self.posterior(Message::default());
        Belief { mean: Complex64::ZERO, variance: prior.second_moment(), ..prior }
    }
}
