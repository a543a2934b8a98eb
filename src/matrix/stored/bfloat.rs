//! A copy of H in bfloat16, which halves the memory traffic of a pass whose own error
//! still hides the rounding.

use super::{Columns, Stored};
use crate::matrix::layout::{Layout, Precision};
use crate::simd::{Buffer, Floats, Real};
use rayon::prelude::*;

/// The variance that the rounding adds to a measurement, over the measurements' power.
pub(crate) const ROUNDING: f64 = 3e-6;

/// Entries from which H in f32 has outgrown the last-level cache, so that a pass waits for memory.
const FROM_ENTRIES: f64 = 1.2e7;

impl Layout {
    /// The memory of the copy, if H is of a kind and size that gains by one.
    pub fn bfloat_bytes(&self) -> Option<f64> {
        let plain = !self.is_sparse() && !self.complex && self.precision == Precision::F32;
        (plain && self.edges() >= FROM_ENTRIES).then(|| 2.0 * self.edges())
    }
}

impl Stored {
    /// Each word holds the leading 16 bits of two f32, from an even column and from the next.
    pub fn bfloat<T: Real>(&self, h: &Columns<T>) -> &[u32] {
        let round = |value: u32| (value + 0x8000) >> 16;
        self.bfloat
            .get_or(|| {
                let mut copy = Buffer::zeroed(h.cols.div_ceil(2) * h.stride);
                let values = bytemuck::cast_slice::<T, u32>(&h.values);
                copy.par_chunks_mut(h.stride).zip(values.par_chunks(2 * h.stride)).for_each(
                    |(words, both)| {
                        let (even, odd) = both.split_at(h.stride);
                        words.iter_mut().zip(even).for_each(|(word, &value)| *word = round(value));
                        words
                            .iter_mut()
                            .zip(odd)
                            .for_each(|(word, &value)| *word |= round(value) << 16);
                    },
                );
                copy
            })
            .as_ref()
    }
}

/// One column's values from a register of the copy's words, where `F` is f32.
#[inline(always)]
pub(crate) fn unpack<S: pulp::Simd, F: Floats>(
    simd: S,
    words: F::Register<S>,
    column: usize,
) -> F::Register<S> {
    // A loop over the lanes would not do: for AVX-512 the compiler splits it into scalar pieces.
    let words = bytemuck::cast(words);
    bytemuck::cast(if column.is_multiple_of(2) {
        simd.wrapping_dyn_shl_u32s(words, simd.splat_u32s(16))
    } else {
        simd.and_u32s(words, simd.splat_u32s(0xffff_0000))
    })
}
