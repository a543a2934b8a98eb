//! The one loop that runs every algorithm, and owns stopping, cancellation and observers.

use super::algorithm::Method;
use super::joint::JointSupport;
use super::log::Log;
use super::options::{DEFAULT_ITERATIONS, Options};
use super::progress::Progress;
use super::report::{Iteration, Observer, StopReason};
use super::state::{ActiveSet, Stage, State};
use super::{damping, stopping};
use crate::cancel::Cancel;
use crate::{Error, Matrix};
use rayon::prelude::*;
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
    pub stop_reason: StopReason,
    /// Whether more iterations would change little.
    pub settled: bool,
}

/// Whether a run that has settled (`true`) or stalled should leave its iterations to another method.
pub(super) type GivesWay<'a> = &'a dyn Fn(&State, bool) -> bool;

#[derive(Clone, Copy, PartialEq)]
enum End {
    Stopped(StopReason),
    Diverged,
}

/// The driver's notes on one vector.
struct Run {
    progress: Progress,
    /// The true MSE and SER after the last iteration.
    errors: Option<(f64, f64)>,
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
        logs: &mut [&mut Log],
        gives_way: GivesWay<'_>,
    ) -> Result<Vec<Option<Solution>>, Error> {
        let Self { matrix, options, .. } = *self;
        let joint = options.joint_support.then(|| JointSupport::new(matrix, &mut states));
        let mut allowances: Vec<_> = logs.iter().map(|log| self.allowance(log)).collect();
        if joint.is_some() {
            // Vectors with one support move each other, so they stop together.
            let least = allowances.iter().copied().min().unwrap_or(0);
            allowances.fill(least);
        }
        logs.iter_mut().zip(&allowances).for_each(|(log, &count)| log.history.reserve(count));
        states.iter_mut().for_each(|state| state.step = method.full_step().unwrap_or(1.0));
        let start = |state| Run { progress: Progress::new(state), errors: None, end: None };
        let mut runs: Vec<_> = states.iter().map(start).collect();
        let problems: Vec<_> = states.iter().map(|state| state.problem.clone()).collect();
        let mut solver = method.start(matrix, &problems, &states, options, allowances[0])?;

        for round in 1.. {
            let cancel = Cancel(&|| self.observer.cancelled());
            cancel.check()?;
            solver.step(&mut states, cancel)?;
            let each = states.par_iter_mut().zip(&mut runs).zip(&*logs);
            each.filter(|((state, _), _)| state.live)
                .for_each(|((state, run), log)| run.observe(method, state, log));
            for (i, state) in states.iter().enumerate().filter(|(_, state)| state.live) {
                let run = &mut runs[i];
                let latest = self.describe(method, state, run, logs[i]);
                if stopping::has_blown_up(state, &latest) {
                    run.end = Some(End::Diverged);
                    continue;
                }
                logs[i].iteration(latest, self.observer);
                let at_limit = (round >= allowances[i]).then_some(StopReason::MaxIterations);
                let converged = self.convergence(state, &run.progress, &latest);
                let reason =
                    converged.or(at_limit).or_else(|| stall(state, &run.progress, gives_way));
                run.end = reason.map(End::Stopped);
            }
            if joint.is_some() && runs.iter().any(|run| run.end == Some(End::Diverged)) {
                runs.iter_mut().for_each(|run| run.end = Some(End::Diverged));
            }
            if runs.iter().all(|run| run.end.is_some()) {
                break;
            }
            for (state, run) in states.iter_mut().zip(&runs) {
                state.live = joint.is_some() || run.end.is_none();
            }
            states
                .par_iter_mut()
                .filter(|state| state.live)
                .for_each(|state| state.learn(options, round));
            joint.iter().for_each(|joint| joint.pool(&mut states));
        }
        solver.finish(&mut states);
        drop(solver);

        joint.iter().for_each(|joint| joint.settle(&mut states));
        Ok(states
            .into_iter()
            .zip(runs)
            .map(|(state, run)| run.conclude(matrix, method, state))
            .collect())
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
            algorithm: method.algorithm(),
            mse: variance / count,
            llr_delta: sums.llr_change / count,
            llr_mean_abs: sums.llr_magnitude / count,
            support_size: sums.support_size,
            support_changes: sums.support_changes,
            elapsed_ms: self.started.elapsed().as_secs_f64() * 1e3,
            true_mse,
            ser,
        }
    }

    fn convergence(
        &self,
        state: &State,
        progress: &Progress,
        latest: &Iteration,
    ) -> Option<StopReason> {
        if state.stage() == Some(Stage::Searching) {
            return None;
        }
        if self.options.target_mse.is_some_and(|target| latest.mse <= target) {
            return Some(StopReason::TargetMse);
        }
        let converged = match self.options.tolerance {
            _ if state.image.is_some() => true,
            Some(tolerance) => tolerance > 0.0 && stopping::is_within(progress, tolerance),
            None => stopping::is_settled(state, progress),
        };
        converged.then_some(StopReason::Tolerance)
    }
}

fn stall(state: &State, progress: &Progress, gives_way: GivesWay<'_>) -> Option<StopReason> {
    let settled = stopping::is_settled(state, progress);
    let is_stalled = match state.active_set.filter(|_| state.sample.is_none()) {
        Some(ActiveSet::Steady | ActiveSet::Overflowing) => true,
        Some(_) => stopping::is_stalled(progress),
        None => stopping::is_stalled(progress) && state.stage().is_none(),
    };
    let is_idle = settled || is_stalled;
    (is_idle && gives_way(state, settled)).then_some(StopReason::Stalled)
}

impl Run {
    fn observe(&mut self, method: Method, state: &mut State, log: &Log) {
        self.progress.observe(state);
        self.errors = log.truth.as_ref().map(|truth| state.errors(truth));
        if let Some(full_step) = method.full_step() {
            state.step = damping::next_step(state, &self.progress, full_step);
        }
    }

    fn conclude(self, matrix: &Matrix, method: Method, state: State) -> Option<Solution> {
        let Some(End::Stopped(stop_reason)) = self.end else { return None };
        let settled = stop_reason.is_converged() || stopping::is_settled(&state, &self.progress);
        let diverged = !settled && stopping::is_worse_than_nothing(matrix, &state);
        (!diverged).then_some(Solution { method, state, stop_reason, settled })
    }
}
