//! The rows' covariance I + ρ·H·Hᴴ under a dense Gaussian x, for any ratio ρ of its variance to the
//! noise's. H is in the rows of its [`Reduced`] form, and its columns have their own lengths.

use super::Reduced;
use super::tridiagonal::{STRIP, Tridiagonal, row_gram};
use crate::cancel::Cancel;
use crate::error::Error;
use crate::scalar::Scalar;
use crate::simd::leave_wide_registers;
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Mat, Par, Side};
use rayon::prelude::*;

pub(crate) struct Ridge<F> {
    /// The lower half of H·Hᴴ.
    gram: Mat<F>,
    pub spectrum: Tridiagonal<F>,
}

impl<F: Scalar> Ridge<F> {
    pub(in crate::matrix) fn new(reduced: &Reduced<F>, cancel: Cancel<'_>) -> Result<Self, Error> {
        let gram = row_gram(with_lengths(reduced, 0..reduced.norms.len()).as_ref(), cancel)?;
        Ok(Self { spectrum: Tridiagonal::of(gram.clone(), cancel)?, gram })
    }

    /// L⁻¹·H in strips of columns, where L·Lᴴ is the covariance. `y` becomes L⁻¹·`y`. `None` if
    /// rounding leaves no factor.
    pub fn whiten(
        &self,
        reduced: &Reduced<F>,
        ratio: f64,
        y: &mut [F],
        cancel: Cancel<'_>,
    ) -> Result<Option<Whitened<F>>, Error> {
        /// Strips between two chances to cancel.
        const PIECE: usize = 8;
        let size = self.gram.nrows();
        let entry = |i, j| self.gram[(i, j)].scaled(ratio) + F::real(f64::from(i == j));
        let Ok(llt) = Mat::from_fn(size, size, entry).llt(Side::Lower) else { return Ok(None) };
        let y = faer::MatMut::from_column_major_slice_mut(y, size, 1);
        solve_lower_triangular_in_place(llt.L(), y, Par::Seq);
        let cols = reduced.norms.len();
        let strip = |&first: &usize| {
            let mut strip = with_lengths(reduced, first..cols.min(first + STRIP));
            solve_lower_triangular_in_place(llt.L(), strip.as_mut(), Par::Seq);
            leave_wide_registers();
            strip
        };
        let mut strips = Vec::new();
        for piece in Vec::from_iter((0..cols).step_by(STRIP)).chunks(PIECE) {
            cancel.check()?;
            strips.par_extend(piece.par_iter().map(strip));
        }
        Ok(Some(Whitened(strips)))
    }

    pub(super) fn bytes(&self) -> usize {
        2 * self.gram.nrows().pow(2) * size_of::<F>()
    }
}

pub(crate) struct Whitened<F>(Vec<Mat<F>>);

impl<F: Scalar> Whitened<F> {
    #[inline]
    pub fn entry(&self, m: usize, k: usize) -> F {
        self.0[k / STRIP][(m, k % STRIP)]
    }
}

fn with_lengths<F: Scalar>(reduced: &Reduced<F>, columns: std::ops::Range<usize>) -> Mat<F> {
    let entry = |m, j| reduced.h[(m, columns.start + j)].scaled(reduced.norms[columns.start + j]);
    Mat::from_fn(reduced.h.nrows(), columns.len(), entry)
}
