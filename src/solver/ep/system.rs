//! H as EP needs it: dense, in f64, and rotated to at most as many rows as columns.

use super::Scalar;
use crate::Matrix;
use faer::linalg::matmul::matmul;
use faer::{Accum, Col, Mat, Par, Side};
use num_complex::Complex64;
use std::sync::OnceLock;

/// Rotating the rows changes nothing in the model, since the noise is the same in every direction.
pub(super) struct System<F> {
    /// The rotated H, with columns of unit length.
    pub h: Mat<F>,
    /// The length that each column had.
    pub norms: Vec<f64>,
    /// The rows of H that are not empty.
    rows: Vec<usize>,
    /// For a tall H, an orthonormal basis of its columns.
    range: Option<Mat<F>>,
    spectrum: OnceLock<Spectrum<F>>,
}

/// The eigenvectors and eigenvalues of H·Hᴴ.
pub(super) struct Spectrum<F> {
    pub vectors: Mat<F>,
    pub values: Vec<f64>,
}

/// A `y` in the system's rows.
pub(super) struct Rotated<F> {
    pub y: Col<F>,
    /// The energy that no x can explain, and the count of directions that it lies in.
    pub rest: f64,
    pub rest_rows: f64,
}

impl<F: Scalar> System<F> {
    /// The system that `matrix` keeps, made on first use.
    pub fn of(matrix: &Matrix) -> &Self {
        let (system, _) = matrix.factors.get_or_init(|| {
            let system = Self::new(matrix);
            let (rank, range) = (system.h.nrows(), system.range.as_ref().map_or(0, Mat::nrows));
            (Box::new(system), rank * (matrix.cols() + rank + range) * size_of::<F>())
        });
        system.downcast_ref().expect("a matrix is solved with one kind of number")
    }

    fn new(matrix: &Matrix) -> Self {
        let profile = matrix.profile();
        let rows: Vec<_> = (0..matrix.rows()).filter(|&m| profile.row_energy[m] > 0.0).collect();
        let mut place = vec![None; matrix.rows()];
        rows.iter().enumerate().for_each(|(i, &m)| place[m] = Some(i));
        let norms: Vec<_> = profile.column_energy.iter().map(|energy| energy.sqrt()).collect();
        let mut h = Mat::zeros(rows.len(), matrix.cols());
        for k in (0..matrix.cols()).filter(|&k| norms[k] > 0.0) {
            matrix.visit(k, |m, value| {
                if let Some(i) = place[m] {
                    h[(i, k)] = F::narrow(value / norms[k]);
                }
            });
        }
        let mut range = None;
        if h.nrows() > h.ncols() {
            let qr = h.qr();
            (h, range) = (qr.thin_R().to_owned(), Some(qr.compute_thin_Q()));
        }
        Self { h, norms, rows, range, spectrum: OnceLock::new() }
    }

    /// If the eigensolver fails, its values are NaN and the solve reports divergence.
    pub fn spectrum(&self) -> &Spectrum<F> {
        self.spectrum.get_or_init(|| {
            let rank = self.h.nrows();
            let mut gram = Mat::<F>::zeros(rank, rank);
            matmul(&mut gram, Accum::Replace, &self.h, self.h.adjoint(), F::real(1.0), Par::Seq);
            match gram.self_adjoint_eigen(Side::Lower) {
                Ok(eigen) => Spectrum {
                    values: (0..rank).map(|i| eigen.S()[i].widen().re.max(0.0)).collect(),
                    vectors: eigen.U().to_owned(),
                },
                Err(_) => Spectrum { vectors: gram, values: vec![f64::NAN; rank] },
            }
        })
    }

    pub fn rotate(&self, y: &[Complex64]) -> Rotated<F> {
        let y = Col::from_fn(self.rows.len(), |i| F::narrow(y[self.rows[i]]));
        let Some(range) = &self.range else { return Rotated { y, rest: 0.0, rest_rows: 0.0 } };
        let inside = range.adjoint() * &y;
        let rest = (y - range * &inside).squared_norm_l2();
        Rotated { y: inside, rest, rest_rows: (range.nrows() - range.ncols()) as f64 }
    }
}
