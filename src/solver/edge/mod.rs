//! The algorithms that keep a message on every edge: `bgmp`, `bgmp-approx` and `bgmp-layered`.
//!
//! A sweep is fused by column, so that H and the messages cross the memory bus once an iteration.
//! It goes block by block. A block's chunks run in parallel, each summing into its own buffer, and
//! the buffers are merged in a fixed order, so the bits do not depend on the thread count.

mod column;
mod marginal;
mod paper;
mod schedule;
mod worker;

use super::method::Step;
use super::prior::Belief;
use super::track::{Fit, Track};
use crate::matrix::{Columns, Matrix};
use crate::simd::{Buffer, Real, Simd};
use column::Phase;
use schedule::Schedule;
use worker::{Sweep, Worker};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rule {
    Paper,
    PaperApprox,
    Marginal,
}

impl Rule {
    /// Numbers kept on each edge.
    pub fn planes(self, complex: bool) -> usize {
        usize::from(complex) + if self == Self::Marginal { 2 } else { 3 }
    }
}

pub(super) struct EdgeSolver<'a, T, const C: bool> {
    h: &'a Columns<T>,
    row_energy: &'a [f64],
    rule: Rule,
    simd: Simd,
    schedule: Schedule,
    /// The messages, and below the beliefs, in the order of the schedule.
    messages: Buffer<T>,
    beliefs: Vec<Belief>,
    /// For each row, y less the sum of the messages' means, and the sum of their variances.
    sums: Buffer<T>,
    /// Where the sums are built while a sweep still reads the old ones.
    next_sums: Buffer<T>,
    workers: Vec<Worker<T>>,
    /// The mean row variance when the sums were last built from nothing.
    rebuilt_at: f64,
}

impl<'a, T: Real, const C: bool> EdgeSolver<'a, T, C> {
    pub fn new(
        matrix: &'a Matrix,
        h: &'a Columns<T>,
        rule: Rule,
        track: &Track,
        simd: Simd,
    ) -> Self {
        let schedule = Schedule::new(matrix, h, rule);
        let sums_len = h.stride * (2 + usize::from(C));
        let mut solver = Self {
            h,
            row_energy: &matrix.profile().row_energy,
            rule,
            simd,
            messages: Buffer::zeroed(matrix.layout.edges() as usize * rule.planes(C)),
            beliefs: track.beliefs.clone(),
            sums: Buffer::zeroed(sums_len),
            next_sums: Buffer::zeroed(sums_len),
            workers: (0..schedule.chunks).map(|_| Worker::new(h, &schedule)).collect(),
            schedule,
            rebuilt_at: 0.0,
        };
        solver.sweep(Phase::Start, track);
        solver.rebuilt_at = solver.fit(track).1;
        solver
    }

    fn sweep(&mut self, phase: Phase, track: &Track) {
        let Self { h, rule, simd, .. } = *self;
        let layered = rule == Rule::Marginal && phase == Phase::Update;
        if !layered {
            self.next_sums.fill(T::ZERO);
            for (m, y) in track.y.iter().enumerate() {
                self.next_sums[worker::place(h, 0, m)] = T::of(y.re);
                if C {
                    self.next_sums[worker::place(h, 2, m)] = T::of(y.im);
                }
            }
        }
        let (chunk, mut messages) = (self.schedule.chunk, &mut self.messages[..]);
        let block = chunk * self.workers.len();
        for (first, beliefs) in (0..).step_by(block).zip(self.beliefs.chunks_mut(block)) {
            let visits = &self.schedule.visits[first..];
            let sweep = Sweep::<T, C> { h, rule, phase, simd, track, sums: &self.sums, chunk };
            let (now, later) = messages.split_at_mut(sweep.message_count(&visits[..beliefs.len()]));
            messages = later;
            let workers = &mut self.workers[..beliefs.len().div_ceil(chunk)];
            sweep.run(visits, now, beliefs, workers);
            let sums = if layered { &mut self.sums } else { &mut self.next_sums };
            workers.iter_mut().for_each(|worker| worker.merge(h, sums));
        }
        if !layered {
            std::mem::swap(&mut self.sums, &mut self.next_sums);
        }
    }

    /// The fit, and the mean variance of a row.
    fn fit(&self, track: &Track) -> (Fit, f64) {
        let (mut fit, mut total) = (Fit::default(), 0.0);
        let sums = &self.sums[..];
        for m in (0..self.h.rows).filter(|&m| self.row_energy[m] > 0.0) {
            let at = |plane| -> f64 { sums[worker::place(self.h, plane, m)].into() };
            let error = at(0).powi(2) + if C { at(2).powi(2) } else { 0.0 };
            fit.add(error, track.noise + at(1).max(0.0));
            total += at(1);
        }
        (fit, total / fit.rows)
    }
}

impl<T: Real, const C: bool> Step for EdgeSolver<'_, T, C> {
    fn step(&mut self, tracks: &mut [Track]) {
        let track = &mut tracks[0];
        self.sweep(Phase::Update, track);
        let (mut fit, variance) = self.fit(track);
        // Layered sums are kept up by differences, whose rounding is on the scale of their past.
        let shrinkage = if size_of::<T>() == 4 { 1e-2 } else { 1e-8 };
        if self.rule == Rule::Marginal && variance < shrinkage * self.rebuilt_at {
            self.sweep(Phase::Rebuild, track);
            (fit, self.rebuilt_at) = self.fit(track);
        }
        track.fit = fit;
        for (visit, belief) in self.schedule.visits.iter().zip(&self.beliefs) {
            track.beliefs[visit.column as usize] = *belief;
        }
    }
}
