//! H as an exact Gaussian step needs it: dense, in f64, with at most as many rows as columns.
//!
//! Each factorisation goes in pieces, and can be cancelled between any two.

mod qr;
mod ridge;
mod tridiagonal;

pub(crate) use ridge::Ridge;
pub(crate) use tridiagonal::{LEAST_NOISE, Tridiagonal};

use super::cached::Cached;
use super::gram::Gram;
use super::layout::Layout;
use super::operator::{Energies, Operator};
use super::sketch::Sketch;
use crate::cancel::Cancel;
use crate::error::Error;
use crate::scalar::Scalar;
use faer::{Col, Mat};
use num_complex::Complex64;
use qr::Reflections;

/// The multiply-adds of factorising H.
pub(crate) fn cost(layout: &Layout) -> f64 {
    let (rows, cols) = (layout.rows as f64, layout.cols as f64);
    rows.min(cols) * rows * cols * layout.parts().powi(2)
}

/// The bytes of its factors, with so many `copies` of H in f64.
pub(crate) fn bytes(layout: &Layout, copies: f64) -> f64 {
    let (rows, cols) = (layout.rows as f64, layout.cols as f64);
    let rank = rows.min(cols);
    8.0 * layout.parts() * rank * (3.0 * (rows + rank) + copies * cols)
}

/// Rotating the rows changes nothing in the model, since the noise is the same in every direction.
pub(crate) struct Reduced<F> {
    /// The rotated H, with columns of unit length.
    pub h: Mat<F>,
    /// The length that each column had.
    pub norms: Vec<f64>,
    /// The rows of H that are not empty.
    pub rows: Vec<usize>,
    /// The rotation of a tall H.
    rotation: Option<Reflections<F>>,
    row_gram: Cached<Tridiagonal<F>>,
}

/// A `y` in the rows of a [`Reduced`] matrix.
pub(crate) struct Rotated<F> {
    pub y: Col<F>,
    /// The part of y that no x can explain.
    pub unexplained: Col<F>,
}

impl<F: Scalar> Reduced<F> {
    pub(super) fn new(
        h: &dyn Operator,
        energies: &Energies,
        cancel: Cancel<'_>,
    ) -> Result<Self, Error> {
        let rows: Vec<_> = (0..energies.rows.len()).filter(|&m| energies.rows[m] > 0.0).collect();
        let norms: Vec<_> = energies.columns.iter().map(|energy| energy.sqrt()).collect();
        let mut dense = Mat::zeros(rows.len(), norms.len());
        for (k, &norm) in norms.iter().enumerate().filter(|(_, norm)| **norm > 0.0) {
            cancel.check()?;
            let column = h.column(k);
            for (entry, &m) in dense.col_as_slice_mut(k).iter_mut().zip(&rows) {
                *entry = F::narrow(column[m] / norm);
            }
        }
        let mut rotation = None;
        if dense.nrows() > dense.ncols() {
            let (q, r) = Reflections::factorise(dense, cancel)?;
            rotation = Some(q);
            dense = r;
        }
        Ok(Self { h: dense, norms, rows, rotation, row_gram: Cached::default() })
    }

    /// H·Hᴴ in a form that solves with any multiple of the identity added.
    pub fn row_gram(&self, cancel: Cancel<'_>) -> Result<&Tridiagonal<F>, Error> {
        let reduce = || Tridiagonal::of(tridiagonal::row_gram(self.h.as_ref(), cancel)?, cancel);
        self.row_gram.get_or_try(reduce)
    }

    pub fn rotate(&self, y: &[Complex64]) -> Rotated<F> {
        let mut y = Col::from_fn(self.rows.len(), |i| F::narrow(y[self.rows[i]]));
        if let Some(rotation) = &self.rotation {
            rotation.apply_adjoint(y.as_mat_mut());
        }
        let (inside, outside) = y.as_ref().split_at_row(self.h.nrows());
        Rotated { y: inside.to_owned(), unexplained: outside.to_owned() }
    }

    /// Undoes the rotation on columns that have a value for each of [`Self::rows`].
    pub fn rotate_back(&self, columns: &mut Mat<F>) {
        if let Some(rotation) = &self.rotation {
            rotation.apply(columns.as_mut());
        }
    }

    pub(super) fn bytes(&self) -> usize {
        let rank = self.h.nrows();
        let rotation = if self.rotation.is_some() { self.rows.len() } else { 0 };
        let row_gram = if self.row_gram.get().is_some() { rank } else { 0 };
        rank * (self.h.ncols() + rotation + row_gram) * size_of::<F>()
    }
}

/// What a matrix keeps, in whichever kind of number it was solved with.
#[derive(Default)]
pub(crate) struct Factors {
    real: Kept<f64>,
    complex: Kept<Complex64>,
}

#[derive(Default)]
pub(crate) struct Kept<F> {
    pub(super) reduced: Cached<Reduced<F>>,
    pub(super) ridge: Cached<Ridge<F>>,
    pub(super) gram: Gram<F>,
    pub(super) sketch: Cached<Sketch<F>>,
}

impl<F: Scalar> Kept<F> {
    fn bytes(&self) -> usize {
        self.reduced.get().map_or(0, Reduced::bytes)
            + self.ridge.get().map_or(0, Ridge::bytes)
            + self.gram.bytes()
            + self.sketch.get().map_or(0, Sketch::bytes)
    }
}

impl Factors {
    pub(super) fn bytes(&self) -> usize {
        self.real.bytes() + self.complex.bytes()
    }
}

/// A kind of number that has its place in [`Factors`].
pub(crate) trait Factored: Scalar {
    fn select(factors: &Factors) -> &Kept<Self>;
}

impl Factored for f64 {
    fn select(factors: &Factors) -> &Kept<Self> {
        &factors.real
    }
}

impl Factored for Complex64 {
    fn select(factors: &Factors) -> &Kept<Self> {
        &factors.complex
    }
}
