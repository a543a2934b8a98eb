//! y = z + N(0, σ²). Under a cavity N(ω, V), z has the mean ω + V·(y − ω)/(V + σ²) and the
//! variance V·σ²/(V + σ²).

use super::seam::{Likelihood, Normal, Posterior, Row};
use std::f64::consts::PI;

pub(crate) struct Gaussian;

impl Likelihood for Gaussian {
    fn posterior(&self, Row { field, reading, noise_variance, cavity, .. }: Row) -> Posterior {
        let c = field.exponent();
        let variance = cavity.variance + noise_variance;
        let residual = reading - cavity.mean;
        let gain = cavity.variance / variance;
        Posterior {
            log_evidence: -c * (residual.norm_sqr() / variance + (PI * variance / c).ln()),
            mean: cavity.mean + residual * gain,
            variance: noise_variance * gain,
        }
    }

    fn residual(&self, row: Row) -> Normal {
        Normal { mean: row.reading - row.cavity.mean, variance: row.noise_variance }
    }
}
