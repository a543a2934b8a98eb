//! How much better one model explains a vector than another does.

use super::Entrant;
use crate::Matrix;
use crate::solver::answer::Answer;
use crate::solver::check::choosing;
use crate::solver::options::Options;
use crate::solver::prior::{Domain, entropy};
use num_complex::Complex64;
use std::f64::consts::LN_2;

/// The estimate of the evidence is taken to be off by up to this many nats a row.
pub(crate) const ROUGH_PER_ROW: f64 = 0.05;

/// The log of one answer's evidence over the other's, at the least.
pub(super) fn log_bayes_factor(
    matrix: &Matrix,
    y: &[Complex64],
    own: Entrant<'_>,
    other: Entrant<'_>,
) -> f64 {
    let [exact, others] =
        [own, other].map(|Entrant { answer, options }| answer.exact_evidence(options));
    if let Some((exact, others)) = exact.zip(others) {
        return exact - others;
    }
    let margin = ROUGH_PER_ROW * other.answer.solution.state.problem.rows;
    let rough = |Entrant { answer, options }| answer.rough_evidence(matrix, y, options);
    rough(own) - rough(other) - margin
}

impl Answer {
    /// Of the best support.
    fn exact_evidence(&self, options: &Options) -> Option<f64> {
        let state = &self.solution.state;
        let size = state.beliefs.iter().filter(|belief| belief.is_active()).count() as f64;
        // The half-Gaussian has twice the density of the whole one.
        let of_signs = if options.slab().domain == Domain::Nonnegative { size * LN_2 } else { 0.0 };
        let of_support = self.evidence.log_evidence.filter(|_| options.has_gaussian_noise())?;
        Some(of_support + of_signs + self.of_intercept(options))
    }

    /// An intercept takes up one measurement, whose variance is its own square.
    fn of_intercept(&self, options: &Options) -> f64 {
        let state = &self.solution.state;
        let problem = &state.problem;
        if !options.intercept {
            return 0.0;
        }
        let square = problem.rows * state.coefficients(&self.solution.fitted)[0].norm_sqr();
        -state.prior.family.field.exponent()
            * (problem.restore_noise(square + state.noise.variance).ln() + 1.0)
    }

    /// A description of y: which entries and rows stand out, each one's size, and the noise in the
    /// other rows. An outlier costs what an entry with a column of its own would, so a signal
    /// that H can explain is never taken for outliers.
    fn rough_evidence(&self, matrix: &Matrix, y: &[Complex64], options: &Options) -> f64 {
        let state = &self.solution.state;
        let problem = &state.problem;
        let c = state.prior.family.field.exponent();
        let noise = state.noise.variance * state.fit.noise_ratio().max(1.0);
        let size_of = |square: f64| c * (square / noise).ln_1p();
        let even = problem.design.even_matrix(matrix);
        let rows = even.profile.energies.rows.iter().filter(|&&energy| energy > 0.0).count() as f64;
        let mut cost = c * rows * (problem.restore_noise(noise).ln() + 1.0);

        let energies = &even.profile.centred_energies().columns;
        let mut count = 0.0;
        for (k, belief) in
            state.beliefs.iter().enumerate().filter(|(_, belief)| belief.is_measured())
        {
            let square =
                belief.variance + (problem.restore(k, belief.mean) / problem.units.x).norm_sqr();
            count += belief.probability;
            cost += belief.probability * size_of(square / belief.probability * energies[k])
                - entropy(belief.probability);
        }
        cost += choosing(count, state.beliefs.len() as f64);
        // Each further column has less energy that those before it do not explain.
        let taken = count.min(0.99 * rows);
        cost -= c * (taken + (rows - taken) * (-taken / rows).ln_1p());

        let outliers = state.outliers();
        if !outliers.is_empty() {
            let fitted = &self.solution.fitted.rows;
            let known = problem.known(matrix);
            let residual = |m: usize| y[m] / problem.units.y - known[m] - fitted[m];
            cost += outliers.iter().map(|&m| size_of(residual(m).norm_sqr())).sum::<f64>();
            cost += choosing(outliers.len() as f64, rows);
        }
        self.of_intercept(options) - cost
    }
}
