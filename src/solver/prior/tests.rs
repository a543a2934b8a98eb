//! Every slab against numerical quadrature of its density.

use super::*;
use num_complex::Complex64;
use std::f64::consts::TAU;

/// A slab on the real line: its log-density at a mean square of 1, and where it begins.
struct Density {
    prior: Prior,
    fields: &'static [Field],
    log_density: fn(f64) -> f64,
    lowest: f64,
}

const DENSITIES: &[Density] = &[
    Density {
        prior: Prior::Signed,
        fields: &[Field::Real],
        log_density: |x| -0.5 * (x * x + TAU.ln()),
        lowest: f64::NEG_INFINITY,
    },
    Density {
        prior: Prior::Nonnegative,
        fields: &[Field::Real, Field::Complex],
        log_density: |x| 2f64.ln() - 0.5 * (x * x + TAU.ln()),
        lowest: 0.0,
    },
];

/// The log of ∫exp(f) from `lowest` up, and the mean and variance under it, for a concave f.
pub(crate) fn quadrature(f: &dyn Fn(f64) -> f64, lowest: f64) -> [f64; 3] {
    let mut bracket = [lowest.max(-1e9), 1e9];
    for _ in 0..300 {
        let [left, right] = [1.0, 2.0].map(|i| bracket[0] + i * (bracket[1] - bracket[0]) / 3.0);
        bracket = if f(left) < f(right) { [left, bracket[1]] } else { [bracket[0], right] };
    }
    let mode = bracket[0];
    let reach =
        (-60..60).map(|i| 2f64.powi(i)).find(|reach| f(mode + reach) < f(mode) - 50.0).unwrap();
    let start = lowest.max(mode - reach);
    let steps = 20_000;
    let width = (mode + reach - start) / f64::from(steps);
    let mut sums = [0.0; 3];
    for i in 0..=steps {
        let simpson = if i == 0 || i == steps { 1.0 } else { f64::from(2 + 2 * (i % 2)) };
        let x = start + f64::from(i) * width;
        let mass = simpson * width / 3.0 * (f(x) - f(mode)).exp();
        (0..3).for_each(|power| sums[power] += mass * (x - mode).powi(power as i32));
    }
    let offset = sums[1] / sums[0];
    [f(mode) + sums[0].ln(), mode + offset, sums[2] / sums[0] - offset * offset]
}

fn assert_close(found: Moments, [log_odds, mean, variance]: [f64; 3], case: &str) {
    assert!((found.log_odds - log_odds).abs() < 1e-6 * (1.0 + log_odds.abs()), "{case}: {found:?}");
    assert!((found.mean.re - mean).abs() < 1e-5 * variance.sqrt(), "{case}: {found:?}, {mean}");
    assert!((found.variance / variance - 1.0).abs() < 1e-5, "{case}: {found:?}, {variance}");
}

#[test]
fn every_slab_has_the_moments_of_its_density_far_into_the_tails() {
    for density in DENSITIES {
        for (&field, mean_square) in density.fields.iter().flat_map(|f| [(f, 0.01), (f, 7f64)]) {
            for precision in [0.0, 0.3, 1e6f64] {
                for z in [-3000.0, -40.0, -6.0, -4.0, -1.0, 0.0, 0.5, 3.0, 40.0, 3000.0] {
                    let shift = z * precision.sqrt();
                    let root = mean_square.sqrt();
                    let joint = |x: f64| {
                        let likelihood = field.exponent() * x * (2.0 * shift - precision * x);
                        (density.log_density)(x / root) - root.ln() + likelihood
                    };
                    let message = Message { precision, shift: shift.into() };
                    let found = Family::new(density.prior, field).posterior(mean_square, message);
                    let case =
                        format!("{:?} {field:?} {mean_square} {precision} {z}", density.prior);
                    assert_close(found, quadrature(&joint, density.lowest), &case);
                }
            }
        }
    }
}

#[test]
fn a_complex_gaussian_is_two_real_ones() {
    let message = Message { precision: 3.0, shift: Complex64::new(2.0, -5.0) };
    let part = |shift: f64| {
        let joint = |x: f64| x * (2.0 * shift - 3.0 * x) - x * x / 4.0 - 0.5 * (2.0 * TAU).ln();
        quadrature(&joint, f64::NEG_INFINITY)
    };
    let [re, im] = [part(2.0), part(-5.0)];
    let found = Family::new(Prior::Signed, Field::Complex).posterior(4.0, message);
    assert_close(found, [re[0] + im[0], re[1], re[2] + im[2]], "complex");
    assert!((found.mean.im - im[1]).abs() < 1e-6);
}
