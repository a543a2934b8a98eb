//! Outliers, offsets, units, rails, counts, signs and alphabets: told of, and found by `auto`.

use crate::draw::{C64, Problem, Random, blind, codes, db, median};
use crate::families;
use crate::faults::{Fault, Spoiled};
use bgmp::nalgebra::{DMatrix, DVector};
use bgmp::{
    Algorithm, Basis, Measurement, Missing, NoiseModel, Options, Prior, Recovery, Suggested,
};

/// At 40 dB.
fn draw(fault: Fault, family: &str, seed: u64) -> (Problem, Spoiled) {
    let random = &mut Random::new(seed);
    let (rows, count) = match fault {
        Fault::Signs => (600, 12),
        Fault::Nonnegative => (100, 56),
        Fault::OnOff => (104, 56),
        _ => (128, 25),
    };
    let h = families::matrix(family, (rows.min(256), 256), random);
    let h = if rows > 256 { random.gaussian(rows, 256) } else { h };
    let x = random.sparse(256, count, Random::normal);
    fault.apply(Problem::of(h, x, 40.0, random), random)
}

fn typical_db(fault: Fault, family: &str, solve: impl Fn(&Problem, &Spoiled) -> Recovery) -> f64 {
    median((0..9).map(|seed| {
        let (problem, spoiled) = draw(fault, family, seed);
        db(spoiled.error(&solve(&problem, &spoiled).x_hat))
    }))
}

/// Least squares on the true support of 25 entries in 128 rows reaches −46 dB.
const TARGETS: [(Fault, f64); 10] = [
    (Fault::Outliers, -43.0),
    (Fault::Glitch, -43.0),
    (Fault::Sentinel, -43.0),
    (Fault::Clipped, -41.0),
    (Fault::Units, -43.0),
    (Fault::Nonnegative, -35.0),
    (Fault::Uneven, -40.0),
    (Fault::Offset, -43.0),
    (Fault::Signs, -23.0),
    (Fault::OnOff, -100.0),
];

#[test]
fn told_the_field_it_reaches_what_the_clean_problem_would() {
    for (fault, target) in TARGETS {
        let error =
            typical_db(fault, "gaussian", |problem, spoiled| problem.solve(&spoiled.options));
        assert!(error < target, "{fault:?}: {error}");
    }
    let counts =
        typical_db(Fault::Counts, "tenth ones", |problem, spoiled| problem.solve(&spoiled.options));
    assert!(counts < -40.0, "{counts}");
}

#[test]
fn auto_adopts_those_that_keep_the_meaning_of_x() {
    for (fault, target) in &TARGETS[..6] {
        let error = typical_db(*fault, "gaussian", |problem, spoiled| {
            let found = problem.solve(&Options::default());
            // Where the signed prior already finds a clear x, its signs would add nothing.
            let was_clear = *fault == Fault::Nonnegative && found.model.prior == Prior::Signed;
            assert!(
                !was_clear || !found.warnings.is_empty() || problem.error_db(&found.x_hat) < -30.0
            );
            if found.warnings.is_empty() && !was_clear {
                let Options { noise, prior, scale_columns, clip, .. } = spoiled.options;
                let model = found.model;
                assert_eq!(
                    (model.noise, model.prior),
                    (noise.unwrap_or_default(), prior.unwrap_or_default()),
                    "{fault:?}"
                );
                assert_eq!(
                    (model.scale_columns, model.clip),
                    (scale_columns.is_some(), clip),
                    "{fault:?}"
                );
                assert_eq!(found.outliers.clone().unwrap_or_default(), spoiled.wild, "{fault:?}");
                assert!(found.switches.iter().any(|switch| switch.reason.starts_with("model_")));
            }
            found
        });
        assert!(error < *target, "{fault:?}: {error}");
    }
}

#[test]
fn a_named_algorithm_or_a_given_field_adopts_nothing() {
    let (problem, _) = draw(Fault::Glitch, "gaussian", 0);
    let mut told = Options::default();
    told.noise = Some(NoiseModel::Gaussian);
    for options in [told, blind(Algorithm::Ep)] {
        assert_eq!(problem.solve(&options).model.noise, NoiseModel::Gaussian);
    }
}

fn suggestion(found: &Recovery, field: &str) -> Suggested {
    let mismatch = found.warnings.iter().find(|warning| warning.code == "model_mismatch");
    mismatch.unwrap_or_else(|| panic!("{field}: {:?}", codes(found))).suggestion[field].clone()
}

#[test]
fn it_suggests_the_others() {
    for seed in 0..4 {
        let found = draw(Fault::Offset, "gaussian", seed).0.solve(&Options::default());
        assert_eq!(
            (suggestion(&found, "intercept"), found.intercept),
            (Suggested::Flag(true), None)
        );
        let found = draw(Fault::Signs, "gaussian", seed).0.solve(&Options::default());
        assert_eq!(suggestion(&found, "noise"), Suggested::Name("sign"));
    }
}

#[test]
fn a_baseline_under_a_square_decay_is_not_taken_for_spikes() {
    let random = &mut Random::new(0);
    let h =
        DMatrix::from_fn(120, 120, |m, k| if m >= k { 0.9f64.powi((m - k) as i32) } else { 0.0 });
    let x = random.sparse(120, 5, |random| random.clear_value().abs());
    let mut problem = Problem::with_noise(h, x, 0.01, random);
    problem.y.add_scalar_mut(2.0);
    let mut options = Options::default();
    assert_eq!(suggestion(&problem.solve(&options), "intercept"), Suggested::Flag(true));
    options.intercept = true;
    let found = problem.solve(&options);
    assert!(problem.mistakes(&found) == 0 && (found.intercept.unwrap() - 2.0).abs() < 0.1);
}

#[test]
fn noise_that_grows_with_the_reading_is_warned_of_with_weights_that_help() {
    let random = &mut Random::new(1);
    let h = families::matrix("four ones a column", (200, 300), random);
    let x = random.sparse(300, 25, |random| 10f64.powf(2.0 * random.uniform()));
    let y = (&h * &x).map(|z| z * (1.0 + 0.05 * random.normal()) + 0.01 * random.normal());
    let problem = Problem { y, ..Problem::with_noise(h, x, 0.0, random) };
    let mut options = Options::default();
    let first = problem.solve(&options);
    let Suggested::Numbers(weights) = suggestion(&first, "weights") else { panic!("no weights") };
    options.weights = Some(weights);
    assert!(problem.mistakes(&problem.solve(&options)) < problem.mistakes(&first));
}

#[test]
fn a_reading_that_may_be_wild_does_not_drown_a_regression() {
    for seed in 0..60 {
        let random = &mut Random::new(seed);
        let h = DMatrix::from_fn(80, 3, |_, _| random.normal());
        let mut problem =
            Problem::with_noise(h, DVector::from_vec(vec![2.0, 0.0, -1.0]), 1e-4, random);
        problem.y[11] = -9999.0;
        problem.y[33] += 0.03;
        let found = problem.solve(&Options::default());
        assert!(problem.error_db(&found.x_hat) < -45.0 && found.warnings.is_empty(), "{seed}");
    }
}

#[test]
fn spikes_that_few_rows_see_are_not_taken_for_outliers() {
    for (seed, width) in [(0, 1), (1, 2), (2, 3)] {
        let random = &mut Random::new(seed);
        let h = DMatrix::from_fn(300, 300, |m, k| {
            f64::from((k..k + width).contains(&m)) / (1.0 + m.abs_diff(k) as f64)
        });
        let x = random.sparse(300, 8, Random::clear_value);
        let problem = Problem::with_noise(h, x, 1e-4, random);
        let found = problem.solve(&Options::default());
        assert!(
            found.model.noise == NoiseModel::Gaussian && problem.error_db(&found.x_hat) < -30.0
        );
    }
}

#[test]
fn the_fields_combine_under_every_algorithm_and_kind_of_matrix() {
    for family in ["gaussian", "sparse gaussian", "half ones"] {
        let (mut problem, spoiled) = draw(Fault::Units, family, 2);
        let mut options = spoiled.options.clone();
        problem.y.add_scalar_mut(1e6);
        problem.y[7] = -9999.0;
        problem.y[30] = f64::NAN;
        problem.y[31] = 3e9;
        options.intercept = true;
        options.noise = Some(NoiseModel::Robust);
        options.missing = Missing::Skip;
        options.weights =
            Some((0..128).map(|m| if m == 31 { 0.0 } else { 2.0 + (m % 2) as f64 }).collect());
        for algorithm in
            [Algorithm::Auto, Algorithm::BgmpAmp, Algorithm::BgmpLayered, Algorithm::Ep]
        {
            options.algorithm = algorithm;
            let found = problem.solve(&options);
            let case = format!("{algorithm} on {family}");
            assert!(db(spoiled.error(&found.x_hat)) < -35.0, "{case}");
            assert_eq!(
                (found.outliers.as_deref(), codes(&found)),
                (Some(&[7][..]), vec!["input_note"]),
                "{case}"
            );
            assert!((found.intercept.unwrap() - 1e6).abs() < 0.5, "{case}");
        }
    }
}

/// With every entry non-zero and a wide slab, the posterior is that of weighted least squares.
#[test]
fn weights_and_an_intercept_give_weighted_least_squares() {
    let random = &mut Random::new(4);
    let h = DMatrix::from_fn(200, 4, |_, k| (30.0 + random.normal()) * 10f64.powi(k as i32));
    let roots = DVector::from_fn(200, |_, _| 3.0 + 30.0 * random.uniform());
    let x = DVector::from_fn(4, |k, _| 0.1f64.powi(k as i32));
    let y = (&h * &x).add_scalar(5.0) + roots.map(|root| 0.1 * random.normal() / root);
    let whitened = DMatrix::from_diagonal(&roots) * h.clone().insert_column(4, 1.0);
    let inverse = whitened.tr_mul(&whitened).try_inverse().unwrap();
    let expected = &inverse * whitened.tr_mul(&y.component_mul(&roots));
    let problem = Problem { h, x, y, lambda: 1.0, sigma2: 0.01 };
    for algorithm in [Algorithm::Auto, Algorithm::Ep, Algorithm::Gibbs] {
        let mut options = blind(algorithm);
        options.intercept = true;
        options.scale_columns = Some(true);
        options.weights = Some(roots.iter().map(|root| root * root).collect());
        let found = problem.solve(&options);
        assert!((found.parameters.sigma2 / 0.01 - 1.0).abs() < 0.3, "{algorithm}");
        let estimates = found.x_mean.iter().copied().chain(found.intercept);
        for (k, estimate) in estimates.enumerate() {
            assert!(
                (estimate - expected[k]).powi(2) < 0.01 * 0.01 * inverse[(k, k)],
                "{algorithm}, {k}"
            );
        }
        let ratios = found
            .mse
            .iter()
            .enumerate()
            .map(|(k, mse)| mse / (found.parameters.sigma2 * inverse[(k, k)]));
        assert!(ratios.into_iter().all(|ratio| (0.7..1.4).contains(&ratio)), "{algorithm}");
    }
}

#[test]
fn a_constellation_and_a_real_x_are_found_through_a_complex_h() {
    let points =
        [C64::new(1.0, 1.0), C64::new(1.0, -1.0), C64::new(-1.0, 1.0), C64::new(-1.0, -1.0)];
    let random = &mut Random::new(5);
    let x = random.sparse(200, 50, |random| random.pick(&points));
    let symbols = Problem::of(random.gaussian(80, 200), x, 30.0, random);
    let mut options = Options::default();
    options.alphabet = Some(points.into());
    assert!(symbols.error_db(&symbols.solve(&options).x_hat) < -100.0);

    // As many non-zeros as rows, which only twice as many real measurements can find.
    let x = random.sparse(200, 60, |random| C64::from(random.normal()));
    let mut real = Problem::of(random.gaussian(60, 200), x, 40.0, random);
    real.y.add_scalar_mut(C64::new(3.0, -4.0));
    let mut options = Options::default();
    options.prior = Some(Prior::Real);
    options.intercept = true;
    let found = real.solve(&options);
    assert!(real.error_db(&found.x_hat) < -30.0 && found.x_mean.iter().all(|x| x.im == 0.0));
    assert!((found.intercept.unwrap() - C64::new(3.0, -4.0)).norm() < 0.01);
}

#[test]
fn a_batch_in_a_basis_keeps_each_vectors_own_offset_and_outliers() {
    let random = &mut Random::new(6);
    let h = random.gaussian::<f64>(300, 400);
    let cosines = DMatrix::from_fn(400, 400, |k, frequency| families::cosine(frequency, k, 400));
    let signals: Vec<_> =
        (0..8).map(|_| &cosines * random.sparse(400, 20, Random::clear_value)).collect();
    let measure = |(i, signal): (usize, &DVector<f64>)| {
        let mut y = random.noisy(&h * signal, 1e-6).add_scalar(i as f64);
        y[i] += 50.0;
        Measurement::from(y)
    };
    let batch: Vec<_> = signals.iter().enumerate().map(measure).collect();
    let matrix = bgmp::Matrix::from_dense(&h, bgmp::Precision::F64)
        .unwrap()
        .in_basis(Basis::Dct, (1, 400))
        .unwrap();
    let mut options = Options::default();
    options.intercept = true;
    options.noise = Some(NoiseModel::Robust);
    let mut false_alarms = 0;
    for (i, found) in
        bgmp::recover_batch(&matrix, &batch, &options, &mut ()).unwrap().into_iter().enumerate()
    {
        let found = found.unwrap();
        assert!((found.signal.unwrap() - &signals[i]).norm() < 0.01 * signals[i].norm());
        assert!((found.intercept.unwrap() - i as f64).abs() < 1e-3);
        // Among 2400 ordinary rows, one may lie four deviations out.
        let outliers = found.outliers.unwrap();
        assert!(
            outliers[0] == i && outliers[1..].iter().all(|&m| m >= batch.len()),
            "{outliers:?}"
        );
        false_alarms += outliers.len() - 1;
    }
    assert!(false_alarms <= 1);
}

#[test]
fn a_converter_of_a_few_bits_is_found_to_saturate() {
    // Max's steps for a Gaussian of unit variance.
    for (levels, step) in [(4.0, 0.996), (8.0, 0.586)] {
        let mut problem = Problem::<f64>::gaussian(1, (800, 300), 0.02, 30.0);
        let step = step * problem.y.variance().sqrt();
        let top = 0.5 * (levels - 1.0) * step;
        problem.y.apply(|y| *y = (((*y / step).floor() + 0.5) * step).clamp(-top, top));
        let mut linear = Options::default();
        linear.clip = Some([None, None]);
        let [found, linear] = [Options::default(), linear].map(|options| problem.solve(&options));
        assert_eq!(found.model.clip, Some([Some(-top), Some(top)]), "{levels} levels");
        let gain = problem.error_db(&linear.x_mean) - problem.error_db(&found.x_mean);
        assert!(gain > 1.0, "{levels} levels: {gain} dB");
    }
}
