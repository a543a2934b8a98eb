//! y is 1 with the probability sigmoid(z). A row of weight w counts as w rows.
//!
//! For each free coefficient, half a row's worth of the other class is spread over all rows (Clogg, Rubin,
//! Schenker, Schultz and Weidman, "Multiple imputation of industry and occupation codes", 1991). That
//! keeps them finite where the classes can be separated. It also offsets their flat prior, under which
//! each one would favour a larger x.

use super::seam::{Likelihood, Normal, Posterior, Row};
use crate::solver::prior::log_sigmoid;
use crate::solver::search::{boundary, greatest};
use std::f64::consts::{PI, TAU};

/// That of the logistic distribution: y is whether z plus such noise is above 0.
pub(crate) const VARIANCE: f64 = PI * PI / 3.0;
const OTHER_CLASS: f64 = 0.5;
/// The posterior is integrated to where its density has fallen by this many nats.
const REACH: f64 = 16.0;
/// The trapezoid rule is in t, with z = `KNEE`·sinh t: fine where the sigmoid bends, and coarser beyond.
const KNEE: f64 = 2.0;
const SPACING: f64 = 0.2;
const FEWEST_POINTS: f64 = 16.0;
/// A class's variance counts as this at least, so that one wrong label cannot outweigh all the rest.
const LEAST_VARIANCE: f64 = 0.025;

pub(super) struct Logistic {
    /// The log-odds of one unit of z, and the rows that a weight of 1 stands for.
    pub unit: f64,
    pub weight_unit: f64,
    /// The rows that all weights stand for.
    pub count: f64,
    pub free_coefficients: usize,
}

fn sigmoid(z: f64) -> f64 {
    (1.0 + (-z).exp()).recip()
}

/// 1 for the upper class, and −1 for the lower.
fn side(reading: f64) -> f64 {
    if reading > 0.0 { 1.0 } else { -1.0 }
}

impl Likelihood for Logistic {
    fn posterior(&self, Row { reading, weight, cavity, .. }: Row) -> Posterior {
        let toward = side(reading.re) * self.unit;
        let other = OTHER_CLASS * self.free_coefficients.max(1) as f64;
        let share = other / (self.count + 2.0 * other);
        let [log_evidence, mean, variance] = moments(
            weight * self.weight_unit,
            share,
            cavity.mean.re * toward,
            cavity.variance * toward * toward,
        );
        Posterior {
            log_evidence,
            mean: (mean / toward).into(),
            variance: variance / toward / toward,
        }
    }

    fn residual(&self, Row { reading, cavity, .. }: Row) -> Normal {
        // MacKay's approximation to the mean of the sigmoid.
        let variance = cavity.variance * self.unit * self.unit;
        let expected = sigmoid(cavity.mean.re * self.unit / (1.0 + PI * variance / 8.0).sqrt());
        Normal {
            mean: reading - expected / self.unit,
            variance: (expected * (1.0 - expected)).max(LEAST_VARIANCE) / self.unit / self.unit,
        }
    }
}

/// The log-mass, mean and variance of N(z; `centre`, `variance`) times the likelihood of `weight` rows,
/// of which this `share` is of the lower class.
fn moments(weight: f64, share: f64, centre: f64, variance: f64) -> [f64; 3] {
    let log_density =
        |z: f64| weight * (log_sigmoid(z) - share * z) - 0.5 * (z - centre).powi(2) / variance;
    let (mode, curvature) = mode(weight, share, centre, variance);
    let top = log_density(mode);
    let end = |direction: f64| {
        let first = direction * (2.0 * REACH / curvature).sqrt();
        let mut steps = std::iter::successors(Some(first / 4.0), |step| Some(1.45 * step));
        let step = steps.find(|step| !(top - REACH..).contains(&log_density(mode + step)));
        ((mode + step.unwrap_or(first)) / KNEE).asinh()
    };
    let [low, high] = [-1.0, 1.0].map(end);
    let points = ((high - low) / SPACING).ceil().max(FEWEST_POINTS);
    let step = (high - low) / points;
    let mut sums = [0.0; 3];
    for i in 0..=points as usize {
        let growth = (low + i as f64 * step).exp();
        let z = 0.5 * KNEE * (growth - growth.recip());
        let mass = (log_density(z) - top).exp() * 0.5 * KNEE * (growth + growth.recip());
        sums[0] += mass;
        sums[1] += mass * (z - mode);
        sums[2] += mass * (z - mode).powi(2);
    }
    let above = sums[1] / sums[0];
    let log_mass = top + (step * sums[0] / (TAU * variance).sqrt()).ln();
    [log_mass, mode + above, sums[2] / sums[0] - above * above]
}

/// By Newton's method within a bracket. Also returns minus the second derivative there.
fn mode(weight: f64, share: f64, centre: f64, variance: f64) -> (f64, f64) {
    const MOST_STEPS: usize = 60;
    let [mut low, mut high] = [-share, 1.0].map(|pull| centre + variance * weight * pull);
    let (mut z, mut curvature) = (centre.max(0.0).clamp(low, high), variance.recip());
    for _ in 0..MOST_STEPS {
        let missed = sigmoid(-z);
        let slope = weight * (missed - share) - (z - centre) / variance;
        curvature = weight * missed * (1.0 - missed) + variance.recip();
        if slope * slope < 1e-4 * curvature {
            break;
        }
        *(if slope > 0.0 { &mut low } else { &mut high }) = z;
        let next = z + slope / curvature;
        z = if low < next && next < high { next } else { 0.5 * (low + high) };
    }
    (z, curvature)
}

/// The slope a and the intercept b for which sigmoid(a·z + b) best predicts rows that were left out
/// (Platt's scaling). Each of the `rows` has its z from the others, its reading and its weight.
pub(crate) fn calibration(rows: &[[f64; 3]], has_intercept: bool) -> [f64; 2] {
    /// The deviation of log a before the data, and the rows' worth of the other class.
    const DEVIATION: f64 = 2.0;
    const DOUBT: f64 = 0.1;
    let count: f64 = rows.iter().map(|[.., weight]| weight).sum();
    let target = |reading: f64| 0.5 + 0.5 * side(reading) * count / (count + 2.0 * DOUBT);
    let widest = rows.iter().map(|[z, ..]| z.abs()).fold(0.0, f64::max);
    let intercept = |slope: f64| {
        let missed = |b: f64| -> f64 {
            rows.iter().map(|&[z, y, weight]| weight * (target(y) - sigmoid(slope * z + b))).sum()
        };
        let reach = slope * widest + count.ln_1p();
        if has_intercept { boundary([-reach, reach], |b| missed(b) > 0.0) } else { 0.0 }
    };
    let log_posterior = |log_slope: f64| {
        let (slope, b) = (log_slope.exp(), intercept(log_slope.exp()));
        let of_row = |&[z, y, weight]: &[f64; 3]| {
            weight * (log_sigmoid(slope * z + b) - (1.0 - target(y)) * (slope * z + b))
        };
        rows.iter().map(of_row).sum::<f64>() - 0.5 * (log_slope / DEVIATION).powi(2)
    };
    let slope = greatest([-3.0 * DEVIATION, 2.0 * DEVIATION], log_posterior).0.exp();
    [slope, intercept(slope)]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_moments_are_those_of_a_fine_even_grid() {
        for weight in [0.3, 1.0, 40.0] {
            for centre in [-30.0, -2.0, 0.0, 4.0, 60.0] {
                for variance in [1e-4, 1.0, 900.0] {
                    let (share, deviation) = (0.01, f64::sqrt(variance));
                    let step = (deviation / 50.0).min(0.02);
                    let reach = ((10.0 * deviation + (weight * variance).min(50.0)) / step) as i32;
                    let log_density = |z: f64| {
                        let of_rows = -(1.0 - share) * (-z).exp().ln_1p() - share * z.exp().ln_1p();
                        weight * of_rows - 0.5 * (z - centre).powi(2) / variance
                    };
                    let points = || (-reach..=reach).map(|i| centre + f64::from(i) * step);
                    let top = points().map(log_density).fold(f64::MIN, f64::max);
                    let sum = |term: &dyn Fn(f64) -> f64| -> f64 {
                        points().map(|z| term(z) * (log_density(z) - top).exp()).sum()
                    };
                    let (mass, mean) = (sum(&|_| 1.0), sum(&|z| z) / sum(&|_| 1.0));
                    let spread = sum(&|z| (z - mean).powi(2)) / mass;
                    let log_mass = top + (mass * step / (TAU * variance).sqrt()).ln();
                    let found = moments(weight, share, centre, variance);
                    let errors = [
                        found[0] - log_mass,
                        (found[1] - mean) / spread.sqrt(),
                        found[2] / spread - 1.0,
                    ];
                    assert!(
                        errors.iter().all(|own| own.abs() < 1e-3),
                        "{weight} {centre} {variance}: {errors:?}"
                    );
                }
            }
        }
    }
}
