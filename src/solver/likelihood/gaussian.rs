//! y = z + N(0, σ²). Under a cavity N(ω, V), z has the mean ω + V·(y − ω)/(V + σ²) and the
//! variance V·σ²/(V + σ²).

use super::fit::Fit;
use super::seam::{Likelihood, Normal, Row};

/// σ² moves by at most this factor a step, since early residuals say little of it.
const LARGEST_CHANGE: f64 = 4.0;
/// A noise below this share of the error that remains lets the estimate fit it, and never let go.
const LEAST_SHARE: f64 = 0.02;

pub(crate) struct Gaussian;

impl Likelihood for Gaussian {
    fn posterior(&self, Row { reading, noise_variance, cavity }: Row) -> Normal {
        let gain = cavity.variance / (cavity.variance + noise_variance);
        Normal {
            mean: cavity.mean + (reading - cavity.mean) * gain,
            variance: noise_variance * gain,
        }
    }

    /// MacKay's form has the fixed point of EM, and reaches it in far fewer steps.
    fn learn(
        &mut self,
        _: &mut dyn Iterator<Item = Row>,
        fit: &Fit,
        variance: f64,
        step: f64,
    ) -> f64 {
        let change = fit.noise_ratio().clamp(LARGEST_CHANGE.recip(), LARGEST_CHANGE);
        (variance * change.powf(step)).max(LEAST_SHARE * fit.prediction_error())
    }

    fn is_gaussian(&self) -> bool {
        true
    }
}
