//! The seam between the solver and the noise: how a reading arises from its entry of z = Hx.

use super::fit::Fit;
use num_complex::Complex64;

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Normal {
    pub mean: Complex64,
    pub variance: f64,
}

/// All that is known of one entry of z.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Row {
    pub reading: Complex64,
    /// σ² for this row.
    pub noise_variance: f64,
    /// What the other rows say of it.
    pub cavity: Normal,
}

pub(crate) trait Likelihood: Send + Sync {
    /// The posterior of the row's entry of z.
    fn posterior(&self, row: Row) -> Normal;

    /// One step on its own parameters, of which the share `step` is taken. Returns the next σ².
    fn learn(
        &mut self,
        rows: &mut dyn Iterator<Item = Row>,
        fit: &Fit,
        variance: f64,
        step: f64,
    ) -> f64;

    /// Whether a reading is z plus Gaussian noise, so that no algorithm need report its cavities.
    fn is_gaussian(&self) -> bool {
        false
    }
}
