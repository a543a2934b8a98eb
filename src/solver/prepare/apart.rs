//! Dominant entries. Under one prior with them, the others would pass for noise, so a
//! first estimate of each is taken out of y, and the solve only corrects it.

use crate::Matrix;
use crate::solver::levels::FEWEST_ROWS;
use crate::value::{energy, inner};
use faer::linalg::solvers::Solve;
use faer::{Mat, Side};
use num_complex::Complex64;

#[derive(Clone, Copy)]
pub(crate) struct Apart {
    pub column: usize,
    /// The first estimate, in the solver's units.
    pub offset: Complex64,
}

/// H's dominant column, if it has one and that explains most of y.
pub(super) fn dominant(matrix: &Matrix, y: &[Complex64], rows: f64) -> Option<usize> {
    let column = matrix.profile.dominant.filter(|_| rows >= FEWEST_ROWS as f64)?;
    let explained = inner(&matrix.operator.column(column), y).norm_sqr()
        / matrix.profile.energies.columns[column];
    (explained > 0.5 * energy(y)).then_some(column)
}

/// Fits `columns` to `y` by least squares, and leaves the residual there. `None` if they are
/// dependent.
pub(super) fn take_out(
    matrix: &Matrix,
    columns: &[usize],
    y: &mut [Complex64],
) -> Option<Vec<Apart>> {
    let h = &matrix.operator;
    let gram = Mat::from_fn(columns.len(), columns.len(), |i, j| h.overlap(columns[i], columns[j]));
    let factor = gram.llt(Side::Lower).ok()?;
    let mut apart: Vec<_> =
        columns.iter().map(|&column| Apart { column, offset: Complex64::ZERO }).collect();
    // The second pass takes out what the normal equations lost to rounding.
    for _ in 0..2 {
        let steps =
            factor.solve(Mat::from_fn(columns.len(), 1, |i, _| inner(&h.column(columns[i]), y)));
        for (entry, &step) in apart.iter_mut().zip(steps.col_as_slice(0)) {
            entry.offset += step;
            y.iter_mut().zip(h.column(entry.column)).for_each(|(y, h)| *y -= h * step);
        }
    }
    Some(apart)
}
