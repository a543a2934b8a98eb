//! The rows' covariance C = Σ + H·diag(d)·Hᴴ, known by its products, and solving with it.

use crate::Error;
use crate::cancel::Cancel;
use crate::matrix::Operator;
use crate::matrix::probe::signs;
use crate::scalar::{add_scaled, dot};
use crate::solver::method::conjugate::{Conjugate, Product};
use crate::value::weighted_mean;
use num_complex::Complex64;

/// Probes that give a row's variance to within a half, which is enough to precondition with.
const PROBES: u64 = 8;

pub(super) struct Rows<'a> {
    pub h: &'a dyn Operator,
    /// d, for H's own columns.
    pub variances: Vec<f64>,
    /// Σ, which is infinite in a row that is left out.
    pub noises: Vec<f64>,
    pub has_intercept: bool,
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

    /// `inverse`, on vectors that sum to zero if an intercept takes up the rest. It gives zero in
    /// a row that is left out.
    pub fn constrained<'b>(
        &'b self,
        inverse: Product<'b>,
    ) -> impl Fn(&[Complex64]) -> Vec<Complex64> + 'b {
        let masked = move |values: &[Complex64]| self.masked(inverse(values));
        let ones = || self.masked(vec![Complex64::ONE; self.noises.len()]);
        let constant = self.has_intercept.then(|| masked(&ones()));
        move |values| {
            let mut solved = masked(values);
            if let Some(constant) = &constant {
                let level = dot(constant, values) / constant.iter().sum::<Complex64>().re;
                add_scaled(&mut solved, constant, -level);
            }
            solved
        }
    }

    /// Improves `solution`, which may be empty, toward C⁻¹·`right`.
    pub fn solve(
        &self,
        inverse: Product<'_>,
        right: &[Complex64],
        solution: &mut Vec<Complex64>,
        cancel: Cancel<'_>,
    ) -> Result<(), Error> {
        let preconditioner = &self.constrained(inverse);
        let system = &|values: &[Complex64]| self.centred(self.times(values));
        Conjugate { system, preconditioner, cancel }.converge(&self.centred(right.into()), solution)
    }

    pub fn masked(&self, mut values: Vec<Complex64>) -> Vec<Complex64> {
        (0..values.len()).filter(|&m| !self.counts(m)).for_each(|m| values[m] = Complex64::ZERO);
        values
    }

    /// Without the intercept's part. Left in a residual, it would turn rounding into long steps.
    fn centred(&self, mut values: Vec<Complex64>) -> Vec<Complex64> {
        if !self.has_intercept {
            return values;
        }
        let counted = values.iter().enumerate().map(|(m, &value)| (value, self.counts(m).into()));
        let mean = weighted_mean(counted);
        values.iter_mut().for_each(|value| *value -= mean);
        self.masked(values)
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
