//! AMP by whole products, for a stored H under a basis that is not multiplied into it. |H|² is taken
//! as a row's share times a column's energy.

use super::shared;
use crate::cancel::Cancel;
use crate::matrix::Projection;
use crate::solver::likelihood::Fit;
use crate::solver::method::step::{Status, Step};
use crate::solver::prior::Message;
use crate::solver::state::State;
use crate::{Error, Matrix};
use num_complex::Complex64;
use rayon::prelude::*;

pub(crate) struct ImplicitAmp<'a> {
    matrix: &'a Matrix,
    /// The damped means, r, and the variance of all rows' predictions together.
    means: Vec<Complex64>,
    pulls: Vec<Complex64>,
    variance: Option<f64>,
}

impl<'a> ImplicitAmp<'a> {
    pub fn new(matrix: &'a Matrix) -> Self {
        let zeros = |len| vec![Complex64::ZERO; len];
        Self { matrix, means: zeros(matrix.cols()), pulls: zeros(matrix.rows()), variance: None }
    }
}

impl Step for ImplicitAmp<'_> {
    fn step(&mut self, states: &mut [State], _: Cancel<'_>) -> Result<Status, Error> {
        let State { problem, prior, noise, beliefs, fit, step, .. } = &mut states[0];
        let columns = &problem.design.columns;
        let profile = columns.profile(self.matrix);
        let energies = profile.centred_energies();
        let total = energies.rows.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        let shares: Vec<_> = energies.rows.iter().map(|energy| energy / total).collect();

        let latest: f64 =
            beliefs.iter().zip(&energies.columns).map(|(own, energy)| own.variance * energy).sum();
        // The rows that the covariates leave hold all of it.
        let rows = shares.len() as f64;
        let latest = latest * (rows / (rows - problem.design.projection.rank() as f64).max(1.0));
        let variance = self.variance.map_or(latest, |old| old + (latest - old) * *step);
        self.variance = Some(variance);
        let precision = |m: usize| {
            let weight = if shares[m] > 0.0 { noise.weight(m) } else { 0.0 };
            weight / (noise.variance + weight * shares[m] * variance)
        };
        let precisions: Vec<_> = (0..shares.len()).map(precision).collect();
        let mut errors = columns.predict(self.matrix, &|k| beliefs[k].mean);
        for (m, error) in errors.iter_mut().enumerate() {
            *error = noise.readings()[m] - *error + self.pulls[m] * (shares[m] * variance);
        }
        // AMP cannot work with a direction that all columns share, so that is left out too.
        let left_out = Projection::weighted(profile.directions(), |m| precisions[m]);
        left_out.take_out(&mut errors);
        *fit = Fit::default();
        for m in (0..shares.len()).filter(|&m| shares[m] > 0.0) {
            let leverage = if columns.has_covariates() { left_out.leverage(m) } else { 0.0 };
            noise.observe_projected(m, errors[m], shares[m] * variance, leverage, fit);
            self.pulls[m] = self.pulls[m] * (1.0 - *step) + errors[m] * (precisions[m] * *step);
        }

        let mean_precision: f64 =
            precisions.iter().zip(&shares).map(|(own, share)| own * share).sum();
        let back = self.matrix.operator.adjoint(&self.pulls);
        beliefs.par_iter_mut().zip(&mut self.means).enumerate().for_each(|(k, (belief, mean))| {
            *mean += (belief.mean - *mean) * *step;
            let precision = energies.columns[k] * mean_precision;
            let shift = back[k] * columns.scale(k) + *mean * precision;
            *belief = prior.at(k).posterior(Message { precision, shift });
        });
        Ok(Status::ITERATING)
    }

    fn polish(&mut self, states: &mut [State]) -> bool {
        shared::take_in(self.matrix, states)
    }
}
