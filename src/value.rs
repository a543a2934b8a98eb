//! The two kinds of number that a signal can hold.

use num_complex::Complex64;

/// `f64` or [`Complex<f64>`](nalgebra::Complex). No other type can implement it.
pub trait Value: sealed::Convert + nalgebra::Scalar + Copy + Send + Sync {}

impl Value for f64 {}
impl Value for Complex64 {}

mod sealed {
    use num_complex::Complex64;

    pub trait Convert {
        const COMPLEX: bool;
        fn widen(self) -> Complex64;
        fn narrow(value: Complex64) -> Self;
    }

    impl Convert for f64 {
        const COMPLEX: bool = false;
        #[inline]
        fn widen(self) -> Complex64 {
            self.into()
        }
        #[inline]
        fn narrow(value: Complex64) -> Self {
            value.re
        }
    }

    impl Convert for Complex64 {
        const COMPLEX: bool = true;
        #[inline]
        fn widen(self) -> Complex64 {
            self
        }
        #[inline]
        fn narrow(value: Complex64) -> Self {
            value
        }
    }
}

/// The larger part's magnitude, which unlike the modulus cannot overflow.
#[inline]
pub(crate) fn magnitude(value: Complex64) -> f64 {
    value.re.abs().max(value.im.abs())
}

pub(crate) fn energy(values: &[Complex64]) -> f64 {
    values.iter().map(Complex64::norm_sqr).sum()
}

/// aᴴ·b.
pub(crate) fn inner(a: &[Complex64], b: &[Complex64]) -> Complex64 {
    a.iter().zip(b).map(|(a, b)| a.conj() * b).sum()
}

/// Removes from `vector` its part along the unit vector `direction`.
pub(crate) fn project(vector: &mut [Complex64], direction: &[Complex64]) {
    let along = inner(direction, vector);
    vector.iter_mut().zip(direction).for_each(|(v, u)| *v -= along * u);
}

/// The power of two at or below `magnitude`, or 1 for zero. Its reciprocal is finite too.
pub(crate) fn power_of_two(magnitude: f64) -> f64 {
    if magnitude > 0.0 { 2f64.powi(libm::ilogb(magnitude).clamp(-1000, 1000)) } else { 1.0 }
}

/// The value that has this share of the others below it, or `None` if there are none.
pub(crate) fn quantile(mut values: Vec<f64>, share: f64) -> Option<f64> {
    let place = (share * values.len().checked_sub(1)? as f64).ceil() as usize;
    Some(*values.select_nth_unstable_by(place, f64::total_cmp).1)
}

/// Of values with their weights. Zero if there is no weight.
pub(crate) fn weighted_mean(values: impl Iterator<Item = (Complex64, f64)>) -> Complex64 {
    let (sum, total) = values.fold((Complex64::ZERO, 0.0), |(sum, total), (value, weight)| {
        (sum + value * weight, total + weight)
    });
    if total > 0.0 { sum / total } else { Complex64::ZERO }
}
