//! A ridge regression with a variance for each entry, from products with H alone. With those variances
//! over σ² in D, and B = I + H·D·Hᴴ, the estimate is D·Hᴴ·B⁻¹·y.

use super::conjugate::Conjugate;
use crate::cancel::Cancel;
use crate::matrix::probe::signs;
use crate::scalar::{add_scaled, dot};
use crate::solver::levels::LEAST_FREEDOM;
use crate::solver::search::boundary;
use crate::{Error, Matrix};
use num_complex::Complex64;

/// Random signs in so many rows in all give the trace of B⁻¹ to a few percent.
const PROBED_ROWS: usize = 2048;

/// B⁻¹ times y, and then times each probe. Each solve starts from the last.
pub(super) struct Ridge(Vec<Vec<Complex64>>);

/// What one solve shows.
pub(super) struct Solved {
    /// Hᴴ·B⁻¹·y.
    pub correlation: Vec<Complex64>,
    /// The trace of B⁻¹.
    pub trace: f64,
    /// The trace of Hᴴ·B⁻¹·H: the energy of all columns that is left unexplained.
    pub left: f64,
}

impl Ridge {
    pub fn new(rows: usize) -> Self {
        Self(vec![Vec::new(); PROBED_ROWS.div_ceil(rows).min(PROBED_ROWS.isqrt()) + 1])
    }

    /// D has the `ratios`, most of which are about the `usual` one.
    pub fn solve(
        &mut self,
        matrix: &Matrix,
        y: &[Complex64],
        (ratios, usual): (&[f64], f64),
        cancel: Cancel<'_>,
    ) -> Result<Solved, Error> {
        let system = &|values: &[Complex64]| {
            let back = matrix.operator.adjoint(values);
            let mut image = matrix.operator.apply(&|k| back[k] * ratios[k]);
            add_scaled(&mut image, values, Complex64::ONE);
            image
        };
        let energies = &matrix.profile.energies.rows;
        let preconditioner = &|values: &[Complex64]| {
            let inverse = |own: f64| f64::from(own > 0.0) / (1.0 + usual * own);
            values.iter().zip(energies).map(|(value, &own)| value * inverse(own)).collect()
        };
        let conjugate = Conjugate { system, preconditioner, cancel };
        conjugate.converge_closely(y, &mut self.0[0])?;
        let probes = (self.0.len() - 1) as f64;
        let [mut trace, mut left] = [0.0; 2];
        for (solution, stream) in self.0[1..].iter_mut().zip(100..) {
            let probe: Vec<_> =
                signs(energies.len(), stream).into_iter().map(Complex64::from).collect();
            conjugate.converge(&probe, solution)?;
            trace += dot(&probe, solution).re / probes;
            let [before, after] = [&probe, &*solution].map(|own| matrix.operator.adjoint(own));
            left += dot(&before, &after).re / probes;
        }
        Ok(Solved { correlation: matrix.operator.adjoint(&self.0[0]), trace, left })
    }
}

impl Solved {
    /// Of each column's energy, what the others leave unexplained. They are taken to leave one share of all.
    pub fn unexplained(&self, matrix: &Matrix, ratios: &[f64]) -> Vec<f64> {
        let energies = &matrix.profile.energies.columns;
        let left = |share: f64| -> f64 {
            let each = energies.iter().zip(ratios);
            each.map(|(own, ratio)| share * own / (1.0 + ratio * share * own)).sum()
        };
        let share = boundary([LEAST_FREEDOM.ln(), 0.0], |log| left(log.exp()) < self.left).exp();
        energies.iter().map(|own| share * own).collect()
    }
}
