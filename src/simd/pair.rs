//! Real or complex lanes behind one type, so that each kernel is written once.

use super::{Floats, Lanes};
use num_complex::Complex64;
use pulp::Simd;
use std::ops::{Add, Sub};

/// When `C` is false, `im` is never read from memory or written to it, and its arithmetic compiles away.
#[derive(Clone, Copy)]
pub(crate) struct Pair<S: Simd, T: Floats, const C: bool> {
    pub re: Lanes<S, T>,
    pub im: Lanes<S, T>,
}

impl<S: Simd, T: Floats, const C: bool> Pair<S, T, C> {
    #[inline(always)]
    pub fn splat(simd: S, value: Complex64) -> Self {
        Self { re: Lanes::splat(simd, value.re), im: Lanes::splat(simd, value.im) }
    }

    #[inline(always)]
    pub fn load(simd: S, re: &[T::Register<S>], im: &[T::Register<S>], i: usize) -> Self {
        Self { re: Lanes(simd, re[i]), im: Lanes(simd, if C { im[i] } else { re[i] }) }
    }

    #[inline(always)]
    pub fn store(self, re: &mut [T::Register<S>], im: &mut [T::Register<S>], i: usize) {
        re[i] = self.re.1;
        if C {
            im[i] = self.im.1;
        }
    }

    #[inline(always)]
    pub fn scale(self, factor: Lanes<S, T>) -> Self {
        Self { re: self.re * factor, im: self.im * factor }
    }

    #[inline(always)]
    pub fn times(self, other: Self) -> Self {
        let im = self.re.mul_add(other.im, self.im * other.re);
        Self {
            re: if C { self.re * other.re - self.im * other.im } else { self.re * other.re },
            im,
        }
    }

    /// `self * other + term`.
    #[inline(always)]
    pub fn mul_add(self, other: Self, term: Self) -> Self {
        let re = self.re.mul_add(other.re, term.re);
        if !C {
            // The compiler keeps an unused sum that a loop carries.
            return Self { re, ..term };
        }
        let im = self.re.mul_add(other.im, self.im.mul_add(other.re, term.im));
        Self { re: re - self.im * other.im, im }
    }

    #[inline(always)]
    pub fn conj(self) -> Self {
        Self { re: self.re, im: self.im.constant(0.0) - self.im }
    }

    /// The real part of `conj(self) * other`.
    #[inline(always)]
    pub fn dot(self, other: Self) -> Lanes<S, T> {
        if C { self.re.mul_add(other.re, self.im * other.im) } else { self.re * other.re }
    }

    #[inline(always)]
    pub fn norm_sqr(self) -> Lanes<S, T> {
        self.dot(self)
    }

    #[inline(always)]
    pub fn sum(self) -> Complex64 {
        Complex64::new(self.re.sum(), if C { self.im.sum() } else { 0.0 })
    }
}

impl<S: Simd, T: Floats, const C: bool> Add for Pair<S, T, C> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl<S: Simd, T: Floats, const C: bool> Sub for Pair<S, T, C> {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}
