//! The size and number type of a matrix, known before it is built.

use crate::simd::PAD;

/// The float type that a matrix is stored and swept in.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Precision {
    /// Half the memory and about twice the speed; exact enough up to an SNR of about 80 dB.
    F32,
    /// Double precision.
    F64,
}

/// All that the memory and the cost of a solve depend on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Layout {
    pub rows: usize,
    pub cols: usize,
    /// The count of non-zeros, if H is stored as sparse.
    pub nonzeros: Option<usize>,
    pub complex: bool,
    pub precision: Precision,
}

/// An indexed entry takes about ten times as long as one of a dense, vectorised column.
const SPARSE_UP_TO: f64 = 0.1;

impl Layout {
    pub fn dense(rows: usize, cols: usize, complex: bool, precision: Precision) -> Self {
        Self { rows, cols, nonzeros: None, complex, precision }
    }

    /// Chooses sparse storage where that is faster.
    pub fn with_nonzeros(self, count: usize) -> Self {
        let sparse = count as f64 <= SPARSE_UP_TO * self.rows as f64 * self.cols as f64;
        Self { nonzeros: sparse.then_some(count), ..self }
    }

    pub fn is_sparse(&self) -> bool {
        self.nonzeros.is_some()
    }

    /// Stored entries, with padding. A float, because a request may name sizes that overflow.
    pub fn edges(&self) -> f64 {
        let padded = (self.rows as f64 / PAD as f64).ceil() * PAD as f64;
        self.nonzeros.map_or(padded * self.cols as f64, |count| count as f64)
    }

    /// Floats in an entry.
    pub fn parts(&self) -> f64 {
        if self.complex { 2.0 } else { 1.0 }
    }

    pub fn float_bytes(&self) -> f64 {
        if self.precision == Precision::F32 { 4.0 } else { 8.0 }
    }

    /// The memory of the matrix and its profile.
    pub fn bytes(&self) -> f64 {
        let index = if self.is_sparse() { 4.0 } else { 0.0 };
        self.edges() * (self.parts() * self.float_bytes() + index)
            + 40.0 * (self.rows as f64 + self.cols as f64)
    }
}
