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
    /// Present where the entries are not held.
    pub implicit: Option<Implicit>,
    /// Whether x is an image under the wavelet prior.
    pub is_image: bool,
    /// Whether x is a signal made of a few tones.
    pub has_tones: bool,
    /// Whether x is a signal's spectrum on the `fourier` grid.
    pub is_spectrum: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Implicit {
    pub structure: Structure,
    /// Whether it has a basis, which leaves the columns' energies known only on average.
    pub composed: bool,
    /// The multiply-adds of a product.
    pub work: u64,
    /// The bytes that it holds, and those that a product takes for a while.
    pub held: u64,
    pub scratch: u64,
}

/// What a solver can rely on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Structure {
    /// H·Hᴴ is a multiple of the identity, and all entries have about one modulus.
    Orthogonal,
    /// A filter makes the rows' covariance a band of this width and length.
    Banded {
        width: usize,
        len: usize,
    },
    /// A stored matrix under a basis, whose entries are mostly as good as independent.
    Random,
    General,
}

/// An indexed entry takes about ten times as long as one of a dense, vectorised column.
const SPARSE_UP_TO: f64 = 0.1;
/// Up to these counts, entries are worked out and held, since their solvers are the more exact
/// and no slower: of an operator, of that or a sparse H under a basis, and of a dense H under one.
const HELD_OPERATOR: f64 = (1 << 18) as f64;
const HELD_IN_BASIS: f64 = (1 << 22) as f64;
const HELD_DENSE_IN_BASIS: f64 = (1 << 24) as f64;

impl Layout {
    pub fn dense(rows: usize, cols: usize, complex: bool, precision: Precision) -> Self {
        Self {
            rows,
            cols,
            nonzeros: None,
            complex,
            precision,
            implicit: None,
            is_image: false,
            has_tones: false,
            is_spectrum: false,
        }
    }

    /// Whether the prior has a spike, and so each x a support. If not, the entries are a signal's samples.
    pub fn has_support(&self) -> bool {
        !(self.is_image || self.has_tones)
    }

    fn entries(&self) -> f64 {
        self.rows as f64 * self.cols as f64
    }

    /// With every entry held.
    pub fn with_entries(self) -> Self {
        if self.implicit.is_some() { Self { implicit: None, nonzeros: None, ..self } } else { self }
    }

    /// The form that an operator of this layout is solved in.
    pub fn as_solved(self) -> Self {
        if self.entries() <= HELD_OPERATOR { self.with_entries() } else { self }
    }

    /// The form that it is solved in under an orthonormal basis, whose transform has these bytes.
    pub fn in_basis(self, transform_bytes: f64) -> Self {
        let is_dense = self.implicit.is_none() && !self.is_sparse();
        let dense = Self { implicit: None, nonzeros: None, ..self };
        if self.entries() <= if is_dense { HELD_DENSE_IN_BASIS } else { HELD_IN_BASIS } {
            return dense;
        }
        let cols = self.cols as f64;
        let implicit = Implicit {
            structure: if self.implicit.is_some() { Structure::General } else { Structure::Random },
            composed: true,
            work: (self.edges() + 2.0 * cols * cols.log2()) as u64,
            held: (self.bytes() + transform_bytes) as u64,
            scratch: (self.product_bytes() + 96.0 * cols) as u64,
        };
        Self { implicit: Some(implicit), ..dense }
    }

    pub fn is_composed(&self) -> bool {
        self.implicit.is_some_and(|implicit| implicit.composed)
    }

    /// Whether it gives any column, with its exact energy.
    pub fn has_exact_columns(&self) -> bool {
        !self.is_composed()
    }

    pub fn structure(&self) -> Option<Structure> {
        self.implicit.map(|implicit| implicit.structure)
    }

    /// What a product takes for a while. A stored H sums its rows in up to 16 groups.
    pub fn product_bytes(&self) -> f64 {
        self.implicit.map_or(288.0 * self.rows as f64, |implicit| implicit.scratch as f64)
    }

    /// Chooses sparse storage where that is faster.
    pub fn with_nonzeros(self, count: usize) -> Self {
        let sparse = count as f64 <= SPARSE_UP_TO * self.entries();
        Self { nonzeros: sparse.then_some(count), ..self }
    }

    pub fn is_sparse(&self) -> bool {
        self.nonzeros.is_some()
    }

    /// The multiply-adds of a product: the stored entries, with padding. A float, because a
    /// request may name sizes that overflow.
    pub fn edges(&self) -> f64 {
        if let Some(implicit) = self.implicit {
            return implicit.work as f64;
        }
        let padded = (self.rows as f64 / PAD as f64).ceil() * PAD as f64;
        self.nonzeros.map_or(padded * self.cols as f64, |count| count as f64)
    }

    /// The real multiply-adds of a product.
    pub fn product_cost(&self) -> f64 {
        self.edges() * self.parts().powi(2)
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
        let stored = self.edges() * (self.parts() * self.float_bytes() + index);
        self.implicit.map_or(stored, |implicit| implicit.held as f64)
            + 40.0 * (self.rows as f64 + self.cols as f64)
    }
}
