//! Some readings are outliers: the noise is a mixture of σ² and two far wider Gaussians, whose
//! shares and variances are learned. With one, a −9999 would make it too wide for any lesser
//! glitch.

use super::seam::{Likelihood, Normal, Posterior, Row};
use num_complex::Complex64;

/// Nearer than this many times an ordinary row's variance, a wide Gaussian would take in its tails.
const LEAST_WIDENING: f64 = 25.0;
/// With more of them, the outliers would be the ordinary ones.
pub(crate) const LARGEST_SHARE: f64 = 0.4;

#[derive(Clone, Copy)]
struct Outliers {
    share: f64,
    /// In a row of weight 1.
    variance: f64,
}

pub(super) struct Robust {
    inner: Box<dyn Likelihood>,
    outliers: [Outliers; 2],
}

impl Robust {
    /// `power` is that of the ordinary readings, and `largest` the square of the farthest.
    pub fn new(inner: Box<dyn Likelihood>, power: f64, largest: f64) -> Self {
        let near = Outliers { share: 0.05, variance: LEAST_WIDENING * power };
        let far = Outliers { share: 0.01, variance: largest.max(LEAST_WIDENING * near.variance) };
        Self { inner, outliers: [near, far] }
    }

    /// The ordinary noise first. Each one's evidence holds its share.
    fn components(&self, row: Row) -> [Posterior; 3] {
        let [near, far] = self.outliers;
        [Outliers { share: 1.0 - near.share - far.share, variance: 0.0 }, near, far].map(
            |component| {
                let noise_variance = row.noise_variance + component.variance / row.weight;
                let part = self.inner.posterior(Row { noise_variance, ..row });
                Posterior { log_evidence: part.log_evidence + component.share.ln(), ..part }
            },
        )
    }

    #[cfg(test)]
    pub fn with_variances(inner: Box<dyn Likelihood>, outliers: [(f64, f64); 2]) -> Self {
        Self { inner, outliers: outliers.map(|(share, variance)| Outliers { share, variance }) }
    }
}

/// Each part's probability, and the log of their evidence together.
fn chances(parts: &[Posterior; 3]) -> ([f64; 3], f64) {
    let top = parts.iter().map(|part| part.log_evidence).fold(f64::MIN, f64::max);
    let masses = parts.map(|part| (part.log_evidence - top).exp());
    let total: f64 = masses.iter().sum();
    (masses.map(|mass| mass / total), top + total.ln())
}

impl Likelihood for Robust {
    fn posterior(&self, row: Row) -> Posterior {
        let parts = self.components(row);
        let (chances, log_evidence) = chances(&parts);
        let each = || parts.iter().zip(chances);
        let mean: Complex64 = each().map(|(part, chance)| part.mean * chance).sum();
        let variance =
            each().map(|(part, chance)| chance * (part.variance + (part.mean - mean).norm_sqr()));
        Posterior { log_evidence, mean, variance: variance.sum() }
    }

    fn residual(&self, row: Row) -> Normal {
        self.inner.residual(row)
    }

    fn learn(&mut self, rows: &[Row], typical: f64) {
        // A quarter of a row keeps each component, so that it can come back.
        let mut masses = [0.25; 2];
        let mut squares = [0.0; 2];
        for &row in rows {
            let [_, chances @ ..] = chances(&self.components(row)).0;
            let square = row.weight * (row.reading - row.cavity.mean).norm_sqr();
            for j in 0..2 {
                masses[j] += chances[j];
                squares[j] += chances[j] * square;
            }
        }
        let rows = f64::max(rows.len() as f64, (masses[0] + masses[1]) / LARGEST_SHARE);
        let mut least = typical;
        for j in 0..2 {
            least = (squares[j] / masses[j]).max(LEAST_WIDENING * least);
            self.outliers[j] = Outliers { share: masses[j] / rows, variance: least };
        }
    }

    fn is_saturated(&self, reading: Complex64) -> bool {
        self.inner.is_saturated(reading)
    }

    fn is_outlier(&self, row: Row) -> bool {
        chances(&self.components(row)).0[0] < 0.5
    }
}
