//! What is read off the Cholesky factor L of a ridged Gram matrix A.

use crate::scalar::Scalar;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Mat, MatMut, MatRef, Par};
use rayon::prelude::*;

/// Vectors that one thread solves for at a time. It is fixed, so the bits do not depend on the threads.
pub(crate) const STRIP: usize = 96;

/// `columns` ← A⁻¹·`columns`.
pub(crate) fn solve<F: Scalar>(factor: MatRef<'_, F>, mut columns: MatMut<'_, F>) {
    solve_lower_triangular_in_place(factor, columns.as_mut(), Par::Seq);
    solve_upper_triangular_in_place(factor.adjoint(), columns, Par::Seq);
}

/// ‖L⁻¹·v‖² for each row v, which becomes L⁻¹·v.
pub(crate) fn whiten<F: Scalar>(factor: MatRef<'_, F>, rows: &mut Mat<F>) -> Vec<f64> {
    solve_lower_triangular_in_place(factor, rows.as_mut().transpose_mut(), Par::Seq);
    let mut energies = vec![0.0; rows.nrows()];
    for j in 0..rows.ncols() {
        energies.iter_mut().zip(rows.col_as_slice(j)).for_each(|(sum, part)| *sum += part.square());
    }
    energies
}

/// The diagonal of A⁻¹. A column of L⁻¹ is zero above the diagonal, which spares two thirds of the work.
pub(crate) fn inverse_diagonal<F: Scalar>(factor: MatRef<'_, F>) -> Vec<f64> {
    let of_strip = |strip: usize| {
        let lower = factor.get(strip * STRIP.., strip * STRIP..);
        whiten(lower, &mut Mat::identity(STRIP.min(lower.nrows()), lower.nrows()))
    };
    let strips = 0..factor.nrows().div_ceil(STRIP);
    strips.into_par_iter().map(of_strip).collect::<Vec<_>>().concat()
}
