//! Solves the kept answer's problem again without some rows, for the check of its stability.

use crate::solver::answer::Answer;
use crate::solver::case::Case;
use crate::solver::check::{Outcome, Summary, stability, tail};
use crate::solver::driver::Driver;
use crate::solver::levels::{FEW_ROWS, POOR, WIDE};
use crate::solver::method::Earlier;
use crate::solver::options::{DEFAULT_ITERATIONS, Options};
use crate::solver::plan::{Budget, Limit};
use crate::solver::result::StopReason;
use crate::solver::state::State;
use crate::{Error, Matrix, OperatorKind};
use std::sync::Arc;

/// With this many rows for each tone, no wrong set of tones fits y closely.
const ROWS_PER_TONE: f64 = 10.0;

/// For one vector, or for several with one support.
pub(super) fn stability(driver: &mut Driver<'_>, cases: &mut [&mut Case]) -> Result<(), Error> {
    let options = cases[0].options.clone();
    let answers: Option<Vec<_>> = cases.iter().map(|case| case.best.as_ref()).collect();
    let Some(answers) = answers else { return Ok(()) };
    let outcome = match obstacle(driver.matrix, &options, &answers) {
        Some(reason) => Outcome::Skipped(reason),
        None => solve_again(driver, &options, &answers)?,
    };
    let of_chains = stability::of_chains(&answers[0].posterior(driver.matrix, &options));
    let outcome = match of_chains.filter(|_| !outcome.has_failed()) {
        Some(Outcome::Measured { value, failure, .. }) => {
            Outcome::Measured { value, understatement: outcome.understatement(), failure }
        }
        _ => outcome,
    };
    cases
        .iter_mut()
        .flat_map(|case| &mut case.best)
        .for_each(|best| best.stability = outcome.clone());
    Ok(())
}

/// Why the second solve is not made.
fn obstacle(matrix: &Matrix, options: &Options, answers: &[&Answer]) -> Option<&'static str> {
    let all = |holds: &dyn Fn(&Answer) -> bool| answers.iter().all(|answer| holds(answer));
    let is_confirmed = |answer: &Answer| {
        answer.evidence.is_confirmed == Some(true) || answer.solution.sample.is_some()
    };
    let is_clear = |answer: &Answer| {
        let posterior = answer.posterior(matrix, options);
        let is_sparse = posterior.has_support() && !posterior.is_compressible();
        let is_narrow =
            is_confirmed(answer) && posterior.is_narrow() && !tail::has_tail(&posterior);
        let Summary { nonzeros, relative_error } = posterior.summary();
        let has_few_tones = matrix.layout.has_tones
            && relative_error <= WIDE
            && ROWS_PER_TONE * nonzeros <= posterior.state.problem.rows;
        has_few_tones
            || (posterior.has_support() && posterior.is_exact())
            || (is_sparse && (posterior.is_typical() || is_narrow))
    };
    let method = answers[0].solution.method;
    let layout = &matrix.layout;
    let is_denoising = layout.is_image
        && matrix.sampling.as_ref().is_some_and(|own| own.kind == OperatorKind::Identity);
    // The first answer's factors stay with H.
    let bytes = 2.0 * method.bytes(layout, answers.len(), options);
    // An image that is still moving after the usual iterations may be one that y does not determine.
    let has_had_enough =
        layout.is_image && options.max_iterations.is_none_or(|limit| limit >= DEFAULT_ITERATIONS);
    if !has_had_enough && !all(&|answer| answer.solution.stop_reason == StopReason::Tolerance) {
        Some("the estimate had not converged")
    } else if all(&|answer| answer.posterior(matrix, options).is_vacuous()) {
        Some("y or H is all zero")
    } else if all(&|answer| {
        answer.fit.has_failed() || answer.posterior(matrix, options).summary().relative_error > POOR
    }) {
        Some("the answer has already failed")
    } else if is_denoising
        && all(&|answer| answer.solution.state.problem.rows >= layout.cols as f64)
    {
        Some("every pixel is measured by its own row")
    } else if all(&is_clear) {
        Some("the answer is clear, and exact evidence or a large i.i.d. H confirms it")
    } else if all(&|answer| is_confirmed(answer) && answer.solution.state.problem.rows < FEW_ROWS) {
        Some("on so few rows, a move says less than the exact evidence has")
    } else {
        Budget::of(layout, options).rules_out((method.cost)(layout), bytes).map(|limit| match limit
        {
            Limit::Memory => "a second solve does not fit in the memory",
            Limit::Arithmetic | Limit::Iterations => "a second solve would exceed the budget",
        })
    }
}

fn solve_again(
    driver: &mut Driver<'_>,
    options: &Options,
    answers: &[&Answer],
) -> Result<Outcome, Error> {
    let matrix = driver.matrix;
    let method = answers[0].solution.method;
    let Some(kept) = stability::kept_rows(&answers[0].posterior(matrix, options)) else {
        return Ok(Outcome::Skipped("there are fewer than ten measurements"));
    };
    let without_rows = |answer: &&Answer| {
        let problem = &answer.solution.state.problem;
        let kept: Vec<_> =
            (0..kept.len()).map(|m| kept[m] && problem.design.weight(m) > 0.0).collect();
        kept.contains(&true)
            .then(|| State::new(matrix, Arc::new(problem.selecting(matrix, &kept)), options))
    };
    let Some(states) = answers.iter().map(without_rows).collect() else {
        return Ok(Outcome::Skipped("the vectors have too few rows in common"));
    };
    let starts =
        if method.samples { vec![answers[0].solution.state.as_start()] } else { Vec::new() };
    // A background is learned only after a search.
    let is_located = method.samples && !answers[0].posterior(matrix, options).has_background();
    let earlier = Earlier {
        starts: &starts,
        is_located,
        to_blend: None,
        on_all_rows: Some(&answers[0].solution.state),
    };
    let again = driver.run_unreported(method, states, earlier, options)?;
    let mut pairs = Vec::new();
    for (answer, again) in answers.iter().zip(&again) {
        let Some(again) = again else { return Ok(Outcome::Skipped("the second solve diverged")) };
        pairs.push((answer.posterior(matrix, options), &again.state));
    }
    let solutions = [&answers[0].solution].into_iter().chain(again.iter().flatten().take(1));
    let by_chance = solutions.flat_map(|own| &own.sample).map(|own| own.sampling_error).sum();
    Ok(stability::check(&pairs, by_chance))
}
