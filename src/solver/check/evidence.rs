//! Evidence: whether the exact posterior near the answer is the one that it reports. The value is
//! the squared distance between their means, over the answer's variance.

use super::outcome::Outcome;
use super::posterior::Posterior;
use super::support::{self, Exact};
use super::{chance, near_copies, tones};
use crate::Error;
use crate::cancel::Cancel;
use crate::solver::concern::Concern;
use crate::solver::evidence::{capacity, check_bytes, is_defined};
use crate::solver::plan::Budget;
use crate::solver::prepare::Problem;
use crate::solver::state::Fitted;

/// An answer is refuted when it is off by this many times its own posterior variance.
const FAR_OFF: f64 = 10.0;

#[derive(Clone)]
pub(crate) struct Evidence {
    pub outcome: Outcome,
    /// Whether the exact posterior nearby agrees with the answer. `None` where that was not seen.
    pub is_confirmed: Option<bool>,
    /// Of the best support that was seen, in the caller's units, where that is known exactly.
    pub log_evidence: Option<f64>,
}

impl Evidence {
    pub fn skipped(reason: &'static str) -> Self {
        Self { outcome: Outcome::Skipped(reason), is_confirmed: None, log_evidence: None }
    }
}

/// Of one answer, or of several with one support. `whole` is the first's problem with no entry apart.
/// An answer that `is_suspect` gets the whole budget.
pub(crate) fn check(
    answers: &[(Posterior<'_>, &Fitted)],
    whole: &Problem,
    is_suspect: bool,
    cancel: Cancel<'_>,
) -> Result<Evidence, Error> {
    let posterior = &answers[0].0;
    let Posterior { matrix, options, state, sample, .. } = *posterior;
    if posterior.is_vacuous() {
        return Ok(Evidence::skipped("y or H is all zero"));
    }
    if let Some(found) = &state.tones {
        let outcome = tones::evidence(state, found);
        return Ok(Evidence { outcome, is_confirmed: None, log_evidence: None });
    }
    if !posterior.has_support() {
        return Ok(Evidence::skipped("an image has no support, and so no exact evidence"));
    }
    let of_units = state.prior.family.field.exponent() * whole.rows * whole.units.noise.ln();
    if let Some(sample) = sample {
        // The beliefs are themselves averaged over exact evidence.
        let failure = chance::check(posterior, cancel)?;
        let outcome = Outcome::Measured { value: 0.0, understatement: 1.0, failure };
        return Ok(Evidence {
            outcome,
            is_confirmed: None,
            log_evidence: Some(sample.log_evidence - of_units),
        });
    }
    let mut evidence = match obstacle(posterior, is_suspect) {
        Some(reason) => Evidence::skipped(reason),
        None => {
            let surrogate = (!state.noise.is_gaussian())
                .then(|| state.gaussian_surrogate(matrix, whole, options));
            match support::exact(posterior, surrogate.as_ref().unwrap_or(whole), cancel)? {
                Some(exact) => judged(&exact, of_units),
                None => Evidence {
                    is_confirmed: Some(false),
                    ..Evidence::skipped("the support is large enough to fit any y")
                },
            }
        }
    };
    if evidence.is_confirmed != Some(true)
        && let Some(outcome) = near_copies::check(answers)
    {
        evidence = Evidence { outcome, is_confirmed: Some(false), ..evidence };
    }
    Ok(evidence)
}

/// Why only near copies of the support's columns can be scored.
fn obstacle(posterior: &Posterior<'_>, is_suspect: bool) -> Option<&'static str> {
    let Posterior { matrix, options, state, .. } = *posterior;
    let layout = &matrix.layout;
    let size = posterior.support_size();
    // It takes a pass over H for each non-zero.
    let is_routine = size as f64 * layout.product_cost() <= Budget::of(layout, options).routine;
    if !is_defined(layout, options) {
        Some("this model or operator has no exact evidence")
    } else if posterior.is_compressible() {
        Some("x has many entries too small to tell from zero, so no support describes it")
    } else if size > capacity(layout, options) {
        Some(
            "the support is too large for the budget, so only near copies of its columns were scored",
        )
    } else if check_bytes(layout, options).is_none() {
        Some(
            "it does not fit in the memory, so only near copies of the support's columns were scored",
        )
    } else if !(is_routine || is_suspect || state.problem.is_correlated(matrix)) {
        Some(
            "on a large H with unrelated columns message passing is as good as exact, so only near copies were scored",
        )
    } else {
        None
    }
}

fn judged(exact: &Exact, of_units: f64) -> Evidence {
    let failure = (exact.distance > FAR_OFF).then(|| {
        Concern::CorrelatedColumns.because("a support close to this one has far more evidence, so the algorithm has settled on a wrong answer")
    });
    Evidence {
        outcome: Outcome::Measured {
            value: exact.distance,
            understatement: exact.distance,
            failure,
        },
        is_confirmed: Some(exact.agrees),
        log_evidence: Some(exact.log_evidence - of_units),
    }
}
