//! What a caller can choose about a recovery.

use super::prior::Prior;
use crate::matrix::Layout;
use crate::{Algorithm, Error, Simd};

/// The choices of one recovery. By default `auto` runs and learns every parameter.
///
/// ```
/// let mut options = bgmp::Options::default();
/// options.lambda = Some(0.1);
/// options.algorithm = bgmp::Algorithm::BgmpAmp;
/// ```
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// The algorithm. A named one is never swapped for another.
    pub algorithm: Algorithm,
    /// The share of non-zeros, in (0, 1). Learned if `None`.
    pub lambda: Option<f64>,
    /// The noise variance, 0 or more. Learned if `None`.
    pub sigma2: Option<f64>,
    /// The variance of a non-zero. If `None`, 1/λ for the paper's two algorithms with a given λ,
    /// and otherwise learned.
    pub slab_variance: Option<f64>,
    /// The values that a non-zero can take. If `None`, any.
    pub prior: Option<Prior>,
    /// The most iterations in all, up to 100,000. If `None`, 200 for each algorithm that is tried.
    pub max_iterations: Option<usize>,
    /// Stop when an iteration moves the estimate by less than this share of its length; 0 runs
    /// every iteration. If `None`, stop when it moves by a small share of its own error bars.
    pub tolerance: Option<f64>,
    /// Stop when the mean posterior variance is at most this.
    pub target_mse: Option<f64>,
    /// In a batch, all vectors have their non-zeros in the same places.
    pub joint_support: bool,
    /// Bytes of working memory past which `auto` does not fall back on an algorithm.
    pub memory_limit: Option<usize>,
    /// The instruction set of the kernels.
    pub simd: Simd,
}

/// Runs that converge at all take about a quarter of this.
pub(crate) const DEFAULT_ITERATIONS: usize = 200;
/// Bounds the history, which is part of every result.
pub(super) const ITERATION_LIMIT: usize = 100_000;

impl Options {
    pub(crate) fn check(&self) -> Result<(), Error> {
        type Rule = (fn(f64) -> bool, &'static str);
        let share: Rule =
            (|v| v > 0.0 && v < 1.0, "the share of non-zeros, strictly between 0 and 1");
        let positive: Rule = (|v| v > 0.0, "finite and above 0");
        let not_negative: Rule = (|v| v >= 0.0, "finite and 0 or more");
        let rules = [
            ("lambda", self.lambda, share),
            ("sigma2", self.sigma2, not_negative),
            ("slab_variance", self.slab_variance, positive),
            ("tolerance", self.tolerance, not_negative),
            ("target_mse", self.target_mse, not_negative),
        ];
        for (field, value, (holds, wanted)) in rules {
            if let Some(value) = value.filter(|&value| !(value.is_finite() && holds(value))) {
                return Err(Error::invalid(field, format!("is {value:?}; it must be {wanted}")));
            }
        }
        if self.algorithm.is_papers() && self.prior.is_some_and(|prior| prior != Prior::Signed) {
            let problem = format!(
                "must be `signed` for `{}`, which has only the paper's model; use `auto`",
                self.algorithm
            );
            return Err(Error::invalid("prior", problem));
        }
        if self.algorithm == Algorithm::Gibbs && self.joint_support {
            return Err(Error::invalid(
                "joint_support",
                "does not work with `gibbs`, which takes each vector alone; use `auto`",
            ));
        }
        match self.max_iterations {
            Some(count) if !(1..=ITERATION_LIMIT).contains(&count) => Err(Error::invalid(
                "max_iterations",
                format!("is {count}; it must be from 1 to {ITERATION_LIMIT}"),
            )),
            _ => Ok(()),
        }
    }

    /// Whether the entries of x are complex.
    pub(crate) fn has_complex_entries(&self, layout: &Layout) -> bool {
        layout.complex && self.prior != Some(Prior::Nonnegative)
    }

    /// The slab variance, unless it is to be learned.
    pub(crate) fn fixed_slab(&self) -> Option<f64> {
        self.slab_variance.or(self.lambda.filter(|_| self.algorithm.is_papers()).map(f64::recip))
    }
}
