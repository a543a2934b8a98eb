//! The algorithms by name.

use serde::{Deserialize, Serialize};
use std::fmt;

/// How the posterior is approximated.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "embed", derive(utoipa::ToSchema, clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Algorithm {
    /// Starts with the cheapest form that suits H, and moves on only if it doubts the answer.
    #[default]
    Auto,
    /// The paper's algorithm: three numbers an edge, all updated at once.
    Bgmp,
    /// The same with a first-order rule for the LLR.
    BgmpApprox,
    /// Messages on edges, the exact marginal LLR, and row sums refreshed within an iteration.
    BgmpLayered,
    /// One message a node: approximate message passing (AMP), for a large dense H.
    BgmpAmp,
    /// Expectation propagation, which treats all measurements in one exact Gaussian step.
    Ep,
    /// A search and a sampler over supports, by their exact evidence.
    Gibbs,
    /// Accelerated proximal steps, which serve the wavelet basis and no other.
    Fista,
    /// A pursuit with Newton steps on the frequencies, which serves the basis of tones and no other.
    Nomp,
}

impl Algorithm {
    /// Every algorithm for a sparse x, which is all but [`Self::Fista`] and [`Self::Nomp`].
    pub const ALL: &[Self] = &[
        Self::Auto,
        Self::Bgmp,
        Self::BgmpApprox,
        Self::BgmpLayered,
        Self::BgmpAmp,
        Self::Ep,
        Self::Gibbs,
    ];

    /// Its name in a request, such as `bgmp-amp`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Bgmp => "bgmp",
            Self::BgmpApprox => "bgmp-approx",
            Self::BgmpLayered => "bgmp-layered",
            Self::BgmpAmp => "bgmp-amp",
            Self::Ep => "ep",
            Self::Gibbs => "gibbs",
            Self::Fista => "fista",
            Self::Nomp => "nomp",
        }
    }

    pub(crate) fn is_papers(self) -> bool {
        matches!(self, Self::Bgmp | Self::BgmpApprox)
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.name())
    }
}
