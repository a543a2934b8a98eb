//! Householder QR of a tall matrix, a panel of columns at a time.

use crate::cancel::Cancel;
use crate::error::Error;
use crate::scalar::Scalar;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::householder;
use faer::linalg::solvers::Qr;
use faer::{Conj, Mat, MatMut, Par};

/// Wide enough for products to run at full speed.
const PANEL: usize = 128;
/// Columns to which a panel is applied between two chances to cancel.
const STRIP: usize = 512;

/// Q, as the reflections of each panel.
pub(super) struct Reflections<F> {
    panels: Vec<Qr<F>>,
}

impl<F: Scalar> Reflections<F> {
    /// Q, and the square R.
    pub fn factorise(mut h: Mat<F>, cancel: Cancel<'_>) -> Result<(Self, Mat<F>), Error> {
        let cols = h.ncols();
        let mut panels = Vec::new();
        for first in (0..cols).step_by(PANEL) {
            cancel.check()?;
            let end = cols.min(first + PANEL);
            let panel = h.get(first.., first..end).qr();
            h.get_mut(first..end, first..end).copy_from(panel.thin_R());
            for start in (end..cols).step_by(STRIP) {
                cancel.check()?;
                reflect_adjoint(&panel, h.get_mut(first.., start..cols.min(start + STRIP)));
            }
            panels.push(panel);
        }
        let r = Mat::from_fn(cols, cols, |i, j| if i <= j { h[(i, j)] } else { F::real(0.0) });
        Ok((Self { panels }, r))
    }

    /// `columns` ← Qᴴ·`columns`.
    pub fn apply_adjoint(&self, mut columns: MatMut<'_, F>) {
        for (i, panel) in self.panels.iter().enumerate() {
            reflect_adjoint(panel, columns.as_mut().get_mut(i * PANEL.., ..));
        }
    }

    /// `columns` ← Q·`columns`.
    pub fn apply(&self, mut columns: MatMut<'_, F>) {
        for (i, panel) in self.panels.iter().enumerate().rev() {
            let mut scratch = scratch(panel, columns.ncols());
            householder::apply_block_householder_sequence_on_the_left_in_place_with_conj(
                panel.Q_basis(),
                panel.Q_coeff(),
                Conj::No,
                columns.as_mut().get_mut(i * PANEL.., ..),
                Par::Seq,
                MemStack::new(&mut scratch),
            );
        }
    }
}

fn reflect_adjoint<F: Scalar>(panel: &Qr<F>, columns: MatMut<'_, F>) {
    let mut scratch = scratch(panel, columns.ncols());
    householder::apply_block_householder_sequence_transpose_on_the_left_in_place_with_conj(
        panel.Q_basis(),
        panel.Q_coeff(),
        Conj::Yes,
        columns,
        Par::Seq,
        MemStack::new(&mut scratch),
    );
}

fn scratch<F: Scalar>(panel: &Qr<F>, columns: usize) -> MemBuffer {
    MemBuffer::new(householder::apply_block_householder_sequence_on_the_left_in_place_scratch::<F>(
        panel.Q_basis().nrows(),
        panel.Q_coeff().nrows(),
        columns,
    ))
}
