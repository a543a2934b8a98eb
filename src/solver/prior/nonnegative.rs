//! The half-Gaussian slab: 2·N(0, s) on x ≥ 0. The posterior is that of the whole Gaussian,
//! N(μ, v), cut off at zero, and the evidence is the whole Gaussian's times 2·Φ(μ/√v).

use super::belief::{Field, Message, Moments};
use super::slab::{Domain, Integrable, Slab, SlabCapabilities};
use crate::solver::tail::PositivePart;
use std::f64::consts::LN_2;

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

    fn capabilities(&self) -> SlabCapabilities {
        SlabCapabilities {
            exact_evidence: Some(Integrable::HalfGaussian),
            domain: Domain::Nonnegative,
            is_discrete: false,
        }
    }
}
