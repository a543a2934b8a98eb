//! One vector on its way through the plan, under one model.

use super::answer::Answer;
use super::concern::{Concern, Finding};
use super::log::Log;
use super::options::Options;
use super::plan::{Limit, Method};
use super::prepare::{Design, Problem};
use super::state::{Start, State};
use crate::value::{energy, weighted_mean};
use crate::{Error, Matrix};
use num_complex::Complex64;
use std::collections::BTreeSet;
use std::sync::Arc;

pub(super) struct Case {
    /// As the caller gave it.
    pub y: Arc<[Complex64]>,
    pub options: Arc<Options>,
    /// With no entry apart, and as message passing takes it.
    pub whole: Arc<Problem>,
    pub problem: Arc<Problem>,
    pub log: Log,
    pub best: Option<Answer>,
    /// Why the last method's answer was not accepted.
    pub doubt: Option<Concern>,
    /// A method that might have repaired that, and why it was not run.
    pub obstacle: Option<(Method, Limit)>,
    /// Where each method ended, for the sampler to search from.
    pub starts: Vec<Start>,
    /// Whether the first is another model's answer that holds most of x.
    pub is_located: bool,
    /// Whether a sampler has given an answer, whether or not that was kept.
    pub has_sampled: bool,
    /// What the trials of other models have shown.
    pub remarks: Vec<Finding>,
    /// Present where y, the options and the answers are those of whitened rows.
    pub whitened: Option<Box<Whitened>>,
}

/// What is kept of a problem with correlated noise.
pub(super) struct Whitened {
    pub matrix: Matrix,
    pub autoregression: Vec<f64>,
    /// Before it was whitened.
    pub variance_of_y: f64,
}

impl Case {
    /// `design` is that of the `options`.
    pub fn new(
        matrix: &Matrix,
        design: &Arc<Design>,
        y: Arc<[Complex64]>,
        options: Arc<Options>,
        log: Log,
    ) -> Result<Self, Error> {
        let whole = Arc::new(Problem::new(matrix, design, &y, &options)?);
        let problem =
            whole.with_dominant_apart(matrix, &options).map_or_else(|| whole.clone(), Arc::new);
        Ok(Self {
            y,
            options,
            whole,
            problem,
            log,
            best: None,
            doubt: None,
            obstacle: None,
            starts: Vec::new(),
            is_located: false,
            has_sampled: false,
            remarks: Vec::new(),
            whitened: None,
        })
    }

    /// The H that its answers are of, where the request's is `given`.
    pub fn matrix<'a>(&'a self, given: &'a Matrix) -> &'a Matrix {
        self.whitened.as_ref().map_or(given, |own| &own.matrix)
    }

    /// In the caller's units, and without the rows of these `outliers`.
    pub fn variance_of_y(&self, outliers: &[usize]) -> f64 {
        if let Some(whitened) = &self.whitened {
            return whitened.variance_of_y;
        }
        let Problem { design, readings, .. } = &*self.whole;
        let baseline = self.whole.baseline();
        let outliers = BTreeSet::from_iter(outliers);
        let weight = |m: usize| if outliers.contains(&m) { 0.0 } else { design.weight(m) };
        let rows = || (0..readings.len()).filter(|&m| weight(m) > 0.0);
        // The first row's level is taken from all, so that a large one costs no digits.
        let y = |m: usize| readings[m] + (baseline[m] - baseline[0]);
        let mean = weighted_mean(rows().map(|m| (y(m), weight(m))));
        let scatter: f64 = rows().map(|m| weight(m) * (y(m) - mean).norm_sqr()).sum();
        self.whole.restore_noise(scatter / rows().count() as f64)
    }

    /// The state that `method` starts from. A sampler takes no entry apart, and only Gaussian rows.
    pub fn state(&self, matrix: &Matrix, method: Method) -> State {
        let earlier = self.best.as_ref().map(|best| &best.solution.state);
        let problem = match earlier.filter(|state| !state.noise.is_gaussian()) {
            _ if !method.samples => self.problem.clone(),
            Some(state) => Arc::new(state.gaussian_surrogate(matrix, &self.whole, &self.options)),
            None => self.whole.clone(),
        };
        State::new(matrix, problem, &self.options)
    }

    /// On a new row, where H adds nothing to them.
    fn error_of_covariates(&self) -> f64 {
        let Problem { design, y, .. } = &*self.whole;
        let rows = (0..self.y.len()).filter(|&m| design.weight(m) > 0.0).count() as f64;
        let freedom = (rows - design.projection.rank() as f64).max(1.0);
        self.whole.restore_noise(energy(y) * rows / freedom / freedom)
    }

    /// An answer's expected squared error on a new measurement, over the variance of y. Outliers count
    /// in neither.
    pub fn prediction_error(&self, matrix: &Matrix, answer: &Answer) -> f64 {
        let variance = self.variance_of_y(&answer.solution.state.outliers());
        let posterior = answer.posterior(matrix, &self.options);
        let has_other_scale = !self.options.likelihood().is_additive
            && posterior.has_support()
            && posterior.sample.is_none();
        let mut error = if posterior.state.fit.rows == 0.0 {
            self.error_of_covariates()
        } else if has_other_scale {
            posterior.error_of_readings()
        } else {
            posterior.left_out_error()
        };
        let State { problem, noise, .. } = &answer.solution.state;
        let (noise, fit) =
            (problem.restore_noise(noise.variance), answer.fit.value().unwrap_or(1.0));
        if answer.fit.has_failed() {
            // No new row is predicted better than those that were fitted.
            error = error.max(noise * fit);
        }
        if variance > 0.0 {
            (error / variance).min(f64::MAX)
        } else {
            f64::from(self.whole.power > 0.0)
        }
    }
}
