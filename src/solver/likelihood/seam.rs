//! The seam between the solver and the noise: how a reading arises from its entry of z = Hx.

use crate::solver::prior::Field;
use num_complex::Complex64;

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Normal {
    pub mean: Complex64,
    pub variance: f64,
}

/// All that is known of one entry of z.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Row {
    pub field: Field,
    pub reading: Complex64,
    /// σ² over this row's weight.
    pub noise_variance: f64,
    pub weight: f64,
    /// What the other rows say of it.
    pub cavity: Normal,
}

/// The posterior of an entry of z.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Posterior {
    /// The log-probability of the reading under the cavity, or its log-density.
    pub log_evidence: f64,
    pub mean: Complex64,
    pub variance: f64,
}

pub(crate) trait Likelihood: Send + Sync {
    fn posterior(&self, row: Row) -> Posterior;

    /// The reading less the one that the cavity predicts, and the variance that noise gives that.
    fn residual(&self, row: Row) -> Normal;

    /// The moments that the row's site is matched to.
    fn matched(&self, row: Row) -> Posterior {
        self.posterior(row)
    }

    /// One step on its own parameters. `typical` is the variance of an ordinary row's prediction.
    fn learn(&mut self, _rows: &[Row], _typical: f64) {}

    /// Whether the reading only bounds z.
    fn is_saturated(&self, _reading: Complex64) -> bool {
        false
    }

    fn is_outlier(&self, _row: Row) -> bool {
        false
    }
}

impl Row {
    /// The posterior from that of each real part, which has half of a complex row's variances.
    pub fn by_parts(self, posterior: impl Fn(Self) -> Posterior) -> Posterior {
        if self.field == Field::Real {
            return posterior(self);
        }
        let [re, im] = self.parts().map(posterior);
        Posterior {
            log_evidence: re.log_evidence + im.log_evidence,
            mean: Complex64::new(re.mean.re, im.mean.re),
            variance: re.variance + im.variance,
        }
    }

    /// The same for a residual.
    pub fn residual_by_parts(self, residual: impl Fn(Self) -> Normal) -> Normal {
        if self.field == Field::Real {
            return residual(self);
        }
        let [re, im] = self.parts().map(residual);
        Normal { mean: Complex64::new(re.mean.re, im.mean.re), variance: re.variance + im.variance }
    }

    fn parts(self) -> [Self; 2] {
        [Complex64::ONE, -Complex64::I].map(|turn| {
            let cavity = Normal {
                mean: (self.cavity.mean * turn).re.into(),
                variance: self.cavity.variance / 2.0,
            };
            let reading = (self.reading * turn).re.into();
            let noise_variance = self.noise_variance / 2.0;
            Self { field: Field::Real, reading, noise_variance, cavity, ..self }
        })
    }
}
