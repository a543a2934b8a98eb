//! `f64` or `Complex64` as dense linear algebra computes with it.

use crate::value::Value;
use num_complex::Complex64;
use std::ops::{Add, AddAssign, Mul, Sub};

pub(crate) trait Scalar:
    Value
    + faer::traits::ComplexField<Real = f64>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + AddAssign
{
    #[inline(always)]
    fn real(value: f64) -> Self {
        Self::narrow(value.into())
    }

    #[inline(always)]
    fn scaled(self, factor: f64) -> Self {
        Self::narrow(self.widen() * factor)
    }

    #[inline(always)]
    fn conjugated(self) -> Self {
        Self::narrow(self.widen().conj())
    }

    /// The squared modulus.
    #[inline(always)]
    fn square(self) -> f64 {
        (self.conjugated() * self).widen().re
    }
}

impl Scalar for f64 {}
impl Scalar for Complex64 {}

/// aᴴ·b, with a sum for each lane so that it vectorises.
#[inline(always)]
pub(crate) fn dot<F: Scalar>(a: &[F], b: &[F]) -> F {
    const LANES: usize = 16;
    let (a_blocks, a_rest) = a.as_chunks::<LANES>();
    let (b_blocks, b_rest) = b.as_chunks::<LANES>();
    let mut sums = [F::real(0.0); LANES];
    for (a, b) in a_blocks.iter().zip(b_blocks) {
        for i in 0..LANES {
            sums[i] += a[i].conjugated() * b[i];
        }
    }
    let rest = a_rest.iter().zip(b_rest).map(|(&a, &b)| a.conjugated() * b);
    sums.into_iter().chain(rest).fold(F::real(0.0), |total, term| total + term)
}

/// `sum` ← `sum` + `values`·`factor`.
#[inline(always)]
pub(crate) fn add_scaled<F: Scalar>(sum: &mut [F], values: &[F], factor: F) {
    for (sum, &value) in sum.iter_mut().zip(values) {
        *sum += value * factor;
    }
}
