//! A prior probability for each entry, as the request's `support_prior` gives it.

use super::belief::LARGEST_LOG_ODDS;
use std::sync::Arc;

/// The offset of an entry whose probability is exactly 1, and less it for 0. It is finite so that
/// sums of evidence stay so, and far above the log-odds of any other probability.
const FIXED: f64 = 1e9;

/// The probabilities as one λ, and what each entry adds to the log-odds of that.
#[derive(Clone)]
pub(crate) struct SupportPrior {
    /// Their mean, kept from 0 and 1.
    pub lambda: f64,
    offsets: Arc<[f64]>,
}

impl SupportPrior {
    pub fn new(probabilities: &[f64]) -> Self {
        let count = probabilities.len() as f64;
        let margin = 0.25 / count;
        let lambda = (probabilities.iter().sum::<f64>() / count).clamp(margin, 1.0 - margin);
        let offset = |&own: &f64| (log_odds(own) - log_odds(lambda)).clamp(-FIXED, FIXED);
        Self { lambda, offsets: probabilities.iter().map(offset).collect() }
    }

    #[inline(always)]
    pub fn offset(&self, k: usize) -> f64 {
        self.offsets[k]
    }

    /// The log of the prior probability that entry `k` is non-zero, or that it is zero.
    pub fn log_probability(&self, k: usize, is_nonzero: bool) -> f64 {
        let own = log_odds(self.lambda) + self.offset(k);
        log_sigmoid(if is_nonzero { own } else { -own })
    }

    pub fn rules_out(&self, k: usize) -> bool {
        self.offset(k) == -FIXED
    }

    pub fn requires(&self, k: usize) -> bool {
        self.offset(k) == FIXED
    }
}

pub(crate) fn log_odds(probability: f64) -> f64 {
    probability.ln() - (-probability).ln_1p()
}

/// The log of the probability that has these log-odds.
pub(crate) fn log_sigmoid(log_odds: f64) -> f64 {
    log_odds.min(0.0) - (-log_odds.abs()).exp().ln_1p()
}

/// The sum of the two, except that no evidence moves a probability of exactly 0 or 1.
#[inline(always)]
pub(crate) fn with_offset(log_odds: f64, offset: f64) -> f64 {
    if offset.abs() < 0.5 * FIXED { log_odds + offset } else { LARGEST_LOG_ODDS.copysign(offset) }
}
