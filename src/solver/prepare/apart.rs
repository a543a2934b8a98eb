//! Entries that dwarf the rest. Under one prior with them, the others would pass for noise, so a
//! first estimate of each is taken out of y, and the solve only corrects it.

use crate::Matrix;
use crate::value::{energy, inner};
use num_complex::Complex64;

#[derive(Clone, Copy)]
pub(crate) struct Apart {
    pub column: usize,
    /// The first estimate, in the solver's units.
    pub offset: Complex64,
}

/// With fewer rows than this, a column can explain half of y by chance.
const FEWEST_ROWS: f64 = 16.0;

/// H's dominant column, if it has one and that explains most of y.
pub(super) fn dominant(matrix: &Matrix, y: &[Complex64], rows: f64) -> Option<Apart> {
    let column = matrix.profile.dominant.filter(|_| rows >= FEWEST_ROWS)?;
    let length = matrix.profile.energies.columns[column];
    let offset = inner(&matrix.operator.column(column), y) / length;
    (offset.norm_sqr() * length > 0.5 * energy(y)).then_some(Apart { column, offset })
}

pub(super) fn subtract(matrix: &Matrix, apart: &[Apart], y: &mut [Complex64]) {
    for &Apart { column, offset } in apart {
        y.iter_mut().zip(matrix.operator.column(column)).for_each(|(y, h)| *y -= h * offset);
    }
}
