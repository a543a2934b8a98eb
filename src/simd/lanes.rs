//! One register of floats, with operators, `exp` and `ln`.

use super::Floats;
use pulp::Simd;
use std::f64::consts::{LN_2, LOG2_E, SQRT_2};
use std::ops::{Add, Div, Mul, Sub};

#[derive(Clone, Copy)]
pub(crate) struct Lanes<S: Simd, T: Floats>(pub S, pub T::Register<S>);

macro_rules! operators {
    ($($operator:ident :: $method:ident = $instruction:ident),*) => {$(
        impl<S: Simd, T: Floats> $operator for Lanes<S, T> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0, T::$instruction(self.0, self.1, other.1))
            }
        }
    )*};
}
operators!(Add::add = lanes_add, Sub::sub = lanes_sub, Mul::mul = lanes_mul, Div::div = lanes_div);

impl<S: Simd, T: Floats> Lanes<S, T> {
    const SINGLE: bool = T::MANTISSA_BITS < 32;
    /// Adding this to a small number leaves its nearest integer in the lowest bits.
    const ROUNDER: f64 = (1u64 << T::MANTISSA_BITS) as f64;
    /// `exp` saturates here, which keeps products of probabilities clear of slow denormals.
    const EXP_LIMIT: f64 = if Self::SINGLE { 36.0 } else { 120.0 };
    pub const NEAR_ZERO: f64 = LN_2 / 2.0;
    /// Log-odds past which a probability rounds to 1.
    pub const CERTAIN: f64 = (T::MANTISSA_BITS + 2) as f64 * LN_2;

    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        Self(simd, T::splat(simd, value))
    }

    #[inline(always)]
    pub fn constant(self, value: f64) -> Self {
        Self::splat(self.0, value)
    }

    /// `self * factor + term`.
    #[inline(always)]
    pub fn mul_add(self, factor: Self, term: Self) -> Self {
        Self(self.0, T::lanes_mul_add(self.0, [self.1, factor.1, term.1]))
    }

    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        Self(self.0, T::lanes_max(self.0, self.1, other.1))
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        Self(self.0, T::lanes_sqrt(self.0, self.1))
    }

    #[inline(always)]
    pub fn recip(self) -> Self {
        self.constant(1.0) / self
    }

    #[inline(always)]
    pub fn sum(self) -> f64 {
        T::lanes_sum(self.0, self.1)
    }

    /// The exponential, saturating at ±[`Self::EXP_LIMIT`].
    #[inline(always)]
    pub fn exp(self) -> Self {
        let x = self.max(self.constant(-Self::EXP_LIMIT));
        let x = Self(self.0, T::lanes_min(self.0, x.1, self.constant(Self::EXP_LIMIT).1));
        let shift = self.constant(1.5 * Self::ROUNDER + T::EXPONENT_BIAS);
        let biased = x.mul_add(self.constant(LOG2_E), shift);
        let rest = (biased - shift).mul_add(self.constant(-LN_2), x);
        rest.exp_near_zero() * Self(self.0, T::into_exponent::<S>(biased.1))
    }

    /// The exponential of a number within ±[`Self::NEAR_ZERO`].
    #[inline(always)]
    pub fn exp_near_zero(self) -> Self {
        let taylor = const {
            let (mut terms, mut i) = ([1.0; 13], 1);
            while i < terms.len() {
                terms[i] = terms[i - 1] / i as f64;
                i += 1;
            }
            terms
        };
        if Self::SINGLE { self.polynomial(&taylor[..7]) } else { self.polynomial(&taylor) }
    }

    /// ln(1 + self), by a short series when every lane is small. No lane may be negative.
    #[inline(always)]
    pub fn ln_1p(self) -> Self {
        if !self.at_most(1.0 / 64.0) {
            return (self + self.constant(1.0)).ln();
        }
        let taylor = const {
            let (mut terms, mut i) = ([1.0; 9], 1);
            while i < terms.len() {
                terms[i] = if i % 2 == 0 { 1.0 } else { -1.0 } / (i + 1) as f64;
                i += 1;
            }
            terms
        };
        self * if Self::SINGLE { self.polynomial(&taylor[..4]) } else { self.polynomial(&taylor) }
    }

    /// Whether no lane is above `bound`.
    #[inline(always)]
    pub fn at_most(self, bound: f64) -> bool {
        !T::any_negative::<S>((self.constant(bound) - self).1)
    }

    /// The logarithm of a positive number that is not subnormal.
    #[inline(always)]
    pub fn ln(self) -> Self {
        // self = 2ⁿ·m with m in [1/√2, √2), and ln m = 2·atanh((m − 1)/(m + 1)).
        let bits = T::from_exponent::<S>((self * self.constant(SQRT_2)).1);
        let power = Self(self.0, T::into_exponent::<S>(bits));
        let n = Self(self.0, T::lanes_or(self.0, bits, self.constant(Self::ROUNDER).1))
            - self.constant(Self::ROUNDER + T::EXPONENT_BIAS);
        let ratio = (self - power) / (self + power);
        let atanh = const {
            let (mut terms, mut i) = ([0.0; 10], 0);
            while i < terms.len() {
                terms[i] = 2.0 / (2 * i + 1) as f64;
                i += 1;
            }
            terms
        };
        let square = ratio * ratio;
        let series =
            if Self::SINGLE { square.polynomial(&atanh[..4]) } else { square.polynomial(&atanh) };
        n.mul_add(self.constant(LN_2), ratio * series)
    }

    #[inline(always)]
    fn polynomial(self, terms: &[f64]) -> Self {
        let mut value = self.constant(terms[terms.len() - 1]);
        for i in (0..terms.len() - 1).rev() {
            value = value.mul_add(self, self.constant(terms[i]));
        }
        value
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn worst_errors<T: Floats>() -> (f64, f64) {
        let at = |x| Lanes::<_, T>::splat(pulp::Scalar, x);
        (0..4000).map(|i| f64::from(i) / 64.0).fold((0.0, 0.0), |(exp, ln): (f64, f64), x| {
            let exp_error = at(x - 32.0).exp().sum() / (x - 32.0).exp() - 1.0;
            let ln_error = at(1.0 + x * x).ln().sum() - (x * x).ln_1p();
            (exp.max(exp_error.abs()), ln.max(ln_error.abs()))
        })
    }

    #[test]
    fn ln_1p_agrees_with_the_standard_library_on_both_sides_of_its_short_series() {
        for x in (0..400).map(|i| f64::from(i) / 4096.0) {
            let single = Lanes::<_, f32>::splat(pulp::Scalar, x).ln_1p().sum();
            let double = Lanes::<_, f64>::splat(pulp::Scalar, x).ln_1p().sum();
            assert!((single - x.ln_1p()).abs() < 3e-8 && (double - x.ln_1p()).abs() < 1e-16, "{x}");
        }
    }

    #[test]
    fn exp_and_ln_agree_with_the_standard_library() {
        let (single, double) = (worst_errors::<f32>(), worst_errors::<f64>());
        assert!(single.0 < 3e-6 && single.1 < 1e-6, "{single:?}");
        assert!(double.0 < 1e-14 && double.1 < 1e-14, "{double:?}");
    }
}
