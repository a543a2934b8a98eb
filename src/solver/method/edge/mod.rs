//! The algorithms that keep a message on every edge: `bgmp`, `bgmp-approx` and `bgmp-layered`.
//!
//! A sweep is fused by column, so that H and the messages cross the memory bus once an iteration.
//! It goes block by block. A block's chunks run in parallel, each summing into its own buffer, and
//! the buffers are merged in a fixed order, so the bits do not depend on the thread count.

mod column;
mod general;
mod kernel;
mod marginal;
mod offset;
mod paper;
mod schedule;
mod sparse;
mod sweep;
mod worker;

pub(crate) use column::Rule;

use super::step::{Status, Step};
use crate::cancel::Cancel;
use crate::matrix::stored::Columns;
use crate::simd::{Buffer, Real, Simd, prefetch};
use crate::solver::likelihood::Fit;
use crate::solver::prior::{Belief, Message};
use crate::solver::state::State;
use crate::{Error, Matrix};
use column::Phase;
use num_complex::Complex64;
use offset::OffsetColumns;
use rayon::prelude::*;
use schedule::Schedule;
use sweep::Sweep;
use worker::{Chunks, Worker, edge_planes, place};

/// The variance that stands for a row of weight zero: far above any other, and a normal f32.
const IGNORED: f64 = 1e18;

pub(super) struct EdgeSolver<'a, T, const C: bool> {
    h: &'a Columns<T>,
    row_energy: &'a [f64],
    rule: Rule,
    simd: Simd,
    schedule: Schedule,
    /// What is kept of each edge, its row if H is sparse, and the beliefs, in the order of the
    /// schedule.
    edges: Buffer<T>,
    edge_rows: Buffer<u32>,
    beliefs: Vec<Belief>,
    /// For each row, y less the sum of the messages' means, and the sum of their variances.
    sums: Buffer<T>,
    /// Where the sums are built while a sweep still reads the old ones.
    next_sums: Buffer<T>,
    workers: Vec<Worker<T>>,
    /// The mean row variance when the sums were last built from nothing.
    rebuilt_at: f64,
    /// The covariates' and the offset columns' part of each reading. It is fitted again after each sweep.
    baseline: Vec<Complex64>,
    /// The columns of which the design leaves nothing.
    explained: Vec<usize>,
    offset: OffsetColumns<'a>,
    /// Of the columns, as a sweep takes them.
    scales: Option<Vec<f64>>,
}

impl<'a, T: Real, const C: bool> EdgeSolver<'a, T, C> {
    pub fn new(
        matrix: &'a Matrix,
        h: &'a Columns<T>,
        rule: Rule,
        state: &State,
        simd: Simd,
    ) -> Self {
        let schedule = Schedule::new(matrix, h, rule);
        let sums_len = h.stride * (2 + usize::from(C));
        let edges: usize = schedule.widths.iter().sum();
        let offset = OffsetColumns::of(matrix, state);
        let mut solver = Self {
            h,
            row_energy: &matrix.profile.energies.rows,
            rule,
            simd,
            edges: Buffer::zeroed(edges * edge_planes(h, rule)),
            edge_rows: Buffer::zeroed(if h.pattern.is_some() { edges } else { 0 }),
            beliefs: state.beliefs.clone(),
            sums: Buffer::zeroed(sums_len),
            next_sums: Buffer::zeroed(sums_len),
            workers: (0..schedule.chunks).map(|_| Worker::new(h, &schedule)).collect(),
            schedule,
            rebuilt_at: 0.0,
            baseline: vec![Complex64::ZERO; if is_uneven(state) { h.rows } else { 0 }],
            explained: state.problem.design.explained_columns(matrix).collect(),
            scales: offset.scales(state),
            offset,
        };
        solver.sweep(Phase::Start, state, 0.0);
        solver.rebuilt_at = solver.mean_row_variance();
        solver
    }

    fn sweep(&mut self, phase: Phase, state: &State, noise: f64) {
        let Self { h, rule, simd, .. } = *self;
        let layered = rule == Rule::Marginal && phase == Phase::Update;
        if !layered {
            self.next_sums.fill(T::ZERO);
            // Uneven rows get their readings afresh at each step.
            if !is_uneven(state) {
                for (m, &y) in state.noise.readings().iter().enumerate() {
                    Self::add_to_row(h, &mut self.next_sums, m, y, 0.0);
                }
            }
        }
        let Schedule { ref visits, ref widths, chunk, .. } = self.schedule;
        let State { ref prior, step, .. } = *state;
        let scales = self.scales.as_deref();
        let (rows, edges, beliefs) = (&mut *self.edge_rows, &mut *self.edges, &mut *self.beliefs);
        let mut left = Chunks { visits, widths, rows, edges, beliefs };
        while !left.widths.is_empty() {
            let sums = &self.sums;
            let sweep =
                Sweep::<T, C> { h, rule, phase, simd, prior, scales, noise, step, sums, chunk };
            let block = sweep.split_off(&mut left, self.workers.len());
            let workers = &mut self.workers[..block.widths.len()];
            sweep.run(Chunks { rows: &mut *block.rows, ..block }, workers);
            let sums = if layered { &mut self.sums } else { &mut self.next_sums };
            let mut rows = &*block.rows;
            for (worker, &width) in workers.iter_mut().zip(block.widths) {
                worker.merge::<C>(rows.split_off(..width).unwrap_or_default(), sums);
            }
        }
        if !layered {
            std::mem::swap(&mut self.sums, &mut self.next_sums);
        }
    }

    fn add_to_row(h: &Columns<T>, sums: &mut [T], m: usize, residual: Complex64, variance: f64) {
        sums[place(h, 0, m)] += T::of(residual.re);
        sums[place(h, 1, m)] += T::of(variance);
        if C {
            sums[place(h, 2, m)] += T::of(residual.im);
        }
    }

    /// Each row that is not empty, with its residual and variance.
    fn rows(&self) -> impl Iterator<Item = (usize, Complex64, f64)> {
        let sums = &self.sums[..];
        (0..self.h.rows).filter(|&m| self.row_energy[m] > 0.0).map(move |m| {
            let at = |plane| -> f64 { sums[place(self.h, plane, m)].into() };
            (m, Complex64::new(at(0), if C { at(2) } else { 0.0 }), at(1))
        })
    }

    fn mean_row_variance(&self) -> f64 {
        let total: f64 = self.rows().map(|(_, _, variance)| variance).sum();
        total / self.row_energy.iter().filter(|&&energy| energy > 0.0).count() as f64
    }

    fn step_even(&mut self, state: &mut State) {
        self.sweep(Phase::Update, state, state.noise.variance);
        // Layered sums are kept up by differences, whose rounding is on the scale of their past.
        let shrinkage = if size_of::<T>() == 4 { 1e-2 } else { 1e-8 };
        if self.rule == Rule::Marginal && self.mean_row_variance() < shrinkage * self.rebuilt_at {
            self.sweep(Phase::Rebuild, state, 0.0);
            self.rebuilt_at = self.mean_row_variance();
        }
        for (m, residual, variance) in self.rows() {
            state.noise.observe(m, residual, variance, &mut state.fit);
        }
    }

    /// A row's own reading and noise are in its sums for the length of one sweep.
    fn step_uneven(&mut self, state: &mut State) {
        let weights = state.noise.weights().unwrap_or_default();
        let least = state.noise.variance / weights.iter().copied().fold(1.0, f64::max);
        for (m, &y) in state.noise.readings().iter().enumerate() {
            let excess = (state.noise.variance / state.noise.weight(m) - least).min(IGNORED);
            Self::add_to_row(self.h, &mut self.sums, m, y - self.baseline[m], excess);
        }
        self.sweep(Phase::Update, state, least);
        if self.rule == Rule::Marginal {
            self.sweep(Phase::Rebuild, state, 0.0);
        }
        let noise = &state.noise;
        let mut predictions = vec![Complex64::ZERO; self.h.rows];
        let mut variances = vec![0.0; self.h.rows];
        for (m, minus_mean, variance) in self.rows() {
            (predictions[m], variances[m]) = (-minus_mean, variance.max(0.0));
        }
        let precision = |m: usize| (noise.variance / noise.weight(m) + variances[m]).recip();
        let projection = state.problem.design.columns.projection(precision);
        self.baseline.clone_from(&predictions);
        self.offset.update(state, &mut self.baseline, (&projection, precision));
        projection.complete(&mut self.baseline, noise.readings());
        let State { noise, fit, .. } = state;
        for (m, prediction) in predictions.into_iter().enumerate() {
            if self.row_energy[m] > 0.0 {
                let residual = noise.readings()[m] - self.baseline[m];
                noise.observe_projected(m, residual, variances[m], projection.leverage(m), fit);
            }
            self.baseline[m] -= prediction;
        }
    }
}

/// Whether the rows differ in their noise, or their readings move.
fn is_uneven(state: &State) -> bool {
    state.noise.weights().is_some() || state.problem.design.columns.has_covariates()
}

impl<T: Real, const C: bool> Step for EdgeSolver<'_, T, C> {
    fn step(&mut self, states: &mut [State], _: Cancel<'_>) -> Result<Status, Error> {
        let state = &mut states[0];
        state.fit = Fit::default();
        if is_uneven(state) {
            self.step_uneven(state);
        } else {
            self.step_even(state);
        }
        const RUN: usize = 1 << 14;
        let runs = self.schedule.places.par_chunks(RUN).zip(state.beliefs.par_chunks_mut(RUN));
        runs.for_each(|(places, beliefs)| {
            for (k, belief) in beliefs.iter_mut().enumerate() {
                places.get(k + 16).inspect(|&&ahead| prefetch(&self.beliefs, ahead as usize));
                *belief = self.beliefs[places[k] as usize];
            }
        });
        for (belief, scale) in
            state.beliefs.iter_mut().zip(state.problem.design.columns.scales.iter().flatten())
        {
            *belief = belief.times(scale.recip());
        }
        self.offset.beliefs.iter().for_each(|&(k, belief)| state.beliefs[k] = belief);
        for &k in &self.explained {
            state.beliefs[k] = state.prior.at(k).posterior(Message::default());
        }
        Ok(Status::ITERATING)
    }
}
