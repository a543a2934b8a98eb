//! The seam between the solver and the prior: the distribution of a non-zero.

use super::belief::{Message, Moments};

/// A distribution with one parameter, its mean square. Learning, mixtures, bands and joint supports
/// are built on these two answers, and so serve every slab.
pub(crate) trait Slab: Send + Sync {
    /// The posterior under `message`, and the log of its evidence over that for zero.
    fn posterior(&self, mean_square: f64, message: Message) -> Moments;

    /// E|x|⁴ over (E|x|²)². Non-zeros with more than this call for a mixture.
    fn kurtosis(&self) -> f64;
}
