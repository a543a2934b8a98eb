//! The other models that an answer's diagnostics call for.

use super::diagnostics::{Growth, ResidualDiagnostics};
use super::glitch;
use crate::Matrix;
use crate::solver::answer::Answer;
use crate::solver::case::Case;
use crate::solver::concern::{Concern, Finding};
use crate::solver::likelihood::NoiseModel;
use crate::solver::options::Options;
use crate::solver::prior::{Domain, Prior};
use crate::solver::result::Suggested;
use num_complex::Complex64;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum AlternativeModel {
    /// Signs of 0/1 pools in which each member is positive or not.
    PooledTests,
    Sign,
    Clip,
    Robust,
    /// The same for an image, which has no evidence to adopt it by.
    RobustImage,
    ScaleColumns,
    Intercept,
    /// Any values, in place of those that the request allows.
    Unconstrained,
    /// Gaussian noise in place of counts.
    Gaussian,
    Nonnegative,
    /// Counts or weights, for noise that grows with the reading.
    GrowingNoise,
}

/// A model to try.
pub(super) struct Proposal {
    pub options: Options,
    /// For a model that changes what x or y means, and so is never adopted: the warning if it wins.
    pub suggestion: Option<Finding>,
    /// The warning if it does not, where the diagnostic leaves no doubt that the model in use is
    /// wrong.
    pub otherwise: Option<Finding>,
}

impl AlternativeModel {
    /// Saturation comes before outliers, since saturated readings would also pass for those.
    pub const ALL: [Self; 11] = [
        Self::PooledTests,
        Self::Sign,
        Self::Clip,
        Self::Robust,
        Self::RobustImage,
        Self::ScaleColumns,
        Self::Intercept,
        Self::Unconstrained,
        Self::Gaussian,
        Self::Nonnegative,
        Self::GrowingNoise,
    ];

    /// The reason of the switch to it.
    pub fn reason(self) -> &'static str {
        match self {
            Self::PooledTests | Self::Sign => "model_sign",
            Self::Clip => "model_clip",
            Self::Robust | Self::RobustImage => "model_robust",
            Self::ScaleColumns => "model_scale_columns",
            Self::Intercept => "model_intercept",
            Self::Unconstrained => "model_unconstrained",
            Self::Gaussian => "model_gaussian",
            Self::Nonnegative => "model_nonnegative",
            Self::GrowingNoise => "model_growing_noise",
        }
    }

    /// `None` unless the caller left it open and a diagnostic calls for it.
    pub fn proposal(
        self,
        matrix: &Matrix,
        case: &Case,
        best: &Answer,
        seen: &ResidualDiagnostics<'_>,
    ) -> Option<Proposal> {
        let now = &*case.options;
        if matrix.layout.has_tones || matrix.layout.is_image != (self == Self::RobustImage) {
            return None;
        }
        if now.likelihood().has_classes {
            let is_called_for =
                self == Self::Intercept && !now.intercept && seen.misses_share_of_classes();
            return is_called_for.then(|| with_intercept(now));
        }
        let adopted = |options| Some(Proposal { options, suggestion: None, otherwise: None });
        let with_noise = |noise| Options { noise: Some(noise), ..now.clone() };
        let is_additive = now.likelihood().is_additive;
        let has_free_slab = now.fixed_slab().is_none();
        let may_have_signs =
            now.prior.is_none() && now.alphabet.is_none() && !matrix.layout.complex;
        let slab = now.slab();
        let is_constrained = slab.is_discrete || slab.domain != Domain::Any;
        match self {
            Self::PooledTests if now.noise.is_none() && has_free_slab && may_have_signs => {
                let values =
                    seen.two_values().filter(|&[low, _]| low == 0.0 && has_pools(matrix))?;
                let options = Options {
                    intercept: true,
                    alphabet: Some(vec![Complex64::ONE]),
                    scale_columns: None,
                    ..with_noise(NoiseModel::Sign)
                };
                let suggestion = two_valued(values)
                    .and("for tests of pools, set `noise` to `sign`, `intercept` to true and `alphabet` to [1]")
                    .suggest("noise", Suggested::Name("sign"))
                    .suggest("intercept", Suggested::Flag(true))
                    .suggest("alphabet", Suggested::Numbers(vec![1.0]));
                Some(Proposal { options, suggestion: Some(suggestion), otherwise: None })
            }
            Self::Sign if now.noise.is_none() => signs(now, seen),
            Self::Clip if now.clip.is_none() && is_additive && !now.has_correlated_noise() => {
                adopted(Options { clip: Some(seen.saturation_limits()?), ..now.clone() })
            }
            Self::Robust if now.noise.is_none() && seen.has_outliers() => {
                adopted(with_noise(NoiseModel::Robust))
            }
            Self::RobustImage if now.noise.is_none() => {
                let row = glitch::find(matrix, &case.y, now)?;
                let seen = Concern::ModelMismatch.because(format!("reading [{row}] stands far above those around it, which puts stripes across the image"));
                let suggestion = seen
                    .clone()
                    .and("if they are not real, set `noise` to `robust`")
                    .suggest("noise", Suggested::Name("robust"));
                let otherwise = seen.and("if they are not real, give such readings `weights` of 0");
                Some(Proposal {
                    options: with_noise(NoiseModel::Robust),
                    suggestion: Some(suggestion),
                    otherwise: Some(otherwise),
                })
            }
            Self::ScaleColumns
                if now.scale_columns.is_none()
                    && !now.scales_columns()
                    && has_free_slab
                    && seen.has_uneven_columns() =>
            {
                adopted(Options { scale_columns: Some(true), ..now.clone() })
            }
            Self::Intercept if !now.intercept && is_additive && seen.has_offset() => {
                Some(with_intercept(now))
            }
            Self::Unconstrained
                if is_constrained && now.has_gaussian_noise() && seen.has_unexplained_column() =>
            {
                Some(unconstrained(now))
            }
            Self::Gaussian if now.likelihood().has_fixed_variance => {
                // Small entries can take up any scatter that counts do not have.
                let candidate = best.candidate(matrix, now);
                let is_in_doubt = best.fit.has_failed()
                    || candidate.posterior.is_compressible()
                    || !candidate.findings(&[], 1.0).is_empty();
                let message = "the readings scatter more than counts do, and Gaussian noise explains them with a clearer x; if they have a gain, divide y by it, and otherwise set `noise` to `gaussian`";
                let suggestion = Concern::ModelMismatch
                    .because(message)
                    .suggest("noise", Suggested::Name("gaussian"));
                is_in_doubt.then(|| Proposal {
                    options: with_noise(NoiseModel::Gaussian),
                    suggestion: Some(suggestion),
                    otherwise: None,
                })
            }
            Self::Nonnegative if may_have_signs && seen.leans_positive() => {
                adopted(Options { prior: Some(Prior::Nonnegative), ..now.clone() })
            }
            Self::GrowingNoise if now.noise.is_none() && now.weights.is_none() => {
                Some(growing_noise(now, seen.growing_noise()?))
            }
            _ => None,
        }
    }
}

fn with_intercept(now: &Options) -> Proposal {
    let message = "y holds a constant that H lacks, and a model with one explains it far better; set `intercept` to true";
    let suggestion =
        Concern::ModelMismatch.because(message).suggest("intercept", Suggested::Flag(true));
    Proposal {
        options: Options { intercept: true, ..now.clone() },
        suggestion: Some(suggestion),
        otherwise: None,
    }
}

fn two_valued([low, high]: [f64; 2]) -> Finding {
    Concern::ModelMismatch
        .because(format!("y is only ever {low} or {high}, which no linear fit explains"))
}

fn signs(now: &Options, seen: &ResidualDiagnostics<'_>) -> Option<Proposal> {
    let values = seen.two_values()?;
    // A 0 or a 1 is a test against a threshold, which need not be 0.
    let needs_intercept = !now.intercept && (values[0] == 0.0 || seen.has_mean_reading());
    let mut suggestion = two_valued(values)
        .and("if only its sign was kept, set `noise` to `sign`, and for classes to `logistic`")
        .suggest("noise", Suggested::Name("sign"));
    if needs_intercept {
        suggestion = suggestion
            .and("set `intercept` too, for the threshold")
            .suggest("intercept", Suggested::Flag(true));
    }
    Some(Proposal {
        options: Options {
            noise: Some(NoiseModel::Sign),
            intercept: now.intercept || needs_intercept,
            ..now.clone()
        },
        suggestion: Some(suggestion),
        otherwise: Some(
            two_valued(values)
                .and("the error bars are therefore wrong, but `noise: sign` predicts y no better"),
        ),
    })
}

fn unconstrained(now: &Options) -> Proposal {
    let seen = Concern::ModelMismatch
        .because("y is explained far better by values of x that the request rules out");
    let (options, suggestion) = match now.alphabet {
        Some(_) => (
            Options { alphabet: None, ..now.clone() },
            seen.and("leave `alphabet` out").suggest("alphabet", Suggested::LeftOut),
        ),
        None => (
            Options { prior: Some(Prior::Signed), ..now.clone() },
            seen.and("set `prior` to `signed`").suggest("prior", Suggested::Name("signed")),
        ),
    };
    Proposal { options, suggestion: Some(suggestion), otherwise: None }
}

fn growing_noise(now: &Options, growth: Growth) -> Proposal {
    let seen = Concern::ModelMismatch.because("the noise grows with the reading, so the large readings count for too much and the error bars are wrong");
    let otherwise = seen.clone().and("give `weights` of one over each row's variance");
    let (options, suggestion) = match growth {
        Growth::LikeCounts => (
            Options { noise: Some(NoiseModel::Poisson), ..now.clone() },
            seen.and("if y counts, set `noise` to `poisson`")
                .suggest("noise", Suggested::Name("poisson")),
        ),
        Growth::Relative(weights) => (
            Options { weights: Some(weights.clone()), ..now.clone() },
            otherwise
                .clone()
                .and("those suggested make the noise even")
                .suggest("weights", Suggested::Numbers(weights)),
        ),
    };
    Proposal { options, suggestion: Some(suggestion), otherwise: Some(otherwise) }
}

/// Whether each of the first columns holds only 0 and one value above it.
fn has_pools(matrix: &Matrix) -> bool {
    const SAMPLE: usize = 16;
    (0..matrix.cols().min(SAMPLE)).all(|k| {
        let column = matrix.operator.column(k);
        let top = column.iter().map(|value| value.re).fold(0.0, f64::max);
        column.iter().all(|&value| value == Complex64::ZERO || value == top.into())
    })
}
