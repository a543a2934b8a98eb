//! A normal that is cut off at zero, however far out that lies.

use std::f64::consts::{SQRT_2, TAU};

/// The part of N(a, 1) above zero.
pub(crate) struct PositivePart {
    /// log Φ(a) + a²/2, whose terms would cancel far in the tail.
    pub log_mass: f64,
    pub mean: f64,
    pub variance: f64,
}

/// Below this the closed forms cancel, and the continued fraction needs no more terms than these.
const TAIL: f64 = -5.0;
const TERMS: u32 = 30;

impl PositivePart {
    /// log Φ(a).
    pub fn log_probability(a: f64) -> f64 {
        if a > TAIL {
            (0.5 * libm::erfc(-a / SQRT_2)).ln()
        } else {
            Self::of(a).log_mass - 0.5 * a * a
        }
    }

    pub fn of(a: f64) -> Self {
        if a > TAIL {
            let log_mass = Self::log_probability(a) + 0.5 * a * a;
            let hazard = (-log_mass).exp() / TAU.sqrt();
            return Self { log_mass, mean: a + hazard, variance: 1.0 - hazard * (a + hazard) };
        }
        // Laplace's fraction: φ(a)/Φ(a) = t + 1/(t + 2/(t + 3/…)), with t = −a.
        let second = (2..=TERMS).rev().fold(0.0, |rest, term| f64::from(term) / (rest - a));
        let mean = (second - a).recip();
        Self { log_mass: -(mean - a).ln() - 0.5 * TAU.ln(), mean, variance: mean * (second - mean) }
    }
}
