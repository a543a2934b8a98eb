//! What holds for problems of any shape.

use crate::draw::{C64, Number, Problem, Random, blind, distance, exactly};
use crate::{families, literal};
use bgmp::{Algorithm, Matrix, Measurement, Precision, Simd};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn agrees_with_the_equations<V: Number>(seed: u64, shape: (usize, usize), density: f64) {
    let mut random = Random::new(seed);
    let h = random
        .gaussian::<V>(shape.0, shape.1)
        .map(|h| h.scale(f64::from(random.uniform() < density)));
    let x = random.signal(shape.1, 0.3);
    let problem = Problem { y: random.noisy(&h * &x, 0.05), h, x, lambda: 0.3, sigma2: 0.05 };
    for (algorithm, exact, count) in [(Algorithm::Bgmp, true, 4), (Algorithm::BgmpApprox, false, 2)]
    {
        let expected = literal::paper(&problem, exact, count);
        for simd in Simd::available() {
            let mut options = exactly(count, problem.told(algorithm));
            options.simd = simd;
            let found = problem.solve(&options);
            let x_hat =
                expected.mean.zip_map(&expected.llr, |mean, llr| mean.scale(f64::from(llr >= 0.0)));
            assert!(distance(&found.llr, &expected.llr) < 1e-8, "{options:?}");
            assert!(distance(&found.mse, &expected.mse).max(distance(&found.x_hat, &x_hat)) < 1e-8);
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_size_and_density_follows_the_equations(
        seed: u64, shape in (1..40usize, 1..40usize), density in prop::sample::select(vec![0.07, 0.5, 1.0]),
    ) {
        agrees_with_the_equations::<f64>(seed, shape, density);
        agrees_with_the_equations::<C64>(seed, shape, density);
    }

    #[test]
    fn permuting_rows_and_columns_permutes_the_answer(seed: u64, rows in 1..50usize, cols in 1..70usize) {
        let (problem, mut random) = (Problem::<f64>::gaussian(seed, (rows, cols), 0.2, 15.0), Random::new(!seed));
        let (down, across) = (random.choose(rows, rows), random.choose(cols, cols));
        let h = problem.h.select_rows(&down).select_columns(&across);
        let permuted = Problem { h, y: problem.y.select_rows(&down), x: problem.x.clone(), ..problem };
        for algorithm in [Algorithm::Bgmp, Algorithm::Ep] {
            let options = exactly(4, problem.told(algorithm));
            let (before, after) = (problem.solve(&options), permuted.solve(&options));
            prop_assert!(distance(&after.llr, &before.llr.select_rows(&across)) < 1e-7);
            prop_assert!(distance(&after.x_hat, &before.x_hat.select_rows(&across)) < 1e-7);
        }
    }

    #[test]
    fn the_default_always_answers_in_finite_numbers(
        seed: u64, rows in 1..30usize, cols in 1..30usize, lambda in 0.02..0.9, snr_db in -10.0..200.0,
    ) {
        let found = Problem::<f64>::gaussian(seed, (rows, cols), lambda, snr_db).solve(&blind(Algorithm::Auto));
        let parameters = [found.parameters.lambda, found.parameters.sigma2, found.parameters.slab_variance];
        prop_assert!(found.x_hat.iter().chain(&found.mse).chain(&found.llr).chain(&parameters).all(|v| v.is_finite()));
        prop_assert!(found.converged() || !found.warnings.is_empty());
    }
}

#[test]
fn the_corner_sizes_follow_the_equations() {
    for shape in [(1, 1), (1, 9), (9, 1), (16, 16), (17, 3), (33, 65)] {
        agrees_with_the_equations::<f64>(7, shape, 1.0);
        agrees_with_the_equations::<C64>(7, shape, 1.0);
    }
}

#[test]
fn the_bits_do_not_depend_on_the_thread_count() {
    let cases =
        [("gaussian", (700, 1600)), ("half ones", (300, 900)), ("ten ones a column", (900, 2000))];
    for (family, shape) in cases {
        let mut random = Random::new(1);
        let problem =
            Problem::through(families::matrix(family, shape, &mut random), 0.1, 30.0, &mut random);
        for (&algorithm, vectors) in
            Algorithm::ALL.iter().map(|a| (a, 1)).chain([(&Algorithm::BgmpAmp, 8)])
        {
            let batch = vec![Measurement::from(problem.y.clone()); vectors];
            let solve = |threads| {
                rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(
                    || {
                        let h = Matrix::from_dense(&problem.h, Precision::F32).unwrap();
                        let mut all =
                            bgmp::recover_batch(&h, &batch, &exactly(3, blind(algorithm)), &mut ())
                                .unwrap();
                        let found = all.remove(vectors - 1).unwrap();
                        (found.x_hat, found.mse, found.llr)
                    },
                )
            };
            assert!(solve(1) == solve(3), "{algorithm} on {family}");
        }
    }
}

#[test]
fn every_simd_level_and_precision_reaches_the_same_answer() {
    let problem = Problem::<f64>::gaussian(2, (275, 531), 0.1, 30.0);
    let expected = literal::amp(&problem, 60).mean;
    for algorithm in [Algorithm::BgmpLayered, Algorithm::BgmpAmp] {
        for (simd, precision) in
            Simd::available().into_iter().flat_map(|s| [(s, Precision::F32), (s, Precision::F64)])
        {
            let mut options = problem.told(algorithm);
            options.simd = simd;
            let found = bgmp::recover(
                &Matrix::from_dense(&problem.h, precision).unwrap(),
                &problem.y,
                &options,
            );
            assert!(
                (found.unwrap().x_hat - &expected).norm() < 0.01 * expected.norm(),
                "{precision:?} {options:?}"
            );
        }
    }
}

#[test]
fn a_sparse_matrix_is_sparse_in_whatever_form_it_came() {
    let mut random = Random::new(3);
    let problem = Problem::through(
        families::matrix("four ones a column", (400, 800), &mut random),
        0.05,
        40.0,
        &mut random,
    );
    let places =
        (0..400).flat_map(|m| (0..800).map(move |k| (m, k))).filter(|&at| problem.h[at] != 0.0);
    let halves: Vec<_> = places.flat_map(|(m, k)| [(m, k, 0.5); 2]).collect();
    let listed = Matrix::from_triplets((400, 800), &halves, Precision::F64).unwrap();
    assert!(problem.matrix().bytes() < 400 * 800 * 8 / 20);
    let options = blind(Algorithm::Auto);
    assert_eq!(
        bgmp::recover(&listed, &problem.y, &options).unwrap().x_hat,
        problem.solve(&options).x_hat
    );
}
