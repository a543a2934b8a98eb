//! AMP for many vectors at once: two matrix products a block serve them all.

use super::messages::Messages;
use super::nodes::Nodes;
use super::sweep::Sweep;
use crate::cancel::checkpoint;
use crate::simd::{Buffer, Real, leave_wide_registers};
use crate::solver::state::State;
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};
use num_complex::Complex64;

/// How many batches the vectors are split into. Each goes to one thread, and past
/// 32 vectors a product gets no faster.
pub(super) fn count(vectors: usize) -> usize {
    vectors.div_ceil(32).max(2)
}

/// Complex values go through real products, with a column or a row for each part.
pub(super) struct Batch<T> {
    /// The messages r on the way in, and H·x on the way out.
    by_row: Mat<T>,
    /// Hᵀ·r on the way in, and x on the way out; transposed, which spares repacking H.
    by_column: Mat<T>,
    variances: Vec<f64>,
    out: Buffer<T>,
}

impl<T: Real> Batch<T> {
    pub fn new(sweep: &Sweep<'_, T>, vectors: usize) -> Self {
        let parts = sweep.h.parts();
        Self {
            by_row: Mat::zeros(sweep.h.stride, vectors * parts),
            by_column: Mat::zeros(vectors * parts, sweep.block * parts),
            variances: vec![0.0; vectors],
            out: Buffer::zeroed(sweep.len()),
        }
    }

    #[inline(always)]
    pub fn step<const C: bool>(
        &mut self,
        sweep: &Sweep<'_, T>,
        states: &mut [State],
        messages: &mut [Messages<T, C>],
    ) {
        let stride = sweep.h.stride;
        let parts = sweep.h.parts();
        let width = parts * live(states, messages).count();
        // The place of a part among the row planes, which have the variance in the middle.
        let plane = |part: usize| 2 * part * stride..(2 * part + 1) * stride;
        for (block, first) in (0..sweep.h.cols).step_by(sweep.block).enumerate() {
            let columns = first..sweep.h.cols.min(first + sweep.block);
            let height = parts * columns.len();
            let values = sweep.h.slice(columns.start * stride..columns.end * stride);
            let h = MatRef::from_column_major_slice(values, stride, height);

            for (t, (state, own)) in live(states, messages) {
                own.rows.prepare(sweep, state.noise.variance);
                for part in 0..parts {
                    let column = self.by_row.col_as_slice_mut(t * parts + part);
                    column.copy_from_slice(&own.rows.message[plane(part)]);
                }
            }
            let into = self.by_column.get_mut(..width, ..height).transpose_mut();
            let from = self.by_row.get(.., ..width);
            matmul(into, Accum::Replace, h.transpose(), from, T::of(1.0), Par::Seq);
            leave_wide_registers();

            for (t, (state, own)) in live(states, messages) {
                checkpoint();
                let beliefs = &mut state.beliefs[columns.clone()];
                let sent = &mut own.sent[columns.clone()];
                let mut nodes = Nodes::new(
                    sweep,
                    own.rows.mean_precision,
                    &state.prior,
                    state.step,
                    first,
                    beliefs,
                    sent,
                );
                for i in 0..columns.len() {
                    let row = i * parts;
                    let col = t * parts;
                    let mut x = self.by_column.as_mut().transpose_mut();
                    let at =
                        |down: usize, right: usize| -> f64 { x[(row + down, col + right)].into() };
                    let correlation = if C {
                        Complex64::new(at(0, 0) + at(1, 1), at(0, 1) - at(1, 0))
                    } else {
                        at(0, 0).into()
                    };
                    let (mean, _) = nodes.update(i, correlation, 0.0);
                    x[(row, col)] = T::of(mean.re);
                    if C {
                        x[(row + 1, col + 1)] = T::of(mean.re);
                        x[(row, col + 1)] = T::of(mean.im);
                        x[(row + 1, col)] = T::of(-mean.im);
                    }
                }
                self.variances[t] = nodes.variance_sum;
            }
            let into = self.by_row.get_mut(.., ..width);
            let from = self.by_column.get(..width, ..height).transpose();
            matmul(into, Accum::Replace, h, from, T::of(1.0), Par::Seq);
            leave_wide_registers();

            for (t, (state, own)) in live(states, messages) {
                for part in 0..parts {
                    self.out[plane(part)]
                        .copy_from_slice(self.by_row.col_as_slice(t * parts + part));
                }
                own.rows.commit(sweep, block, &mut self.out, self.variances[t], state.step);
            }
        }
        for (_, (state, own)) in live(states, messages) {
            state.fit = own.rows.finish(sweep, &mut state.noise);
        }
    }
}

fn live<'a, S>(
    states: &'a mut [State],
    messages: &'a mut [S],
) -> impl Iterator<Item = (usize, (&'a mut State, &'a mut S))> {
    states.iter_mut().zip(messages).filter(|(state, _)| state.live).enumerate()
}
