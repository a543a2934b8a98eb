//! Every likelihood against numerical quadrature of its density.

use super::gaussian::Gaussian;
use super::robust::Robust;
use super::seam::{Likelihood, Row};
use super::*;
use crate::solver::prior::{Field, mixed, quadrature};
use num_complex::Complex64;
use std::f64::consts::TAU;

const NOISE: f64 = 0.04;

fn log_normal(x: f64, variance: f64) -> f64 {
    -0.5 * (x * x / variance + (TAU * variance).ln())
}

fn likelihood(noise: NoiseModel, limits: Option<[f64; 2]>) -> Box<dyn Likelihood> {
    Instrument {
        noise,
        limits,
        unit: 1.0,
        weight_unit: 1.0,
        total_weight: 1.0,
        free_coefficients: 0,
        power: 1.0,
        largest: 1.0,
    }
    .likelihood()
}

fn row(field: Field, reading: Complex64, mean: Complex64, variance: f64) -> Row {
    Row { field, reading, noise_variance: NOISE, weight: 1.0, cavity: Normal { mean, variance } }
}

/// `expected` gives the log-mass, mean and variance under a cavity's mean and variance.
fn assert_agrees(
    likelihood: &dyn Likelihood,
    reading: f64,
    tolerance: f64,
    expected: impl Fn(f64, f64) -> [f64; 3],
) {
    for variance in [1e-4, 0.3, 500f64] {
        for distance in [-300.0, -30.0, -5.0, -1.0, 0.0, 0.4, 6.0, 300.0] {
            let mean = reading + distance * variance.sqrt();
            let found =
                likelihood.posterior(row(Field::Real, reading.into(), mean.into(), variance));
            let [log_mass, centre, spread] = expected(mean, variance);
            let case = format!(
                "{reading} under {mean}, {variance}: {found:?}, not {log_mass} {centre} {spread}"
            );
            assert!(
                (found.log_evidence - log_mass).abs() < tolerance * (1.0 + log_mass.abs()),
                "{case}"
            );
            assert!((found.mean.re - centre).abs() < tolerance * spread.sqrt(), "{case}");
            assert!((found.variance / spread - 1.0).abs() < tolerance, "{case}");
        }
    }
}

fn with_noise(reading: f64, noise: f64, mean: f64, variance: f64) -> [f64; 3] {
    quadrature(
        &|z| log_normal(reading - z, noise) + log_normal(z - mean, variance),
        f64::NEG_INFINITY,
    )
}

/// Integrates over the noisy value t, given which z is Gaussian.
fn past(edge: f64, side: f64, mean: f64, variance: f64) -> [f64; 3] {
    let [log_mass, centre, spread] =
        quadrature(&|t| log_normal(side * t - mean, variance + NOISE), side * edge);
    let slope = variance / (variance + NOISE);
    [log_mass, mean + slope * (side * centre - mean), slope * NOISE + slope * slope * spread]
}

#[test]
fn every_likelihood_has_the_moments_of_its_density_far_into_the_tails() {
    let clipped = likelihood(NoiseModel::Gaussian, Some([-1.0, 2.0]));
    for plain in [&Gaussian, &*clipped] {
        assert_agrees(plain, 0.7, 1e-5, |mean, variance| with_noise(0.7, NOISE, mean, variance));
    }
    for (reading, limit) in [(2.0, 2.0), (-3.0, -1f64)] {
        let side = limit.signum();
        assert_agrees(&*clipped, reading, 1e-5, |mean, variance| past(limit, side, mean, variance));
        assert_agrees(&*likelihood(NoiseModel::Sign, None), side, 1e-5, |mean, variance| {
            past(0.0, side, mean, variance)
        });
    }
    let robust = Robust::with_variances(Box::new(Gaussian), [(0.1, 4.0), (0.02, 1e6)]);
    assert_agrees(&robust, 0.7, 1e-4, |mean, variance| {
        mixed(&[(0.88, 0.0), (0.1, 4.0), (0.02f64, 1e6)].map(|(share, wider)| {
            let [log_mass, centre, spread] = with_noise(0.7, NOISE + wider, mean, variance);
            [log_mass + share.ln(), centre, spread]
        }))
    });
    for count in [0, 1, 2, 7, 40, 3000] {
        let log_factorial: f64 = (1..=count).map(|i| f64::from(i).ln()).sum();
        let count = f64::from(count);
        assert_agrees(&*likelihood(NoiseModel::Poisson, None), count, 1e-3, |mean, variance| {
            quadrature(
                &|z| count * z.ln() - z - log_factorial + log_normal(z - mean, variance),
                1e-300,
            )
        });
    }
}

#[test]
fn a_complex_reading_is_clipped_part_by_part() {
    let clipped = likelihood(NoiseModel::Gaussian, Some([-1.0, 2.0]));
    let complex = row(Field::Complex, Complex64::new(0.7, 2.0), Complex64::new(0.2, 1.5), 0.6);
    let found = clipped.posterior(Row { noise_variance: 2.0 * NOISE, ..complex });
    let [re, im] = [with_noise(0.7, NOISE, 0.2, 0.3), past(2.0, 1.0, 1.5, 0.3)];
    assert!((found.mean - Complex64::new(re[1], im[1])).norm() < 1e-6);
    assert!((found.variance - re[2] - im[2]).abs() < 1e-6);
}
