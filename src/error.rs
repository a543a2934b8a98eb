//! Why a recovery could not be done.

use crate::algorithm::Algorithm;

/// Why a recovery could not be done.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An input is out of range, or does not fit another.
    #[error("`{field}` {problem}")]
    #[non_exhaustive]
    Invalid {
        /// The input's name, as in a request.
        field: &'static str,
        /// What is wrong with it, with the value and the way out.
        problem: String,
    },
    /// The estimate moved away from the measurements.
    #[error("{algorithm} diverged by iteration {iteration}; {advice}")]
    #[non_exhaustive]
    Diverged {
        /// The last algorithm that was tried.
        algorithm: Algorithm,
        /// How many iterations had run.
        iteration: usize,
        /// What to try instead.
        advice: &'static str,
    },
    /// The [`Observer`](crate::Observer) asked to stop.
    #[error("the recovery was cancelled")]
    Cancelled,
}

impl Error {
    pub(crate) fn invalid(field: &'static str, problem: impl Into<String>) -> Self {
        Self::Invalid { field, problem: problem.into() }
    }
}
