//! y counts, and its mean is z: the posterior is zʸ·e⁻ᶻ·N(z; ω, V) on z > 0. A row of weight w has
//! the variance z/w, as if it had counted w times as long.

use super::gaussian::Gaussian;
use super::seam::{Likelihood, Normal, Posterior, Row};
use crate::solver::tail::PositivePart;
use std::f64::consts::TAU;

/// The trapezoid rule in √z, where the posterior is nearly Gaussian. It has this many points to
/// each side of the mode, this many standard deviations apart.
const POINTS: i32 = 14;
const SPACING: f64 = 0.6;
/// A density that meets z = 0 within those points is not smooth there, and takes a finer rule.
const FINER: i32 = 4;

/// One row cannot tell a mean count below this from none.
const FEWEST: f64 = 0.25;
/// Added to the variance of a reading of 0. Many such rows overstate a small mean by about half of it.
const LEAST_EXPECTED: f64 = 0.02;

pub(super) struct Poisson {
    /// The size of one count.
    pub count: f64,
}

impl Likelihood for Poisson {
    fn posterior(&self, row: Row) -> Posterior {
        let unit = self.count / row.weight;
        let counts = row.reading.re / unit;
        let variance = row.cavity.variance / unit / unit;
        // e⁻ᶻ moves the Gaussian down by its variance.
        let centre = row.cavity.mean.re / unit - variance;
        let [log_mass, mean, spread] = if counts > 0.0 {
            moments(counts, centre, variance)
        } else {
            of_none(centre, variance)
        };
        Posterior {
            log_evidence: log_mass - centre - variance / 2.0 - libm::lgamma(counts + 1.0),
            mean: (mean * unit).into(),
            variance: spread * unit * unit,
        }
    }

    fn residual(&self, row: Row) -> Normal {
        let unit = self.count / row.weight;
        let variance = unit * (row.cavity.mean.re.abs() + FEWEST * unit);
        Normal { mean: row.reading - row.cavity.mean, variance }
    }

    /// With no count the posterior piles up at z = 0, and its site would narrow without end. A
    /// reading of 0 with the variance of the expected count pulls on z as hard, and stays finite.
    fn matched(&self, row: Row) -> Posterior {
        if row.reading.re > 0.0 {
            return self.posterior(row);
        }
        let unit = self.count / row.weight;
        let expected =
            row.cavity.mean.re.abs() + row.cavity.variance.sqrt() + LEAST_EXPECTED * unit;
        Gaussian.posterior(Row { noise_variance: unit * expected, ..row })
    }
}

fn of_none(centre: f64, variance: f64) -> [f64; 3] {
    let margin = centre / variance.sqrt();
    let cut = PositivePart::of(margin);
    [cut.log_mass - 0.5 * margin * margin, cut.mean * variance.sqrt(), cut.variance * variance]
}

/// The log-mass, mean and variance of zⁿ·N(z; `centre`, `variance`) on z > 0.
fn moments(n: f64, centre: f64, variance: f64) -> [f64; 3] {
    let power = n + 0.5;
    let root = (centre * centre + 4.0 * power * variance).sqrt();
    // The mode in √z, as a root of a quadratic in the form that does not cancel.
    let mode =
        if centre > 0.0 { (centre + root) / 2.0 } else { 2.0 * power * variance / (root - centre) };
    // Relative to √mode.
    let deviation = 0.5 / (power + mode * mode / variance).sqrt();
    let meets_zero = f64::from(POINTS) * SPACING * deviation > 1.0;
    let finer = if meets_zero { FINER } else { 1 };
    let step = SPACING * deviation / f64::from(finer);
    let mut sums = [0.0; 3];
    for offset in (-POINTS * finer..=POINTS * finer)
        .map(|i| f64::from(i) * step)
        .filter(|&offset| offset > -1.0)
    {
        let above = mode * offset * (2.0 + offset);
        let mass =
            (2.0 * power * offset.ln_1p() - above * (above / 2.0 + mode - centre) / variance).exp();
        sums[0] += mass;
        sums[1] += mass * above;
        sums[2] += mass * above * above;
    }
    let at_mode =
        n * mode.ln() - 0.5 * ((mode - centre).powi(2) / variance + (TAU * variance).ln());
    let above = sums[1] / sums[0];
    [at_mode + (2.0 * mode * step * sums[0]).ln(), mode + above, sums[2] / sums[0] - above * above]
}
