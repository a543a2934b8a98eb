//! Noiseless phase transitions: the most non-zeros a measurement, λK/M, that are still recovered.

use super::Ensemble;
use std::f64::consts::{SQRT_2, TAU};

/// For message passing at the ratio `sampling` = M/K in (0, 1), by state evolution.
pub fn message_passing_transition(sampling: f64) -> f64 {
    let k = 1 << 24;
    let m = (sampling * k as f64) as usize;
    last_holding(1.0, 14, |load| {
        Ensemble::new(k, m, load * sampling, 120.0).is_ok_and(|e| e.predict().mse < 1e-7)
    })
}

/// For ℓ1 minimisation at the ratio `sampling` = M/K in (0, 1): Donoho and Tanner's curve.
pub fn l1_transition(sampling: f64) -> f64 {
    // The curve is known in terms of the soft threshold z that is best there.
    let load = |z: f64| 1.0 - z * 0.5 * libm::erfc(z / SQRT_2) / density(z);
    load(last_holding(8.0, 50, |z| 2.0 * density(z) / (z + 2.0 * density(z) * load(z)) > sampling))
}

fn density(z: f64) -> f64 {
    (-0.5 * z * z).exp() / TAU.sqrt()
}

fn last_holding(mut fails: f64, halvings: u32, holds: impl Fn(f64) -> bool) -> f64 {
    let mut held = 0.0f64;
    for _ in 0..halvings {
        let middle = held.midpoint(fails);
        *(if holds(middle) { &mut held } else { &mut fails }) = middle;
    }
    held.midpoint(fails)
}
