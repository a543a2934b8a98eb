//! A ridge regression that leaves its largest entries unshrunk: a dense background under a sparse
//! part, from products with H alone. Each iterate is linear in y, so it cannot diverge.
//!
//! With each entry's variance over σ² in D, and B = I + H·D·Hᴴ, the estimate is D·Hᴴ·B⁻¹·y. The
//! answer is the iterate that predicts left-out rows best (Golub, Heath and Wahba, "Generalized
//! cross-validation", 1979).

use super::ridge::{Ridge, Solved};
use super::step::{Phase, Status, Step};
use crate::cancel::Cancel;
use crate::solver::levels::{EP_STEP, LARGEST_CHANGE, LEAST_FREEDOM, PATIENCE};
use crate::solver::likelihood::Fit;
use crate::solver::options::Options;
use crate::solver::prior::{Belief, Learning, Message, Mixture, Slab, fit_resolved};
use crate::solver::state::State;
use crate::value::energy;
use crate::{Error, Matrix};
use num_complex::Complex64;

/// An iteration is progress if it lowers the left-out error by this share.
const LEAST_GAIN: f64 = 0.002;

pub(crate) struct Linear<'a> {
    whole: &'a Matrix,
    learning: Learning,
    now: Variances,
    /// Those with the least error on left-out rows.
    best: Variances,
    least_error: f64,
    ridge: Ridge,
    stage: Stage,
    since_gain: usize,
}

/// Each lasts while the error on left-out rows falls.
#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// ρ is learned alone, since a sparse part would take the chance peaks of a dense x and keep them.
    Ridge,
    Widening,
    /// Real data is seldom linear in H, and narrower variances than the likeliest then predict better.
    Narrowing,
    Ended,
}

/// D is the `ratio` ρ of the background, plus each entry's width from the sparse part.
#[derive(Clone)]
struct Variances {
    ratio: f64,
    widths: Vec<f64>,
    /// The parameters that choosing the widths has fitted, beyond B's own.
    chosen: f64,
}

impl Variances {
    fn narrowed(&self) -> Self {
        const SHARE: f64 = 0.8;
        let widths = self.widths.iter().map(|width| SHARE * width).collect();
        Self { ratio: SHARE * self.ratio, widths, chosen: SHARE * self.chosen }
    }
}

impl<'a> Linear<'a> {
    pub fn new(whole: &'a Matrix, state: &State, options: &Options) -> Self {
        let energies = &state.problem.matrix(whole).profile.centred_energies().columns;
        let now = Variances {
            // That of a signal as strong as the noise.
            ratio: state.problem.rows / energies.iter().sum::<f64>().max(f64::MIN_POSITIVE.sqrt()),
            widths: vec![0.0; energies.len()],
            chosen: 0.0,
        };
        Self {
            whole,
            learning: Learning::one_scale(state.problem.lambda, options.fixed_slab()),
            best: now.clone(),
            now,
            least_error: f64::INFINITY,
            ridge: Ridge::new(whole.rows()),
            stage: Stage::Ridge,
            since_gain: 0,
        }
    }

    fn solve(&mut self, state: &State, cancel: Cancel<'_>) -> Result<Seen, Error> {
        let ratios: Vec<_> = self.now.widths.iter().map(|width| self.now.ratio + width).collect();
        let matrix = state.problem.matrix(self.whole);
        let solved =
            self.ridge.solve(matrix, &state.problem.y, (&ratios, self.now.ratio), cancel)?;
        let unexplained = solved.unexplained(matrix, &ratios);
        let Solved { correlation, trace, left } = solved;
        let trace = trace.clamp(LEAST_FREEDOM, state.problem.rows);
        let freedom = trace * trace / (trace + self.now.chosen);
        // This is B⁻¹·y itself only once the solve has converged, which at a high SNR is slow.
        let residual = matrix.residual_energy(&state.problem.y, &|k| correlation[k] * ratios[k]);
        let noise = (residual / freedom).max(state.problem.noise_floor);
        Ok(Seen { ratios, correlation, left, unexplained, freedom, residual, noise })
    }

    /// The sparse part's posterior.
    fn weigh(&self, state: &mut State, seen: &Seen) -> Vec<Belief> {
        let unexplained = &seen.unexplained;
        let message = |k: usize| {
            let spread = seen.noise * (1.0 + self.now.ratio * unexplained[k]);
            let shift = seen.correlation[k] * (1.0 + seen.ratios[k] * unexplained[k]);
            Message { precision: unexplained[k] / spread, shift: shift / spread }
        };
        let messages: Vec<_> = (0..unexplained.len()).map(message).collect();
        if state.problem.power > 0.0 {
            if self.stage == Stage::Ridge {
                // The background has all of x so far.
                let lambda =
                    self.learning.lambda.unwrap_or((1.0 + messages.len() as f64).powf(-0.5));
                state
                    .prior
                    .set_mixture(Mixture::single(lambda, state.prior.mixture().slab_variance()));
            }
            fit_resolved(&mut state.prior, &messages, self.learning);
        }
        let posterior = |(k, &message)| state.prior.at(k).posterior(message);
        messages.iter().enumerate().map(posterior).collect()
    }

    fn publish(&self, state: &mut State, seen: &Seen, sparse: &[Belief]) {
        let unexplained = &seen.unexplained;
        let is_measured = unexplained.iter().any(|&own| own > 0.0);
        let rows = if is_measured { state.problem.rows } else { 0.0 };
        if state.problem.noise.is_none() {
            state.noise.variance = seen.noise;
        }
        let fitted = (rows - seen.freedom).max(0.0);
        state.fit = Fit::of_smoother(seen.residual, rows, fitted, state.noise.variance);
        let background = self.now.ratio * seen.noise;
        state.background = Some(background);
        let domain = state.prior.family.capabilities().domain;
        for (k, belief) in state.beliefs.iter_mut().enumerate() {
            *belief = sparse[k];
            // The background makes up for this much less of a change in the sparse part.
            let left = (1.0 + self.now.ratio * unexplained[k]).recip();
            belief.mean = domain.nearest(seen.correlation[k] * seen.ratios[k]);
            belief.variance = left * (left * belief.variance + background);
        }
    }

    /// Moves each width toward the one under which the ridge shrinks as the `sparse` posterior does,
    /// and ρ by what that leaves.
    fn widen(&mut self, noise: f64, sparse: &[Belief], unexplained: &[f64]) {
        let [mut left_over, mut expected, mut chosen] = [0.0; 3];
        for (k, belief) in sparse.iter().enumerate().filter(|(_, own)| own.is_measured()) {
            let Message { precision, shift } = belief.message;
            let kept = (belief.mean * shift.conj()).re * precision
                / shift.norm_sqr().max(f64::MIN_POSITIVE);
            let kept = kept.clamp(0.0, 1.0 - LEAST_FREEDOM);
            self.now.widths[k] +=
                EP_STEP * (kept / (1.0 - kept) / precision / noise - self.now.widths[k]);
            let slope = belief.variance * precision;
            chosen += (slope - kept) / (1.0 + self.now.ratio * unexplained[k]);
            left_over += (shift - belief.mean * precision).norm_sqr();
            expected += precision * (1.0 - slope);
        }
        self.now.chosen += EP_STEP * (chosen.max(0.0) - self.now.chosen);
        self.move_ratio(left_over, expected);
    }

    /// MacKay's step, by the energy of the background's messages and what ρ expects of them.
    fn move_ratio(&mut self, found: f64, expected: f64) {
        let change = found / expected.max(f64::MIN_POSITIVE);
        self.now.ratio *= change.clamp(LARGEST_CHANGE.recip(), LARGEST_CHANGE);
    }
}

/// What one solve shows.
struct Seen {
    /// D, and Hᴴ·B⁻¹·y.
    ratios: Vec<f64>,
    correlation: Vec<Complex64>,
    /// The trace of Hᴴ·B⁻¹·H: the energy of all columns that is left unexplained.
    left: f64,
    /// Of each column, by the others.
    unexplained: Vec<f64>,
    /// The rows that are left unfitted, by B and by the choice of D.
    freedom: f64,
    /// The residual's energy, and the σ² that it shows.
    residual: f64,
    noise: f64,
}

impl Step for Linear<'_> {
    fn step(&mut self, states: &mut [State], cancel: Cancel<'_>) -> Result<Status, Error> {
        if self.stage == Stage::Ended {
            return Ok(Status::unaided(Phase::Ended));
        }
        let state = &mut states[0];
        let seen = self.solve(state, cancel)?;
        let sparse = self.weigh(state, &seen);
        let error = seen.noise / seen.freedom;
        let has_gained = error < (1.0 - LEAST_GAIN) * self.least_error;
        let is_best = error < self.least_error;
        if is_best {
            (self.least_error, self.best) = (error, self.now.clone());
            self.publish(state, &seen, &sparse);
        }
        self.since_gain = if has_gained { 0 } else { self.since_gain + 1 };
        self.stage = match self.stage {
            Stage::Ridge if !has_gained => Stage::Widening,
            Stage::Widening if self.since_gain > PATIENCE => Stage::Narrowing,
            Stage::Narrowing if !is_best => Stage::Ended,
            stage => stage,
        };
        match self.stage {
            Stage::Ridge => self.move_ratio(energy(&seen.correlation) / seen.noise, seen.left),
            Stage::Widening => self.widen(seen.noise, &sparse, &seen.unexplained),
            Stage::Narrowing => self.now = self.best.narrowed(),
            Stage::Ended => return Ok(Status::unaided(Phase::Ended)),
        }
        Ok(Status::unaided(Phase::Searching))
    }
}
