//! How one check ended.

use crate::solver::concern::Finding;
use crate::solver::result::{Check, CheckStatus};

#[derive(Debug, Clone)]
pub(crate) enum Outcome {
    /// With the reason.
    Skipped(&'static str),
    Measured {
        value: f64,
        /// The factor by which the posterior's error is too small, and at least 1.
        understatement: f64,
        failure: Option<Finding>,
    },
}

impl Outcome {
    pub fn passed(value: f64) -> Self {
        Self::Measured { value, understatement: 1.0, failure: None }
    }

    /// Of vectors that are judged as one: the worst failure, or else the mean.
    pub fn of_all(mut all: Vec<Self>) -> Option<Self> {
        let values = Vec::from_iter(all.iter().filter_map(Self::value));
        all.sort_by(|a, b| a.value().unwrap_or(0.0).total_cmp(&b.value().unwrap_or(0.0)));
        match all.iter().rposition(Self::has_failed) {
            Some(worst) => Some(all.swap_remove(worst)),
            None if values.is_empty() => all.pop(),
            None => Some(Self::passed(values.iter().sum::<f64>() / values.len() as f64)),
        }
    }

    pub fn failure(&self) -> Option<&Finding> {
        match self {
            Self::Measured { failure, .. } => failure.as_ref(),
            Self::Skipped(_) => None,
        }
    }

    pub fn value(&self) -> Option<f64> {
        match self {
            Self::Measured { value, .. } => Some(*value),
            Self::Skipped(_) => None,
        }
    }

    pub fn has_failed(&self) -> bool {
        self.failure().is_some()
    }

    pub fn understatement(&self) -> f64 {
        match self {
            Self::Measured { understatement, .. } => understatement.max(1.0),
            Self::Skipped(_) => 1.0,
        }
    }

    pub fn report(&self, name: &'static str) -> Check {
        let (status, value, reason) = match self {
            Self::Skipped(reason) => (CheckStatus::Skipped, None, Some(reason.to_string())),
            Self::Measured { value, failure: None, .. } => (CheckStatus::Passed, Some(value), None),
            Self::Measured { value, failure: Some(finding), .. } => {
                (CheckStatus::Failed, Some(value), Some(finding.message.clone()))
            }
        };
        Check { name, status, value: value.map(|value| value.min(f64::MAX)), reason }
    }
}
