//! How much each row counts in a gradient step, and how long that step may be.

use crate::Matrix;
use crate::matrix::probe::signs;
use crate::matrix::{Column, Projection};
use crate::scalar::add_scaled;
use crate::solver::prepare::Problem;
use crate::value::{energy, inner};
use num_complex::Complex64;

/// Power iterations, after which the estimate is within this margin of the largest eigenvalue.
const POWER_STEPS: usize = 12;
const MARGIN: f64 = 1.15;

/// W = S·(I − (1 − γ)·U·Uᴴ)·S, with S the roots of the rows' weights.
///
/// Covariates leave γ = 0 along their directions. A direction that all columns share, as under 0/1
/// masks, would make every step tiny. It measures the image's mean, which the prior leaves alone,
/// so it can count for less at no cost.
pub(super) struct Weighing {
    roots: Vec<f64>,
    /// The directions, and their span under the weights. U is S times its basis.
    shared: Vec<Column>,
    projection: Projection,
    root_of_gamma: f64,
}

impl Weighing {
    /// Also returns the largest eigenvalue of Hᴴ·W·H, under these `weights` or any smaller ones.
    pub fn new(matrix: &Matrix, problem: &Problem, weights: &[f64]) -> (Self, f64) {
        let columns = &problem.design.columns;
        let known = matrix.operator.norm_squared_bound();
        let is_discounted = columns.has_covariates() || known.is_none();
        let shared =
            if is_discounted { columns.profile(matrix).directions() } else { &[] }.to_vec();
        let projection = Projection::default();
        let mut weighing = Self { roots: Vec::new(), shared, projection, root_of_gamma: 0.0 };
        weighing.set(weights);
        let mut norm_squared_bound = known.unwrap_or_else(|| weighing.largest(matrix));
        let direction = weighing.projection.weighted_basis().find(|_| !columns.has_covariates());
        if let Some(along) = direction.map(|own| energy(&matrix.operator.adjoint(own))) {
            weighing.root_of_gamma = (norm_squared_bound / MARGIN / along).min(1.0).sqrt();
            norm_squared_bound = weighing.largest(matrix).max(norm_squared_bound);
        }
        (weighing, norm_squared_bound.max(f64::MIN_POSITIVE))
    }

    /// Each is from 0 to 1.
    pub fn set(&mut self, weights: &[f64]) {
        self.roots = weights.iter().map(|weight| weight.sqrt()).collect();
        self.projection = Projection::weighted(&self.shared, |m| weights[m]);
    }

    pub fn leave_out(&mut self, rows: &[usize]) {
        let mut weights: Vec<_> = self.roots.iter().map(|root| root * root).collect();
        rows.iter().for_each(|&m| weights[m] = 0.0);
        self.set(&weights);
    }

    /// What the shared directions take from each row of `residual`, weighed or not.
    pub fn discount(&self, residual: &mut [Complex64]) {
        for (direction, weighted) in self.projection.basis().zip(self.projection.weighted_basis()) {
            let level = inner(weighted, residual) * (1.0 - self.root_of_gamma.powi(2));
            add_scaled(residual, direction, -level);
        }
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
        for direction in self.projection.basis() {
            let u = self.times_roots(direction.into());
            let along = inner(&u, &white) * (1.0 - self.root_of_gamma);
            add_scaled(&mut white, &u, -along);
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
