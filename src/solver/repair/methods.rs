//! Takes vectors through the methods of a plan, and keeps the best answer for each.

use super::dominant;
use crate::cancel::Cancel;
use crate::solver::answer::{Answer, Candidate};
use crate::solver::case::Case;
use crate::solver::check::Posterior;
use crate::solver::compare;
use crate::solver::concern::Concern;
use crate::solver::driver::{Driver, GivesWay, Solution};
use crate::solver::method::Earlier;
use crate::solver::options::{DEFAULT_ITERATIONS, Options};
use crate::solver::plan::{LINEAR, Plan, Situation};
use crate::solver::prepare::Problem;
use crate::solver::result::StopReason;
use crate::solver::state::State;
use crate::{Error, Matrix};
use std::ops::Range;
use std::sync::Arc;

/// How often entries are set apart from one vector. Each time reveals eight more digits.
const MOST_RESTARTS: usize = 2;

/// Gives the plan's method at each of these `stages` the vectors that are still in doubt.
pub(super) fn follow(
    driver: &mut Driver<'_>,
    plan: &Plan,
    stages: Range<usize>,
    cases: &mut [&mut Case],
) -> Result<(), Error> {
    let Driver { matrix, options, .. } = *driver;
    for stage in stages {
        let method = plan.methods[stage];
        let wants = |case: &Case| {
            let helps =
                || situation_of(matrix, plan, case).is_some_and(|now| now.is_worth_trying(method));
            stage == 0 || (driver.allowance(&case.log) > 0 && helps())
        };
        if options.joint_support && !cases.iter().all(|case| wants(case)) {
            continue;
        }
        let mut open: Vec<_> =
            cases.iter_mut().map(|case| &mut **case).filter(|case| wants(case)).collect();
        let size = method.group_of(open.len(), options);
        for group in open.chunks_mut(size) {
            let mut solutions = attempt(driver, plan, stage, group)?.into_iter();
            let together = if options.joint_support { group.len() } else { 1 };
            for cases in group.chunks_mut(together) {
                let own: Vec<_> = solutions.by_ref().take(cases.len()).collect();
                weigh(driver, cases, own.into_iter().collect())?;
            }
        }
    }
    Ok(())
}

/// The rest of the plan after its first method.
pub(super) fn finish(
    driver: &mut Driver<'_>,
    plan: &Plan,
    cases: &mut [&mut Case],
) -> Result<(), Error> {
    follow(driver, plan, 1..plan.methods.len(), cases)?;
    let matrix = driver.matrix;
    for case in cases {
        let has_iterations = driver.allowance(&case.log) > 0;
        case.obstacle =
            situation_of(matrix, plan, case).and_then(|now| now.obstacle(has_iterations));
        let best = case.best.as_ref().map(|best| best.solution.method.algorithm);
        if let Some(earlier) = best.filter(|&best| best != case.log.algorithm) {
            case.log.switch(earlier, "earlier_answer_better", driver.observer);
        }
    }
    Ok(())
}

/// Gives vectors with one support the linear estimate, if no method has left them an answer. With no
/// iterations left, it is no part of their history. Of classes, it would not be in log-odds.
pub(super) fn last_resort(driver: &mut Driver<'_>, cases: &mut [&mut Case]) -> Result<(), Error> {
    let matrix = driver.matrix;
    let works = LINEAR.works_on(&matrix.layout) && !driver.options.likelihood().has_classes;
    if cases.iter().all(|case| case.best.is_some()) || !works {
        return Ok(());
    }
    let has_iterations = cases.iter().all(|case| driver.allowance(&case.log) > 0);
    let states = cases.iter().map(|case| case.state(matrix, LINEAR)).collect();
    let mut logs: Vec<_> = cases.iter_mut().map(|case| &mut case.log).collect();
    logs.iter_mut()
        .for_each(|log| log.switch(LINEAR.algorithm, Concern::Diverged.code(), driver.observer));
    let solutions = if has_iterations {
        driver.run(LINEAR, states, Earlier::default(), &mut logs, &|_, _, _| false)?
    } else {
        let options = &Options { max_iterations: None, ..driver.options.clone() };
        let mut solutions = driver.run_unreported(LINEAR, states, Earlier::default(), options)?;
        for solution in solutions.iter_mut().flatten() {
            (solution.stop_reason, solution.settled) = (StopReason::MaxIterations, false);
        }
        solutions
    };
    weigh(driver, cases, solutions.into_iter().collect())
}

/// `None` unless the case is in doubt.
fn situation_of<'a>(matrix: &'a Matrix, plan: &'a Plan, case: &'a Case) -> Option<Situation<'a>> {
    let best = case.best.as_ref().map(|best| best.candidate(matrix, &case.options));
    Some(Situation {
        matrix: case.whole.design.even_matrix(matrix),
        options: &case.options,
        plan,
        doubt: case.doubt?,
        best: best.as_ref().map(Candidate::standing),
        has_sampled: case.has_sampled,
    })
}

/// Runs one stage of the plan.
fn attempt(
    driver: &mut Driver<'_>,
    plan: &Plan,
    stage: usize,
    cases: &mut [&mut Case],
) -> Result<Vec<Option<Solution>>, Error> {
    let Driver { matrix, options, .. } = *driver;
    let method = plan.methods[stage];
    for case in cases.iter_mut() {
        if let Some(doubt) = case.doubt {
            case.log.switch(method.algorithm, doubt.code(), driver.observer);
        }
    }
    let later = &plan.methods[stage + 1..];
    let gives_way = |state: &State, phase, settled| {
        let posterior = Posterior::of(matrix, options, state);
        let candidate = Candidate { posterior, method, phase, settled };
        let has_fallback = |doubt| {
            let matrix = state.problem.design.even_matrix(matrix);
            let best = Some(candidate.standing());
            let now = Situation { matrix, options, plan, doubt, best, has_sampled: method.samples };
            later.iter().any(|&next| now.is_worth_trying(next))
        };
        !later.is_empty() && candidate.doubt().is_some_and(has_fallback)
    };
    let states = cases.iter().map(|case| case.state(matrix, method)).collect();
    let starts = cases[0].starts.clone();
    let is_located = match &cases[0].best {
        Some(best) => {
            method.samples && (cases[0].is_located || best.candidate(matrix, options).is_located())
        }
        // The first method has only another model's answer to start from.
        None => (stage == 0 && !starts.is_empty()) || cases[0].is_located,
    };
    let blends =
        |best: &&Answer| method.samples && best.candidate(matrix, options).is_worth_blending();
    let to_blend = cases[0]
        .best
        .as_ref()
        .filter(blends)
        .map(|best| best.solution.state.as_estimate(&cases[0].whole));
    let mut logs: Vec<_> = cases.iter_mut().map(|case| &mut case.log).collect();
    let solutions = driver.run(
        method,
        states,
        Earlier { starts: &starts, is_located, to_blend: to_blend.as_ref(), on_all_rows: None },
        &mut logs,
        &gives_way,
    )?;
    let each = cases.iter_mut().zip(solutions);
    each.map(|(case, own)| own.map(|own| look_beneath(driver, case, own, &gives_way)).transpose())
        .collect()
}

/// Runs the method again with the dominant entries apart, for as long as that reveals more.
fn look_beneath(
    driver: &mut Driver<'_>,
    case: &mut Case,
    mut solution: Solution,
    gives_way: GivesWay<'_>,
) -> Result<Solution, Error> {
    let Driver { matrix, options, .. } = *driver;
    let method = solution.method;
    for _ in 0..MOST_RESTARTS {
        let Some(problem) = with_dominant_apart(driver, case, &solution) else { break };
        case.log.switch(method.algorithm, "dwarfing_entries", driver.observer);
        let state = State::new(matrix, problem.clone(), options);
        let Some(again) = driver
            .run(method, vec![state], Earlier::default(), &mut [&mut case.log], gives_way)?
            .remove(0)
        else {
            break;
        };
        let before = Posterior::of(matrix, options, &solution.state);
        if dominant::reveals_only_noise(&before, &again.state) {
            case.log.switch(method.algorithm, "earlier_answer_better", driver.observer);
            break;
        }
        case.problem = problem;
        solution = again;
    }
    Ok(solution)
}

/// The problem with its dominant entries apart, if that could reveal more.
fn with_dominant_apart(
    driver: &Driver<'_>,
    case: &Case,
    solution: &Solution,
) -> Option<Arc<Problem>> {
    let Driver { matrix, options, .. } = *driver;
    let is_free = solution.method.full_step.is_some()
        && !options.joint_support
        && options.target_mse.is_none();
    // A second run takes about as long as the first.
    let has_time = driver.allowance(&case.log) >= case.log.history.len().min(DEFAULT_ITERATIONS);
    if !(is_free && has_time && solution.settled) {
        return None;
    }
    let columns = dominant::entries(matrix, &solution.state)?;
    case.whole.with_apart(matrix, &columns, options).map(Arc::new)
}

/// Checks the solutions of vectors with one support, and keeps them if they beat the best so far.
fn weigh(
    driver: &Driver<'_>,
    cases: &mut [&mut Case],
    solutions: Option<Vec<Solution>>,
) -> Result<(), Error> {
    let Driver { matrix, options, .. } = *driver;
    let Some(solutions) = solutions else {
        cases.iter_mut().for_each(|case| case.doubt = Some(Concern::Diverged));
        return Ok(());
    };
    let cancel = Cancel(&|| driver.observer.cancelled());
    cancel.check()?;
    let with_y = solutions.into_iter().zip(cases.iter().map(|case| &case.y[..])).collect();
    let answers = Answer::checked(matrix, options, &cases[0].whole, with_y, cancel)?;
    let doubt = answers.iter().find_map(|answer| answer.doubt(matrix, options));
    let best: Vec<_> = cases.iter().flat_map(|case| &case.best).collect();
    // An answer that passes every check needs no comparison with one of its model that did not.
    let is_accepted = doubt.is_none() && !answers[0].solution.method.samples;
    let is_kept =
        is_accepted || compare::replaces(matrix, options, &Vec::from_iter(&answers), &best);
    for (case, answer) in cases.iter_mut().zip(answers) {
        case.doubt = doubt;
        case.has_sampled |= answer.solution.method.samples;
        case.starts.extend(doubt.map(|_| answer.solution.state.as_start()));
        if is_kept {
            case.best = Some(answer);
        }
    }
    Ok(())
}
