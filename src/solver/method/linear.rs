//! The best linear estimate: a ridge regression, with the penalty that predicts left-out rows best
//! (Golub, Heath and Wahba, "Generalized cross-validation", 1979). It takes only products with H.
//!
//! With B = I + ρ·H·Hᴴ, the estimate is ρ·Hᴴ·B⁻¹·y. Each iteration tries one ρ.

use super::conjugate::Conjugate;
use super::step::{Phase, Status, Step};
use crate::cancel::Cancel;
use crate::matrix::probe::signs;
use crate::scalar::{add_scaled, dot};
use crate::solver::likelihood::Fit;
use crate::solver::prior::{Belief, Message, Slab};
use crate::solver::state::State;
use crate::value::energy;
use crate::{Error, Matrix};
use num_complex::Complex64;

/// ρ moves by this factor while the error falls by this share, and then by its root, twice.
const FIRST_FACTOR: f64 = 4.0;
const LEAST_GAIN: f64 = 0.002;
const REFINEMENTS: usize = 2;
/// Conjugate gradients take at most so many steps from the last solution, or stop at this share.
const MOST_STEPS: usize = 50;
const SMALL_STEP: f64 = 1e-8;
/// Random signs in so many rows in all give the trace of B⁻¹ to a few percent.
const PROBED_ROWS: usize = 2048;
const MOST_PROBES: usize = 32;

pub(crate) struct Linear<'a> {
    whole: &'a Matrix,
    best: Option<Trial>,
    /// On the best ρ, for the next trial.
    factor: f64,
    /// Whether the other way from the best is known to be worse.
    has_turned: bool,
    refinements: usize,
}

#[derive(Clone)]
struct Trial {
    ratio: f64,
    /// B⁻¹ times y, and then times each probe.
    solved: Vec<Vec<Complex64>>,
    /// The mean of B⁻¹'s diagonal: the share of the rows that is left unfitted.
    freedom: f64,
}

impl Trial {
    fn left_out_error(&self) -> f64 {
        energy(&self.solved[0]) / (self.freedom * self.freedom)
    }
}

impl<'a> Linear<'a> {
    pub fn new(whole: &'a Matrix) -> Self {
        Self { whole, best: None, factor: FIRST_FACTOR, has_turned: false, refinements: 0 }
    }

    fn solve(&self, state: &State, ratio: f64, cancel: Cancel<'_>) -> Result<Trial, Error> {
        let matrix = state.problem.matrix(self.whole);
        let energies = &matrix.profile.energies.rows;
        let system = &|values: &[Complex64]| {
            let back = matrix.operator.adjoint(values);
            let mut image = matrix.operator.apply(&|k| back[k] * ratio);
            add_scaled(&mut image, values, Complex64::ONE);
            image
        };
        let preconditioner = &|values: &[Complex64]| {
            let rows = values.iter().zip(energies);
            rows.map(|(value, own)| value * (f64::from(*own > 0.0) / (1.0 + ratio * own))).collect()
        };
        let conjugate = Conjugate { system, preconditioner, most_steps: MOST_STEPS, cancel };
        let probes = PROBED_ROWS.div_ceil(energies.len()).min(MOST_PROBES);
        let mut solved =
            self.best.as_ref().map_or(vec![Vec::new(); probes + 1], |own| own.solved.clone());
        conjugate.solve(&state.problem.y, &mut solved[0], |_, added| added < SMALL_STEP)?;
        let mut trace = 0.0;
        for (solution, stream) in solved[1..].iter_mut().zip(100..) {
            let probe: Vec<_> =
                signs(energies.len(), stream).into_iter().map(Complex64::from).collect();
            conjugate.solve(&probe, solution, |_, added| added < SMALL_STEP)?;
            trace += dot(&probe, solution).re / probes as f64;
        }
        Ok(Trial { ratio, solved, freedom: (trace / state.problem.rows).clamp(f64::EPSILON, 1.0) })
    }

    /// Keeps the better of the `trial` and the best so far, and chooses the next.
    fn take(&mut self, trial: Trial) {
        let Some(best) = &self.best else { return self.best = Some(trial) };
        if trial.left_out_error() < (1.0 - LEAST_GAIN) * best.left_out_error() {
            (self.best, self.has_turned) = (Some(trial), true);
        } else if self.has_turned {
            (self.factor, self.has_turned) = (self.factor.sqrt(), false);
            self.refinements += 1;
        } else {
            (self.factor, self.has_turned) = (self.factor.recip(), true);
        }
    }

    /// Every entry has the mean leverage, and the LLR that its message has under the sparse prior.
    fn publish(&self, &Trial { ratio, ref solved, freedom }: &Trial, state: &mut State) {
        let problem = state.problem.clone();
        let matrix = problem.matrix(self.whole);
        let energies = &matrix.profile.energies.columns;
        let measured = energies.iter().filter(|&&energy| energy > 0.0).count() as f64;
        let rows = if measured > 0.0 { problem.rows } else { 0.0 };
        let residual = energy(&solved[0]);
        let seen = (residual / (problem.rows * freedom)).max(problem.noise_floor);
        if problem.noise.is_none() {
            state.noise.variance = seen;
        }
        state.fit = Fit::of_smoother(residual, rows, rows * (1.0 - freedom), state.noise.variance);
        let left = (1.0 - rows * (1.0 - freedom) / measured).max(f64::EPSILON);
        let domain = state.prior.family.capabilities().domain;
        for (k, correlation) in matrix.operator.adjoint(&solved[0]).into_iter().enumerate() {
            let prior = state.prior.at(k);
            let (mean, variance) = (correlation * ratio, left * ratio * seen);
            let message = Message {
                precision: (1.0 - left).max(f64::EPSILON) / variance,
                shift: mean / variance,
            };
            state.beliefs[k] = if energies[k] > 0.0 {
                Belief { mean: domain.nearest(mean), variance, ..prior.posterior(message) }
            } else {
                prior.posterior(Message::default())
            };
        }
    }
}

impl Step for Linear<'_> {
    fn step(&mut self, states: &mut [State], cancel: Cancel<'_>) -> Result<Status, Error> {
        let state = &mut states[0];
        if self.refinements <= REFINEMENTS {
            // The first is that of a signal as strong as the noise.
            let energies = &state.problem.matrix(self.whole).profile.centred_energies().columns;
            let first =
                || state.problem.rows / energies.iter().sum::<f64>().max(f64::MIN_POSITIVE.sqrt());
            let ratio = self.best.as_ref().map_or_else(first, |best| best.ratio * self.factor);
            let trial = self.solve(state, ratio, cancel)?;
            self.take(trial);
        }
        self.best.iter().for_each(|best| self.publish(best, state));
        Ok(Status::unaided(if self.refinements > REFINEMENTS {
            Phase::Ended
        } else {
            Phase::Searching
        }))
    }
}
