//! A ridge regression that leaves its largest entries unshrunk: a dense background under a sparse
//! part, from products with H alone. Each iterate is linear in y, so it cannot diverge.
//!
//! With each entry's variance over σ² in D, and B = I + H·D·Hᴴ, the estimate is D·Hᴴ·B⁻¹·y. The
//! answer is the iterate that predicts left-out rows best (Golub, Heath and Wahba, "Generalized
//! cross-validation", 1979).

use super::conjugate::Conjugate;
use super::step::{Phase, Status, Step};
use crate::cancel::Cancel;
use crate::matrix::probe::signs;
use crate::scalar::{add_scaled, dot};
use crate::solver::levels::{EP_STEP, LARGEST_CHANGE, LEAST_FREEDOM, PATIENCE};
use crate::solver::likelihood::Fit;
use crate::solver::options::Options;
use crate::solver::prior::{Belief, Learning, Message, Mixture, Slab, fit_resolved};
use crate::solver::search::factor_for_freedom;
use crate::solver::state::State;
use crate::value::energy;
use crate::{Error, Matrix};
use num_complex::Complex64;

/// An iteration is progress if it lowers the left-out error by this share.
const LEAST_GAIN: f64 = 0.002;
/// Random signs in so many rows in all give the trace of B⁻¹ to a few percent.
const PROBED_ROWS: usize = 2048;

pub(crate) struct Linear<'a> {
    whole: &'a Matrix,
    learning: Learning,
    /// D is this ρ of the background, plus each entry's width from the sparse part.
    ratio: f64,
    widths: Vec<f64>,
    /// B⁻¹ times y, and then times each probe.
    solved: Vec<Vec<Complex64>>,
    /// The parameters that choosing the widths has fitted, beyond B's own.
    chosen: f64,
    least_error: f64,
    since_gain: usize,
}

impl<'a> Linear<'a> {
    pub fn new(whole: &'a Matrix, state: &State, options: &Options) -> Self {
        let energies = &state.problem.matrix(whole).profile.centred_energies().columns;
        let probes = PROBED_ROWS.div_ceil(whole.rows()).min(PROBED_ROWS.isqrt());
        Self {
            whole,
            learning: Learning::one_scale(options),
            // That of a signal as strong as the noise.
            ratio: state.problem.rows / energies.iter().sum::<f64>().max(f64::MIN_POSITIVE.sqrt()),
            widths: vec![0.0; energies.len()],
            solved: vec![Vec::new(); probes + 1],
            chosen: 0.0,
            least_error: f64::INFINITY,
            since_gain: 0,
        }
    }

    /// Returns the trace of B⁻¹: the rows that are left unfitted.
    fn solve(&mut self, state: &State, ratios: &[f64], cancel: Cancel<'_>) -> Result<f64, Error> {
        let matrix = state.problem.matrix(self.whole);
        let system = &|values: &[Complex64]| {
            let back = matrix.operator.adjoint(values);
            let mut image = matrix.operator.apply(&|k| back[k] * ratios[k]);
            add_scaled(&mut image, values, Complex64::ONE);
            image
        };
        let energies = &matrix.profile.energies.rows;
        let preconditioner = &|values: &[Complex64]| {
            let inverse = |own: f64| f64::from(own > 0.0) / (1.0 + self.ratio * own);
            values.iter().zip(energies).map(|(value, &own)| value * inverse(own)).collect()
        };
        let conjugate = Conjugate { system, preconditioner, cancel };
        conjugate.converge(&state.problem.y, &mut self.solved[0])?;
        let probes = (self.solved.len() - 1) as f64;
        let mut trace = 0.0;
        for (solution, stream) in self.solved[1..].iter_mut().zip(100..) {
            let probe: Vec<_> =
                signs(energies.len(), stream).into_iter().map(Complex64::from).collect();
            conjugate.converge(&probe, solution)?;
            trace += dot(&probe, solution).re / probes;
        }
        Ok(trace.clamp(LEAST_FREEDOM, state.problem.rows))
    }

    /// The sparse part's posterior, and each entry's energy that the others leave unexplained.
    fn weigh(&self, state: &mut State, seen: &Seen) -> (Vec<Belief>, Vec<f64>) {
        let energies = &state.problem.matrix(self.whole).profile.energies.columns;
        let powers: Vec<_> = energies.iter().zip(&seen.ratios).map(|(own, d)| own * d).collect();
        // Every column is taken to keep one share of its energy, which the sum of the leverages gives.
        let unfitted = energies.len() as f64 - (state.problem.rows - seen.trace);
        let share = factor_for_freedom(powers.iter().map(|&own| [1.0, own]), unfitted)
            .min(seen.trace / state.problem.rows);
        let unexplained: Vec<_> = energies.iter().map(|own| share * own).collect();
        let message = |k: usize| {
            let spread = seen.noise * (1.0 + self.ratio * unexplained[k]);
            let shift = seen.correlation[k] * (1.0 + seen.ratios[k] * unexplained[k]);
            Message { precision: unexplained[k] / spread, shift: shift / spread }
        };
        let messages: Vec<_> = (0..energies.len()).map(message).collect();
        if state.problem.power > 0.0 {
            if self.least_error.is_infinite() {
                // The background starts with all of x.
                let lambda =
                    self.learning.lambda.unwrap_or((1.0 + messages.len() as f64).powf(-0.5));
                state
                    .prior
                    .set_mixture(Mixture::single(lambda, state.prior.mixture().slab_variance()));
            }
            fit_resolved(&mut state.prior, &messages, self.learning);
        }
        let posterior = |(k, &message)| state.prior.at(k).posterior(message);
        (messages.iter().enumerate().map(posterior).collect(), unexplained)
    }

    fn publish(&self, state: &mut State, seen: &Seen, sparse: &[Belief], unexplained: &[f64]) {
        let is_measured = unexplained.iter().any(|&own| own > 0.0);
        let rows = if is_measured { state.problem.rows } else { 0.0 };
        if state.problem.noise.is_none() {
            state.noise.variance = seen.noise;
        }
        let fitted = (rows - seen.freedom).max(0.0);
        state.fit = Fit::of_smoother(energy(&self.solved[0]), rows, fitted, state.noise.variance);
        let background = self.ratio * seen.noise;
        state.background = Some(background);
        let domain = state.prior.family.capabilities().domain;
        for (k, belief) in state.beliefs.iter_mut().enumerate() {
            *belief = sparse[k];
            // The background makes up for this much less of a change in the sparse part.
            let left = (1.0 + self.ratio * unexplained[k]).recip();
            belief.mean = domain.nearest(seen.correlation[k] * seen.ratios[k]);
            belief.variance = left * (left * belief.variance + background);
        }
    }

    /// Moves each width toward the one under which the ridge shrinks as the `sparse` posterior does,
    /// and ρ by MacKay's step on what that leaves.
    fn learn(&mut self, noise: f64, sparse: &[Belief], unexplained: &[f64]) {
        let [mut left_over, mut expected, mut chosen] = [0.0; 3];
        for (k, belief) in sparse.iter().enumerate().filter(|(_, own)| own.is_measured()) {
            let Message { precision, shift } = belief.message;
            let kept = (belief.mean * shift.conj()).re * precision
                / shift.norm_sqr().max(f64::MIN_POSITIVE);
            let kept = kept.clamp(0.0, 1.0 - LEAST_FREEDOM);
            self.widths[k] += EP_STEP * (kept / (1.0 - kept) / precision / noise - self.widths[k]);
            let slope = belief.variance * precision;
            chosen += (slope - kept) / (1.0 + self.ratio * unexplained[k]);
            left_over += (shift - belief.mean * precision).norm_sqr();
            expected += precision * (1.0 - slope);
        }
        self.chosen += EP_STEP * (chosen.max(0.0) - self.chosen);
        let change = left_over / expected.max(f64::MIN_POSITIVE);
        self.ratio *= change.clamp(LARGEST_CHANGE.recip(), LARGEST_CHANGE);
    }
}

/// What one solve shows.
struct Seen {
    /// D, and Hᴴ·B⁻¹·y.
    ratios: Vec<f64>,
    correlation: Vec<Complex64>,
    /// The trace of B⁻¹, and the rows that the choice of D leaves of it.
    trace: f64,
    freedom: f64,
    noise: f64,
}

impl Step for Linear<'_> {
    fn step(&mut self, states: &mut [State], cancel: Cancel<'_>) -> Result<Status, Error> {
        let state = &mut states[0];
        if self.since_gain < PATIENCE {
            let ratios: Vec<_> = self.widths.iter().map(|width| self.ratio + width).collect();
            let trace = self.solve(state, &ratios, cancel)?;
            let freedom = trace * trace / (trace + self.chosen);
            let noise = (energy(&self.solved[0]) / freedom).max(state.problem.noise_floor);
            let correlation = state.problem.matrix(self.whole).operator.adjoint(&self.solved[0]);
            let seen = Seen { ratios, correlation, trace, freedom, noise };
            let (sparse, unexplained) = self.weigh(state, &seen);
            let error = noise / freedom;
            let has_gained = error < (1.0 - LEAST_GAIN) * self.least_error;
            self.since_gain = if has_gained { 0 } else { self.since_gain + 1 };
            if error < self.least_error {
                self.least_error = error;
                self.publish(state, &seen, &sparse, &unexplained);
            }
            self.learn(noise, &sparse, &unexplained);
        }
        Ok(Status::unaided(if self.since_gain < PATIENCE {
            Phase::Searching
        } else {
            Phase::Ended
        }))
    }
}
