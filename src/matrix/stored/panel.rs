//! Hᵀ times many vectors in one pass over a dense real H, in f64.
//!
//! A product's bits do not depend on the vectors beside it, as a matrix product's would. So a
//! column of HᴴH is the same whichever solve put it in the cache.

use super::Columns;
use crate::simd::{Buffer, Lanes, Real, Simd, prefetch};
use bytemuck::cast_slice;
use pulp::WithSimd;
use rayon::prelude::*;
use std::ops::Range;

/// A tile of this many rows and columns stays in the first-level cache.
const HEIGHT: usize = 512;
const WIDTH: usize = 4;
/// As many vectors as leave their sums with a tile in sixteen registers.
const VECTORS: usize = 3;
/// Cache lines that are asked for at a time. More would stall the arithmetic.
const LINES: usize = 16;

/// `vectors` lie one after another, each padded like a column. The result has all the products of
/// the first column, and then of the next. A thread takes at least `chunk` columns.
pub(super) fn correlate<T: Real>(h: &Columns<T>, vectors: &[f64], chunk: usize) -> Vec<f64> {
    let count = vectors.len() / h.stride;
    let chunk = chunk.max(8 * WIDTH).next_multiple_of(WIDTH);
    let mut sums = vec![0.0; h.cols * count];
    sums.par_chunks_mut(chunk * count).enumerate().for_each(|(i, sums)| {
        Simd::default().run(Panel { h, first: i * chunk, vectors, sums });
    });
    sums
}

struct Panel<'a, T> {
    h: &'a Columns<T>,
    first: usize,
    vectors: &'a [f64],
    sums: &'a mut [f64],
}

impl<T: Real> WithSimd for Panel<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, simd: S) {
        let Self { h, first, vectors, sums } = self;
        let count = vectors.len() / h.stride;
        let mut tile = Buffer::<f64>::zeroed(WIDTH * HEIGHT.min(h.stride));
        for top in (0..h.stride).step_by(HEIGHT) {
            let rows = top..h.stride.min(top + HEIGHT);
            for (left, sums) in (first..).step_by(WIDTH).zip(sums.chunks_mut(WIDTH * count)) {
                for (k, wide) in (left..h.cols).zip(tile.chunks_exact_mut(rows.len()).take(WIDTH)) {
                    for (wide, &value) in wide.iter_mut().zip(&h.slice(h.span(k))[rows.clone()]) {
                        *wide = value.into();
                    }
                }
                // The next tile comes from memory while this one is multiplied.
                let mut ahead = (left + WIDTH..left + 2 * WIDTH).flat_map(|k| {
                    rows.clone().step_by(64 / size_of::<T>()).map(move |m| k * h.stride + m)
                });
                let tile = Tile { values: &tile, rows: rows.clone(), stride: h.stride };
                let grouped = count - count % VECTORS;
                for j in (0..grouped).step_by(VECTORS) {
                    ahead.by_ref().take(LINES).for_each(|place| prefetch(&h.values, place));
                    tile.add::<S, VECTORS>(simd, vectors, j, sums);
                }
                for j in grouped..count {
                    tile.add::<S, 1>(simd, vectors, j, sums);
                }
            }
        }
    }
}

struct Tile<'a> {
    values: &'a [f64],
    rows: Range<usize>,
    stride: usize,
}

impl Tile<'_> {
    /// Adds its products with `N` vectors from the `first` on, for the columns that `sums` has.
    #[inline(always)]
    fn add<S: pulp::Simd, const N: usize>(
        &self,
        simd: S,
        vectors: &[f64],
        first: usize,
        sums: &mut [f64],
    ) {
        let height = self.rows.len();
        let len = height * size_of::<f64>() / size_of::<S::f64s>();
        let mut columns: [&[S::f64s]; WIDTH] = [&[]; WIDTH];
        for (k, column) in columns.iter_mut().enumerate() {
            *column = &cast_slice(&self.values[k * height..][..height])[..len];
        }
        let mut parts: [&[S::f64s]; N] = [&[]; N];
        for (j, part) in parts.iter_mut().enumerate() {
            *part = &cast_slice(&vectors[(first + j) * self.stride..][self.rows.clone()])[..len];
        }
        let mut products = [[Lanes::<S, f64>::splat(simd, 0.0); N]; WIDTH];
        for i in 0..len {
            for k in 0..WIDTH {
                for j in 0..N {
                    let entry = Lanes::<S, f64>(simd, columns[k][i]);
                    products[k][j] = entry.mul_add(Lanes(simd, parts[j][i]), products[k][j]);
                }
            }
        }
        let mut totals = [[0.0; N]; WIDTH];
        for k in 0..WIDTH {
            for j in 0..N {
                totals[k][j] = products[k][j].sum();
            }
        }
        for (sums, totals) in sums.chunks_mut(vectors.len() / self.stride).zip(totals) {
            sums[first..].iter_mut().zip(totals).for_each(|(sum, total)| *sum += total);
        }
    }
}
