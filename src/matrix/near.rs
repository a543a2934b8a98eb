//! For each column, another that is probably a near copy of it, in one pass over H and time linear
//! in K. Each column gets 64 bits from the signs of random projections (Charikar, 2002), and columns
//! that agree in a run of bits are compared in all of them.

use super::probe::signs;
use super::stored::{BUCKETS, Stored};
use crate::cancel::checkpoint;
use num_complex::Complex64;
use rayon::prelude::*;

/// Runs of bits that are tried. They find a correlation of 0.97 nearly always, and one of 0.9 mostly.
const RUNS: u32 = 24;
/// Unrelated columns that agree in a run differ in at most this many bits once in thousands.
const MOST_DIFFERENT: u32 = 12;
const NONE: u32 = u32::MAX;

pub(crate) struct NearCopies(Vec<u32>);

impl NearCopies {
    /// The columns' means take no part.
    pub(super) fn of(h: &Stored) -> Self {
        let rows = h.layout.rows;
        let signs = signs(rows, 0x4e43);
        let mut of_ones = [0.0; BUCKETS];
        signs.iter().enumerate().for_each(|(m, sign)| of_ones[m % BUCKETS] += sign);
        let signature = |k: usize| {
            checkpoint();
            let (mut buckets, sum) = h.fold(k, &signs);
            buckets
                .iter_mut()
                .zip(of_ones)
                .for_each(|(own, ones)| *own -= sum * ones / rows as f64);
            bits(buckets, h.layout.complex)
        };
        let signatures: Vec<_> =
            (0..h.layout.cols).into_par_iter().with_min_len(64).map(signature).collect();
        Self(nearest(&signatures))
    }

    pub fn of_column(&self, k: usize) -> Option<usize> {
        (self.0[k] != NONE).then_some(self.0[k] as usize)
    }
}

/// `None` for a constant column. A factor on the column changes no bit, or all of them.
fn bits(mut values: [Complex64; BUCKETS], is_complex: bool) -> Option<u64> {
    // A Hadamard transform spreads a column of few entries over all the bits.
    for width in (0..BUCKETS.ilog2()).map(|level| 1 << level) {
        for i in (0..BUCKETS).filter(|i| i & width == 0) {
            (values[i], values[i + width]) =
                (values[i] + values[i + width], values[i] - values[i + width]);
        }
    }
    let reference =
        |i: usize| if is_complex { values[(i + 1) % BUCKETS].conj() } else { Complex64::ONE };
    let bit = |i: usize| u64::from((values[i] * reference(i)).re > 0.0) << i;
    values.iter().any(|&value| value != Complex64::ZERO).then(|| (0..BUCKETS).map(bit).sum())
}

fn nearest(signatures: &[Option<u64>]) -> Vec<u32> {
    let width = (signatures.len().ilog2() + 1).clamp(8, 24);
    let mut partners = vec![NONE; signatures.len()];
    let mut distances = vec![MOST_DIFFERENT as u8 + 1; signatures.len()];
    let mut last_with_key = vec![NONE; 1 << width];
    for run in 0..RUNS {
        checkpoint();
        last_with_key.fill(NONE);
        for (k, own) in signatures.iter().enumerate() {
            let Some(own) = *own else { continue };
            let turned = own.rotate_right(run * u64::BITS / RUNS);
            let key = (if turned & 1 == 1 { !turned } else { turned } >> 1) & ((1 << width) - 1);
            let other = std::mem::replace(&mut last_with_key[key as usize], k as u32) as usize;
            let Some(&Some(others)) = signatures.get(other) else { continue };
            let distance = (own ^ others).count_ones().min((own ^ others).count_zeros()) as u8;
            for (column, partner) in [(k, other), (other, k)] {
                if distance < distances[column] {
                    (distances[column], partners[column]) = (distance, partner as u32);
                }
            }
        }
    }
    partners
}
