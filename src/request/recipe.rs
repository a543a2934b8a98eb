//! Where a request's H comes from, and how it is made ready to solve with.

use crate::failure::Result;
use crate::format::{Array, Survey};
use crate::matrix::{Layout, stored::Stored};
use crate::memory::Lease;
use crate::{Basis, Matrix};
use serde::{Deserialize, Serialize};

#[derive(Clone)]
pub enum Source {
    Inline(Array),
    Seed(u32),
    Stored(String),
}

/// What is known of H before it is loaded.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct MatrixInfo {
    pub rows: usize,
    pub cols: usize,
    /// `None` for a seeded H.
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
}

/// How H is made ready to solve with. With its source, this is what a cache goes by.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Recipe {
    /// Of H as it was given.
    pub(super) given: Layout,
    pub(super) transform: Option<(Basis, (usize, usize))>,
}

impl Recipe {
    /// A basis fills a sparse H in.
    pub(super) fn layout(&self) -> Layout {
        Layout { nonzeros: self.given.nonzeros.filter(|_| self.transform.is_none()), ..self.given }
    }

    pub fn bytes(&self) -> f64 {
        self.layout().bytes()
    }

    /// What building it needs for a while, beside the result.
    pub(super) fn scratch_bytes(&self, source: &Source) -> f64 {
        let Self { given, transform } = self;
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
            Source::Stored(_) => sorting(given.nonzeros),
        };
        let rotating = transform.map_or(0.0, |_| given.bytes() + 8.0 * given.parts() * rows * cols);
        let profiling = 400.0 * rows;
        building + rotating + profiling
    }

    /// The most that the stored form of H takes once it is read.
    pub fn stored_bytes(&self) -> f64 {
        let value = 8.0 * self.given.parts();
        48.0 + self.given.edges() * if self.given.nonzeros.is_some() { value + 32.0 } else { value }
    }

    /// `source` is a seed or holds the values. The caller has leased [`Self::bytes`].
    pub fn build(&self, source: &Source, lease: &Lease) -> Result<Matrix> {
        let _scratch = lease.split(self.scratch_bytes(source))?;
        let matrix = match source {
            Source::Inline(array) => array.to_matrix(self.given.complex, self.given.precision)?,
            Source::Seed(seed) => Matrix::of_stored(Stored::from_seed(*seed, self.given)?),
            Source::Stored(_) => unreachable!("a stored matrix is read before it is built"),
        };
        Ok(match self.transform {
            Some((basis, shape)) => matrix.in_basis(basis, shape)?,
            None => matrix,
        })
    }
}
