//! Problems that fit the model, and on which a fixed point can look right and be wrong.

use crate::draw::{C64, Number, Problem, Random, blind};
use bgmp::nalgebra::{DMatrix, DVector};
use bgmp::{Algorithm, Matrix, Options, Precision, Recovery};
use std::f64::consts::{PI, TAU};

/// Asks that at least nine draws in ten are right.
fn assert_mostly<V: Number>(
    algorithm: Algorithm,
    draw: impl Fn(&mut Random) -> Problem<V>,
    is_right: impl Fn(&Problem<V>, &Recovery<V>) -> bool,
) {
    let is_wrong = |&seed: &u64| {
        let problem = draw(&mut Random::new(seed));
        !is_right(&problem, &problem.solve(&blind(algorithm)))
    };
    let wrong: Vec<_> = (0..10).filter(is_wrong).collect();
    assert!(wrong.len() <= 1, "{algorithm}: seeds {wrong:?}");
}

fn is_exact<V: Number>(problem: &Problem<V>, found: &Recovery<V>) -> bool {
    problem.mistakes(found) == 0 && found.warnings.is_empty()
}

fn standard(rows: usize, cols: usize, random: &mut Random) -> DMatrix<f64> {
    DMatrix::from_fn(rows, cols, |_, _| random.normal())
}

fn with_huge_entry(rows: usize, random: &mut Random) -> Problem {
    let mut x = random.sparse(2 * rows, rows / 12, Random::clear_value);
    x[3] = 10f64.powf(2.0 + 6.0 * random.uniform());
    Problem::with_noise(standard(rows, 2 * rows, random), x, 0.01, random)
}

/// A bootstrap's resample of rows with noise of variance 1.
fn with_repeats(rows: usize, random: &mut Random) -> Problem {
    let x = random.sparse(2 * rows, rows / 30, Random::clear_value);
    let first = Problem::with_noise(standard(rows, 2 * rows, random), x, 1.0, random);
    let drawn: Vec<_> = (0..rows).map(|_| (random.uniform() * rows as f64) as usize).collect();
    Problem { h: first.h.select_rows(&drawn), y: first.y.select_rows(&drawn), ..first }
}

fn knows_the_noise(problem: &Problem, found: &Recovery) -> bool {
    let is_near = (0.6..1.6).contains(&found.parameters.sigma2);
    is_near && has_every_entry(problem, found)
}

#[test]
fn a_large_intercept_leaves_the_slopes() {
    let draw = |random: &mut Random| {
        let mut h = standard(100, 6, random);
        let mut x = random.sparse(6, 6, Random::clear_value);
        h.column_mut(0).fill(1.0);
        x[0] = 1e5;
        Problem::with_noise(h, x, 1.0, random)
    };
    assert_mostly(Algorithm::Auto, draw, is_exact);
}

/// Two groups, of which 20% and 70% answer with the higher of two values.
#[test]
fn coarse_readings_in_two_groups_are_not_taken_for_copies() {
    let h = DMatrix::from_fn(1000, 1, |m, _| (m % 2) as f64);
    let matrix = Matrix::from_dense(&h, Precision::F64).unwrap();
    for (step, apart) in [(1.0, 0.0), (0.5, 0.0), (1.0, 2.0)] {
        let is_high = |m: usize| m / 2 % 10 < [2, 7][m % 2];
        let y = DVector::from_fn(1000, |m, _| step * f64::from(is_high(m)) + apart * h[m]);
        for (intercept, share) in [(true, 0.5), (false, 0.7)] {
            let mut options = Options::default();
            options.intercept = intercept;
            let found = bgmp::recover(&matrix, &y, &options).unwrap().x_mean[0];
            assert!((found - share * step - apart).abs() < 0.02, "{found} of {step}, {apart}");
        }
    }
}

const ALGORITHMS: [Algorithm; 5] =
    [Algorithm::Auto, Algorithm::BgmpAmp, Algorithm::BgmpLayered, Algorithm::Ep, Algorithm::Gibbs];

/// Among thousands of zeros, a right posterior puts one or two above a half.
fn has_every_entry(problem: &Problem, found: &Recovery) -> bool {
    let is_found = problem.x.iter().zip(&found.b_hat).all(|(&x, &active)| active || x == 0.0);
    is_found && problem.mistakes(found) <= 2 && found.warnings.is_empty()
}

#[test]
fn a_huge_entry_hides_no_other() {
    assert_mostly(Algorithm::Auto, |random| with_huge_entry(120, random), is_exact);
    for algorithm in ALGORITHMS {
        assert_mostly(algorithm, |random| with_huge_entry(120, random), has_every_entry);
    }
    assert_mostly(Algorithm::Auto, |random| with_huge_entry(1500, random), has_every_entry);
}

#[test]
fn hundreds_of_entries_are_found_beside_one_of_ten_million() {
    let draw = |random: &mut Random| {
        let mut x = random.sparse(3000, 400, |random| random.pick(&[-1.0, 1.0]));
        x[3] = 1e7;
        Problem::with_noise(standard(1500, 3000, random), x, 0.01, random)
    };
    assert_mostly(Algorithm::Auto, draw, |problem, found| problem.mistakes(found) <= 1);
}

#[test]
fn repeated_rows_are_no_new_evidence() {
    for rows in [200, 1500] {
        assert_mostly(Algorithm::Auto, |random| with_repeats(rows, random), knows_the_noise);
    }
    let once = Problem::<f64>::gaussian(0, (100, 200), 0.05, 25.0);
    let rows: Vec<_> = (0..100).chain(0..60).chain(0..30).collect();
    let repeated = Problem {
        h: once.h.select_rows(&rows),
        y: once.y.select_rows(&rows),
        x: once.x.clone(),
        ..once
    };
    for algorithm in ALGORITHMS {
        let [once, repeated] = [&once, &repeated].map(|problem| problem.solve(&blind(algorithm)));
        assert!(
            (once.x_mean - repeated.x_mean).norm_squared() < 0.05 * once.mse.sum(),
            "{algorithm}"
        );
        assert!((repeated.mse.sum() / once.mse.sum() - 1.0).abs() < 0.1, "{algorithm}");
    }
}

#[test]
fn sources_are_found_in_their_own_cells_of_a_fine_grid() {
    let steering =
        |m: usize, k: usize| C64::cis(PI * m as f64 * (k as f64 - 90.0).to_radians().sin());
    let draw = |random: &mut Random| {
        let mut x = DVector::zeros(181);
        for first in [50, 80, 110] {
            x[first + (17.0 * random.uniform()) as usize] = C64::cis(TAU * random.uniform());
        }
        Problem::with_noise(DMatrix::from_fn(16, 181, steering), x, 0.01, random)
    };
    assert_mostly(Algorithm::Auto, draw, is_exact);
}

#[test]
fn spikes_under_a_wide_blur_are_found_or_warned_of() {
    let blur = |m: usize, k: usize| (-0.5 * (m.abs_diff(k) as f64 / 4.0).powi(2)).exp();
    let draw = |random: &mut Random| {
        let x = random.sparse(200, 20, |random| 1e4 * random.clear_value().abs());
        Problem::with_noise(DMatrix::from_fn(200, 200, blur), x, 1.0, random)
    };
    assert_mostly(Algorithm::Auto, draw, |problem, found| {
        let is_fitting = |warning: &bgmp::Warning| warning.code != "not_converged";
        problem.error_db(&found.x_hat) < -40.0 || found.warnings.iter().any(is_fitting)
    });
}

#[test]
fn strong_noise_on_a_well_determined_x_is_no_cause_to_warn() {
    let draw = |random: &mut Random| {
        let x = random.sparse(20, 4, Random::clear_value);
        Problem::of(standard(5000, 20, random), x, 0.0, random)
    };
    assert_mostly(Algorithm::Auto, draw, has_every_entry);
}

#[test]
fn nothing_is_selected_from_pure_noise() {
    let draw = |random: &mut Random| {
        Problem::with_noise(standard(500, 5, random), DVector::zeros(5), 1.0, random)
    };
    assert_mostly(Algorithm::Auto, draw, |problem, found| problem.mistakes(found) == 0);
}
