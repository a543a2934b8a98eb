//! Where a request's H comes from, and how it is made ready to solve with.

use super::operator::Described;
use crate::failure::Result;
use crate::format::{Array, Survey};
use crate::matrix::{Layout, Shape, stored::Stored};
use crate::memory::Lease;
use crate::{Basis, Matrix, Precision};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

#[derive(Clone)]
pub enum Source {
    Inline(Box<Array>),
    Seed(u32),
    Stored(String),
    /// These bytes of a split job's input.
    #[cfg_attr(not(feature = "service"), expect(dead_code))]
    InRecord(std::ops::Range<u64>),
    Operator(Arc<Described>),
}

/// What is known of H before it is loaded.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct MatrixInfo {
    pub rows: usize,
    pub cols: usize,
    /// `None` for a seeded H or an operator.
    pub nonzeros: Option<usize>,
    pub complex: bool,
}

impl MatrixInfo {
    pub fn of(array: &Array, survey: Survey) -> Self {
        Self {
            rows: array.rows,
            cols: array.cols,
            nonzeros: Some(survey.nonzeros),
            complex: array.complex,
        }
    }

    pub(super) fn layout(&self, complex: bool, precision: Precision) -> Layout {
        let dense = Layout::dense(self.rows, self.cols, complex, precision);
        self.nonzeros.map_or(dense, |count| dense.with_nonzeros(count))
    }

    pub(super) fn of_operator(operator: &Described) -> Self {
        let Layout { rows, cols, complex, .. } = operator.sampling.layout;
        Self { rows, cols, nonzeros: None, complex }
    }
}

/// How H is made ready to solve with. With its source, this is what a cache goes by.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Recipe {
    /// Of H as it was given.
    pub(super) given: Layout,
    /// With the signal's shape, if one was given.
    pub(super) basis: Option<(Basis, Option<Shape>)>,
    /// Whether a named algorithm needs entries that it would not hold.
    pub(super) needs_entries: bool,
}

pub(super) fn gains_from_single(layout: &Layout) -> bool {
    /// Below this many entries f32 saves too little to be worth any doubt.
    const SINGLE_FROM: f64 = 1e6;
    !layout.is_sparse() && layout.edges() >= SINGLE_FROM
}

impl Recipe {
    /// That of a request with nothing but y.
    pub fn usual(info: &MatrixInfo) -> Self {
        let [single, double] =
            [Precision::F32, Precision::F64].map(|precision| info.layout(info.complex, precision));
        let given = if gains_from_single(&double) { single } else { double };
        Self { given, basis: None, needs_entries: false }
    }

    pub(super) fn in_basis(&self) -> Layout {
        self.basis.map_or(self.given, |(basis, _)| basis.layout(self.given))
    }

    /// Of H as it is solved.
    pub(super) fn layout(&self) -> Layout {
        if self.needs_entries { self.in_basis().with_entries() } else { self.in_basis() }
    }

    pub fn bytes(&self) -> f64 {
        self.layout().bytes()
    }

    /// What building it needs for a while, beside the result.
    pub(super) fn scratch_bytes(&self, source: &Source) -> f64 {
        let given = &self.given;
        let rows = given.rows as f64;
        let cols = given.cols as f64;
        // Sorting into columns keeps an index and a complex value for each entry.
        let sorting =
            |entries: Option<usize>| entries.map_or(0.0, |count| 20.0 * count as f64 + 16.0 * cols);
        let building = match source {
            // Two bands of draws, of 16 rows or about 2¹⁸ values.
            Source::Seed(_) => {
                16.0 * (16.0f64.min(rows + 1.0) * cols).max(3e5f64.min((rows + 1.0) * cols))
            }
            Source::Inline(array) => sorting(given.nonzeros.or(array.listed())),
            Source::Stored(_) | Source::InRecord(_) => sorting(given.nonzeros),
            Source::Operator(operator) => {
                let own = operator.sampling.layout;
                let entries = own.bytes() + own.product_bytes() + own.entries_bytes();
                if given.implicit.is_none() { entries } else { 64.0 * cols }
            }
        };
        let solved = self.layout();
        let has_transform =
            self.basis.is_some_and(|(basis, _)| ![Basis::Wavelet, Basis::Tones].contains(&basis));
        let entries = match (given.implicit, solved.implicit) {
            (_, Some(_)) => solved.product_bytes(),
            (Some(_), None) => given.bytes() + 16.0 * rows * cols,
            (None, None) if has_transform => given.bytes() + 8.0 * solved.parts() * rows * cols,
            (None, None) => 0.0,
        };
        let profiling = rows * if given.implicit.is_some() { 64.0 } else { 400.0 };
        building + entries + profiling
    }

    /// The most that the stored form of H takes once it is read.
    pub fn stored_bytes(&self) -> f64 {
        let value = 8.0 * self.given.parts();
        48.0 + self.given.edges() * if self.given.nonzeros.is_some() { value + 32.0 } else { value }
    }

    /// `source` is not a stored matrix. The caller has leased [`Self::bytes`].
    pub fn build(&self, source: &Source, lease: &Lease) -> Result<Matrix> {
        let _scratch = lease.split(self.scratch_bytes(source))?;
        let matrix = match source {
            Source::Inline(array) => array.to_matrix(self.given.complex, self.given.precision)?,
            Source::Seed(seed) => Matrix::of_stored(Stored::from_seed(*seed, self.given)?),
            Source::Operator(operator) => Matrix::from_operator(&operator.spec)?,
            Source::Stored(_) | Source::InRecord(_) => {
                unreachable!("a stored matrix is read before it is built")
            }
        };
        let matrix = match self.basis {
            Some((basis, Some(shape))) => matrix.in_basis_of(basis, shape.given())?,
            Some((basis, None)) => matrix.in_basis_of(basis, &[matrix.cols()])?,
            None => matrix,
        };
        Ok(if self.needs_entries { matrix.to_entries()? } else { matrix })
    }
}
