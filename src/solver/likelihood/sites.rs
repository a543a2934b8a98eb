//! The Gaussian that stands for each row under a likelihood that is not Gaussian.

use super::seam::{Likelihood, Normal, Row};
use crate::cancel::checkpoint;
use crate::solver::prior::Field;
use num_complex::Complex64;
use std::sync::Arc;

/// A site's weight stays within this factor of its row's. Below it EP would lose the row's cavity
/// to rounding, and above it f32 would not hold what is computed from it.
const WEIGHT_RANGE: f64 = 1e8;
/// A cavity narrower than this share of σ² would lose its site to rounding.
const NARROWEST_CAVITY: f64 = 1e-6;

pub(crate) struct Sites {
    pub likelihood: Box<dyn Likelihood>,
    pub field: Field,
    /// Whether a site that weighs little is a row that says little of σ².
    pub is_additive: bool,
    /// The readings as the instrument gave them, and the rows' own weights.
    pub observed: Arc<[Complex64]>,
    pub weights: Vec<f64>,
    /// What was taken out of each reading before the solve, and so is no part of a cavity or a site.
    pub known: Vec<Complex64>,
}

impl Sites {
    pub(super) fn row(&self, m: usize, cavity: Normal, noise: f64) -> Row {
        checkpoint();
        let weight = self.weights[m];
        let noise_variance = noise / weight;
        let cavity = Normal {
            mean: cavity.mean + self.known[m],
            variance: cavity.variance.max(NARROWEST_CAVITY * noise_variance),
        };
        Row { field: self.field, reading: self.observed[m], noise_variance, weight, cavity }
    }

    /// The reading and the weight that, with the cavity, give the row's posterior.
    pub(super) fn site(&self, m: usize, cavity: Normal, noise: f64) -> (Complex64, f64) {
        let row = self.row(m, cavity, noise);
        let posterior = self.likelihood.matched(row);
        let precision = posterior.variance.recip() - row.cavity.variance.recip();
        let relative = (precision * row.noise_variance).clamp(WEIGHT_RANGE.recip(), WEIGHT_RANGE);
        let reach = row.noise_variance / relative / row.cavity.variance;
        let mean = posterior.mean + (posterior.mean - row.cavity.mean) * reach;
        (mean - self.known[m], relative * row.weight)
    }
}
