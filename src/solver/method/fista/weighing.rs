//! How much each row counts in a gradient step, and how long that step may be.

use crate::Matrix;
use crate::matrix::probe::signs;
use crate::solver::prepare::Problem;
use crate::value::{energy, inner};
use num_complex::Complex64;

/// Power iterations, after which the estimate is within this margin of the largest eigenvalue.
const POWER_STEPS: usize = 12;
const MARGIN: f64 = 1.15;

/// W = S·(I − (1 − γ)·u·uᴴ)·S, with S the roots of the rows' weights.
///
/// An intercept leaves γ = 0 along the constant. A direction that all columns share, as under 0/1
/// masks, would make every step tiny. It measures the image's mean, which the prior leaves alone,
/// so it can count for less at no cost.
pub(super) struct Weighing {
    roots: Vec<f64>,
    /// The direction before the weights, and u.
    shared: Option<[Vec<Complex64>; 2]>,
    root_of_gamma: f64,
}

impl Weighing {
    /// Also returns the largest eigenvalue of Hᴴ·W·H, under these `weights` or any smaller ones.
    pub fn new(matrix: &Matrix, problem: &Problem, weights: &[f64]) -> (Self, f64) {
        let columns = &problem.design.columns;
        let known = matrix.operator.norm_squared_bound();
        let centred = columns.profile(matrix).centred.as_ref();
        let shared = centred.filter(|_| columns.has_intercept || known.is_none());
        let shared = shared.map(|centred| [centred.direction.clone(), Vec::new()]);
        let mut weighing = Self { roots: Vec::new(), shared, root_of_gamma: 0.0 };
        weighing.set(weights);
        let mut norm_squared_bound = known.unwrap_or_else(|| weighing.largest(matrix));
        if let Some([_, u]) = weighing.shared.as_ref().filter(|_| !columns.has_intercept) {
            let along = energy(&matrix.operator.adjoint(&weighing.times_roots(u.clone())));
            weighing.root_of_gamma = (norm_squared_bound / MARGIN / along).min(1.0).sqrt();
            norm_squared_bound = weighing.largest(matrix).max(norm_squared_bound);
        }
        (weighing, norm_squared_bound.max(f64::MIN_POSITIVE))
    }

    /// Each is from 0 to 1.
    pub fn set(&mut self, weights: &[f64]) {
        self.roots = weights.iter().map(|weight| weight.sqrt()).collect();
        if let Some([direction, u]) = &mut self.shared {
            *u = direction.iter().zip(&self.roots).map(|(value, root)| value * root).collect();
            let length = energy(u).sqrt().max(f64::MIN_POSITIVE);
            u.iter_mut().for_each(|value| *value /= length);
        }
    }

    pub fn leave_out(&mut self, rows: &[usize]) {
        let mut weights: Vec<_> = self.roots.iter().map(|root| root * root).collect();
        rows.iter().for_each(|&m| weights[m] = 0.0);
        self.set(&weights);
    }

    /// What the shared direction takes from each row of `residual`, weighed or not.
    pub fn discount(&self, residual: &mut [Complex64]) {
        let Some([direction, u]) = &self.shared else { return };
        let weighted = |values: &[Complex64]| inner(u, &self.times_roots(values.into()));
        let level = weighted(residual) / weighted(direction).re.max(f64::MIN_POSITIVE)
            * (1.0 - self.root_of_gamma.powi(2));
        residual.iter_mut().zip(direction).for_each(|(value, shared)| *value -= level * shared);
    }

    /// W times a residual that has been discounted.
    pub fn weigh(&self, mut residual: Vec<Complex64>) -> Vec<Complex64> {
        residual.iter_mut().zip(&self.roots).for_each(|(value, root)| *value *= root * root);
        residual
    }

    /// Hᴴ·W·H·x.
    pub fn normal(&self, matrix: &Matrix, x: &[Complex64]) -> Vec<Complex64> {
        let mut image = matrix.operator.apply(&|k| x[k]);
        self.discount(&mut image);
        matrix.operator.adjoint(&self.weigh(image))
    }

    /// Noise of the covariance W, from `white` noise.
    pub fn colour(&self, mut white: Vec<Complex64>) -> Vec<Complex64> {
        if let Some([_, u]) = &self.shared {
            let along = inner(u, &white) * (1.0 - self.root_of_gamma);
            white.iter_mut().zip(u).for_each(|(value, u)| *value -= along * u);
        }
        self.times_roots(white)
    }

    fn times_roots(&self, mut values: Vec<Complex64>) -> Vec<Complex64> {
        values.iter_mut().zip(&self.roots).for_each(|(value, root)| *value *= root);
        values
    }

    fn largest(&self, matrix: &Matrix) -> f64 {
        let mut x: Vec<_> = signs(matrix.cols(), 3).into_iter().map(Complex64::from).collect();
        for _ in 0..POWER_STEPS {
            let length = energy(&x).sqrt().max(f64::MIN_POSITIVE);
            x.iter_mut().for_each(|value| *value /= length);
            x = self.normal(matrix, &x);
        }
        MARGIN * energy(&x).sqrt()
    }
}
