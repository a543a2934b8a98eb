//! The noise models by name, and the likelihood that each stands for.

use super::clipped::Clipped;
use super::gaussian::Gaussian;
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
}

/// What a likelihood starts from, in the solver's units.
pub(crate) struct Instrument {
    pub noise: NoiseModel,
    pub limits: Option<[f64; 2]>,
    /// The size of one count in a row of weight 1.
    pub count: f64,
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
}

impl NoiseModel {
    pub(crate) fn capabilities(self) -> NoiseCapabilities {
        match self {
            Self::Gaussian => NoiseCapabilities {
                is_gaussian: true,
                is_additive: true,
                determines_scale: true,
                has_fixed_variance: false,
                has_outliers: false,
            },
            Self::Robust => NoiseCapabilities {
                is_gaussian: false,
                is_additive: true,
                determines_scale: true,
                has_fixed_variance: false,
                has_outliers: true,
            },
            Self::Poisson => NoiseCapabilities {
                is_gaussian: false,
                is_additive: false,
                determines_scale: true,
                has_fixed_variance: true,
                has_outliers: false,
            },
            Self::Sign => NoiseCapabilities {
                is_gaussian: false,
                is_additive: false,
                determines_scale: false,
                has_fixed_variance: false,
                has_outliers: false,
            },
        }
    }
}

impl Instrument {
    pub fn likelihood(&self) -> Box<dyn Likelihood> {
        let mut likelihood: Box<dyn Likelihood> = match self.noise {
            NoiseModel::Gaussian | NoiseModel::Robust => Box::new(Gaussian),
            NoiseModel::Poisson => Box::new(Poisson { count: self.count }),
            NoiseModel::Sign => Box::new(Sign),
        };
        if let Some(limits) = self.limits {
            let count = (self.noise == NoiseModel::Poisson).then_some(self.count);
            likelihood = Box::new(Clipped { inner: likelihood, limits, count });
        }
        if self.noise == NoiseModel::Robust {
            likelihood = Box::new(Robust::new(likelihood, self.power, self.largest));
        }
        likelihood
    }
}
