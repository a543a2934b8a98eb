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
    /// The same, but some readings are wild.
    Robust,
    /// It counts, and its mean is Hx.
    Poisson,
    /// Only its sign was kept.
    Sign,
}

/// What a likelihood starts from, in the solver's units.
pub(crate) struct Instrument {
    pub noise: NoiseModel,
    pub rails: Option<[f64; 2]>,
    /// The size of one count in a row of weight 1.
    pub count: f64,
    /// The mean square of the ordinary readings, and the largest square of any.
    pub power: f64,
    pub largest: f64,
}

impl NoiseModel {
    /// Whether most readings are z plus noise, so that their residuals measure σ².
    pub(crate) fn is_additive(self) -> bool {
        matches!(self, Self::Gaussian | Self::Robust)
    }
}

impl Instrument {
    pub fn likelihood(&self) -> Box<dyn Likelihood> {
        let mut likelihood: Box<dyn Likelihood> = match self.noise {
            NoiseModel::Gaussian | NoiseModel::Robust => Box::new(Gaussian),
            NoiseModel::Poisson => Box::new(Poisson { count: self.count }),
            NoiseModel::Sign => Box::new(Sign),
        };
        if let Some(rails) = self.rails {
            let count = (self.noise == NoiseModel::Poisson).then_some(self.count);
            likelihood = Box::new(Clipped { inner: likelihood, rails, count });
        }
        if self.noise == NoiseModel::Robust {
            likelihood = Box::new(Robust::new(likelihood, self.power, self.largest));
        }
        likelihood
    }
}
