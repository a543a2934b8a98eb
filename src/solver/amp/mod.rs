//! `bgmp-amp`: one message a node, on a layered schedule.
//!
//! With r = (y − ω)/(V + σ²), a column receives w = |h|²·(1/(V + σ²)) and Z = hᴴ·r + w·x, and a
//! block of columns sends V = |H|²·mse and ω = H·x − V∘r. Refreshing r after each block, and not
//! once an iteration, about halves the iterations and leaves the fixed points as they are.

mod batch;
mod kernel;
mod rows;

use super::method::Step;
use super::prior::{Belief, Evidence, Prior};
use super::track::Track;
use crate::matrix::{Columns, Layout, rough::ROUNDING};
use crate::simd::{Buffer, Real, Simd};
use crate::{Algorithm, Matrix, Options};
use batch::Batch;
use kernel::Chunk;
use num_complex::Complex64;
use rayon::prelude::*;
use rows::{Rows, Shape};

pub(super) struct Amp<'a, T, const C: bool> {
    shape: Shape<'a, T>,
    simd: Simd,
    rough: Option<&'a [u32]>,
    states: Vec<State<T, C>>,
    /// Each chunk's H·x and variance, in planes like the rows', and its sum for a separable H.
    outputs: Vec<(Buffer<T>, f64)>,
    /// Present where vectors share their passes over H.
    batches: Vec<Batch<T>>,
}

/// What AMP keeps of one vector.
struct State<T, const C: bool> {
    rows: Rows<T, C>,
    /// The mean of each column as the rows know it, which under damping lags the belief.
    sent: Vec<Complex64>,
}

/// Fewer vectors than this gain nothing from a matrix product.
const SMALLEST_BATCH: usize = 6;

/// The memory of the 16-bit copy of H, which only `auto` makes, and only where there is room.
pub(super) fn rough_bytes(layout: &Layout, vectors: usize, options: &Options) -> f64 {
    let fits = |&bytes: &f64| options.memory_limit.is_none_or(|limit| bytes <= limit as f64);
    let wanted = options.algorithm == Algorithm::Auto && vectors < SMALLEST_BATCH;
    layout.rough_bytes().filter(fits).filter(|_| wanted).unwrap_or(0.0)
}

impl<'a, T: Real, const C: bool> Amp<'a, T, C> {
    pub fn new(matrix: &'a Matrix, h: &'a Columns<T>, tracks: &[Track], options: &Options) -> Self {
        let (profile, simd) = (matrix.profile(), options.simd);
        let shape = Shape::new(h, profile);
        let state = |track: &Track| State {
            rows: Rows::new(&shape, track),
            sent: vec![Complex64::ZERO; h.cols],
        };
        let block_edges = h.values.len() / h.cols * shape.block;
        let chunks = (block_edges / (64 * h.stride).max(1 << 15)).clamp(1, 16);
        let chunks =
            if h.pattern.is_some() && block_edges > 1 << 16 { chunks.max(2) } else { chunks };
        let shared = shape.separable && tracks.len() >= SMALLEST_BATCH;
        let batches = if shared { batch::count(tracks.len()) } else { 0 };
        // What all columns share would be rounded too, and it may dwarf the rest.
        let may_round = shape.separable
            && profile.centred.is_none()
            && rough_bytes(&matrix.layout, tracks.len(), options) > 0.0;
        Self {
            rough: may_round.then(|| matrix.rough(h)),
            states: tracks.iter().map(state).collect(),
            outputs: (0..chunks).map(|_| (Buffer::zeroed(shape.len()), 0.0)).collect(),
            batches: (0..batches)
                .map(|_| Batch::new(&shape, tracks.len().div_ceil(batches)))
                .collect(),
            shape,
            simd,
        }
    }

    fn step_one(&mut self, index: usize, track: &mut Track) {
        let (shape, simd, State { rows, sent }) = (&self.shape, self.simd, &mut self.states[index]);
        let hidden =
            track.fit.rows == 0.0 || track.fit.prediction_error() > 200.0 * ROUNDING * track.power;
        let rough = self.rough.filter(|_| hidden);
        let Track { beliefs, prior, noise, step, .. } = track;
        let blocks = beliefs.chunks_mut(shape.block).zip(sent.chunks_mut(shape.block));
        for (block, (beliefs, sent)) in blocks.enumerate() {
            simd.vectorise(
                #[inline(always)]
                || rows.prepare(shape, *noise),
            );
            let size = beliefs.len().div_ceil(self.outputs.len()).next_multiple_of(kernel::GROUP);
            let outputs = &mut self.outputs[..beliefs.len().div_ceil(size)];
            let chunks = beliefs.par_chunks_mut(size).zip(sent.par_chunks_mut(size));
            chunks.zip(&mut *outputs).enumerate().for_each(
                |(i, ((beliefs, sent), (out, spread)))| {
                    let first = block * shape.block + i * size;
                    let mut nodes =
                        Nodes::new(shape, rows.gain, prior, *step, first, beliefs, sent);
                    out.fill(T::ZERO);
                    simd.run(Chunk::<T, C> {
                        shape,
                        rough,
                        message: &rows.message,
                        out,
                        nodes: &mut nodes,
                    });
                    *spread = nodes.spread;
                },
            );
            let Some(((out, spread), others)) = outputs.split_first_mut() else { continue };
            let used = if shape.separable && !C { shape.h.stride } else { shape.len() };
            for (other, more) in others {
                out.iter_mut().zip(&other[..used]).for_each(|(sum, &value)| *sum += value);
                *spread += *more;
            }
            simd.vectorise(
                #[inline(always)]
                || rows.commit(shape, block, out, *spread, *step),
            );
        }
        track.fit = rows.finish(shape, track.noise);
    }
}

impl<T: Real, const C: bool> Step for Amp<'_, T, C> {
    fn step(&mut self, tracks: &mut [Track]) {
        let live = tracks.iter().filter(|track| track.live).count();
        if self.batches.is_empty() || live < SMALLEST_BATCH {
            let live = tracks.iter_mut().enumerate().filter(|(_, track)| track.live);
            return live.for_each(|(index, track)| self.step_one(index, track));
        }
        let size = tracks.len().div_ceil(self.batches.len());
        let groups = tracks.par_chunks_mut(size).zip(self.states.par_chunks_mut(size));
        groups.zip(&mut self.batches).for_each(|((tracks, states), batch)| {
            self.simd.vectorise(
                #[inline(always)]
                || batch.step(&self.shape, tracks, states),
            );
        });
    }
}

/// The variable nodes of some neighbouring columns.
struct Nodes<'a> {
    first: usize,
    beliefs: &'a mut [Belief],
    sent: &'a mut [Complex64],
    prior: &'a Prior,
    step: f64,
    energy: &'a [f64],
    /// For a separable H, a column's weight over its energy.
    gain: Option<f64>,
    /// The sum of the columns' energies times their variances.
    spread: f64,
}

impl<'a> Nodes<'a> {
    fn new<T>(
        shape: &Shape<'a, T>,
        gain: f64,
        prior: &'a Prior,
        step: f64,
        first: usize,
        beliefs: &'a mut [Belief],
        sent: &'a mut [Complex64],
    ) -> Self {
        let (energy, gain) = (&shape.column_energy[first..], shape.separable.then_some(gain));
        Self { first, beliefs, sent, prior, step, energy, gain, spread: 0.0 }
    }

    /// Updates node `i` from hᴴ·r and, unless H is separable, its weight.
    #[inline(always)]
    fn update(&mut self, i: usize, correlation: Complex64, weight: f64) -> (Complex64, f64) {
        let weight = self.gain.map_or(weight, |gain| gain * self.energy[i]);
        let sent = &mut self.sent[i];
        let evidence = Evidence { weight, pull: correlation + *sent * weight };
        let belief = self.prior.at(self.first + i).posterior(evidence);
        *sent += (belief.mean - *sent) * self.step;
        self.spread += self.energy[i] * belief.variance;
        self.beliefs[i] = belief;
        // Too small to matter, and in f32 small enough to be a slow denormal.
        let flush = |value: f64| if value.abs() < 1e-24 { 0.0 } else { value };
        (Complex64::new(flush(belief.mean.re), flush(belief.mean.im)), flush(belief.variance))
    }
}
