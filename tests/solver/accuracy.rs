//! How good the default's answers are.

use crate::draw::{Problem, Random, blind, codes, db, median};
use crate::{families, lasso};
use bgmp::nalgebra::{DMatrix, DVector};
use bgmp::{Algorithm, Basis, Matrix, Precision};
use rayon::prelude::*;

fn drawn(family: &str, seed: u64, snr_db: f64) -> Problem {
    let mut random = Random::new(seed);
    Problem::through(families::matrix(family, (128, 256), &mut random), 0.1, snr_db, &mut random)
}

#[test]
fn told_nothing_it_is_near_ep_told_everything_and_ahead_of_the_lasso() {
    let measure = |&family: &&'static str| {
        let problems: Vec<_> = (0..21).map(|seed| drawn(family, seed, 40.0)).collect();
        let typical = |error: fn(&Problem) -> f64| median(problems.iter().map(error));
        let auto = typical(|p| p.error_db(&p.solve(&blind(Algorithm::Auto)).x_hat));
        let ep = typical(|p| p.error_db(&p.solve(&p.told(Algorithm::Ep)).x_hat));
        let lasso =
            typical(|p| lasso::path(&p.h, &p.y).iter().map(|x| p.error_db(x)).fold(0.0, f64::min));
        (family, auto, ep, lasso)
    };
    let all: Vec<_> = families::NAMES.par_iter().map(measure).collect();
    all.iter().for_each(|(family, auto, ep, lasso)| {
        println!("{family:20} auto {auto:.1}  ep {ep:.1}  lasso {lasso:.1}")
    });
    assert!(all.iter().all(|&(_, auto, ep, lasso)| auto < ep + 1.5 && auto < lasso));
}

#[test]
fn at_the_papers_size_it_is_near_the_genie_and_knows_its_error() {
    let (mut real, mut reported, mut genie) = (0.0, 0.0, 0.0);
    for seed in 0..3 {
        let (h, mut random) =
            (Matrix::seeded(seed, (5734, 8192), Precision::F32).unwrap(), Random::new(seed.into()));
        let x = random.signal::<f64>(8192, 0.4);
        let y = random.noisy(h.multiply(&x).unwrap(), 1e-4);
        let found = bgmp::recover(&h, &y, &blind(Algorithm::Auto)).unwrap();
        assert!(found.converged() && found.warnings.is_empty() && found.switches.is_empty());
        (real, reported) = (real + (found.x_hat - &x).norm_squared(), reported + found.mse.sum());
        // Least squares on n known columns of variance 1/K errs by σ²·K·n/(M − n − 1) in all.
        let active = x.iter().filter(|&&x| x != 0.0).count() as f64;
        genie += 1e-4 * 8192.0 * active / (5734.0 - active - 1.0);
    }
    println!(
        "above the genie {:.2} dB, reported over real {:.2} dB",
        db(real / genie),
        db(reported / real)
    );
    assert!(db(real / genie) < 1.3 && db(reported / real).abs() < 0.5);
}

#[test]
fn the_rounded_copy_costs_no_accuracy() {
    let (h, mut random) =
        (Matrix::seeded(1, (3001, 4099), Precision::F32).unwrap(), Random::new(1));
    let (bare, mut x) = (h.bytes(), random.signal::<f64>(4099, 0.2));
    x[4098] = 3.0;
    for sigma2 in [1e-2, 1e-4, 1e-7] {
        let y = random.noisy(h.multiply(&x).unwrap(), sigma2);
        let error = |algorithm| {
            (bgmp::recover(&h, &y, &blind(algorithm)).unwrap().x_hat - &x).norm_squared()
        };
        assert!(db(error(Algorithm::Auto) / error(Algorithm::BgmpAmp)).abs() < 0.05);
    }
    assert!(h.bytes() > bare + 3001 * 4099);
}

#[test]
fn noiseless_data_is_recovered_to_sixty_db() {
    for (family, seed) in families::NAMES.iter().zip(0..) {
        let problem = drawn(family, seed, f64::INFINITY);
        for sigma2 in [None, Some(0.0)] {
            let mut options = blind(Algorithm::Auto);
            options.sigma2 = sigma2;
            let found = problem.solve(&options);
            let error = problem.error_db(&found.x_hat);
            assert!(
                error < -60.0 && found.warnings.is_empty(),
                "{family}, {sigma2:?}: {error} {:?}",
                found.warnings
            );
        }
    }
}

#[test]
fn a_few_non_zeros_with_no_noise_to_speak_of_get_no_warning() {
    let random = &mut Random::new(1);
    for family in ["gaussian", "correlated columns"] {
        let dense = families::matrix(family, (260, 520), random);
        for precision in [Precision::F32, Precision::F64] {
            let h = Matrix::from_dense(&dense, precision).unwrap();
            for (count, sigma2) in [(3, 0.0), (10, 0.0), (20, 0.0), (10, 1e-22)] {
                let x = random.sparse(520, count, Random::normal);
                let y = random.noisy(h.multiply(&x).unwrap(), sigma2);
                let found = bgmp::recover(&h, &y, &blind(Algorithm::Auto)).unwrap();
                assert!((&found.x_hat - x).norm() < 1e-4, "{family}, {count}");
                assert!(found.warnings.is_empty(), "{family}, {count}: {:?}", found.warnings);
            }
        }
    }
}

#[test]
fn a_layered_sweep_through_a_large_positive_h_is_right_or_warns() {
    for seed in 0..2 {
        let random = &mut Random::new(seed);
        let h = families::matrix("uniform", (600, 1200), random);
        let problem = Problem::through(h, 0.15, 40.0, random);
        let found = problem.solve(&blind(Algorithm::BgmpLayered));
        assert!(
            problem.error_db(&found.x_hat) < -25.0 || !found.warnings.is_empty(),
            "seed {seed}"
        );
    }
}

#[test]
fn units_do_not_matter() {
    for family in ["gaussian", "half ones", "correlated columns", "ten ones a column"] {
        let problem = drawn(family, 1, 40.0);
        let plain = problem.solve(&blind(Algorithm::Auto));
        for (of_h, of_y) in
            [(1e-12, 1.0), (1e12, 1.0), (1.0, 1e-12), (1.0, 1e12), (3e-12, 7e11), (1e12, 1e-12)]
        {
            let scaled = Problem {
                h: &problem.h * of_h,
                y: &problem.y * of_y,
                x: problem.x.clone(),
                ..problem
            };
            let found = scaled.solve(&blind(Algorithm::Auto));
            assert!(
                (&found.x_hat * (of_h / of_y) - &plain.x_hat).norm() < 1e-6 * plain.x_hat.norm(),
                "{family}"
            );
            assert_eq!(
                (&found.b_hat, codes(&found), found.history.len()),
                (&plain.b_hat, codes(&plain), plain.history.len())
            );
        }
    }
}

#[test]
fn what_is_left_out_is_learned_and_what_is_given_is_kept() {
    let problem = Problem::<f64>::gaussian(4, (600, 1000), 0.15, 30.0);
    let active = problem.x.iter().filter(|&&x| x != 0.0).count() as f64;
    let truth = [active / 1000.0, problem.sigma2, problem.x.norm_squared() / active];
    for algorithm in [Algorithm::Auto, Algorithm::BgmpLayered, Algorithm::BgmpAmp, Algorithm::Ep] {
        for given in 0..4 {
            let mut options = blind(algorithm);
            let values = [0, 1, 2].map(|i| (i == given).then_some(1.1 * truth[i]));
            [options.lambda, options.sigma2, options.slab_variance] = values;
            let found = problem.solve(&options).parameters;
            for (i, found) in
                [found.lambda, found.sigma2, found.slab_variance].into_iter().enumerate()
            {
                assert!(
                    values[i].map_or((found / truth[i] - 1.0).abs() < 0.2, |value| value == found),
                    "{options:?}: {found}"
                );
            }
        }
    }
}

#[test]
fn a_switch_is_reported_and_a_named_algorithm_is_never_swapped() {
    let problem = drawn("correlated columns", 0, 15.0);
    let found = problem.solve(&blind(Algorithm::Auto));
    assert_eq!((found.history[0].algorithm, found.algorithm), (Algorithm::Ep, Algorithm::Gibbs));
    let switch = found.switches.iter().find(|switch| switch.to == Algorithm::Gibbs).unwrap();
    let [before, after] = [1, 0].map(|back| found.history[switch.after_iteration - back].algorithm);
    assert_eq!([switch.from, before, after], [Algorithm::Ep, Algorithm::Ep, Algorithm::Gibbs]);
    for seed in 0..6 {
        let problem = drawn("correlated columns", seed, 40.0);
        for algorithm in [Algorithm::Bgmp, Algorithm::BgmpLayered, Algorithm::BgmpAmp] {
            match bgmp::recover(&problem.matrix(), &problem.y, &problem.told(algorithm)) {
                Ok(found) => assert!(found.algorithm == algorithm && !found.warnings.is_empty()),
                Err(error) => assert!(matches!(error, bgmp::Error::Diverged { .. })),
            }
        }
    }
}

#[test]
fn an_image_comes_out_as_well_through_masks_of_zeros_and_ones() {
    let pixel = |k: usize, _| {
        1.0 + (-((k / 24) as f64 - 9.0).hypot((k % 24) as f64 - 14.0) / 4.0).exp()
            + 0.3 * f64::from(k % 24 < 6)
    };
    let (image, mut random) = (DVector::from_fn(576, pixel), Random::new(5));
    let ones = DMatrix::from_fn(230, 576, |_, _| f64::from(random.uniform() < 0.5));
    for basis in [Basis::Dct, Basis::Haar] {
        let error = |h: &DMatrix<f64>| {
            let matrix =
                Matrix::from_dense(h, Precision::F64).unwrap().in_basis(basis, (24, 24)).unwrap();
            let found = bgmp::recover(&matrix, &(h * &image), &blind(Algorithm::Auto)).unwrap();
            db((found.signal.unwrap() - &image).norm_squared()
                / image.add_scalar(-image.mean()).norm_squared())
        };
        let (through_ones, through_signs) = (error(&ones), error(&ones.map(|h| 2.0 * h - 1.0)));
        assert!(
            through_ones < through_signs + 1.0 && through_signs < -10.0,
            "{basis:?}: {through_ones}, {through_signs}"
        );
    }
}

#[test]
fn the_bases_are_the_textbook_ones() {
    let h = Random::new(6).gaussian::<f64>(16, 24);
    let cosines =
        DVector::from_fn(24, |k, _| families::cosine(2, k / 6, 4) * families::cosine(1, k % 6, 6));
    let wavelet =
        DVector::from_fn(24, |k, _| [0.5, 0.5, -0.5, -0.5].get(k).copied().unwrap_or(0.0));
    for (basis, shape, signal, place) in
        [(Basis::Dct, (4, 6), cosines, 13), (Basis::Haar, (1, 24), wavelet, 6)]
    {
        let matrix =
            Matrix::from_dense(&h, Precision::F64).unwrap().in_basis(basis, shape).unwrap();
        let found = bgmp::recover(&matrix, &(&h * &signal), &blind(Algorithm::Auto)).unwrap();
        assert!(
            (found.x_hat - DVector::from_fn(24, |k, _| f64::from(k == place))).norm() < 1e-4,
            "{basis:?}"
        );
        assert!((found.signal.unwrap() - signal).norm() < 1e-4);
    }
}
