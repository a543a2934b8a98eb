//! What a method can ask of a problem, and the one place where each need meets what the prior, the
//! likelihood and the operator declare.

use crate::matrix::{Layout, Structure};
use crate::solver::levels::MANY_ROWS;
use crate::solver::options::Options;
use crate::solver::prior::Domain;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Need {
    /// Of the operator: its entries, held.
    Entries,
    /// Many dense rows.
    ManyRows,
    /// Any column on demand, with its exact energy.
    ExactColumns,
    /// Of an operator with no entries: what its rows are. Random ones count as general too.
    RandomRows,
    OrthogonalRows,
    BandedRows,
    GeneralRows,
    /// Of the prior: a spike at zero, or the wavelet prior or tones, which have none.
    Spike,
    Image,
    Tones,
    /// A slab that is any number, with no values set apart.
    UnconstrainedSlab,
    ContinuousSlab,
    /// A slab whose non-zeros integrate out.
    ExactEvidence,
    /// Of the likelihood: a y that measures H·x, or classes whose log-odds that is.
    Readings,
    Classes,
    /// Rows that are their own Gaussian sites.
    GaussianNoise,
    /// Sites that determine ‖x‖, from an earlier answer unless the noise is Gaussian.
    GaussianSurrogate,
    /// Of the request.
    NoCovariates,
    UnscaledColumns,
    EvenRows,
    /// Whether each value is zero or not by itself, or with its group and in all vectors.
    OwnSupport,
    SharedSupport,
    /// The same rows, with the same weights, in all vectors that have one support.
    SharedRows,
}

impl Need {
    /// The field of the request that denies it.
    pub fn denied_by(self, options: &Options) -> Option<&'static str> {
        let of_noise = || if options.likelihood().is_gaussian { "clip" } else { "noise" };
        let of_slab = || if options.alphabet.is_some() { "alphabet" } else { "prior" };
        match self {
            Self::UnconstrainedSlab => (options.slab().domain != Domain::Any).then_some("prior"),
            Self::ContinuousSlab => options.slab().is_discrete.then(of_slab),
            Self::ExactEvidence => options.slab().exact_evidence.is_none().then(of_slab),
            Self::Readings => options.likelihood().has_classes.then_some("noise"),
            Self::Classes => (!options.likelihood().has_classes).then_some("noise"),
            Self::GaussianNoise => (!options.has_gaussian_noise()).then(of_noise),
            Self::GaussianSurrogate => {
                let has_sites = options.algorithm == crate::Algorithm::Auto
                    && options.likelihood().determines_scale;
                (!options.has_gaussian_noise() && !has_sites).then(of_noise)
            }
            Self::NoCovariates if options.intercept => Some("intercept"),
            Self::NoCovariates => options.covariates.as_ref().map(|_| "covariates"),
            Self::UnscaledColumns => {
                (options.scale_columns == Some(true)).then_some("scale_columns")
            }
            Self::EvenRows => options.weights.is_some().then_some("weights"),
            Self::OwnSupport => options.shared_support(),
            Self::SharedSupport => options.shared_support().is_none().then_some("algorithm"),
            Self::SharedRows if options.has_uneven_gaps => Some("missing"),
            Self::SharedRows => {
                (options.joint_support && !options.has_gaussian_noise()).then(of_noise)
            }
            Self::Entries
            | Self::ManyRows
            | Self::ExactColumns
            | Self::RandomRows
            | Self::OrthogonalRows
            | Self::BandedRows
            | Self::GeneralRows
            | Self::Spike
            | Self::Image
            | Self::Tones => None,
        }
    }

    /// Whether an H of this layout meets it.
    pub fn is_met_by(self, layout: &Layout) -> bool {
        match self {
            Self::Entries => layout.implicit.is_none(),
            // On few rows the sampler is cheap, and less likely to miss a part of x.
            Self::ManyRows => !layout.is_sparse() && layout.rows as f64 >= MANY_ROWS,
            Self::ExactColumns => layout.has_exact_columns(),
            Self::RandomRows => layout.structure() == Some(Structure::Random),
            Self::OrthogonalRows => layout.structure() == Some(Structure::Orthogonal),
            Self::BandedRows => matches!(layout.structure(), Some(Structure::Banded { .. })),
            Self::GeneralRows => {
                matches!(layout.structure(), Some(Structure::General | Structure::Random))
            }
            Self::Spike => layout.has_support(),
            Self::Tones => layout.has_tones,
            Self::Image => layout.is_image,
            Self::UnconstrainedSlab
            | Self::ContinuousSlab
            | Self::ExactEvidence
            | Self::Readings
            | Self::Classes
            | Self::GaussianNoise
            | Self::GaussianSurrogate
            | Self::NoCovariates
            | Self::UnscaledColumns
            | Self::EvenRows
            | Self::OwnSupport
            | Self::SharedSupport
            | Self::SharedRows => true,
        }
    }
}
