//! From the tones in the components to each vector's signal and list, in its own units.

use super::draws::Scatter;
use super::error::Uncertainty;
use super::pursuit::Pursuit;
use super::wave::{Frequency, Wave};
use crate::cancel::checkpoint;
use crate::matrix::Shape;
use crate::solver::likelihood::Fit;
use crate::solver::method::dense::{energies, energy, times};
use crate::solver::prior::{Belief, Message, Mixture, log_sigmoid};
use crate::solver::result::Tone;
use crate::solver::state::{State, Tones};
use num_complex::Complex64;
use rayon::prelude::*;

/// A final answer has a `scatter`, and its errors are worked out in full.
pub(super) fn publish(pursuit: &Pursuit<'_>, scatter: Option<&Scatter>, states: &mut [State]) {
    let Pursuit { fit, sensing, snapshots, odds, .. } = pursuit;
    let (shape, cells) = (sensing.shape, sensing.shape.len() as f64);
    let squares = energies(fit.amplitudes.transpose());
    let mut order = Vec::from_iter(0..squares.len());
    order.sort_by(|&a, &b| squares[b].total_cmp(&squares[a]));
    let known = scatter
        .map_or_else(|| Uncertainty::rough(pursuit), |own| Uncertainty::of(pursuit, own, &order));
    let amplitudes = times(fit.amplitudes.as_ref(), snapshots.mixing.adjoint());
    let waves = Vec::from_iter(fit.tones.iter().map(|tone| Wave::new(shape, tone.frequency)));
    let slab = cells * squares.iter().sum::<f64>() / (snapshots.count * order.len().max(1) as f64);
    let place = |tone: usize| order.iter().position(|&j| j == tone).unwrap_or(0);
    let alias = known.alias.map(|(j, other)| (place(j), wrapped(shape, other)));

    states.par_iter_mut().enumerate().for_each(|(t, state)| {
        let scale = snapshots.scales[t];
        let square = scale * scale;
        let mut signal = vec![Complex64::ZERO; shape.len()];
        for (j, wave) in waves.iter().enumerate() {
            checkpoint();
            wave.add_to(&mut signal, amplitudes[(j, t)] * scale);
        }
        let noise = (fit.noise * square).max(state.problem.noise_floor);
        state.noise.variance = noise;
        state.fit = residual_fit(pursuit, square, noise);
        let lambda = (order.len() as f64 + known.missed) / (cells + 1.0);
        let before = state.prior.mixture().slab_variance();
        let slab = Some(slab * square).filter(|&own| own > 0.0).unwrap_or(before);
        state.prior.set_mixture(Mixture::single(lambda.min(0.99), slab));
        // Every sample is measured, through the tones that it shares with the others.
        let message = Message { precision: noise.recip(), shift: Complex64::ZERO };
        for (belief, mean) in state.beliefs.iter_mut().zip(signal) {
            *belief = Belief { message, ..Belief::sure(mean, known.variance() * square / cells) };
        }
        let tone = |&j: &usize| Tone {
            frequency: wrapped(shape, fit.tones[j].frequency),
            amplitude: amplitudes[(j, t)] * scale * waves[j].at([0; 3]),
            probability: log_sigmoid(odds[j].llr).exp() / (1.0 + known.alias_odds[j]),
            frequency_sd: in_cycles(shape, known.deviations[j]),
        };
        state.tones = Some(Tones {
            found: order.iter().map(tone).collect(),
            missed: known.missed,
            has_free_noise: snapshots
                .noise
                .is_none_or(|given| fit.noise > given.max(snapshots.least_noise)),
            is_full: pursuit.is_full,
            alias: alias.clone(),
            alias_variance: known.of_aliases * square,
        });
    });
}

/// Of one vector, whose units have this `square` and whose noise is this.
pub(super) fn residual_fit(pursuit: &Pursuit<'_>, square: f64, noise: f64) -> Fit {
    let residual_energy = energy(pursuit.fit.residual.as_ref()) * square / pursuit.snapshots.count;
    Fit::of_smoother(
        residual_energy,
        pursuit.sensing.rows.len() as f64,
        pursuit.degrees_of_freedom(),
        noise,
    )
}

/// In cycles a sample, for each side that was given.
fn in_cycles(shape: Shape, cells: Frequency) -> Vec<f64> {
    let of_side = |axis: usize| match shape.sides[axis] {
        1 => 0.0,
        side => cells[axis] / side as f64,
    };
    (3 - shape.given().len()..3).map(of_side).collect()
}

/// The same from 0 up to 1.
fn wrapped(shape: Shape, cells: Frequency) -> Vec<f64> {
    // Just below 0, the remainder rounds to 1.
    in_cycles(shape, cells).into_iter().map(|own| own.rem_euclid(1.0) % 1.0).collect()
}
