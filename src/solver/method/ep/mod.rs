//! `ep`: expectation propagation, with all sum nodes merged into one exact Gaussian step.
//!
//! Each entry's prior is replaced by a Gaussian, its site. The Gaussian step says what the
//! measurements make of an entry without its own site; the site is then chosen so that it gives
//! the same mean and variance as the true prior does.

pub(super) mod active;
mod banded;
mod gaussian;
mod groups;
mod implicit;
mod rows;
mod site;
mod vamp;

pub(super) use implicit::ImplicitEp;
pub(super) use vamp::Vamp;

use super::step::{Status, Step};
use crate::cancel::Cancel;
use crate::matrix::factor::{Factored, Reduced, Rotated};
use crate::solver::likelihood::Fit;
use crate::solver::prior::Message;
use crate::solver::state::State;
use crate::{Error, Matrix};
use faer::Col;
use gaussian::Gaussian;
use num_complex::Complex64;
use site::Site;

pub(super) struct Ep<'a, F> {
    matrix: &'a Matrix,
    /// Scratch space that all vectors share, made at the first step.
    gaussian: Option<Gaussian<F>>,
    sites: Vec<Sites<F>>,
}

/// One vector's sites, for columns of unit length.
struct Sites<F> {
    means: Col<F>,
    variances: Vec<f64>,
    /// The lengths that the columns were taken to have.
    norms: Vec<f64>,
    readings: Option<Rotated<F>>,
}

impl<'a, F: Factored> Ep<'a, F> {
    pub fn new(matrix: &'a Matrix, states: &[State]) -> Self {
        let sites = |state: &State| Sites {
            means: Col::zeros(matrix.cols()),
            variances: state.beliefs.iter().map(|belief| belief.variance).collect(),
            norms: vec![1.0; matrix.cols()],
            readings: None,
        };
        Self { matrix, gaussian: None, sites: states.iter().map(sites).collect() }
    }

    fn step_one(
        &mut self,
        index: usize,
        state: &mut State,
        cancel: Cancel<'_>,
    ) -> Result<(), Error> {
        // Rows whose weights move need a new factorisation each time, and their own cavities.
        let moving = state.noise.weights().filter(|_| !state.noise.is_gaussian());
        let problem = state.problem.clone();
        let reweighted = moving.map(|weights| problem.design.reweighted(self.matrix, weights));
        let design = reweighted.as_ref().unwrap_or(&problem.design);
        let reduced = design.matrix(self.matrix).reduced::<F>(cancel)?;
        let sites = &mut self.sites[index];
        if sites.readings.is_none() || reweighted.is_some() {
            sites.fit_to(reduced, &design.whiten(&state.noise.readings().into()));
        }
        let Some(Rotated { y, unexplained }) = &sites.readings else { return Ok(()) };
        self.gaussian.take_if(|gaussian| gaussian.residual.nrows() != y.nrows());
        let gaussian = self.gaussian.get_or_insert_with(|| Gaussian::new(reduced));

        gaussian::multiply(
            gaussian::as_slice(&mut gaussian.residual),
            reduced.h.as_ref(),
            sites.means.as_ref(),
        );
        gaussian.residual.iter_mut().zip(y.iter()).for_each(|(fitted, &y)| *fitted = y - *fitted);
        let noise = state.noise.variance;
        let trace = gaussian.solve(reduced, &sites.variances, noise);
        let outside = unexplained.nrows() as f64;
        state.fit = Fit {
            misfit: gaussian.residual.squared_norm_l2()
                + unexplained.squared_norm_l2() / (noise * noise),
            trace: trace + outside / noise,
            rows: y.nrows() as f64 + outside,
        };
        if !state.noise.is_gaussian() {
            state.fit = Fit::default();
            for (m, error, variance) in gaussian.leave_one_out(reduced, design, unexplained, noise)
            {
                state.noise.observe_whitened(m, error.widen(), variance, &mut state.fit);
            }
        }
        crate::simd::leave_wide_registers();
        sites.update_beliefs(gaussian, state);
        sites.match_moments(state);
        Ok(())
    }
}

impl<F: Factored> Sites<F> {
    /// Carries the sites over to the lengths of `reduced`'s columns.
    fn fit_to(&mut self, reduced: &Reduced<F>, readings: &[Complex64]) {
        for (k, (old, &new)) in self.norms.iter_mut().zip(&reduced.norms).enumerate() {
            let ratio = if *old > 0.0 { new / *old } else { 0.0 };
            self.means[k] = self.means[k].scaled(ratio);
            self.variances[k] *= ratio * ratio;
            *old = new;
        }
        self.readings = Some(reduced.rotate(readings));
    }

    fn at(&self, k: usize) -> Site {
        Site { mean: self.means[k].widen(), variance: self.variances[k] }
    }

    fn update_beliefs(&self, gaussian: &Gaussian<F>, state: &mut State) {
        for (k, &norm) in self.norms.iter().enumerate() {
            let mut message = Message::default();
            if norm > 0.0 {
                let correlation = gaussian.correlation[k].widen();
                message = self.at(k).message(correlation, gaussian.leverage[k], norm);
            }
            state.beliefs[k] = state.prior.at(k).posterior(message);
        }
    }

    fn match_moments(&mut self, state: &State) {
        for (k, &norm) in self.norms.iter().enumerate().filter(|(_, norm)| **norm > 0.0) {
            let variance = state.beliefs[k].variance * norm * norm;
            let site = self.at(k).toward(&state.beliefs[k], variance, norm, state.step);
            self.means[k] = F::narrow(site.mean);
            self.variances[k] = site.variance;
        }
    }
}

impl<F: Factored> Step for Ep<'_, F> {
    fn step(&mut self, states: &mut [State], cancel: Cancel<'_>) -> Result<Status, Error> {
        for (index, state) in states.iter_mut().enumerate().filter(|(_, state)| state.live) {
            cancel.check()?;
            self.step_one(index, state, cancel)?;
        }
        Ok(Status::ITERATING)
    }
}
