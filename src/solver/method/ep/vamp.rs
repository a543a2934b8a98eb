//! EP with one variance for all sites: VAMP (Rangan, Schniter and Fletcher, "Vector approximate
//! message passing", 2019). One factorisation of H serves every iteration.
//!
//! That variance is the sites' mean squared error. It is measured from their residual, whose
//! covariance σ²·I + v·H·Hᴴ tells it from the noise, so a prior that is wrong cannot make the
//! messages overconfident.

use super::gaussian::{as_slice, multiply};
use super::site::Site;
use crate::cancel::Cancel;
use crate::matrix::factor::{Factored, Rotated, Tridiagonal};
use crate::solver::likelihood::Fit;
use crate::solver::method::step::{Status, Step};
use crate::solver::prior::Message;
use crate::solver::search::greatest;
use crate::solver::state::State;
use crate::{Error, Matrix};
use faer::Col;

/// The variance that the prior predicts counts as this many rows of the residual. It decides where
/// H's spectrum is flat.
const PREDICTION_ROWS: f64 = 60.0;
/// A measured variance is sought within e to this power of the predicted one.
const REACH: f64 = 12.0;

pub(crate) struct Vamp<'a, F> {
    matrix: &'a Matrix,
    /// The sites' means, for columns of unit length, and their error as the prior predicts it.
    means: Col<F>,
    predicted: f64,
    readings: Option<Rotated<F>>,
    residual: Vec<F>,
    correlation: Col<F>,
    pivots: Vec<f64>,
}

impl<'a, F: Factored> Vamp<'a, F> {
    pub fn new(matrix: &'a Matrix, state: &State) -> Self {
        Self {
            matrix,
            means: Col::zeros(matrix.cols()),
            predicted: mean_variance(matrix, state),
            readings: None,
            residual: Vec::new(),
            correlation: Col::zeros(matrix.cols()),
            pivots: Vec::new(),
        }
    }

    /// The likeliest σ², together with the sites' variance. `outside` has the count and the energy of
    /// the rows that no x explains.
    fn measure_noise(&self, spectrum: &Tridiagonal<F>, around: f64, outside: [f64; 2]) -> f64 {
        let rows = self.residual.len() as f64 + outside[0] + PREDICTION_ROWS;
        let at = |log_ratio: f64| {
            let ratio = log_ratio.exp();
            let (log_determinant, energy) = spectrum.whitened(ratio, &self.residual);
            let noise = (energy + outside[1] + PREDICTION_ROWS * self.predicted / ratio) / rows;
            (-(log_determinant + rows * noise.ln() + PREDICTION_ROWS * log_ratio), noise)
        };
        let middle = (self.predicted / spectrum.resolvable(around, self.predicted)).ln();
        at(greatest([middle - REACH, middle + REACH], |own| at(own).0).0).1
    }

    /// The likeliest variance of the sites, given the rotated residual.
    fn measure(&self, spectrum: &Tridiagonal<F>, noise: f64) -> f64 {
        let log_posterior = |excess: f64| {
            let variance = self.predicted * excess.exp();
            let noise = spectrum.resolvable(noise, variance);
            let (log_determinant, energy) = spectrum.whitened(variance / noise, &self.residual);
            let of_rows =
                self.residual.len() as f64 * noise.ln() + log_determinant + energy / noise;
            -(of_rows + PREDICTION_ROWS * (excess + (-excess).exp()))
        };
        self.predicted * greatest([-REACH, REACH], log_posterior).0.exp()
    }
}

/// Of the measured entries' beliefs, for columns of unit length.
fn mean_variance(matrix: &Matrix, state: &State) -> f64 {
    let energies = &state.problem.matrix(matrix).profile.energies.columns;
    let measured = energies.iter().filter(|&&energy| energy > 0.0).count().max(1);
    let each = state.beliefs.iter().zip(energies).map(|(belief, energy)| belief.variance * energy);
    (each.sum::<f64>() / measured as f64).max(f64::MIN_POSITIVE.sqrt())
}

impl<F: Factored> Step for Vamp<'_, F> {
    fn step(&mut self, states: &mut [State], cancel: Cancel<'_>) -> Result<Status, Error> {
        let state = &mut states[0];
        let problem = state.problem.clone();
        let reduced = problem.matrix(self.matrix).reduced::<F>(cancel)?;
        let spectrum = reduced.row_gram(cancel)?;
        let Rotated { y, unexplained } =
            &*self.readings.get_or_insert_with(|| reduced.rotate(&problem.y));
        let (outside, of_outside) = (unexplained.nrows() as f64, unexplained.squared_norm_l2());
        self.residual.resize(y.nrows(), F::real(0.0));
        self.pivots.resize(y.nrows(), 0.0);

        multiply(&mut self.residual, reduced.h.as_ref(), self.means.as_ref());
        self.residual.iter_mut().zip(y.iter()).for_each(|(fitted, &y)| *fitted = y - *fitted);
        spectrum.rotate(&mut self.residual);
        if problem.noise.is_none() && problem.power > 0.0 {
            let seen = self.measure_noise(spectrum, state.noise.variance, [outside, of_outside]);
            state.noise.move_variance(
                seen / state.noise.variance,
                &state.fit,
                state.step,
                problem.noise_floor,
            );
        }
        let noise = state.noise.variance;
        let variance = self.measure(spectrum, noise);
        let resolvable = spectrum.resolvable(noise, variance);
        let traces = spectrum.solve(resolvable, variance, &mut self.residual, &mut self.pivots);
        spectrum.rotate_back(&mut self.residual);
        let solved = faer::ColRef::from_slice(&self.residual);
        multiply(as_slice(&mut self.correlation), reduced.h.adjoint(), solved);
        state.fit = Fit {
            misfit: solved.squared_norm_l2() + of_outside / (noise * noise),
            trace: traces.inverse + outside / noise,
            rows: self.residual.len() as f64 + outside,
        };
        crate::simd::leave_wide_registers();

        let measured = || reduced.norms.iter().copied().enumerate().filter(|&(_, norm)| norm > 0.0);
        let leverage = traces.leverage / measured().count() as f64;
        for (k, &norm) in reduced.norms.iter().enumerate() {
            let site = Site { mean: self.means[k].widen(), variance };
            let message = if norm > 0.0 {
                site.message(self.correlation[k].widen(), leverage, norm)
            } else {
                Message::default()
            };
            state.beliefs[k] = state.prior.at(k).posterior(message);
        }
        let to_match = mean_variance(self.matrix, state);
        for (k, norm) in measured() {
            let matched = Site::default().toward(&state.beliefs[k], to_match, norm, 1.0);
            let mean = &mut self.means[k];
            *mean += (F::narrow(matched.mean) - *mean).scaled(state.step);
            self.predicted = matched.variance;
        }
        Ok(Status::ITERATING)
    }
}
