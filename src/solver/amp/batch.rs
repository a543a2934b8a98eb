//! AMP for many vectors at once: two matrix products a block serve them all.

use super::rows::Shape;
use super::{Nodes, State};
use crate::simd::{Buffer, Real, leave_wide_registers};
use crate::solver::track::Track;
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};
use num_complex::Complex64;

/// How many batches the vectors are split into. Each goes to one thread.
pub(super) fn count(vectors: usize) -> usize {
    vectors.div_ceil(32).max(2)
}

/// Complex values go through real products, with a column or a row for each part.
pub(super) struct Batch<T> {
    /// The messages r on the way in, and H·x on the way out.
    by_row: Mat<T>,
    /// Hᵀ·r on the way in, and x on the way out; transposed, which spares repacking H.
    by_column: Mat<T>,
    spreads: Vec<f64>,
    out: Buffer<T>,
}

impl<T: Real> Batch<T> {
    pub fn new(shape: &Shape<'_, T>, vectors: usize) -> Self {
        let parts = shape.h.parts();
        Self {
            by_row: Mat::zeros(shape.h.stride, vectors * parts),
            by_column: Mat::zeros(vectors * parts, shape.block * parts),
            spreads: vec![0.0; vectors],
            out: Buffer::zeroed(shape.len()),
        }
    }

    #[inline(always)]
    pub fn step<const C: bool>(
        &mut self,
        shape: &Shape<'_, T>,
        tracks: &mut [Track],
        states: &mut [State<T, C>],
    ) {
        let (stride, parts) = (shape.h.stride, shape.h.parts());
        let width = parts * live(tracks, states).count();
        // The place of a part among the row planes, which have the variance in the middle.
        let plane = |part: usize| 2 * part * stride..(2 * part + 1) * stride;
        for (block, first) in (0..shape.h.cols).step_by(shape.block).enumerate() {
            let columns = first..shape.h.cols.min(first + shape.block);
            let height = parts * columns.len();
            let values = shape.h.slice(columns.start * stride..columns.end * stride);
            let h = MatRef::from_column_major_slice(values, stride, height);

            for (t, (track, state)) in live(tracks, states) {
                state.rows.prepare(shape, track.noise);
                for part in 0..parts {
                    let column = self.by_row.col_as_slice_mut(t * parts + part);
                    column.copy_from_slice(&state.rows.message[plane(part)]);
                }
            }
            let (into, from) = (
                self.by_column.get_mut(..width, ..height).transpose_mut(),
                self.by_row.get(.., ..width),
            );
            matmul(into, Accum::Replace, h.transpose(), from, T::of(1.0), Par::Seq);
            leave_wide_registers();

            for (t, (track, state)) in live(tracks, states) {
                let (beliefs, sent) =
                    (&mut track.beliefs[columns.clone()], &mut state.sent[columns.clone()]);
                let mut nodes = Nodes::new(
                    shape,
                    state.rows.gain,
                    &track.prior,
                    track.step,
                    first,
                    beliefs,
                    sent,
                );
                for i in 0..columns.len() {
                    let (row, col, mut x) =
                        (i * parts, t * parts, self.by_column.as_mut().transpose_mut());
                    let at =
                        |down: usize, right: usize| -> f64 { x[(row + down, col + right)].into() };
                    let correlation = match C {
                        true => Complex64::new(at(0, 0) + at(1, 1), at(0, 1) - at(1, 0)),
                        false => at(0, 0).into(),
                    };
                    let (mean, _) = nodes.update(i, correlation, 0.0);
                    x[(row, col)] = T::of(mean.re);
                    if C {
                        x[(row + 1, col + 1)] = T::of(mean.re);
                        (x[(row, col + 1)], x[(row + 1, col)]) = (T::of(mean.im), T::of(-mean.im));
                    }
                }
                self.spreads[t] = nodes.spread;
            }
            let (into, from) = (
                self.by_row.get_mut(.., ..width),
                self.by_column.get(..width, ..height).transpose(),
            );
            matmul(into, Accum::Replace, h, from, T::of(1.0), Par::Seq);
            leave_wide_registers();

            for (t, (track, state)) in live(tracks, states) {
                for part in 0..parts {
                    self.out[plane(part)]
                        .copy_from_slice(self.by_row.col_as_slice(t * parts + part));
                }
                state.rows.commit(shape, block, &mut self.out, self.spreads[t], track.step);
            }
        }
        for (_, (track, state)) in live(tracks, states) {
            track.fit = state.rows.finish(shape, track.noise);
        }
    }
}

fn live<'a, S>(
    tracks: &'a mut [Track],
    states: &'a mut [S],
) -> impl Iterator<Item = (usize, (&'a mut Track, &'a mut S))> {
    tracks.iter_mut().zip(states).filter(|(track, _)| track.live).enumerate()
}
