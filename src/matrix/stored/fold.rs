//! A column folded into a few signed sums: a count sketch, which costs one read of it.

use super::{Columns, Storage, Stored};
use crate::simd::{Real, Simd};
use num_complex::Complex64;

pub(crate) const BUCKETS: usize = 64;

impl Stored {
    /// Row m of column `k`, times its sign, goes to bucket m mod `BUCKETS`. Also gives the column's
    /// sum.
    pub fn fold(&self, k: usize, signs: &[f64]) -> ([Complex64; BUCKETS], Complex64) {
        let mut parts = [([0.0; BUCKETS], 0.0); 2];
        for (part, folded) in parts.iter_mut().enumerate().take(self.layout.parts() as usize) {
            *folded = Simd::default().vectorise(
                #[inline(always)]
                || match &self.storage {
                    Storage::F32(h) => fold(h, k, part, signs),
                    Storage::F64(h) => fold(h, k, part, signs),
                },
            );
        }
        let [re, im] = parts;
        (std::array::from_fn(|i| Complex64::new(re.0[i], im.0[i])), Complex64::new(re.1, im.1))
    }
}

#[inline(always)]
fn fold<T: Real>(h: &Columns<T>, k: usize, part: usize, signs: &[f64]) -> ([f64; BUCKETS], f64) {
    let span = h.span(k);
    let values = &h.slice(span.clone())[part * span.len()..][..span.len()];
    let [mut buckets, mut sums] = [[0.0; BUCKETS]; 2];
    let mut add = |i: usize, value: T, sign: f64| {
        buckets[i] += sign * value.into();
        sums[i] += value.into();
    };
    if let Some(pattern) = &h.pattern {
        let entries = pattern.rows[span].iter().zip(values);
        entries.for_each(|(&m, &value)| add(m as usize % BUCKETS, value, signs[m as usize]));
    } else {
        let (whole, rest) = values[..h.rows].as_chunks::<BUCKETS>();
        let (signs, last_signs) = signs.as_chunks::<BUCKETS>();
        for (values, signs) in whole.iter().zip(signs) {
            (0..BUCKETS).for_each(|i| add(i, values[i], signs[i]));
        }
        (0..rest.len()).for_each(|i| add(i, rest[i], last_signs[i]));
    }
    (buckets, sums.iter().sum())
}
