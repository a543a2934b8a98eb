//! Two registers that act as one. An edge's update is one long chain of dependent instructions, and
//! the processor cannot look far enough ahead to overlap two unless they are interleaved.

use super::Floats;
use pulp::Simd;
use std::marker::PhantomData;

#[derive(Clone, Copy)]
pub(crate) struct Twice<F>(PhantomData<F>);

macro_rules! on_both {
    ($($name:ident),*) => {$(
        #[inline(always)]
        fn $name<S: Simd>(simd: S, a: Self::Register<S>, b: Self::Register<S>) -> Self::Register<S> {
            [F::$name(simd, a[0], b[0]), F::$name(simd, a[1], b[1])]
        }
    )*};
}

impl<F: Floats> Floats for Twice<F> {
    type Register<S: Simd> = [F::Register<S>; 2];
    const MANTISSA_BITS: u32 = F::MANTISSA_BITS;
    const EXPONENT_BIAS: f64 = F::EXPONENT_BIAS;

    #[inline(always)]
    fn splat<S: Simd>(simd: S, value: f64) -> Self::Register<S> {
        [F::splat(simd, value); 2]
    }

    #[inline(always)]
    fn lanes_sum<S: Simd>(simd: S, [a, b]: Self::Register<S>) -> f64 {
        F::lanes_sum(simd, F::lanes_add(simd, a, b))
    }

    #[inline(always)]
    fn lanes_sqrt<S: Simd>(simd: S, [a, b]: Self::Register<S>) -> Self::Register<S> {
        [F::lanes_sqrt(simd, a), F::lanes_sqrt(simd, b)]
    }

    #[inline(always)]
    fn lanes_mul_add<S: Simd>(simd: S, [a, b, c]: [Self::Register<S>; 3]) -> Self::Register<S> {
        [F::lanes_mul_add(simd, [a[0], b[0], c[0]]), F::lanes_mul_add(simd, [a[1], b[1], c[1]])]
    }

    #[inline(always)]
    fn into_exponent<S: Simd>([a, b]: Self::Register<S>) -> Self::Register<S> {
        [F::into_exponent::<S>(a), F::into_exponent::<S>(b)]
    }

    #[inline(always)]
    fn from_exponent<S: Simd>([a, b]: Self::Register<S>) -> Self::Register<S> {
        [F::from_exponent::<S>(a), F::from_exponent::<S>(b)]
    }

    #[inline(always)]
    fn any_negative<S: Simd>([a, b]: Self::Register<S>) -> bool {
        F::any_negative::<S>(a) | F::any_negative::<S>(b)
    }

    on_both!(lanes_add, lanes_sub, lanes_mul, lanes_div, lanes_min, lanes_max, lanes_or);
}
