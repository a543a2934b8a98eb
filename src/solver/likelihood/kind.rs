//! The noise models by name, and the likelihood that each stands for.

use super::clipped::Clipped;
use super::gaussian::Gaussian;
use super::logistic::Logistic;
use super::poisson::Poisson;
use super::robust::Robust;
use super::seam::Likelihood;
use super::sign::Sign;
use serde::{Deserialize, Serialize};

/// How a reading arises from its entry of Hx.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "embed", derive(utoipa::ToSchema, clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum NoiseModel {
    /// Gaussian noise is added.
    #[default]
    Gaussian,
    /// The same, but some readings are outliers.
    Robust,
    /// It counts, and its mean is Hx.
    Poisson,
    /// Only its sign was kept.
    Sign,
    /// It is 0 or 1, and its log-odds are Hx.
    Logistic,
    /// Gaussian noise that is autoregressive along the rows is added.
    Correlated,
}

/// What a likelihood starts from, in the solver's units.
pub(crate) struct Instrument {
    pub noise: NoiseModel,
    pub limits: Option<[f64; 2]>,
    /// The caller's value of one unit of y, and of one of weight. And the sum of the rows' weights.
    pub unit: f64,
    pub weight_unit: f64,
    pub total_weight: f64,
    /// The covariates that do not repeat each other, with the intercept.
    pub free_coefficients: usize,
    /// The mean square of the ordinary readings, and the largest square of any.
    pub power: f64,
    pub largest: f64,
}

/// All that the rest of the solver may ask of a noise model. There are no defaults, so that a new
/// model is never taken for another.
#[derive(Debug, Clone, Copy)]
pub(crate) struct NoiseCapabilities {
    /// Whether each row is its own Gaussian site.
    pub is_gaussian: bool,
    /// Whether most readings are z plus noise, so that their residuals measure σ².
    pub is_additive: bool,
    /// Whether y determines ‖x‖. If not, x = 0 fits the rows' sites too, so they have no evidence.
    pub determines_scale: bool,
    /// Whether a reading's variance follows from its mean, which leaves no σ² to learn.
    pub has_fixed_variance: bool,
    /// Whether it may discard rows.
    pub has_outliers: bool,
    /// Whether y is 0 or 1, and z its log-odds.
    pub has_classes: bool,
}

impl NoiseModel {
    pub(crate) fn capabilities(self) -> NoiseCapabilities {
        match self {
            Self::Gaussian | Self::Correlated => NoiseCapabilities {
                is_gaussian: true,
                is_additive: true,
                determines_scale: true,
                has_fixed_variance: false,
                has_outliers: false,
                has_classes: false,
            },
            Self::Robust => NoiseCapabilities {
                is_gaussian: false,
                is_additive: true,
                determines_scale: true,
                has_fixed_variance: false,
                has_outliers: true,
                has_classes: false,
            },
            Self::Poisson => NoiseCapabilities {
                is_gaussian: false,
                is_additive: false,
                determines_scale: true,
                has_fixed_variance: true,
                has_outliers: false,
                has_classes: false,
            },
            Self::Logistic => NoiseCapabilities {
                is_gaussian: false,
                is_additive: false,
                // Not where the classes can be separated.
                determines_scale: false,
                has_fixed_variance: true,
                has_outliers: false,
                has_classes: true,
            },
            Self::Sign => NoiseCapabilities {
                is_gaussian: false,
                is_additive: false,
                determines_scale: false,
                has_fixed_variance: false,
                has_outliers: false,
                has_classes: false,
            },
        }
    }
}

impl Instrument {
    pub fn likelihood(&self) -> Box<dyn Likelihood> {
        // The size of one count in a row of weight 1.
        let count = (self.unit * self.weight_unit).recip();
        let mut likelihood: Box<dyn Likelihood> = match self.noise {
            NoiseModel::Gaussian | NoiseModel::Robust | NoiseModel::Correlated => {
                Box::new(Gaussian)
            }
            NoiseModel::Logistic => Box::new(Logistic {
                unit: self.unit,
                weight_unit: self.weight_unit,
                count: self.weight_unit * self.total_weight,
                free_coefficients: self.free_coefficients,
            }),
            NoiseModel::Poisson => Box::new(Poisson { count }),
            NoiseModel::Sign => Box::new(Sign),
        };
        if let Some(limits) = self.limits {
            let count = (self.noise == NoiseModel::Poisson).then_some(count);
            likelihood = Box::new(Clipped { inner: likelihood, limits, count });
        }
        if self.noise == NoiseModel::Robust {
            likelihood = Box::new(Robust::new(likelihood, self.power, self.largest));
        }
        likelihood
    }
}
