//! The reasons to doubt an answer.

use crate::solver::report::{Suggested, Warning};
use std::collections::BTreeMap;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Concern {
    Diverged,
    /// Exact evidence does not bear the answer out, or cannot from nearby. It is never a warning.
    Unconfirmed,
    NotConverged,
    NoiseMismatch,
    LambdaMismatch,
    TooFewMeasurements,
    CorrelatedColumns,
    IndistinguishableColumns,
    ModelMismatch,
}

impl Concern {
    /// Its stable name, as a warning's code and a switch's reason.
    pub fn code(self) -> &'static str {
        match self {
            Self::Diverged => "diverged",
            Self::Unconfirmed => "unconfirmed",
            Self::NotConverged => "not_converged",
            Self::NoiseMismatch => "noise_mismatch",
            Self::LambdaMismatch => "lambda_mismatch",
            Self::TooFewMeasurements => "too_few_measurements",
            Self::CorrelatedColumns => "correlated_columns",
            Self::IndistinguishableColumns => "indistinguishable_columns",
            Self::ModelMismatch => "model_mismatch",
        }
    }

    pub(super) fn because(self, message: impl Into<String>) -> Finding {
        Finding { concern: self, message: message.into(), suggestion: BTreeMap::new() }
    }
}

/// A concern, with what was seen and the way out.
pub(crate) struct Finding {
    pub concern: Concern,
    message: String,
    suggestion: BTreeMap<&'static str, Suggested>,
}

impl Finding {
    pub(super) fn suggest(mut self, field: &'static str, value: Suggested) -> Self {
        self.suggestion.insert(field, value);
        self
    }
}

impl From<Finding> for Warning {
    fn from(finding: Finding) -> Self {
        Self {
            code: finding.concern.code(),
            message: finding.message,
            suggestion: finding.suggestion,
        }
    }
}
