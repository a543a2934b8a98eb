//! Complex measurements. The paper's two rules meet their literal form in `properties`.

use crate::draw::{C64, Problem, Random, blind, distance, exactly, median};
use crate::literal;
use bgmp::nalgebra::DMatrix;
use bgmp::{Algorithm, Matrix, Precision};
use std::f64::consts::TAU;

#[test]
fn the_other_algorithms_end_where_literal_amp_does() {
    let problem = Problem::<C64>::gaussian(1, (100, 200), 0.15, 25.0);
    let expected = literal::amp(&problem, 200);
    for (algorithm, tolerance) in
        [(Algorithm::BgmpAmp, 1e-6), (Algorithm::BgmpLayered, 0.02), (Algorithm::Ep, 0.02)]
    {
        let found = problem.solve(&exactly(100, problem.told(algorithm)));
        let on_support = expected.mean.zip_map(&found.b_hat, |mean, b| mean * f64::from(b));
        assert!(
            (found.x_hat - on_support).norm() < tolerance * expected.mean.norm(),
            "{algorithm}"
        );
        assert!(
            (found.mse.mean() / expected.mse.mean() - 1.0).abs() < 10.0 * tolerance,
            "{algorithm}"
        );
    }
}

#[test]
fn ep_is_near_the_exact_posterior() {
    let gap = |seed| {
        let problem = Problem::<C64>::gaussian(seed, (8, 10), 0.3, 25.0);
        let expected = literal::exact(&problem);
        (problem.solve(&problem.told(Algorithm::Ep)).x_hat - &expected).norm() / expected.norm()
    };
    assert!(median((0..9).map(gap)) < 0.01);
}

#[test]
fn turning_y_turns_the_estimate() {
    let (problem, turn) =
        (Problem::<C64>::gaussian(2, (60, 100), 0.15, 30.0), C64::from_polar(1.0, 0.7));
    let turned =
        Problem { h: problem.h.clone(), x: &problem.x * turn, y: &problem.y * turn, ..problem };
    for &algorithm in Algorithm::ALL {
        let (before, after) = (problem.solve(&blind(algorithm)), turned.solve(&blind(algorithm)));
        assert!(distance(&after.x_hat, &(before.x_hat * turn)) < 1e-7, "{algorithm}");
        assert!(distance(&after.mse, &before.mse) < 1e-7, "{algorithm}");
    }
}

#[test]
fn told_nothing_it_is_within_two_db_of_the_genie() {
    let fourier = |random: &mut Random| {
        let rows = random.choose(128, 256);
        DMatrix::from_fn(128, 256, |m, k| C64::from_polar(1.0, -TAU * (rows[m] * k) as f64 / 256.0))
    };
    for draw_h in [|random: &mut Random| random.gaussian(128, 256), fourier] {
        let gap = median((0..11).map(|seed| {
            let mut random = Random::new(seed);
            let problem = Problem::through(draw_h(&mut random), 0.2, 40.0, &mut random);
            problem.error_db(&problem.solve(&blind(Algorithm::Auto)).x_hat)
                - problem.error_db(&problem.genie())
        }));
        println!("{gap:.2} dB above the genie");
        assert!(gap < 2.0);
    }
}

#[test]
fn a_real_h_takes_a_complex_y() {
    let mut random = Random::new(3);
    let h = random.gaussian::<f64>(64, 128);
    let problem = Problem::through(h.map(C64::from), 0.1, 40.0, &mut random);
    let found = bgmp::recover(
        &Matrix::from_dense(&h, Precision::F32).unwrap(),
        &problem.y,
        &blind(Algorithm::Auto),
    );
    assert!(problem.error_db(&found.unwrap().x_hat) < problem.error_db(&problem.genie()) + 2.0);
}
