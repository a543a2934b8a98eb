//! Problems with no good answer, or with nothing in them.

use crate::draw::{Problem, Random, blind, codes};
use crate::families;
use bgmp::nalgebra::{DMatrix, DVector, dmatrix};
use bgmp::{Algorithm, Error, Matrix, Options, Precision};

fn ordinary(seed: u64) -> Problem {
    Problem::gaussian(seed, (128, 256), 0.1, 40.0)
}

#[test]
fn zero_measurements_give_zero() {
    let problem = Problem { y: DVector::zeros(128), ..ordinary(0) };
    for options in
        Algorithm::ALL.iter().flat_map(|&algorithm| [blind(algorithm), problem.told(algorithm)])
    {
        let found = problem.solve(&options);
        assert!(found.x_hat.iter().all(|&x| x == 0.0) && found.converged(), "{options:?}");
    }
}

#[test]
fn an_empty_column_gets_its_prior_and_an_empty_row_is_harmless() {
    let mut problem = ordinary(1);
    problem.y -= problem.h.column(5) * problem.x[5];
    problem.h.column_mut(5).fill(0.0);
    let padded = Problem {
        h: problem.h.clone().insert_row(9, 0.0),
        y: problem.y.clone().insert_row(9, 1e3),
        x: problem.x.clone(),
        ..problem
    };
    for &algorithm in Algorithm::ALL {
        let (found, same) =
            (problem.solve(&problem.told(algorithm)), padded.solve(&problem.told(algorithm)));
        assert_eq!(found.x_hat[5], 0.0);
        assert!(
            (found.llr[5] + 9f64.ln()).abs() < 1e-9 && (found.mse[5] - 1.0).abs() < 1e-9,
            "{algorithm}"
        );
        assert!((same.x_hat - &found.x_hat).norm() < 1e-6 * found.x_hat.norm(), "{algorithm}");
    }
    let (found, same) =
        (problem.solve(&blind(Algorithm::Auto)), padded.solve(&blind(Algorithm::Auto)));
    assert!(
        (found.llr[5] - (found.parameters.lambda / (1.0 - found.parameters.lambda)).ln()).abs()
            < 1e-9
    );
    assert!((same.x_hat - &found.x_hat).norm() < 1e-6 * found.x_hat.norm());
}

#[test]
fn a_matrix_of_zeros_comes_back_with_a_warning() {
    let h = Matrix::from_dense(&DMatrix::<f64>::zeros(6, 9), Precision::F64).unwrap();
    for &algorithm in Algorithm::ALL {
        let found = bgmp::recover(&h, &DVector::repeat(6, 1.0), &blind(algorithm)).unwrap();
        assert!(found.x_hat.norm() == 0.0 && !found.warnings.is_empty(), "{algorithm}");
    }
}

#[test]
fn identical_columns_are_named() {
    for seed in 0..5 {
        let mut problem = ordinary(seed);
        let active = problem.x.iamax();
        problem.h.set_column((active + 7) % 256, &problem.h.column(active).into_owned());
        problem.y = Random::new(seed).noisy(&problem.h * &problem.x, problem.sigma2);
        let warnings = problem.solve(&blind(Algorithm::Auto)).warnings;
        let twins =
            warnings.iter().find(|warning| warning.code == "indistinguishable_columns").unwrap();
        assert!(twins.message.contains(&format!(" {active} ")));
    }
}

#[test]
fn a_hopeless_problem_never_comes_back_without_a_warning() {
    for (seed, family) in (0..24).zip(families::NAMES[..4].iter().cycle()) {
        let (mut random, rows) = (Random::new(seed), [20, 64, 128][seed as usize % 3]);
        let problem = Problem::through(
            families::matrix(family, (rows, 2 * rows), &mut random),
            1.0,
            40.0,
            &mut random,
        );
        for (&algorithm, sigma2) in
            Algorithm::ALL.iter().flat_map(|a| [(a, None), (a, Some(problem.sigma2))])
        {
            let mut options = blind(algorithm);
            (options.lambda, options.sigma2) = (Some(0.05), sigma2);
            match bgmp::recover(&problem.matrix(), &problem.y, &options) {
                Ok(found) => {
                    assert!(!found.warnings.is_empty(), "seed {seed}, {family}, {options:?}")
                }
                Err(error) => assert!(matches!(error, Error::Diverged { .. })),
            }
        }
    }
}

#[test]
fn a_wrong_noise_variance_is_pointed_out() {
    let problem = ordinary(2);
    for (factor, expected) in
        [(1e-3, &["noise_mismatch"][..]), (1.0, &[]), (100.0, &["noise_mismatch"])]
    {
        let mut options = problem.told(Algorithm::Auto);
        options.sigma2 = Some(factor * problem.sigma2);
        let mut found = codes(&problem.solve(&options));
        found.retain(|&code| code != "not_converged");
        assert_eq!(found, expected, "σ² times {factor}");
    }
}

#[test]
fn divergence_is_an_error_that_says_what_to_try() {
    let mut random = Random::new(0);
    let problem = Problem::through(
        families::matrix("correlated columns", (128, 256), &mut random),
        0.1,
        40.0,
        &mut random,
    );
    let error =
        bgmp::recover(&problem.matrix(), &problem.y, &problem.told(Algorithm::Bgmp)).unwrap_err();
    assert!(matches!(error, Error::Diverged { .. }) && error.to_string().contains("`auto`"));
}

#[test]
fn bad_input_is_named() {
    let h = Matrix::from_dense(&dmatrix![1.0, 2.0; 3.0, 4.0], Precision::F64).unwrap();
    let refusal = |y: &[f64], set: fn(&mut Options)| {
        let mut options = Options::default();
        set(&mut options);
        bgmp::recover(&h, &DVector::from_row_slice(y), &options).unwrap_err().to_string()
    };
    assert!(refusal(&[1.0], |_| ()).contains("`y` has 1 values, but H has 2 rows"));
    assert!(refusal(&[1.0, f64::NAN], |_| ()).contains("[1]"));
    assert!(refusal(&[1.0, 1.0], |o| o.lambda = Some(f64::NAN)).contains("`lambda`"));
    assert!(refusal(&[1.0, 1.0], |o| o.sigma2 = Some(-1.0)).contains("`sigma2`"));
    assert!(refusal(&[1.0, 1.0], |o| o.max_iterations = Some(0)).contains("`max_iterations`"));
    assert!(
        Matrix::from_dense(&dmatrix![1.0, f64::INFINITY], Precision::F32)
            .unwrap_err()
            .to_string()
            .contains("[0][1]")
    );
    assert!(Matrix::from_triplets((2, 2), &[(2, 0, 1.0)], Precision::F64).is_err());
}

#[test]
fn sampling_half_of_x_comes_back_with_a_warning() {
    let (h, x) = (DMatrix::<f64>::identity(80, 160), Random::new(1).signal::<f64>(160, 0.1));
    let matrix = Matrix::from_dense(&h, Precision::F64).unwrap();
    let found = bgmp::recover(&matrix, &(h * x), &blind(Algorithm::Auto)).unwrap();
    assert!(
        found
            .warnings
            .iter()
            .any(|warning| warning.message.contains("80 columns of H are all zero"))
    );
}

#[test]
fn a_few_huge_entries_do_not_hide_the_others() {
    for seed in 0..12 {
        let (mut problem, huge) = (ordinary(seed), 1 + seed as usize % 3);
        let small = problem.x.norm_squared();
        for k in 0..huge {
            problem.y += problem.h.column(k) * 1e4;
            problem.x[k] += 1e4;
        }
        let error = (problem.solve(&blind(Algorithm::Auto)).x_hat - &problem.x).norm_squared();
        assert!(error < 1e-3 * small, "seed {seed}: {}", error / small);
    }
}
