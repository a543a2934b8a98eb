//! Vector arithmetic that is generic over the float type and the instruction set.

mod buffer;
mod lanes;
mod pair;
mod real;
mod twice;

pub(crate) use buffer::Buffer;
pub(crate) use lanes::Lanes;
pub(crate) use pair::Pair;
pub(crate) use real::{Floats, Real};
pub(crate) use twice::Twice;

/// Kernels take slices whose length is a multiple of this, the widest register in values.
pub(crate) const PAD: usize = 16;

/// An instruction set that this processor has. The default is the widest.
///
/// ```
/// let names: Vec<_> = bgmp::Simd::available().iter().map(|level| level.name()).collect();
/// assert_eq!(names[0], "portable");
/// ```
#[derive(Clone, Copy, Default)]
pub struct Simd(pulp::Arch);

impl std::fmt::Debug for Simd {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(self.name())
    }
}

impl Simd {
    /// Every level that can run here, from the portable one to the widest.
    pub fn available() -> Vec<Self> {
        let levels = [
            Some(pulp::Arch::Scalar),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V3::try_new().map(pulp::Arch::V3),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V4::try_new().map(pulp::Arch::V4),
            #[cfg(target_arch = "aarch64")]
            pulp::aarch64::Neon::try_new().map(pulp::Arch::Neon),
        ];
        levels.into_iter().flatten().map(Self).collect()
    }

    /// `portable`, `avx2`, `avx512` or `neon`.
    pub fn name(self) -> &'static str {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V3(_) => "avx2",
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V4(_) => "avx512",
            #[cfg(target_arch = "aarch64")]
            pulp::Arch::Neon(_) => "neon",
            _ => "portable",
        }
    }

    #[inline]
    pub(crate) fn run<K: pulp::WithSimd>(self, kernel: K) -> K::Output {
        self.0.dispatch(kernel)
    }

    /// Lets the compiler use this instruction set in whatever is inlined into `plain`.
    #[inline]
    pub(crate) fn vectorise<R>(self, plain: impl FnOnce() -> R) -> R {
        self.0.dispatch(plain)
    }
}

/// Whether a kernel may work on [`Twice`] the register. Two of the widest would be longer than [`PAD`].
pub(crate) const fn can_pair<S: pulp::Simd>() -> bool {
    size_of::<S::f32s>() < 4 * PAD
}

/// Starts loading `values[index]` into the cache. Past the end, it does no harm.
#[inline(always)]
pub(crate) fn prefetch<T>(values: &[T], index: usize) {
    let _address = values.as_ptr().wrapping_add(index);
    #[cfg(target_arch = "x86_64")]
    if let Some(sse) = pulp::core_arch::x86::Sse::try_new() {
        sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(_address.cast());
    }
}

/// faer's products return with the upper halves of the registers in use. Until they are cleared,
/// scalar code such as `exp` and `ln` runs several times slower.
pub(crate) fn leave_wide_registers() {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx) = pulp::core_arch::x86::Avx::try_new() {
        avx._mm256_zeroupper();
    }
}

/// Views `values` as `N` planes of `len` items. A missing last plane, the imaginary one, is empty.
#[inline(always)]
pub(crate) fn planes<R, const N: usize>(values: &[R], len: usize, complex: bool) -> [&[R]; N] {
    let mut planes = [&values[..0]; N];
    for i in 0..N - usize::from(!complex) {
        planes[i] = &values[i * len..][..len];
    }
    planes
}

/// The mutable form of [`planes`].
#[inline(always)]
pub(crate) fn planes_mut<R, const N: usize>(
    mut values: &mut [R],
    len: usize,
    complex: bool,
) -> [&mut [R]; N] {
    let mut planes = [(); N].map(|()| <&mut [R]>::default());
    for plane in &mut planes[..N - usize::from(!complex)] {
        (*plane, values) = values.split_at_mut(len);
    }
    planes
}
