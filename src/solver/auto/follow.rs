//! Takes vectors through the methods of a plan, and keeps the best answer for each.

use super::case::Case;
use super::plan;
use crate::cancel::Cancel;
use crate::solver::algorithm::Method;
use crate::solver::driver::{Driver, Solution};
use crate::solver::judge::{self, Answer, Concern};
use crate::solver::options::{DEFAULT_ITERATIONS, Options};
use crate::solver::prepare::Problem;
use crate::solver::state::State;
use crate::{Error, Matrix};
use std::sync::Arc;

/// How often entries are set apart from one vector. Each time reveals eight more digits.
const MOST_RESTARTS: usize = 2;

/// Gives each method in turn the vectors that are still in doubt.
pub(super) fn follow(
    driver: &mut Driver<'_>,
    plan: &[Method],
    cases: &mut [&mut Case],
) -> Result<(), Error> {
    let Driver { matrix, options, .. } = *driver;
    for (stage, &method) in plan.iter().enumerate() {
        let wants = |case: &Case| {
            let best = case.best.as_ref().map(|best| &best.solution.state);
            let situation = |doubt| plan::Situation {
                matrix: case.whole.design.even_matrix(matrix),
                options,
                plan,
                doubt,
                best,
            };
            let helps = |doubt| situation(doubt).is_worth_trying(method);
            stage == 0 || (driver.allowance(&case.log) > 0 && case.doubt.is_some_and(helps))
        };
        if options.joint_support && !cases.iter().all(|case| wants(case)) {
            continue;
        }
        let mut open: Vec<_> =
            cases.iter_mut().map(|case| &mut **case).filter(|case| wants(case)).collect();
        let size = method.group(open.len(), options).max(1);
        for group in open.chunks_mut(size) {
            let answers = attempt(driver, plan, stage, group)?;
            weigh(matrix, options, stage + 1 == plan.len(), group, answers);
        }
    }
    for case in cases {
        let best = case.best.as_ref().map(|best| best.solution.method.algorithm());
        if let Some(earlier) = best.filter(|&best| best != case.log.algorithm) {
            case.log.switch(earlier, "earlier_answer_better", driver.observer);
        }
    }
    Ok(())
}

/// Runs one stage of the plan, and checks its answers.
fn attempt(
    driver: &mut Driver<'_>,
    plan: &[Method],
    stage: usize,
    cases: &mut [&mut Case],
) -> Result<Vec<Option<Answer>>, Error> {
    let Driver { matrix, options, .. } = *driver;
    let method = plan[stage];
    for case in cases.iter_mut() {
        if let Some(doubt) = case.doubt {
            case.log.switch(method.algorithm(), doubt.code(), driver.observer);
        }
    }
    let later = &plan[stage + 1..];
    let gives_way = |state: &State, settled: bool| {
        let has_heir = |doubt| {
            let situation = plan::Situation {
                matrix: state.problem.design.even_matrix(matrix),
                options,
                plan,
                doubt,
                best: Some(state),
            };
            later.iter().any(|&next| situation.is_worth_trying(next))
        };
        !later.is_empty()
            && judge::unchecked_doubt(matrix, method, state, options, settled).is_some_and(has_heir)
    };
    let states = cases.iter().map(|case| case.state(matrix, method)).collect();
    let mut logs: Vec<_> = cases.iter_mut().map(|case| &mut case.log).collect();
    let solutions = driver.run(method, states, &mut logs, &gives_way)?;

    let mut answers = Vec::with_capacity(cases.len());
    for (case, mut solution) in cases.iter_mut().zip(solutions) {
        for _ in 0..MOST_RESTARTS {
            let Some(problem) =
                solution.as_ref().and_then(|solution| unmasked(driver, case, solution))
            else {
                break;
            };
            case.log.switch(method.algorithm(), "dwarfing_entries", driver.observer);
            let state = State::new(matrix, problem.clone(), options);
            let Some(again) =
                driver.run(method, vec![state], &mut [&mut case.log], &gives_way)?.remove(0)
            else {
                break;
            };
            let before = solution.as_ref().map(|solution| &solution.state);
            if before.is_some_and(|before| judge::reveals_only_noise(before, &again.state)) {
                case.log.switch(method.algorithm(), "earlier_answer_better", driver.observer);
                break;
            }
            case.problem = problem;
            solution = Some(again);
        }
        let cancel = Cancel(&|| driver.observer.cancelled());
        cancel.check()?;
        let check = |solution| Answer::checked(matrix, &case.whole, solution, options, cancel);
        answers.push(solution.map(check).transpose()?);
    }
    Ok(answers)
}

/// The problem with the entries apart that dwarf the rest, if that could reveal more.
fn unmasked(driver: &Driver<'_>, case: &Case, solution: &Solution) -> Option<Arc<Problem>> {
    let Driver { matrix, options, .. } = *driver;
    let is_free = solution.method.full_step().is_some()
        && !options.joint_support
        && options.target_mse.is_none();
    // A second run takes about as long as the first.
    let has_time = driver.allowance(&case.log) >= case.log.history.len().min(DEFAULT_ITERATIONS);
    if !(is_free && has_time && solution.settled) {
        return None;
    }
    let columns = judge::dwarfing_entries(matrix, &solution.state)?;
    case.whole.with_apart(matrix, &columns, options).map(Arc::new)
}

/// Keeps each answer that beats the best so far. Vectors with one support are weighed as one.
fn weigh(
    matrix: &Matrix,
    options: &Options,
    is_last: bool,
    cases: &mut [&mut Case],
    mut answers: Vec<Option<Answer>>,
) {
    let together = if options.joint_support { cases.len() } else { 1 };
    for (cases, latest) in cases.chunks_mut(together).zip(answers.chunks_mut(together)) {
        let is_only = is_last && cases[0].best.is_none();
        let doubt = latest.iter().find_map(|answer| match answer {
            Some(_) if is_only => None,
            Some(answer) => answer.doubt(matrix, options),
            None => Some(Concern::Diverged),
        });
        let is_kept = match (&cases[0].best, &latest[0]) {
            (Some(best), Some(sampled)) if sampled.solution.method == Method::Gibbs => {
                best.yields_to(sampled, matrix)
            }
            _ => {
                doubt.is_none()
                    || total_score(latest.iter()) < total_score(cases.iter().map(|case| &case.best))
            }
        };
        for (case, latest) in cases.iter_mut().zip(latest) {
            case.doubt = doubt;
            case.starts.extend(
                latest
                    .as_ref()
                    .filter(|_| doubt.is_some())
                    .map(|answer| answer.solution.state.as_start()),
            );
            if is_kept {
                case.best = latest.take();
            }
        }
    }
}

fn total_score<'a>(answers: impl Iterator<Item = &'a Option<Answer>>) -> f64 {
    let log_score = |answer: &Answer| answer.score().max(f64::MIN_POSITIVE).ln();
    answers.map(|answer| answer.as_ref().map_or(f64::INFINITY, log_score)).sum()
}
