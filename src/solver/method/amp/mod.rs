//! `bgmp-amp`: one message a node, on a layered schedule.
//!
//! With r = (y − ω)/(V + σ²), a column receives w = |h|²·(1/(V + σ²)) and Z = hᴴ·r + w·x, and a
//! block of columns sends V = |H|²·mse and ω = H·x − V∘r. Refreshing r after each block, and not
//! once an iteration, about halves the iterations and leaves the fixed points as they are.

mod batch;
mod implicit;
mod kernel;
mod messages;
mod nodes;
mod rounding;
mod rows;
mod shared;
mod sweep;

pub(super) use implicit::ImplicitAmp;

use super::step::{Status, Step};
use crate::cancel::{Cancel, checkpoint};
use crate::matrix::Layout;
use crate::matrix::stored::{Columns, rounded::Rounded};
use crate::simd::{Buffer, Real, Simd};
use crate::solver::options::Options;
use crate::solver::prepare;
use crate::solver::state::State;
use crate::{Algorithm, Error, Matrix};
use batch::Batch;
use kernel::Chunk;
use messages::Messages;
use nodes::Nodes;
use num_complex::Complex64;
use rayon::prelude::*;
use rounding::Correction;
use rows::Rows;
use sweep::Sweep;

pub(super) struct Amp<'a, T, const C: bool> {
    matrix: &'a Matrix,
    sweep: Sweep<'a, T>,
    simd: Simd,
    rounded: Option<&'a Rounded>,
    messages: Vec<Messages<T, C>>,
    outputs: Vec<Output<T>>,
    /// Present where vectors share their passes over H.
    batches: Vec<Batch<T>>,
}

/// What one chunk of a block adds to the rows.
struct Output<T> {
    /// H·x and its variance, in planes like the rows'.
    planes: Buffer<T>,
    variance_sum: f64,
}

/// Fewer vectors than this gain nothing from a matrix product.
const SMALLEST_BATCH: usize = 6;

/// The memory of the rounded copy of H, which only `auto` makes, and only where it fits.
pub(crate) fn rounded_bytes(layout: &Layout, vectors: usize, options: &Options) -> f64 {
    let fits = |&bytes: &f64| options.memory_limit.is_none_or(|limit| bytes <= limit as f64);
    let wanted = options.algorithm == Algorithm::Auto && vectors < SMALLEST_BATCH;
    layout.rounded_bytes().filter(fits).filter(|_| wanted).unwrap_or(0.0)
}

/// How many chunks of a block run in parallel. Each must outweigh the merging of its output.
fn chunk_count<T: Real>(sweep: &Sweep<'_, T>) -> usize {
    let h = sweep.h;
    let block_edges = h.values.len() / h.cols * sweep.block;
    let chunks = (block_edges / (64 * h.stride).max(1 << 15)).clamp(1, 16);
    if h.pattern.is_some() && block_edges > 1 << 16 { chunks.max(2) } else { chunks }
}

impl<'a, T: Real, const C: bool> Amp<'a, T, C> {
    pub fn new(
        matrix: &'a Matrix,
        h: &'a Columns<T>,
        columns: &'a prepare::Columns,
        states: &[State],
        options: &Options,
    ) -> Self {
        let profile = columns.profile(matrix);
        let sweep = Sweep::new(h, profile, columns, kernel::GROUP);
        // Under weights, some rows may be far more exact than the mean one.
        let may_round = sweep.separable
            && states.iter().all(|state| state.noise.weights().is_none())
            && rounded_bytes(&matrix.layout, states.len(), options) > 0.0;
        let rounded = (matrix.stored().filter(|_| may_round))
            .map(|stored| stored.rounded(h))
            .filter(|copy| rounding::is_fine_enough(copy, profile));
        let messages = |state: &State| Messages {
            rows: Rows::new(&sweep, state),
            sent: vec![Complex64::ZERO; h.cols],
            correction: rounded.map(|_| Correction::new(&sweep)),
        };
        let output = |_| Output { planes: Buffer::zeroed(sweep.len()), variance_sum: 0.0 };
        let shares_passes = sweep.separable && states.len() >= SMALLEST_BATCH;
        let batches = if shares_passes { batch::count(states.len()) } else { 0 };
        Self {
            matrix,
            rounded,
            messages: states.iter().inspect(|_| checkpoint()).map(messages).collect(),
            outputs: (0..chunk_count(&sweep)).map(output).collect(),
            batches: (0..batches)
                .map(|_| Batch::new(&sweep, states.len().div_ceil(batches)))
                .collect(),
            sweep,
            simd: options.simd,
        }
    }

    fn step_one(&mut self, index: usize, state: &mut State) {
        let Self { sweep, simd, .. } = self;
        let Messages { rows, sent, correction } = &mut self.messages[index];
        let rounded = self.rounded;
        if let Some((correction, copy)) = correction.as_mut().zip(rounded) {
            correction.renew(copy, sweep, state, rows);
        }
        let State { beliefs, prior, noise, step, .. } = state;
        let used = if sweep.separable && !C { sweep.h.stride } else { sweep.len() };
        let blocks = beliefs.chunks_mut(sweep.block).zip(sent.chunks_mut(sweep.block));
        for (block, (beliefs, sent)) in blocks.enumerate() {
            checkpoint();
            simd.vectorise(
                #[inline(always)]
                || rows.prepare(sweep, noise.variance),
            );
            let size = beliefs.len().div_ceil(self.outputs.len()).next_multiple_of(kernel::GROUP);
            let outputs = &mut self.outputs[..beliefs.len().div_ceil(size)];
            let chunks = beliefs.par_chunks_mut(size).zip(sent.par_chunks_mut(size));
            chunks.zip(&mut *outputs).enumerate().for_each(|(i, ((beliefs, sent), output))| {
                let first = block * sweep.block + i * size;
                let mut nodes =
                    Nodes::new(sweep, rows.mean_precision, prior, *step, first, beliefs, sent);
                let out = &mut output.planes;
                out[..used].fill(T::ZERO);
                let message = &rows.message;
                simd.run(Chunk::<T, C> { sweep, rounded, message, out, nodes: &mut nodes });
                output.variance_sum = nodes.variance_sum;
            });
            let Some((total, others)) = outputs.split_first_mut() else { continue };
            for other in others {
                let pairs = total.planes.iter_mut().zip(&other.planes[..used]);
                pairs.for_each(|(sum, &value)| *sum += value);
                total.variance_sum += other.variance_sum;
            }
            simd.vectorise(
                #[inline(always)]
                || rows.commit(sweep, block, &mut total.planes, total.variance_sum, *step),
            );
        }
        state.fit = rows.finish(sweep, &mut state.noise);
    }
}

impl<T: Real, const C: bool> Step for Amp<'_, T, C> {
    fn step(&mut self, states: &mut [State], _: Cancel<'_>) -> Result<Status, Error> {
        for (own, state) in self.messages.iter_mut().zip(&*states) {
            if state.live && !state.noise.is_gaussian() {
                own.rows.load(&self.sweep, &state.noise, &[]);
            }
        }
        let live = states.iter().filter(|state| state.live).count();
        if self.batches.is_empty() || live < SMALLEST_BATCH {
            let live = states.iter_mut().enumerate().filter(|(_, state)| state.live);
            live.for_each(|(index, state)| self.step_one(index, state));
            return Ok(Status::ITERATING);
        }
        let size = states.len().div_ceil(self.batches.len());
        let groups = states.par_chunks_mut(size).zip(self.messages.par_chunks_mut(size));
        groups.zip(&mut self.batches).for_each(|((states, messages), batch)| {
            self.simd.vectorise(
                #[inline(always)]
                || batch.step(&self.sweep, states, messages),
            );
        });
        Ok(Status::ITERATING)
    }

    fn polish(&mut self, states: &mut [State]) -> bool {
        shared::take_in(self.matrix, states)
    }
}
