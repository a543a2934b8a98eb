//! y = sign(z + N(0, σ²)). The noisy value has its Gaussian cut off at zero, and z follows it by
//! the share V/(V + σ²).

use super::seam::{Likelihood, Normal, Posterior, Row};
use crate::solver::tail::PositivePart;

/// A sign's variance counts as this at least, so that one flipped sign cannot outweigh all the rest.
const LEAST_VARIANCE: f64 = 0.1;

pub(super) struct Sign;

impl Likelihood for Sign {
    fn posterior(&self, row: Row) -> Posterior {
        row.by_parts(|part| beyond(0.0, part.reading.re.signum(), part))
    }

    fn residual(&self, row: Row) -> Normal {
        row.residual_by_parts(|Row { reading, noise_variance, cavity, .. }| {
            let expected =
                libm::erf(cavity.mean.re / (2.0 * (cavity.variance + noise_variance)).sqrt());
            let variance = (1.0 - expected * expected).max(LEAST_VARIANCE);
            Normal {
                mean: (reading.re * (1.0 - expected * reading.re.signum())).into(),
                variance: variance * reading.re * reading.re,
            }
        })
    }
}

/// The posterior of a real z, given that with its noise it lay above (`side` = 1) or below `edge`.
pub(super) fn beyond(edge: f64, side: f64, Row { noise_variance, cavity, .. }: Row) -> Posterior {
    let variance = cavity.variance + noise_variance;
    let margin = side * (cavity.mean.re - edge) / variance.sqrt();
    let cut = PositivePart::of(margin);
    let gain = cavity.variance / variance;
    Posterior {
        log_evidence: cut.log_mass - 0.5 * margin * margin,
        mean: cavity.mean + side * gain * variance.sqrt() * (cut.mean - margin),
        variance: gain * (noise_variance + cavity.variance * cut.variance),
    }
}
