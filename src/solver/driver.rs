//! The one loop that runs every algorithm, and owns stopping, cancellation and observers.

use super::attempt::{Attempt, Candidate};
use super::bands::Bands;
use super::method::Method;
use super::monitor::Monitor;
use super::track::Track;
use super::{DEFAULT_ITERATIONS, Iteration, Observer, Options, StopReason, joint, learn, policy};
use crate::value::energy;
use crate::{Error, Matrix};
use rayon::prelude::*;
use std::time::Instant;

pub(super) struct Driver<'a> {
    pub matrix: &'a Matrix,
    pub options: &'a Options,
    pub observer: &'a mut dyn Observer,
    pub started: Instant,
}

#[derive(Clone, Copy)]
enum End {
    Stopped(StopReason),
    Diverged,
}

/// The driver's notes on one vector.
struct Run {
    monitor: Monitor,
    limit: usize,
    latest: Option<Iteration>,
    end: Option<End>,
}

impl Driver<'_> {
    /// Runs `method` on a group of vectors, and offers each its answer.
    /// `later` are the methods that could take over.
    pub fn run(
        &mut self,
        method: Method,
        later: &[Method],
        attempts: &mut [&mut Attempt],
    ) -> Result<(), Error> {
        let (matrix, options) = (self.matrix, self.options);
        let joint = options.joint_support;
        let (mut tracks, mut runs) = (Vec::new(), Vec::new());
        for attempt in attempts.iter_mut() {
            let mut track = Track::new(matrix, &attempt.y, options)?;
            if joint {
                track.prior.pooled = vec![0.0; matrix.cols()];
            } else {
                track.prior.bands =
                    matrix.transform.as_ref().map(|basis| Bands::new(basis.bands()));
            }
            let done = attempt.history.len();
            let limit = options.max_iterations.unwrap_or(done + DEFAULT_ITERATIONS);
            attempt.history.reserve(limit - done);
            attempt.begin(method, self.observer);
            let monitor = Monitor::new(&mut track, method.full_step());
            runs.push(Run { monitor, limit, latest: None, end: None });
            tracks.push(track);
        }
        let votes = if joint { joint::votes(matrix, &tracks) } else { Vec::new() };
        let mut solver = method.start(matrix, &tracks, options);

        for round in 1.. {
            if self.observer.cancelled() {
                return Err(Error::Cancelled);
            }
            solver.step(&mut tracks);
            let each = tracks.par_iter_mut().zip(&mut runs).zip(&*attempts);
            each.filter(|((track, _), _)| track.live).for_each(|((track, run), attempt)| {
                run.latest = Some(run.monitor.observe(track, attempt.truth.as_deref()));
            });
            for ((track, run), attempt) in tracks.iter().zip(&mut runs).zip(attempts.iter_mut()) {
                let Some(mut latest) = run.latest.take() else { continue };
                if has_blown_up(track, &latest) {
                    run.end = Some(End::Diverged);
                    continue;
                }
                latest.iteration = attempt.history.len() + 1;
                latest.algorithm = method.algorithm();
                latest.elapsed_ms = self.started.elapsed().as_secs_f64() * 1e3;
                self.observer.iteration(attempt.vector, &latest);
                attempt.history.push(latest);
                run.end = self.stop_reason(method, later, track, run, &latest).map(End::Stopped);
            }
            let failed = joint && runs.iter().any(|run| matches!(run.end, Some(End::Diverged)));
            if failed {
                runs.iter_mut().for_each(|run| run.end = Some(End::Diverged));
            }
            if runs.iter().all(|run| run.end.is_some()) {
                break;
            }
            // Vectors with one support move each other, so they stop together.
            tracks
                .iter_mut()
                .zip(&runs)
                .for_each(|(track, run)| track.live = joint || run.end.is_none());
            let live = tracks.par_iter_mut().filter(|track| track.live);
            live.for_each(|track| learn::update(track, options, round));
            if joint {
                joint::pool(&mut tracks, &votes);
            }
        }
        drop(solver);

        if joint {
            joint::settle(&mut tracks, &votes);
        }
        for ((track, run), attempt) in tracks.into_iter().zip(runs).zip(attempts) {
            let Some(End::Stopped(stop_reason)) = run.end else {
                attempt.offer(Err("diverged"));
                continue;
            };
            let settled = stop_reason != StopReason::MaxIterations || run.monitor.settled(&track);
            if !settled && is_worse_than_nothing(matrix, &track) {
                attempt.offer(Err("diverged"));
                continue;
            }
            let judged = options.algorithm == super::Algorithm::Auto;
            let doubt = judged.then(|| policy::doubt(matrix, method, &track, options, settled));
            let doubt = doubt.flatten();
            attempt.offer(Ok(Candidate { method, track, stop_reason, settled, doubt }));
        }
        Ok(())
    }

    fn stop_reason(
        &self,
        method: Method,
        later: &[Method],
        track: &Track,
        run: &Run,
        latest: &Iteration,
    ) -> Option<StopReason> {
        let Self { matrix, options, .. } = *self;
        let settled = run.monitor.settled(track);
        if options.target_mse.is_some_and(|target| latest.mse <= target) {
            return Some(StopReason::TargetMse);
        }
        let within = |tolerance| tolerance > 0.0 && run.monitor.within(tolerance);
        if options.tolerance.map_or(settled, within) {
            return Some(StopReason::Tolerance);
        }
        // A method that is getting nowhere leaves its remaining iterations to the next.
        let gives_way = || {
            let doubt = policy::doubt(matrix, method, track, options, settled);
            doubt.is_some_and(|why| {
                later.iter().any(|&next| policy::worth_trying(matrix, next, why))
            })
        };
        let finished = !later.is_empty() && (settled || run.monitor.stuck()) && gives_way();
        (finished || latest.iteration >= run.limit).then_some(StopReason::MaxIterations)
    }
}

fn has_blown_up(track: &Track, latest: &Iteration) -> bool {
    let numbers =
        latest.mse + latest.llr_delta + latest.llr_mean_abs + latest.true_mse.unwrap_or(0.0);
    !(numbers.is_finite()
        && track.fit.prediction_error() <= 1e10 * (energy(&track.y) + track.noise))
}

/// Whether x̂ explains y far worse than x = 0 does.
fn is_worse_than_nothing(matrix: &Matrix, track: &Track) -> bool {
    let predicted = matrix.product(&|k| track.beliefs[k].mean);
    let residual: f64 = predicted.iter().zip(&track.y).map(|(a, b)| (a - b).norm_sqr()).sum();
    residual > 4.0 * energy(&track.y)
}
