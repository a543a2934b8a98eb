//! y = sign(z + N(0, σ²)). The noisy value has its Gaussian cut off at zero, and z follows it by
//! the share V/(V + σ²).

use super::seam::{Likelihood, Posterior, Row};
use crate::solver::tail::PositivePart;

pub(super) struct Sign;

impl Likelihood for Sign {
    fn posterior(&self, row: Row) -> Posterior {
        row.by_parts(|part| beyond(0.0, part.reading.re.signum(), part))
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
