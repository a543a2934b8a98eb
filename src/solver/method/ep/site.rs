//! One entry's site, for a column of unit length: the message without it, and its next value.

use crate::solver::levels::LEAST_FREEDOM;
use crate::solver::prior::{Belief, Message};
use num_complex::Complex64;

/// A site can only add precision. Where the posterior is wider than the message alone, the site
/// is made this much wider than the message.
const WIDEST: f64 = 20.0;
/// A site this much narrower than its message keeps the leverage well above rounding.
const NARROWEST: f64 = 1e-9;

#[derive(Clone, Copy, Default)]
pub(super) struct Site {
    pub mean: Complex64,
    pub variance: f64,
}

impl Site {
    /// The message to the entry of a column of length `norm`, from the Gaussian step.
    #[inline]
    pub fn message(self, correlation: Complex64, leverage: f64, norm: f64) -> Message {
        let freedom = (1.0 - leverage).max(LEAST_FREEDOM);
        let precision = leverage / (self.variance * freedom);
        let shift = correlation / freedom + self.mean * precision;
        Message { precision: precision * norm * norm, shift: shift * norm }
    }

    /// Moved by the share `step` toward the site that gives the belief's mean, and this `variance`.
    #[inline]
    pub fn toward(self, belief: &Belief, variance: f64, norm: f64, step: f64) -> Self {
        let precision = belief.message.precision / (norm * norm);
        let ratio = variance * precision;
        let site = (variance / (1.0 - ratio).max(ratio / WIDEST)).max(NARROWEST / precision);
        let mean = belief.mean * norm;
        let mean = mean + (mean * precision - belief.message.shift / norm) * site;
        Self {
            mean: self.mean + (mean - self.mean) * step,
            variance: self.variance + (site - self.variance) * step,
        }
    }
}
