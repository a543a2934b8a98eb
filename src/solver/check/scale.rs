//! One-bit data does not determine ‖x‖. A given σ² does, but only through the signs that the noise
//! has flipped, and the entries' variances know nothing of how few those are.

use super::posterior::Posterior;
use crate::solver::concern::{Concern, Finding};
use crate::solver::levels::POOR;
use std::f64::consts::LN_10;

/// Before the data, the log of the signal-to-noise ratio is within this deviation of the answer's:
/// 10 dB.
const DEVIATION: f64 = LN_10;
/// The points of the grid on each side, and in each deviation.
const POINTS: i32 = 12;
const PER_DEVIATION: f64 = 4.0;

/// The expected squared error of the answer's length, over its own square. 0 where y or the request
/// fixes it.
pub(crate) fn error(&Posterior { state, options, .. }: &Posterior<'_>) -> f64 {
    let rests_on_noise = options.sigma2.is_some() && options.fixed_slab().is_none();
    if options.likelihood().determines_scale || !rests_on_noise {
        return 0.0;
    }
    // More noise beside x is the same as a shorter x beside the given noise.
    let point = |i: i32| {
        let deviations = f64::from(i) / PER_DEVIATION;
        let factor = (deviations * DEVIATION).exp();
        (
            state.noise.left_out_log_evidence(factor) - 0.5 * deviations * deviations,
            (1.0 - factor.sqrt()).powi(2),
        )
    };
    let points: Vec<_> = (-POINTS..=POINTS).map(point).collect();
    let top = points.iter().map(|point| point.0).fold(f64::MIN, f64::max);
    let total: f64 = points.iter().map(|(log, _)| (log - top).exp()).sum();
    points.iter().map(|(log, error)| (log - top).exp() * error).sum::<f64>() / total
}

pub(crate) fn check(posterior: &Posterior<'_>) -> Option<Finding> {
    let error = error(posterior);
    (error > POOR).then(|| {
        Concern::TooFewMeasurements.because(format!(
            "one-bit data does not determine ‖x‖, and the noise has flipped too few signs for `sigma2` to do so: \
             the length may be off by {:.0}% or more; use only the direction of x, or give `slab_variance`",
            100.0 * error.sqrt()
        ))
    })
}
