//! All that an answer must warn of, each with advice that can help.

use super::{columns, conventions};
use crate::solver::answer::{Answer, Candidate};
use crate::solver::case::Case;
use crate::solver::check::{Posterior, parameters, scale};
use crate::solver::concern::{Concern, Finding};
use crate::solver::options::{DEFAULT_ITERATIONS, ITERATION_LIMIT, Options};
use crate::solver::plan::{Covariance, Limit};
use crate::solver::result::{CredibleSet, StopReason, Suggested, Warning};
use crate::{Algorithm, Matrix};
use num_complex::Complex64;

pub(super) fn of(
    matrix: &Matrix,
    case: &Case,
    answer: &Answer,
    sets: &[CredibleSet],
) -> Vec<Warning> {
    let candidate = answer.candidate(matrix, &case.options);
    let state = candidate.posterior.state;
    let mut findings = Vec::from_iter((!candidate.settled).then(|| not_converged(case, answer)));
    // A failed check says by itself that the error is large, and why.
    let failures = answer.checks().into_iter().filter_map(|(_, outcome)| outcome.failure());
    let is_explained = failures.clone().next().is_some();
    findings.extend(candidate.findings(
        sets,
        if is_explained { 1.0 } else { answer.understatement(matrix, &case.options) },
    ));
    findings.extend(scale::check(&candidate.posterior));
    findings.extend(parameters::ruled_out_entry(&candidate.posterior));
    // An unsettled residual says nothing of the noise.
    findings.retain(|finding| candidate.settled || finding.concern != Concern::NoiseMismatch);
    let blames_noise = findings
        .iter()
        .any(|finding| matches!(finding.concern, Concern::NoiseMismatch | Concern::ModelMismatch));
    let is_fit_explained = blames_noise || (!candidate.settled && !matrix.layout.is_image);
    let is_news = |finding: &&Finding| !(finding.concern == Concern::PoorFit && is_fit_explained);
    findings.extend(failures.filter(is_news).cloned());
    if candidate.method.covariance == Covariance::Linear {
        note_linear(&candidate, &mut findings);
    } else if answer.evidence.is_confirmed != Some(true) {
        findings.extend(unsuited(&candidate));
    }
    if candidate.posterior.has_support() {
        if let Some(duplicates) = columns::duplicates(matrix, state, &case.options) {
            findings.retain(|finding| finding.concern != duplicates.concern);
            findings.push(duplicates);
        }
    } else if matrix.layout.is_image {
        findings.extend(
            columns::image_mean(matrix, state, &case.options)
                .or_else(|| columns::aliased_pixels(matrix)),
        );
    }
    let mut findings = once_each(findings)
        .into_iter()
        .enumerate()
        .map(|(place, own)| advised(matrix, case, own, place == 0))
        .collect::<Vec<_>>();
    findings.extend(columns::empty(matrix).filter(|_| candidate.posterior.has_support()));
    findings.extend(columns::explained(matrix, &case.whole.design, &case.options));
    // A trial has the advice that the posterior alone could not prove.
    findings.retain(|own| case.remarks.iter().all(|remark| remark.concern != own.concern));
    findings.extend(conventions::check(matrix, &case.y, &case.options));
    findings.extend(case.remarks.iter().cloned());
    findings.into_iter().map(Warning::from).collect()
}

/// The first finding of each concern.
fn once_each(findings: Vec<Finding>) -> Vec<Finding> {
    let mut kept = Vec::<Finding>::new();
    for finding in findings {
        if kept.iter().all(|earlier| earlier.concern != finding.concern) {
            kept.push(finding);
        }
    }
    kept
}

fn not_converged(case: &Case, answer: &Answer) -> Finding {
    let options = &case.options;
    let seen = |when: &str| {
        Concern::NotConverged.because(format!("the estimate was still moving when it {when}"))
    };
    if answer.solution.stop_reason == StopReason::Stalled
        && !matches!(case.obstacle, Some((_, Limit::Iterations)))
    {
        return seen("stopped improving, and no other algorithm did better")
            .and("more iterations will not help, so check H and y, or take more measurements");
    }
    let finding = seen("ran out of iterations");
    let has_had_enough = options.max_iterations.is_none_or(|limit| limit >= DEFAULT_ITERATIONS);
    if has_had_enough && answer.checks().iter().any(|(_, outcome)| outcome.has_failed()) {
        return finding.and("more will not help, since the answer fails its checks");
    }
    let could_switch =
        !matches!(options.algorithm, Algorithm::Auto | Algorithm::Fista | Algorithm::Nomp);
    if could_switch && options.max_iterations.is_none() {
        return finding
            .and("use the algorithm `auto`, or raise `max_iterations`")
            .suggest("algorithm", Suggested::Name("auto"));
    }
    finding.and("raise `max_iterations`").suggest("max_iterations", more_iterations(options))
}

fn more_iterations(options: &Options) -> Suggested {
    let now = options.max_iterations.unwrap_or(DEFAULT_ITERATIONS);
    Suggested::Count((5 * now).clamp(DEFAULT_ITERATIONS, ITERATION_LIMIT))
}

fn note_linear(candidate: &Candidate<'_>, findings: &mut Vec<Finding>) {
    let seen = "this is the best linear estimate, with only its largest entries left unshrunk, since no sparse one predicted y as well; use `x_mean`, for `b_hat` and `llr` are only rough";
    let Posterior { matrix, state, .. } = candidate.posterior;
    let undetermined = findings.iter().position(|own| own.concern == Concern::TooFewMeasurements);
    let finding = if state.problem.is_correlated(matrix) {
        Concern::CorrelatedColumns.because(format!("H's columns are correlated, and {seen}"))
    } else if let Some(place) = undetermined {
        findings.remove(place).and(seen)
    } else {
        Concern::TooFewMeasurements.because(seen)
    };
    findings.insert(usize::from(!candidate.settled), finding);
}

/// For an answer that no evidence has confirmed, by a method that assumed more of H than holds.
fn unsuited(candidate: &Candidate<'_>) -> Option<Finding> {
    let posterior = &candidate.posterior;
    let matrix = posterior.matrix;
    let takes_columns_as_unrelated = match candidate.method.covariance {
        Covariance::Ignored => true,
        // Under a basis, each band's variance allows for what its columns share.
        Covariance::Spectrum => matrix.layout.implicit.is_some() && !matrix.layout.is_composed(),
        Covariance::Linear | Covariance::ActiveSet | Covariance::Full => false,
    };
    let seen = if !posterior.has_support() {
        return None;
    } else if takes_columns_as_unrelated
        && !posterior.is_exact()
        && posterior.state.problem.design.even_matrix(matrix).is_very_correlated()
    {
        "H is ill-conditioned or its columns are correlated, so this algorithm can settle on a wrong answer"
    } else if candidate.may_have_false_convergence() {
        "the columns of H share a direction, so this algorithm can come to rest far from the answer"
    } else {
        return None;
    };
    Some(Concern::CorrelatedColumns.because(seen))
}

/// Adds what kept another method from repairing it: to any finding that blames the method, and to the
/// `first` where the caller can lift that limit.
fn advised(matrix: &Matrix, case: &Case, finding: Finding, is_first: bool) -> Finding {
    let ruled_out = case.options.support_prior.iter().flatten().filter(|&&own| own == 0.0).count();
    let finding = if finding.concern == Concern::TooFewMeasurements && ruled_out > 0 {
        finding.and(&format!(
            "or x may need some of the {ruled_out} entries where `support_prior` is 0"
        ))
    } else {
        finding
    };
    let blames_method = finding.concern == Concern::CorrelatedColumns;
    if case.options.algorithm != Algorithm::Auto {
        let switch = |own: Finding| {
            own.and("use the algorithm `auto`").suggest("algorithm", Suggested::Name("auto"))
        };
        return if blames_method { switch(finding) } else { finding };
    }
    let is_open = blames_method || (is_first && finding.concern != Concern::NotConverged);
    match case.obstacle {
        Some((method, Limit::Memory)) if blames_method || is_first => {
            let megabytes = method.bytes(&matrix.layout, 1, &case.options) / 1e6;
            finding.and(&format!(
                "`{}` might do better, and needs about {megabytes:.0} MB of working memory",
                method.algorithm
            ))
        }
        Some((method, Limit::Iterations)) if is_open => finding
            .and(&format!(
                "no iterations were left to try `{}`, so raise `max_iterations`",
                method.algorithm
            ))
            .suggest("max_iterations", more_iterations(&case.options)),
        Some((method, Limit::Arithmetic))
            if blames_method || (is_open && finding.concern != Concern::TooFewMeasurements) =>
        {
            let way_out = if matrix.layout.implicit.is_some() {
                "cut the signal into smaller pieces, or for a picture set `basis` to `wavelet`"
            } else {
                "name it to run it anyway, or solve for fewer columns"
            };
            finding.and(&format!("`{}` might do better, but is past `auto`'s budget of arithmetic at this size; {way_out}", method.algorithm))
        }
        _ if blames_method => finding.and("no other algorithm did better"),
        _ => finding,
    }
}

pub(super) fn note_on_missing(y: &[Complex64]) -> Option<Warning> {
    let mut rows = (0..y.len()).filter(|&m| y[m].is_nan());
    let first = rows.next()?;
    let message = match rows.count() {
        0 => format!("skipped row [{first}], which has no reading"),
        more => format!("skipped row [{first}] and {more} more, which have no reading"),
    };
    Some(Warning::input_note(message))
}
