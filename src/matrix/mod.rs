//! The measurement matrix H, in the form that the solvers sweep.

mod basis;
mod build;
mod columns;
mod product;
mod profile;
pub(crate) mod rough;
mod seeded;
mod twins;

pub use basis::Basis;
pub(crate) use basis::Transform;
pub(crate) use columns::Columns;
pub(crate) use profile::{Profile, project};

use crate::simd::{Buffer, PAD};
use num_complex::Complex64;

use std::any::Any;
use std::sync::OnceLock;

/// The float type that a matrix is stored and swept in.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Precision {
    /// Half the memory and about twice the speed; exact enough up to an SNR of about 80 dB.
    F32,
    /// Double precision.
    F64,
}

/// All that the memory and the cost of a solve depend on, known before H is built.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Layout {
    pub rows: usize,
    pub cols: usize,
    /// The count of non-zeros, if H is stored as sparse.
    pub nonzeros: Option<usize>,
    pub complex: bool,
    pub precision: Precision,
}

impl Layout {
    pub fn dense(rows: usize, cols: usize, complex: bool, precision: Precision) -> Self {
        Self { rows, cols, nonzeros: None, complex, precision }
    }

    /// Chooses sparse storage when at most a tenth of the entries are non-zero.
    pub fn with_nonzeros(self, count: usize) -> Self {
        let sparse = count as f64 <= 0.1 * self.rows as f64 * self.cols as f64;
        Self { nonzeros: sparse.then_some(count), ..self }
    }

    /// Stored entries, with padding. A float, because a request may name sizes that overflow.
    pub fn edges(&self) -> f64 {
        let padded = (self.rows as f64 / PAD as f64).ceil() * PAD as f64;
        self.nonzeros.map_or(padded * self.cols as f64, |count| count as f64)
    }

    pub fn parts(&self) -> f64 {
        if self.complex { 2.0 } else { 1.0 }
    }

    pub fn float_bytes(&self) -> f64 {
        if self.precision == Precision::F32 { 4.0 } else { 8.0 }
    }

    /// The memory of the matrix and its profile.
    pub fn bytes(&self) -> f64 {
        let index = if self.nonzeros.is_some() { 4.0 } else { 0.0 };
        self.edges() * (self.parts() * self.float_bytes() + index)
            + 40.0 * (self.rows as f64 + self.cols as f64)
    }
}

pub(crate) enum Storage {
    F32(Columns<f32>),
    F64(Columns<f64>),
}

/// A measurement matrix, ready to solve with. Build it once and use it for any number of `y`.
///
/// A matrix with at most one non-zero in ten entries is stored as sparse, however it was given.
///
/// ```
/// use bgmp::{Matrix, Precision, nalgebra::dmatrix};
///
/// let h = Matrix::from_dense(&dmatrix![1.0, 0.0, 2.0; 0.5, -1.0, 0.0], Precision::F64)?;
/// assert_eq!((h.rows(), h.cols()), (2, 3));
/// # Ok::<(), bgmp::Error>(())
/// ```
pub struct Matrix {
    pub(crate) layout: Layout,
    pub(crate) storage: Storage,
    /// H is `scale` times what is stored. A power of two, so the stored values are exact.
    pub(crate) scale: f64,
    pub(crate) transform: Option<Transform>,
    profile: OnceLock<Profile>,
    rough: OnceLock<Buffer<u32>>,
    /// What a solver has factorised, kept for the next `y`, and its size in bytes.
    pub(crate) factors: OnceLock<(Box<dyn Any + Send + Sync>, usize)>,
}

impl Matrix {
    fn new(layout: Layout, storage: Storage, scale: f64) -> Self {
        let (profile, rough, factors) = Default::default();
        let matrix = Self { layout, storage, scale, transform: None, profile, rough, factors };
        matrix.profile();
        matrix
    }

    /// M, the number of measurements.
    pub fn rows(&self) -> usize {
        self.layout.rows
    }

    /// K, the number of unknowns.
    pub fn cols(&self) -> usize {
        self.layout.cols
    }

    /// The memory that it holds, with any factorisation or copy that a solve has left in it.
    pub fn bytes(&self) -> usize {
        self.layout.bytes() as usize
            + self.rough.get().map_or(0, |copy| size_of_val(&copy[..]))
            + self.factors.get().map_or(0, |(_, bytes)| *bytes)
    }

    /// H·x, or `None` unless `x` has K entries and can hold the product (complex, if H is).
    pub fn multiply<V: crate::Value>(
        &self,
        x: &nalgebra::DVector<V>,
    ) -> Option<nalgebra::DVector<V>> {
        (x.len() == self.cols() && (V::COMPLEX || !self.layout.complex)).then(|| {
            let product = self.product(&|k| x[k].widen());
            let values = product.into_iter().map(|value| V::narrow(value * self.scale));
            nalgebra::DVector::from_iterator(self.rows(), values)
        })
    }

    pub(crate) fn profile(&self) -> &Profile {
        self.profile.get_or_init(|| Profile::of(self))
    }

    /// Calls `each` with the row and stored value of every entry of column `k`.
    #[inline(always)]
    pub(crate) fn visit(&self, k: usize, each: impl FnMut(usize, Complex64)) {
        match &self.storage {
            Storage::F32(columns) => columns.visit(k, each),
            Storage::F64(columns) => columns.visit(k, each),
        }
    }

    /// The inner product of stored column `k` with `vector`.
    pub(crate) fn dot(&self, k: usize, vector: &[Complex64]) -> Complex64 {
        let mut sum = Complex64::ZERO;
        self.visit(k, |m, h| sum += h.conj() * vector[m]);
        sum
    }
}

impl std::fmt::Debug for Matrix {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("Matrix").field(&self.layout).finish()
    }
}

/// The power of two at or below `magnitude`, or 1 for zero.
pub(crate) fn power_of_two(magnitude: f64) -> f64 {
    if magnitude > 0.0 { 2f64.powi(libm::ilogb(magnitude).clamp(-1000, 1000)) } else { 1.0 }
}

/// `get_or_init` would deadlock if `compute` handed a rayon job to a thread that waits on `cell`.
fn remember<T>(cell: &OnceLock<T>, compute: impl FnOnce() -> T) -> &T {
    cell.get().unwrap_or_else(|| {
        let value = compute();
        cell.get_or_init(|| value)
    })
}
