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
