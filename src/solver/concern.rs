//! The reasons to doubt an answer.

use super::result::{Suggested, Warning};
use std::collections::BTreeMap;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Concern {
    Diverged,
    /// Exact evidence does not bear the answer out, or cannot from nearby. It is never a warning.
    Unconfirmed,
    /// The same for an answer on an active set, which has not weighed all the columns.
    Truncated,
    NotConverged,
    PoorFit,
    StructuredResidual,
    Unstable,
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
            Self::Unconfirmed | Self::Truncated => "unconfirmed",
            Self::NotConverged => "not_converged",
            Self::PoorFit => "poor_fit",
            Self::StructuredResidual => "structured_residual",
            Self::Unstable => "unstable",
            Self::NoiseMismatch => "noise_mismatch",
            Self::LambdaMismatch => "lambda_mismatch",
            Self::TooFewMeasurements => "too_few_measurements",
            Self::CorrelatedColumns => "correlated_columns",
            Self::IndistinguishableColumns => "indistinguishable_columns",
            Self::ModelMismatch => "model_mismatch",
        }
    }

    pub fn because(self, message: impl Into<String>) -> Finding {
        Finding { concern: self, message: message.into(), suggestion: BTreeMap::new() }
    }
}

/// A concern, with what was seen and the way out.
#[derive(Debug, Clone)]
pub(crate) struct Finding {
    pub concern: Concern,
    pub message: String,
    suggestion: BTreeMap<&'static str, Suggested>,
}

impl Finding {
    pub fn suggest(mut self, field: &'static str, value: Suggested) -> Self {
        self.suggestion.insert(field, value);
        self
    }

    /// With one more clause.
    pub fn and(self, advice: &str) -> Self {
        Self { message: format!("{}; {advice}", self.message), ..self }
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
