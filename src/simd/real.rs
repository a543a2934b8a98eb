//! The two float types, and the instructions of each.

use bytemuck::Pod;
use pulp::Simd;
use std::ops::{Add, AddAssign, Div, Mul, Sub, SubAssign};

macro_rules! declare {
    ($($name:ident),*) => {$(
        fn $name<S: Simd>(simd: S, a: Self::Register<S>, b: Self::Register<S>) -> Self::Register<S>;
    )*};
}

/// `f32` or `f64`.
pub(crate) trait Real:
    Floats
    + Pod
    + Send
    + Sync
    + PartialOrd
    + Into<f64>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + AddAssign
    + SubAssign
    + faer::traits::RealField
{
    const ZERO: Self;

    fn of(value: f64) -> Self;
}

/// A kind of register. pulp names each instruction once per type; this lets a kernel use any.
pub(crate) trait Floats: Copy {
    type Register<S: Simd>: Pod;
    const MANTISSA_BITS: u32;
    const EXPONENT_BIAS: f64;

    fn splat<S: Simd>(simd: S, value: f64) -> Self::Register<S>;
    fn lanes_sum<S: Simd>(simd: S, a: Self::Register<S>) -> f64;
    fn lanes_sqrt<S: Simd>(simd: S, a: Self::Register<S>) -> Self::Register<S>;
    fn lanes_mul_add<S: Simd>(simd: S, abc: [Self::Register<S>; 3]) -> Self::Register<S>;
    /// Moves each lane's lowest bits into its exponent field.
    fn into_exponent<S: Simd>(a: Self::Register<S>) -> Self::Register<S>;
    /// Moves each lane's exponent field into its lowest bits.
    fn from_exponent<S: Simd>(a: Self::Register<S>) -> Self::Register<S>;
    /// Whether any lane has its sign bit set.
    fn any_negative<S: Simd>(a: Self::Register<S>) -> bool;
    declare!(lanes_add, lanes_sub, lanes_mul, lanes_div, lanes_min, lanes_max, lanes_or);
}

macro_rules! implement {
    ($float:ty, $bits:ty, $register:ident, $splat:ident, $sum:ident, $sqrt:ident, $mul_add:ident,
     $($name:ident = $instruction:ident),*) => {
        impl Real for $float {
            const ZERO: Self = 0.0;

            #[inline(always)]
            fn of(value: f64) -> Self {
                value as $float
            }
        }

        impl Floats for $float {
            type Register<S: Simd> = S::$register;
            const MANTISSA_BITS: u32 = <$float>::MANTISSA_DIGITS - 1;
            const EXPONENT_BIAS: f64 = (<$float>::MAX_EXP - 1) as f64;


            #[inline(always)]
            fn splat<S: Simd>(simd: S, value: f64) -> S::$register {
                simd.$splat(value as $float)
            }
            #[inline(always)]
            fn lanes_sum<S: Simd>(simd: S, a: S::$register) -> f64 {
                simd.$sum(a).into()
            }
            #[inline(always)]
            fn lanes_sqrt<S: Simd>(simd: S, a: S::$register) -> S::$register {
                simd.$sqrt(a)
            }
            #[inline(always)]
            fn lanes_mul_add<S: Simd>(simd: S, [a, b, c]: [S::$register; 3]) -> S::$register {
                simd.$mul_add(a, b, c)
            }
            // pulp has no 64-bit shifts. The compiler turns each of these loops into one.
            #[inline(always)]
            fn into_exponent<S: Simd>(a: S::$register) -> S::$register {
                let mut a = [a];
                for lane in bytemuck::cast_slice_mut::<_, $bits>(&mut a) {
                    *lane <<= Self::MANTISSA_BITS;
                }
                a[0]
            }
            #[inline(always)]
            fn from_exponent<S: Simd>(a: S::$register) -> S::$register {
                let mut a = [a];
                for lane in bytemuck::cast_slice_mut::<_, $bits>(&mut a) {
                    *lane >>= Self::MANTISSA_BITS;
                }
                a[0]
            }
            #[inline(always)]
            fn any_negative<S: Simd>(a: S::$register) -> bool {
                let mut any = false;
                for lane in bytemuck::cast_slice::<_, $float>(&[a]) {
                    any |= lane.is_sign_negative();
                }
                any
            }
            $(
                #[inline(always)]
                fn $name<S: Simd>(simd: S, a: S::$register, b: S::$register) -> S::$register {
                    simd.$instruction(a, b)
                }
            )*
        }
    };
}

implement! {
    f32, u32, f32s, splat_f32s, reduce_sum_f32s, sqrt_f32s, mul_add_e_f32s,
    lanes_add = add_f32s, lanes_sub = sub_f32s, lanes_mul = mul_f32s, lanes_div = div_f32s,
    lanes_min = min_f32s, lanes_max = max_f32s, lanes_or = or_f32s
}
implement! {
    f64, u64, f64s, splat_f64s, reduce_sum_f64s, sqrt_f64s, mul_add_e_f64s,
    lanes_add = add_f64s, lanes_sub = sub_f64s, lanes_mul = mul_f64s, lanes_div = div_f64s,
    lanes_min = min_f64s, lanes_max = max_f64s, lanes_or = or_f64s
}
