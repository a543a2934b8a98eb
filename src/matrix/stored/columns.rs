//! The layout that the kernels sweep: one column after another.

use crate::cancel::checkpoint;
use crate::matrix::layout::Layout;
use crate::simd::{Buffer, PAD, Real};
use num_complex::Complex64;
use rayon::prelude::*;
use std::ops::Range;

/// Columns that are filled together: eight rows of them stay in the first-level cache.
pub(super) const TILE: usize = 64;

/// Calls `each` with every row and column of a tile, a few rows at a time: an order that suits the
/// cache whether the source lies by rows or by columns.
#[inline(always)]
pub(super) fn visit_tile(rows: usize, cols: Range<usize>, mut each: impl FnMut(usize, usize)) {
    for first in (0..rows).step_by(8) {
        checkpoint();
        for k in cols.clone() {
            for m in first..rows.min(first + 8) {
                each(m, k);
            }
        }
    }
}

/// Where the non-zeros of a sparse matrix are: compressed sparse columns, rows ascending.
#[derive(Clone)]
pub(crate) struct Pattern {
    pub starts: Vec<usize>,
    pub rows: Vec<u32>,
}

/// Each column is its real parts and then, if complex, its imaginary parts.
/// A dense column is padded with zeros to `stride`, so that no kernel has a tail.
pub(crate) struct Columns<T> {
    pub rows: usize,
    pub cols: usize,
    pub complex: bool,
    pub stride: usize,
    pub pattern: Option<Pattern>,
    pub values: Buffer<T>,
}

impl<T: Real> Columns<T> {
    pub fn zeroed(layout: &Layout, pattern: Option<Pattern>) -> Self {
        let Layout { rows, cols, complex, .. } = *layout;
        let stride = rows.next_multiple_of(PAD);
        let edges = pattern.as_ref().map_or(stride * cols, |pattern| pattern.rows.len());
        let values = Buffer::zeroed(edges * (1 + usize::from(complex)));
        Self { rows, cols, complex, stride, pattern, values }
    }

    pub fn dense(layout: &Layout, entry: impl Fn(usize, usize) -> Complex64 + Sync) -> Self {
        let mut matrix = Self::zeroed(layout, None);
        let stride = matrix.stride;
        let width = stride * matrix.parts();
        matrix.values.par_chunks_mut(TILE * width).enumerate().for_each(|(tile, values)| {
            visit_tile(layout.rows, 0..values.len() / width, |m, offset| {
                let value = entry(m, tile * TILE + offset);
                values[offset * width + m] = T::of(value.re);
                if layout.complex {
                    values[offset * width + stride + m] = T::of(value.im);
                }
            });
        });
        matrix
    }

    /// `entries` holds the value of each place in `pattern`, in its order.
    pub fn sparse(
        layout: &Layout,
        pattern: Pattern,
        mut entries: impl Iterator<Item = Complex64>,
    ) -> Self {
        let mut matrix = Self::zeroed(layout, Some(pattern));
        for k in 0..layout.cols {
            let span = matrix.span(k);
            let start = span.start * matrix.parts();
            for (i, value) in entries.by_ref().take(span.len()).enumerate() {
                matrix.values[start + i] = T::of(value.re);
                if layout.complex {
                    matrix.values[start + span.len() + i] = T::of(value.im);
                }
            }
        }
        matrix
    }

    /// Numbers in each entry: 1 if real, 2 if complex.
    #[inline(always)]
    pub fn parts(&self) -> usize {
        1 + usize::from(self.complex)
    }

    /// The place of column `k` among all stored entries.
    #[inline(always)]
    pub fn span(&self, k: usize) -> Range<usize> {
        match &self.pattern {
            Some(pattern) => pattern.starts[k]..pattern.starts[k + 1],
            None => k * self.stride..(k + 1) * self.stride,
        }
    }

    #[inline(always)]
    pub fn slice(&self, span: Range<usize>) -> &[T] {
        &self.values[span.start * self.parts()..span.end * self.parts()]
    }

    #[inline(always)]
    pub fn dense_entry(&self, m: usize, k: usize) -> Complex64 {
        let column = self.slice(self.span(k));
        Complex64::new(
            column[m].into(),
            if self.complex { column[self.stride + m].into() } else { 0.0 },
        )
    }

    /// Calls `each` with the row and value of every stored entry of column `k`.
    #[inline(always)]
    pub fn visit(&self, k: usize, mut each: impl FnMut(usize, Complex64)) {
        let span = self.span(k);
        let (re, im) = self.slice(span.clone()).split_at(span.len());
        let value = |i: usize| Complex64::new(re[i].into(), im.get(i).map_or(0.0, |&v| v.into()));
        match &self.pattern {
            Some(pattern) => {
                pattern.rows[span].iter().enumerate().for_each(|(i, &m)| each(m as usize, value(i)))
            }
            None => (0..self.rows).for_each(|m| each(m, value(m))),
        }
    }
}
