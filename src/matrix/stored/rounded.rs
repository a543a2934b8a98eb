//! A copy of H with a byte for each entry, which quarters the memory traffic of a pass.
//!
//! A word holds one row of four neighbouring columns. A column's value is the word, shifted until
//! its byte is on top, as a signed number. The bytes below are left in, and the rounding allows for them.

use super::{Columns, Stored};
use crate::matrix::layout::{Layout, Precision};
use crate::simd::{Buffer, Floats, Real, Simd};
use rayon::prelude::*;

/// Columns in a word.
pub(crate) const PACKED: usize = 4;
/// Entries from which H in f32 has outgrown the last-level cache, so that a pass waits for memory.
const FROM_ENTRIES: f64 = 1.2e7;
/// What a step of the top byte adds to a word, and the most steps, with one spare for the bytes below.
const STEP: f32 = (1 << 24) as f32;
const MOST_STEPS: f32 = 126.0;
/// Adding this to a small f32 leaves its nearest integer in the lowest bits.
const ROUNDER: f32 = (3 << 22) as f32;

impl Layout {
    /// The memory of the copy, if H is of a kind and size that gains by one.
    pub fn rounded_bytes(&self) -> Option<f64> {
        let plain = !self.is_sparse() && !self.complex && self.precision == Precision::F32;
        (plain && self.edges() >= FROM_ENTRIES).then(|| self.edges())
    }
}

pub(crate) struct Rounded {
    words: Buffer<u32>,
    stride: usize,
    /// What each column's values are multiplied by.
    pub units: Vec<f32>,
}

impl Stored {
    /// `h` is its own storage.
    pub fn rounded<T: Real>(&self, h: &Columns<T>) -> &Rounded {
        self.rounded.get_or(|| Rounded::new(bytemuck::cast_slice(&h.values), h.stride))
    }
}

impl Rounded {
    fn new(values: &[f32], stride: usize) -> Self {
        let mut units = vec![0.0; values.len() / stride];
        let mut words = Buffer::zeroed(units.len().div_ceil(PACKED) * stride);
        let groups = words.par_chunks_mut(stride).zip(units.par_chunks_mut(PACKED));
        groups.zip(values.par_chunks(PACKED * stride)).for_each(|((words, units), values)| {
            Simd::default().vectorise(
                #[inline(always)]
                || {
                    for (j, column) in values.chunks(stride).enumerate() {
                        units[j] = pack(column, j, words);
                    }
                },
            );
        });
        Self { words, stride, units }
    }

    /// The words that hold column `k`.
    #[inline(always)]
    pub fn words(&self, k: usize) -> &[u32] {
        &self.words[k / PACKED * self.stride..][..self.stride]
    }

    /// The mean square of what the rounding changed in an entry of column `k`.
    pub fn variance(&self, k: usize) -> f64 {
        f64::from(self.units[k] * STEP).powi(2) / 12.0
    }

    /// Adds `factor` times what column `k` has lost to `sums`, which start at row `top`. `exact`
    /// is that column of H.
    #[inline(always)]
    pub fn add_loss<T: Real>(&self, k: usize, exact: &[T], factor: T, top: usize, sums: &mut [T]) {
        let unit = self.units[k];
        for ((sum, &exact), &word) in sums.iter_mut().zip(&exact[top..]).zip(&self.words(k)[top..])
        {
            *sum += (exact - T::of((value(word, k % PACKED) * unit).into())) * factor;
        }
    }

    pub(super) fn bytes(&self) -> usize {
        size_of_val(&self.words[..]) + size_of_val(&self.units[..])
    }
}

#[inline(always)]
fn shift(j: usize) -> u32 {
    8 * (PACKED - 1 - j) as u32
}

#[inline(always)]
fn value(word: u32, j: usize) -> f32 {
    (word << shift(j)) as i32 as f32
}

/// Puts `column` into byte `j` of the words, whose lower bytes are final, and returns its unit.
#[inline(always)]
fn pack(column: &[f32], j: usize, words: &mut [u32]) -> f32 {
    // The bits of moduli are in their order, and a maximum of integers vectorises.
    let largest =
        f32::from_bits(column.iter().fold(0, |most, entry| entry.abs().to_bits().max(most)));
    let per_entry = (MOST_STEPS / largest).min(f32::MAX);
    for (word, &entry) in words.iter_mut().zip(column) {
        let steps = entry * per_entry - value(*word, j) / STEP;
        *word |= ((steps + ROUNDER).to_bits() & 0xff) << (8 * j);
    }
    largest / MOST_STEPS / STEP
}

/// The values of a word's column `j` from a register of words, where `F` is f32.
#[inline(always)]
pub(crate) fn unpack<S: pulp::Simd, F: Floats>(
    simd: S,
    words: F::Register<S>,
    j: usize,
) -> F::Register<S> {
    let mut lanes = [simd.wrapping_dyn_shl_u32s(bytemuck::cast(words), simd.splat_u32s(shift(j)))];
    // pulp has no conversion. The compiler turns this loop into one.
    for lane in bytemuck::cast_slice_mut::<_, u32>(&mut lanes) {
        *lane = (*lane as i32 as f32).to_bits();
    }
    bytemuck::cast(lanes[0])
}
