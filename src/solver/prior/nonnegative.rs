//! The half-Gaussian slab: 2·N(0, s) on x ≥ 0. The posterior is that of the whole Gaussian,
//! N(μ, v), cut off at zero, and the evidence is the whole Gaussian's times 2·Φ(μ/√v).

use super::belief::{Field, Message, Moments};
use super::slab::Slab;
use std::f64::consts::{LN_2, SQRT_2, TAU};

/// x is real, whatever the field of the measurements.
pub(super) struct Nonnegative(pub Field);

impl Slab for Nonnegative {
    fn posterior(&self, mean_square: f64, message: Message) -> Moments {
        // A circular message has half of its variance on the real axis.
        let dimensions = 2.0 * self.0.exponent();
        let narrowing = 1.0 + mean_square * message.precision * dimensions;
        let deviation = (mean_square / narrowing).sqrt();
        let cut = PositivePart::of(message.shift.re * dimensions * deviation);
        Moments {
            log_odds: LN_2 + cut.log_mass - 0.5 * narrowing.ln(),
            mean: (cut.mean * deviation).into(),
            variance: cut.variance * deviation * deviation,
        }
    }

    fn kurtosis(&self) -> f64 {
        3.0
    }
}

/// The part of N(a, 1) above zero.
struct PositivePart {
    /// log Φ(a) + a²/2, whose terms would cancel far in the tail.
    log_mass: f64,
    mean: f64,
    variance: f64,
}

/// Below this the closed forms cancel, and the continued fraction needs no more terms than these.
const TAIL: f64 = -5.0;
const TERMS: u32 = 30;

impl PositivePart {
    fn of(a: f64) -> Self {
        if a > TAIL {
            let log_mass = (0.5 * libm::erfc(-a / SQRT_2)).ln() + 0.5 * a * a;
            let hazard = (-log_mass).exp() / TAU.sqrt();
            return Self { log_mass, mean: a + hazard, variance: 1.0 - hazard * (a + hazard) };
        }
        // Laplace's fraction: φ(a)/Φ(a) = t + 1/(t + 2/(t + 3/…)), with t = −a.
        let second = (2..=TERMS).rev().fold(0.0, |rest, term| f64::from(term) / (rest - a));
        let mean = (second - a).recip();
        Self { log_mass: -(mean - a).ln() - 0.5 * TAU.ln(), mean, variance: mean * (second - mean) }
    }
}
