//! What a result says of each entry, in the caller's units.

use crate::Matrix;
use crate::matrix::{Direction, Shape, Transform};
use crate::solver::prior::{LARGEST_LOG_ODDS, log_odds};
use crate::solver::result::Tone;
use crate::solver::state::{State, Tones};
use nalgebra::DVector;
use num_complex::Complex64;

pub(super) struct Entries {
    pub means: Vec<Complex64>,
    pub mse: DVector<f64>,
    pub llr: DVector<f64>,
    /// With a basis.
    pub signal: Option<Vec<Complex64>>,
    pub tones: Option<Vec<Tone>>,
}

impl Entries {
    pub fn of(matrix: &Matrix, state: &State) -> Self {
        let State { problem, beliefs, .. } = state;
        let count = beliefs.len();
        let mean = |k: usize| problem.restore(k, beliefs[k].mean) * problem.unscale(k);
        let means = Vec::from_iter((0..count).map(mean));
        let mse = DVector::from_fn(count, |k, _| state.variance(k));
        if let Some((shape, tones)) = matrix.tones.zip(state.tones.as_ref()) {
            return Self::of_cells(shape, means, mse.sum(), tones, problem.units.x);
        }
        let signal = matrix.transform.as_ref().map(|own| own.apply(&means, Direction::Synthesis));
        let signal = signal.or_else(|| matrix.image.map(|_| means.clone()));
        Self {
            means,
            mse,
            llr: DVector::from_fn(count, |k, _| beliefs[k].llr),
            signal,
            tones: None,
        }
    }

    /// Of the Fourier basis, for a `signal` made of tones with this `variance` in all. A cell is
    /// non-zero if it is the nearest to a tone, and each tone puts an equal share of the variance there.
    fn of_cells(
        shape: Shape,
        signal: Vec<Complex64>,
        variance: f64,
        Tones { found, missed, .. }: &Tones,
        unit: f64,
    ) -> Self {
        let count = shape.len();
        let share = variance / (found.len() as f64 + missed);
        let mut mse = DVector::repeat(count, share * missed / count as f64);
        let mut empty = DVector::repeat(count, 1.0 - (missed / count as f64).min(0.25));
        for tone in found {
            let nearest = |cell, (&frequency, &side): (&f64, &usize)| {
                cell * side + (frequency * side as f64).round() as usize % side
            };
            let cell = tone.frequency.iter().zip(shape.given()).fold(0, nearest);
            mse[cell] += share;
            empty[cell] *= 1.0 - tone.probability;
        }
        let restored = |tone: &Tone| Tone { amplitude: tone.amplitude * unit, ..tone.clone() };
        Self {
            means: Transform::fourier(shape).apply(&signal, Direction::Analysis),
            mse,
            llr: empty.map(|own| (-log_odds(own)).clamp(-LARGEST_LOG_ODDS, LARGEST_LOG_ODDS)),
            signal: Some(signal),
            tones: Some(found.iter().map(restored).collect()),
        }
    }
}
