//! The rows' covariance C = Σ + H·diag(d)·Hᴴ, known by its products, and solving with it.

use crate::Error;
use crate::cancel::Cancel;
use crate::matrix::probe::signs;
use crate::matrix::{Column, Operator, Projection};
use crate::scalar::{add_scaled, dot};
use crate::solver::method::conjugate::{Conjugate, Product};
use num_complex::Complex64;

/// Probes that give a row's variance to within a half, which is enough to precondition with.
const PROBES: u64 = 8;

pub(super) struct Rows<'a> {
    pub h: &'a dyn Operator,
    /// d, for H's own columns.
    pub variances: Vec<f64>,
    /// Σ, which is infinite in a row that is left out.
    pub noises: Vec<f64>,
    pub covariates: &'a [Column],
}

/// An approximate C⁻¹, without what the covariates take up: B − B·Z·(Zᴴ·B·Z)⁻¹·Zᴴ·B. It gives zero in
/// a row that is left out.
pub(super) struct Inverse<'a> {
    rows: &'a Rows<'a>,
    /// B, and the projection under it.
    whole: Product<'a>,
    pub projection: Projection,
}

impl<'a> Inverse<'a> {
    pub fn new(rows: &'a Rows<'a>, whole: Product<'a>) -> Self {
        let masked = |values: &[Complex64]| rows.masked(whole(&rows.masked(values.into())));
        Self { rows, whole, projection: Projection::new(rows.covariates, &masked) }
    }

    pub fn times(&self, values: &[Complex64]) -> Vec<Complex64> {
        let mut solved = self.rows.masked((self.whole)(values));
        for direction in self.projection.weighted_basis() {
            add_scaled(&mut solved, direction, -dot(direction, values));
        }
        solved
    }

    /// Improves `solution`, which may be empty, toward the exact product with `right`.
    pub fn solve(
        &self,
        right: &[Complex64],
        solution: &mut Vec<Complex64>,
        cancel: Cancel<'_>,
    ) -> Result<(), Error> {
        let preconditioner = &|values: &[Complex64]| self.times(values);
        let system = &|values: &[Complex64]| self.projected(self.rows.times(values));
        let right = self.projected(right.into());
        Conjugate { system, preconditioner, cancel }.converge(&right, solution)
    }

    /// Without the covariates' part. Left in a residual, it would turn rounding into long steps.
    fn projected(&self, mut values: Vec<Complex64>) -> Vec<Complex64> {
        self.projection.take_out(&mut values);
        self.rows.masked(values)
    }
}

impl Rows<'_> {
    pub fn counts(&self, m: usize) -> bool {
        self.noises[m].is_finite()
    }

    /// The diagonal of H·diag(d)·Hᴴ.
    pub fn row_variances(&self) -> Vec<f64> {
        self.h.energies(&vec![1.0; self.noises.len()], &self.variances).rows
    }

    /// The same from probes, where the rows weigh the bands of a basis unevenly.
    pub fn probed_row_variances(&self) -> Vec<f64> {
        let mut row_variances = vec![0.0; self.noises.len()];
        for stream in 0..PROBES {
            let signs = signs(self.variances.len(), 10 + stream);
            let image = self.h.apply(&|k| (signs[k] * self.variances[k].sqrt()).into());
            row_variances
                .iter_mut()
                .zip(image)
                .for_each(|(sum, z)| *sum += z.norm_sqr() / PROBES as f64);
        }
        row_variances
    }

    pub fn masked(&self, mut values: Vec<Complex64>) -> Vec<Complex64> {
        (0..values.len()).filter(|&m| !self.counts(m)).for_each(|m| values[m] = Complex64::ZERO);
        values
    }

    fn times(&self, values: &[Complex64]) -> Vec<Complex64> {
        let back = self.h.adjoint(values);
        let mut image = self.h.apply(&|k| back[k] * self.variances[k]);
        for m in (0..image.len()).filter(|&m| self.counts(m)) {
            image[m] += values[m] * self.noises[m];
        }
        self.masked(image)
    }
}
