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
        prior: Prior::Real,
        fields: &[Field::Real, Field::Complex],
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

/// As a mixture of very narrow Gaussians, each of which is integrated.
#[test]
fn an_alphabet_has_the_moments_of_its_points_far_into_the_tails() {
    let points = [-3.0, 1.0, 2.0];
    let family = Family::of_alphabet(&points.map(Complex64::from), Field::Real);
    for (precision, shift) in [(0.0, 0.0), (0.3, -1.0), (4.0, 6.0), (400.0, 600.0), (1.0, -900.0)] {
        let parts = points.map(|point| {
            let joint = |t: f64| {
                let x = point + 1e-8 * t;
                x * (shift - 0.5 * precision * x) - 0.5 * (t * t + TAU.ln()) - 3f64.ln()
            };
            [quadrature(&joint, f64::NEG_INFINITY)[0], point, 0.0]
        });
        let [log_odds, mean, variance] = mixed(&parts);
        let found = family.posterior(14.0 / 3.0, Message { precision, shift: shift.into() });
        assert!((found.log_odds - log_odds).abs() < 1e-6 * (1.0 + log_odds.abs()), "{found:?}");
        assert!((found.mean - mean).norm() + (found.variance - variance).abs() < 1e-6, "{found:?}");
    }
}

/// The log-mass, mean and variance of a sum of parts that each have those.
pub(crate) fn mixed(parts: &[[f64; 3]]) -> [f64; 3] {
    let top = parts.iter().map(|part| part[0]).fold(f64::MIN, f64::max);
    let sum = |term: &dyn Fn(&[f64; 3]) -> f64| {
        parts.iter().map(|part| (part[0] - top).exp() * term(part)).sum::<f64>()
    };
    let total = sum(&|_| 1.0);
    let mean = sum(&|part| part[1]) / total;
    [top + total.ln(), mean, sum(&|part| part[2] + (part[1] - mean).powi(2)) / total]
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
