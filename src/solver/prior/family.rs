//! The priors by name, and the slab that each stands for.

use super::alphabet::Alphabet;
use super::belief::{Field, Message, Moments};
use super::gaussian::Gaussian;
use super::nonnegative::Nonnegative;
use super::real::RealLine;
use super::slab::{Slab, SlabCapabilities};
use num_complex::Complex64;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// The values that a non-zero can take.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "embed", derive(utoipa::ToSchema, clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Prior {
    /// Any sign or phase: a Gaussian.
    #[default]
    Signed,
    /// Real and above zero: a half-Gaussian.
    Nonnegative,
    /// Real, of either sign, even through a complex H.
    Real,
}

/// A slab. The Gaussian is held apart, so that the kernels can inline it.
#[derive(Clone)]
pub(crate) struct Family {
    pub field: Field,
    other: Option<Arc<dyn Slab>>,
}

impl Family {
    pub fn new(prior: Prior, field: Field) -> Self {
        let other: Option<Arc<dyn Slab>> = match prior {
            Prior::Real if field == Field::Complex => Some(Arc::new(RealLine)),
            Prior::Signed | Prior::Real => None,
            Prior::Nonnegative => Some(Arc::new(Nonnegative(field))),
        };
        Self { field, other }
    }

    pub fn of_alphabet(values: &[Complex64], field: Field) -> Self {
        Self { field, other: Some(Arc::new(Alphabet::new(values, field))) }
    }

    #[inline(always)]
    pub fn is_gaussian(&self) -> bool {
        self.other.is_none()
    }
}

impl Slab for Family {
    #[inline(always)]
    fn posterior(&self, mean_square: f64, message: Message) -> Moments {
        match &self.other {
            None => Gaussian(self.field).posterior(mean_square, message),
            Some(slab) => slab.posterior(mean_square, message),
        }
    }

    fn kurtosis(&self) -> f64 {
        self.other.as_deref().unwrap_or(&Gaussian(self.field)).kurtosis()
    }

    fn capabilities(&self) -> SlabCapabilities {
        self.other.as_deref().unwrap_or(&Gaussian(self.field)).capabilities()
    }
}
