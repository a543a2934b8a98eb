//! Takes vectors through the methods of a plan, and keeps the best answer for each.

pub(super) mod plan;

use super::algorithm::Method;
use super::driver::{Driver, Solution};
use super::judge::{self, Concern};
use super::log::Log;
use super::prepare::Problem;
use super::state::State;
use crate::Error;
use std::sync::Arc;

/// One vector on its way through the plan.
pub(super) struct Case {
    problem: Arc<Problem>,
    pub log: Log,
    pub best: Option<Solution>,
    /// Why the last method's answer was not accepted.
    doubt: Option<Concern>,
}

impl Case {
    pub fn new(problem: Problem, log: Log) -> Self {
        Self { problem: Arc::new(problem), log, best: None, doubt: None }
    }
}

/// Gives each method in turn the vectors that are still in doubt.
pub(super) fn follow(
    driver: &mut Driver<'_>,
    plan: &[Method],
    cases: &mut [&mut Case],
) -> Result<(), Error> {
    let Driver { matrix, options, .. } = *driver;
    for (stage, &method) in plan.iter().enumerate() {
        let wants = |case: &Case| {
            let helps = |doubt| plan::is_worth_trying(matrix, method, doubt);
            stage == 0 || (driver.allowance(&case.log) > 0 && case.doubt.is_some_and(helps))
        };
        if options.joint_support && !cases.iter().all(|case| wants(case)) {
            continue;
        }
        let mut open: Vec<_> =
            cases.iter_mut().map(|case| &mut **case).filter(|case| wants(case)).collect();
        let size = method.group(open.len(), options).max(1);
        for group in open.chunks_mut(size) {
            attempt(driver, method, &plan[stage + 1..], group)?;
        }
    }
    for case in cases {
        let best = case.best.as_ref().map(|best| best.method.algorithm());
        if let Some(earlier) = best.filter(|&best| best != case.log.algorithm) {
            case.log.switch(earlier, "earlier_answer_better", driver.observer);
        }
    }
    Ok(())
}

/// Runs one method, and weighs its answers. `later` are the methods that could take over.
fn attempt(
    driver: &mut Driver<'_>,
    method: Method,
    later: &[Method],
    cases: &mut [&mut Case],
) -> Result<(), Error> {
    let Driver { matrix, options, .. } = *driver;
    for case in cases.iter_mut() {
        if let Some(doubt) = case.doubt {
            case.log.switch(method.algorithm(), doubt.code(), driver.observer);
        }
    }
    let doubt =
        |state: &State, settled: bool| judge::doubt(matrix, method, state, options, settled);
    let gives_way = |state: &State, settled: bool| {
        let has_heir = |doubt| later.iter().any(|&next| plan::is_worth_trying(matrix, next, doubt));
        !later.is_empty() && doubt(state, settled).is_some_and(has_heir)
    };
    let states =
        cases.iter().map(|case| State::new(matrix, case.problem.clone(), options)).collect();
    let mut logs: Vec<_> = cases.iter_mut().map(|case| &mut case.log).collect();
    let mut solutions = driver.run(method, states, &mut logs, &gives_way)?;

    let together = if options.joint_support { cases.len() } else { 1 };
    for (cases, latest) in cases.chunks_mut(together).zip(solutions.chunks_mut(together)) {
        let doubt = latest.iter().find_map(|solution| match solution {
            Some(solution) => doubt(&solution.state, solution.settled),
            None => Some(Concern::Diverged),
        });
        let best = total_score(cases.iter().map(|case| &case.best));
        let is_kept = doubt.is_none() || total_score(latest.iter()) < best;
        for (case, latest) in cases.iter_mut().zip(latest) {
            case.doubt = doubt;
            if is_kept {
                case.best = latest.take();
            }
        }
    }
    Ok(())
}

/// Vectors with one support are weighed as one.
fn total_score<'a>(solutions: impl Iterator<Item = &'a Option<Solution>>) -> f64 {
    let log_score = |solution: &Solution| judge::score(solution).max(f64::MIN_POSITIVE).ln();
    solutions.map(|solution| solution.as_ref().map_or(f64::INFINITY, log_score)).sum()
}
