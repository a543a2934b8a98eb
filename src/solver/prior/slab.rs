//! The seam between the solver and the prior: the distribution of a non-zero.

use super::belief::{Message, Moments};
use num_complex::Complex64;

/// A distribution with one parameter, its mean square. Learning, mixtures, bands and joint supports
/// are built on its posterior and its kurtosis, and so serve every slab.
pub(crate) trait Slab: Send + Sync {
    /// The posterior under `message`, and the log of its evidence over that for zero.
    fn posterior(&self, mean_square: f64, message: Message) -> Moments;

    /// E|x|⁴ over (E|x|²)². Non-zeros with more than this call for a mixture.
    fn kurtosis(&self) -> f64;

    fn capabilities(&self) -> SlabCapabilities;
}

/// All that the rest of the solver may ask of a slab. There are no defaults, so that a new slab is
/// never taken for another.
#[derive(Debug, Clone, Copy)]
pub(crate) struct SlabCapabilities {
    /// The form in which a support's non-zeros integrate out, if they do.
    pub exact_evidence: Option<Integrable>,
    pub domain: Domain,
    /// Whether it has a few fixed values, which leave an estimate no freedom to fit the noise.
    pub is_discrete: bool,
}

/// The slabs that the evidence and the sampler implement.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Integrable {
    Gaussian,
    HalfGaussian,
}

/// Where the non-zeros lie.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Domain {
    /// Real through a real H, and complex through a complex one.
    Any,
    Real,
    Nonnegative,
}

impl Domain {
    /// The point of it that is nearest to `value`.
    pub fn nearest(self, value: Complex64) -> Complex64 {
        match self {
            Self::Any => value,
            Self::Real => value.re.into(),
            Self::Nonnegative => value.re.max(0.0).into(),
        }
    }
}
