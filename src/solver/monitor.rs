//! Measures how one vector's iterations are going: their statistics, damping and convergence.

use super::track::Track;
use super::{Algorithm, Iteration};
use num_complex::Complex64;

/// The estimate has settled when a step is below this share of its error bars, squared.
const SETTLED: f64 = 8e-3;
/// Iterations without a better prediction, after which a run that still moves counts as stuck.
const PATIENCE: usize = 20;
const SMALLEST_STEP: f64 = 0.1;

#[derive(Clone, Copy)]
struct Previous {
    mean: Complex64,
    movement: Complex64,
    llr: f64,
}

pub(super) struct Monitor {
    previous: Vec<Previous>,
    /// The largest step, or `None` where the algorithm is not damped.
    full_step: Option<f64>,
    /// The squared length of the last move, as it would have been undamped.
    movement: f64,
    length: f64,
    uncertainty: [f64; 2],
    best_prediction: f64,
    since_best: usize,
}

impl Monitor {
    pub fn new(track: &mut Track, full_step: Option<f64>) -> Self {
        track.step = full_step.unwrap_or(1.0);
        let start = |belief: &super::prior::Belief| Previous {
            mean: belief.mean,
            movement: Complex64::ZERO,
            llr: belief.llr,
        };
        Self {
            previous: track.beliefs.iter().map(start).collect(),
            full_step,
            movement: 0.0,
            length: 0.0,
            uncertainty: [f64::INFINITY; 2],
            best_prediction: f64::INFINITY,
            since_best: 0,
        }
    }

    /// Takes in an iteration and sets the next one's damping. The caller numbers and times it.
    pub fn observe(&mut self, track: &mut Track, truth: Option<&[Complex64]>) -> Iteration {
        let (mut moved, mut moved_before, mut agreement, mut length) = (0.0, 0.0, 0.0, 0.0);
        let (mut variance, mut unmeasured, mut llr_delta, mut llr_abs) = (0.0, 0.0, 0.0, 0.0);
        let (mut support_size, mut support_changes) = (0, 0);
        for (belief, previous) in track.beliefs.iter().zip(&mut self.previous) {
            let movement = belief.mean - previous.mean;
            moved += movement.norm_sqr();
            moved_before += previous.movement.norm_sqr();
            agreement += (movement * previous.movement.conj()).re;
            length += belief.mean.norm_sqr();
            *(if belief.evidence.weight > 0.0 { &mut variance } else { &mut unmeasured }) +=
                belief.variance;
            llr_delta += (belief.llr - previous.llr).abs();
            llr_abs += belief.llr.abs();
            support_size += usize::from(belief.llr >= 0.0);
            support_changes += usize::from((belief.llr >= 0.0) != (previous.llr >= 0.0));
            *previous = Previous { mean: belief.mean, movement, llr: belief.llr };
        }
        (self.movement, self.length) = (moved / (track.step * track.step), length);
        self.uncertainty = [variance, self.uncertainty[0]];

        let prediction = track.fit.prediction_error();
        self.since_best += 1;
        if prediction < 0.95 * self.best_prediction {
            (self.best_prediction, self.since_best) = (prediction, 0);
        }
        if let Some(full_step) = self.full_step {
            // Moves that undo each other, or a prediction that gets far worse, mean too long a step.
            let turn = agreement / (moved * moved_before).sqrt();
            if turn < -0.4 || prediction > 4.0 * self.best_prediction && moved > moved_before {
                track.step = (0.7 * track.step).max(SMALLEST_STEP);
            } else if turn > 0.3 {
                track.step = (1.15 * track.step).min(full_step);
            }
        }

        let count = track.beliefs.len() as f64;
        let (true_mse, ser) = truth.map(|truth| errors(track, truth)).unzip();
        Iteration {
            iteration: 0,
            algorithm: Algorithm::Auto,
            mse: (variance + unmeasured) / count * track.x_unit * track.x_unit,
            llr_delta: llr_delta / count,
            llr_mean_abs: llr_abs / count,
            support_size,
            support_changes,
            elapsed_ms: 0.0,
            true_mse,
            ser,
        }
    }

    /// Whether the last move was at most this share of the estimate's length.
    pub fn within(&self, tolerance: f64) -> bool {
        self.movement <= tolerance * tolerance * self.length
    }

    /// Whether further iterations would change the estimate by little beside its own error.
    /// The LLRs take no part: under the paper's rule they drift long after x̂ is still.
    pub fn settled(&self, track: &Track) -> bool {
        let [now, before] = self.uncertainty;
        // A mixture is learned in steps that are each too small to see.
        let learning = track.prior.slab.len > 1 && self.since_best < PATIENCE / 2;
        let steady = !learning && (now - before).abs() <= 0.05 * track.step * now;
        let rounding = 10.0 * track.noise_floor / track.power.max(track.noise_floor);
        self.movement == 0.0
            || (steady && self.movement <= SETTLED * now)
            || self.movement <= rounding.min(1e-10) * self.length
    }

    pub fn stuck(&self) -> bool {
        self.since_best >= PATIENCE
    }
}

/// The mean squared error of x̂, and the share of b̂ that is wrong.
pub(super) fn errors(track: &Track, truth: &[Complex64]) -> (f64, f64) {
    let (mut squared, mut wrong) = (0.0, 0.0);
    for (k, (belief, &truth)) in track.beliefs.iter().zip(truth).enumerate() {
        squared += (track.restore(k, belief.estimate()) - truth).norm_sqr();
        wrong += f64::from((belief.llr >= 0.0) != (truth != Complex64::ZERO));
    }
    (squared / truth.len() as f64, wrong / truth.len() as f64)
}
