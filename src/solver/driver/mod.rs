//! The one loop that runs every method, and owns stopping, cancellation and observers.

mod damping;
mod learn;
mod pooling;
mod progress;
mod reinforce;
mod stopping;

use super::log::Log;
use super::method::{Earlier, Launch, Phase, Sample, Status};
use super::options::{DEFAULT_ITERATIONS, Options};
use super::plan::{LINEAR, Method};
use super::prior::Learner;
use super::result::{Iteration, Observer, StopReason};
use super::state::{Fitted, State};
use crate::cancel::{Cancel, checkpoint};
use crate::{Error, Matrix};
use pooling::Pooling;
use progress::Progress;
use rayon::prelude::*;
use std::sync::Arc;
use std::time::Instant;

pub(super) struct Driver<'a> {
    pub matrix: &'a Matrix,
    pub options: &'a Options,
    pub observer: &'a mut dyn Observer,
    pub started: Instant,
}

/// Where a method ended, unless it diverged.
pub(super) struct Solution {
    pub method: Method,
    pub state: State,
    pub fitted: Fitted,
    pub sample: Option<Arc<Sample>>,
    pub phase: Phase,
    pub stop_reason: StopReason,
    /// Whether more iterations would change little.
    pub settled: bool,
}

/// Whether a run that has settled (`true`) or stalled should leave its iterations to another method.
pub(super) type GivesWay<'a> = &'a dyn Fn(&State, Phase, bool) -> bool;

#[derive(Clone, Copy, PartialEq)]
enum End {
    Stopped(StopReason),
    Diverged,
}

/// The driver's notes on one vector.
struct Run {
    progress: Progress,
    learner: Learner,
    status: Status,
    /// Whether an alphabet's x is still searched for.
    is_reinforcing: bool,
    /// The true MSE and SER after the last iteration.
    errors: Option<(f64, f64)>,
    /// After the last iteration, if it came to rest.
    fitted: Option<Fitted>,
    end: Option<End>,
}

impl Driver<'_> {
    /// The iterations that are left to a vector.
    pub fn allowance(&self, log: &Log) -> usize {
        let left = |limit: usize| limit.saturating_sub(log.history.len());
        self.options.max_iterations.map_or(DEFAULT_ITERATIONS, left)
    }

    /// Runs `method` on a group of vectors. One that diverges has no solution.
    pub fn run(
        &mut self,
        method: Method,
        mut states: Vec<State>,
        earlier: Earlier<'_>,
        logs: &mut [&mut Log],
        gives_way: GivesWay<'_>,
    ) -> Result<Vec<Option<Solution>>, Error> {
        let Self { matrix, options, .. } = *self;
        let is_joint = options.joint_support;
        let pools = options.shared_support().is_some() && !method.shares_support();
        let pooling = pools.then(|| Pooling::new(matrix, options, &mut states));
        let mut allowances: Vec<_> = logs.iter().map(|log| self.allowance(log)).collect();
        if is_joint {
            // Vectors with one support move each other, so they stop together.
            let least = allowances.iter().copied().min().unwrap_or(0);
            allowances.fill(least);
        }
        logs.iter_mut().zip(&allowances).for_each(|(log, &count)| log.history.reserve(count));
        states.iter_mut().for_each(|state| state.step = method.full_step.unwrap_or(1.0));
        let mut runs: Vec<_> = states.iter().map(|state| Run::new(state, options)).collect();
        let problems: &Vec<_> = &states.iter().map(|state| state.problem.clone()).collect();
        let limit = allowances[0];
        let launch = Launch { matrix, problems, states: &states, options, limit, earlier };
        let mut solver = (method.start)(launch)?;

        for round in 1.. {
            let cancel = Cancel(&|| self.observer.cancelled());
            cancel.check()?;
            let status = solver.step(&mut states, cancel)?;
            let each = states.par_iter_mut().zip(&mut runs).zip(&*logs);
            each.filter(|((state, _), _)| state.live)
                .for_each(|((state, run), log)| run.observe(method, status, state, log));
            for (i, state) in states.iter().enumerate().filter(|(_, state)| state.live) {
                let run = &mut runs[i];
                let latest = self.describe(method, state, run, logs[i]);
                if stopping::has_blown_up(state, &run.progress, &latest) {
                    run.end = Some(End::Diverged);
                    continue;
                }
                logs[i].iteration(latest, self.observer);
                let at_limit = (round >= allowances[i]).then_some(StopReason::MaxIterations);
                let converged = self.convergence(state, run, &latest);
                let reason = converged.or(at_limit).or_else(|| run.stall(matrix, state, gives_way));
                run.end = reason.map(End::Stopped);
            }
            if is_joint && runs.iter().any(|run| run.end == Some(End::Diverged)) {
                runs.iter_mut().for_each(|run| run.end = Some(End::Diverged));
            }
            if runs.iter().all(|run| run.end.is_some()) {
                break;
            }
            for (state, run) in states.iter_mut().zip(&runs) {
                state.live = is_joint || run.end.is_none();
            }
            let live = states.par_iter_mut().zip(&mut runs).filter(|(state, _)| state.live);
            live.for_each(|(state, run)| {
                learn::step(
                    state,
                    &mut run.learner,
                    options,
                    status.learning,
                    round,
                    &mut run.is_reinforcing,
                )
            });
            pooling.iter().for_each(|pooling| pooling.pool(&mut states));
        }
        if solver.polish(&mut states) {
            runs.iter_mut().for_each(|run| run.fitted = None);
        }
        let sample = solver.finish().map(Arc::new);
        drop(solver);

        pooling.iter().for_each(|pooling| pooling.settle(&mut states));
        let each = states.into_iter().zip(runs);
        Ok(each.map(|(state, run)| run.conclude(matrix, method, state, sample.clone())).collect())
    }

    /// A run under other `options` that is no part of any history, but can be cancelled.
    pub fn run_unreported(
        &mut self,
        method: Method,
        states: Vec<State>,
        earlier: Earlier<'_>,
        options: &Options,
    ) -> Result<Vec<Option<Solution>>, Error> {
        let mut logs: Vec<_> = states.iter().map(|_| Log::new(0, None, method.algorithm)).collect();
        let observer = &mut Unreported(self.observer);
        let mut driver = Driver { matrix: self.matrix, options, observer, started: self.started };
        driver.run(method, states, earlier, &mut Vec::from_iter(&mut logs), &|_, _, _| false)
    }

    fn describe(&self, method: Method, state: &State, run: &Run, log: &Log) -> Iteration {
        let sums = &run.progress.sums;
        let count = state.beliefs.len() as f64;
        let (true_mse, ser) = run.errors.unzip();
        let variance = match state.problem.design.columns.scales {
            Some(_) => (0..state.beliefs.len()).map(|k| state.variance(k)).sum(),
            None => state.problem.restore_variance(sums.variance + sums.unmeasured_variance),
        };
        Iteration {
            iteration: log.history.len() + 1,
            algorithm: method.algorithm,
            mse: variance / count,
            llr_delta: sums.llr_change / count,
            llr_mean_abs: sums.llr_magnitude / count,
            support_size: state.tones.as_ref().map_or(sums.support_size, |own| own.found.len()),
            support_changes: sums.support_changes,
            elapsed_ms: self.started.elapsed().as_secs_f64() * 1e3,
            true_mse,
            ser,
        }
    }

    fn convergence(&self, state: &State, run: &mut Run, latest: &Iteration) -> Option<StopReason> {
        let phase = run.phase();
        if phase == Phase::Searching {
            return None;
        }
        if self.options.target_mse.is_some_and(|target| latest.mse <= target) {
            return Some(StopReason::TargetMse);
        }
        let converged = match self.options.tolerance {
            _ if phase == Phase::Ended => true,
            Some(tolerance) => {
                tolerance > 0.0
                    && stopping::is_within(&run.progress, tolerance)
                    && !run.misses_y(self.matrix, state)
            }
            None => run.is_settled(self.matrix, state),
        };
        converged.then_some(StopReason::Tolerance)
    }
}

impl Run {
    fn new(state: &State, options: &Options) -> Self {
        checkpoint();
        Self {
            progress: Progress::new(state),
            learner: Learner::new(&state.prior, state.beliefs.len()),
            status: Status::ITERATING,
            is_reinforcing: options.slab().is_discrete
                && options.shared_support().is_none()
                && state.problem.power > 0.0,
            errors: None,
            fitted: None,
            end: None,
        }
    }

    fn observe(&mut self, method: Method, status: Status, state: &mut State, log: &Log) {
        checkpoint();
        self.progress.observe(state);
        self.status = status;
        self.fitted = None;
        self.errors = log.truth.as_ref().map(|truth| state.errors(truth));
        if let Some(full_step) = method.full_step {
            state.step = damping::next_step(state, &self.progress, full_step);
        }
    }

    fn phase(&self) -> Phase {
        if self.is_reinforcing { Phase::Searching } else { self.status.phase }
    }

    /// Only a method that iterates towards a fixed point can mend this by going on.
    fn misses_y(&mut self, matrix: &Matrix, state: &State) -> bool {
        let fitted = self.fitted.get_or_insert_with(|| state.fitted(matrix));
        self.status.phase == Phase::Iterating && stopping::misses_y(matrix, state, fitted)
    }

    fn is_settled(&mut self, matrix: &Matrix, state: &State) -> bool {
        stopping::is_settled(state, &self.progress, self.phase()) && !self.misses_y(matrix, state)
    }

    fn stall(&self, matrix: &Matrix, state: &State, gives_way: GivesWay<'_>) -> Option<StopReason> {
        let is_at_rest = stopping::is_settled(state, &self.progress, self.phase());
        let misses_y = |fitted| stopping::misses_y(matrix, state, fitted);
        let settled = is_at_rest && !self.fitted.as_ref().is_some_and(misses_y);
        let has_no_progress = stopping::is_stalled(state, &self.progress) && !self.is_reinforcing;
        let is_idle = is_at_rest || self.status.is_stalled.unwrap_or(has_no_progress);
        (is_idle && gives_way(state, self.phase(), settled)).then_some(StopReason::Stalled)
    }

    fn conclude(
        mut self,
        matrix: &Matrix,
        method: Method,
        state: State,
        sample: Option<Arc<Sample>>,
    ) -> Option<Solution> {
        let Some(End::Stopped(stop_reason)) = self.end else { return None };
        let settled = stop_reason.is_converged() || self.is_settled(matrix, &state);
        if !settled && method != LINEAR && stopping::is_worse_than_nothing(matrix, &state) {
            return None;
        }
        let phase = self.phase();
        let fitted = self.fitted.unwrap_or_else(|| state.fitted(matrix));
        Some(Solution { method, state, fitted, sample, phase, stop_reason, settled })
    }
}

struct Unreported<'a>(&'a mut dyn Observer);

impl Observer for Unreported<'_> {
    fn cancelled(&self) -> bool {
        self.0.cancelled()
    }
}
