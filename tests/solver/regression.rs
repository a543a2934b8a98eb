//! Covariates, correlated noise and classes.

use crate::draw::{Problem, Random, blind, codes, db, distance};
use bgmp::nalgebra::{DMatrix, DVector};
use bgmp::{
    Algorithm, Basis, Error, Matrix, Missing, NoiseModel, OperatorKind, OperatorSpec, Options,
    Precision, Recovery,
};
use num_complex::Complex64;

fn with_covariates(covariates: &DMatrix<f64>, algorithm: Algorithm) -> Options {
    let mut options = blind(algorithm);
    (options.intercept, options.covariates) = (true, Some(covariates.into()));
    options
}

pub fn with_noise(noise: NoiseModel) -> Options {
    let mut options = Options::default();
    (options.intercept, options.noise) = (true, Some(noise));
    options
}

pub fn solve(h: &DMatrix<f64>, y: &DVector<f64>, options: &Options) -> Result<Recovery, Error> {
    bgmp::recover(&Matrix::from_dense(h, Precision::F64).unwrap(), y, options)
}

fn refused_field(outcome: Result<Recovery, Error>) -> &'static str {
    let Err(Error::Invalid { field, .. }) = outcome else { panic!("{outcome:?}") };
    field
}

pub fn sigmoid(z: f64) -> f64 {
    (1.0 + (-z).exp()).recip()
}

/// Of variance 1, with this correlation between neighbours.
fn series(len: usize, factor: f64, random: &mut Random) -> DVector<f64> {
    let mut last = random.normal();
    DVector::from_fn(len, |_, _| {
        last = factor * last + (1.0 - factor * factor).sqrt() * random.normal();
        last
    })
}

pub fn smooth_columns(rows: usize, cols: usize, factor: f64, random: &mut Random) -> DMatrix<f64> {
    DMatrix::from_columns(&Vec::from_iter((0..cols).map(|_| series(rows, factor, random))))
}

#[test]
fn every_algorithm_fits_covariates_as_least_squares_on_the_true_support_does() {
    let random = &mut Random::new(1);
    let (rows, cols, count) = (300, 400, 30);
    let covariates = random.gaussian::<f64>(rows, count);
    let x = random.sparse(cols, 15, Random::clear_value);
    let free = DVector::from_fn(count, |_, _| 1e3 * random.normal());
    let dense = DMatrix::from_fn(rows, cols, |_, _| random.normal());
    for h in [dense.map(|own| if own.abs() > 1.75 { own } else { 0.0 }), dense] {
        let y = random.noisy(&h * &x + &covariates * &free, 1e-3).add_scalar(50.0);
        let support = Vec::from_iter((0..cols).filter(|&k| x[k] != 0.0));
        let mut columns = Vec::from_iter(support.iter().map(|&k| h.column(k).into_owned()));
        columns.extend(covariates.column_iter().map(|own| own.into_owned()));
        columns.push(DVector::repeat(rows, 1.0));
        let exact = DMatrix::from_columns(&columns).svd(true, true).solve(&y, 0.0).unwrap();
        let least = distance(&exact.rows(0, 15).into_owned(), &x.select_rows(&support));
        use Algorithm::{Auto, BgmpAmp, BgmpLayered, Ep, Gibbs};
        for algorithm in [Auto, BgmpAmp, BgmpLayered, Ep, Gibbs] {
            let found = solve(&h, &y, &with_covariates(&covariates, algorithm)).unwrap();
            assert!(distance(&found.x_mean, &x) < 2.0 * least, "{algorithm}");
            let coefficients = found.covariate_coefficients.clone().unwrap();
            assert!((coefficients - exact.rows(15, count)).amax() < 0.05, "{algorithm}");
            assert!((found.intercept.unwrap() - exact[15 + count]).abs() < 0.005, "{algorithm}");
            assert!((found.parameters.sigma2 / 1e-3 - 1.0).abs() < 0.25, "{algorithm}");
            assert_eq!(codes(&found), [""; 0], "{algorithm}");
        }
    }
}

#[test]
fn the_intercept_is_the_covariate_of_ones() {
    let mut problem = Problem::<f64>::gaussian(3, (60, 100), 0.1, 30.0);
    problem.y.add_scalar_mut(4.0);
    let mut options = blind(Algorithm::Ep);
    options.intercept = true;
    let plain = problem.solve(&options);
    options.intercept = false;
    options.covariates = Some((&DMatrix::repeat(60, 1, 2.0)).into());
    let found = problem.solve(&options);
    assert!(distance(&found.x_mean, &plain.x_mean) < 1e-3);
    assert!(
        (2.0 * found.covariate_coefficients.unwrap()[0] - plain.intercept.unwrap()).abs() < 1e-3
    );
}

#[test]
fn covariates_work_through_operators_and_for_complex_values_and_images() {
    let random = &mut Random::new(2);
    let mut spec = OperatorSpec::new(OperatorKind::Fourier, &[1024]);
    spec.rows = Some(random.choose(400, 1024));
    let h = Matrix::from_operator(&spec).unwrap();
    let x: DVector<Complex64> = random.signal(1024, 0.03);
    let covariates = random.gaussian::<Complex64>(400, 20);
    let free: DVector<Complex64> = random.signal(20, 1.0) * Complex64::from(100.0);
    let clean = h.multiply(&x).unwrap();
    let noise = 1e-4 * clean.norm_squared() / 400.0;
    let mut options = Options::default();
    options.covariates = Some((&covariates).into());
    let found =
        bgmp::recover(&h, &random.noisy(clean + &covariates * &free, noise), &options).unwrap();
    // Least squares on the true support, with the rows that the covariates leave.
    let least = 1e-4 * x.iter().filter(|own| own.norm() > 0.0).count() as f64 / 380.0;
    assert!((&found.x_mean - &x).norm_squared() < 2.0 * least * x.norm_squared());
    assert_eq!(codes(&found), [""; 0]);
    assert!(distance(&found.covariate_coefficients.unwrap(), &free) < 0.01);

    let h = Matrix::seeded(1, (200, 256), Precision::F64).unwrap();
    let image = DVector::from_fn(256, |k, _| f64::from(k % 16 < 6 && k / 16 > 4));
    let covariates = random.gaussian::<f64>(200, 5);
    let y = h.multiply(&image).unwrap() + &covariates * DVector::repeat(5, 300.0);
    options.covariates = Some((&covariates).into());
    let h = h.in_basis(Basis::Wavelet, (16, 16)).unwrap();
    let found = bgmp::recover(&h, &random.noisy(y, 1e-4), &options).unwrap();
    assert!(distance(&found.signal.unwrap(), &image) < 0.1);
}

#[test]
fn covariates_that_repeat_or_explain_a_column_are_reported() {
    let random = &mut Random::new(4);
    let mut h = DMatrix::from_fn(80, 60, |_, _| random.normal());
    let mut covariates = random.gaussian::<f64>(80, 4);
    covariates.set_column(2, &(covariates.column(0) - covariates.column(1) * 3.0).add_scalar(5.0));
    h.set_column(7, &(covariates.column(0) + covariates.column(3)));
    let x = DVector::from_fn(60, |k, _| f64::from(k % 20 == 1));
    let y = random.noisy(&h * &x + covariates.column(2) * 2.0, 1e-6);
    let found = solve(&h, &y, &with_covariates(&covariates, Algorithm::Auto)).unwrap();
    assert!(distance(&found.x_hat, &x) < 1e-3);
    let expected = DVector::from_row_slice(&[2.0, -6.0, 0.0, 0.0]);
    assert!((found.covariate_coefficients.clone().unwrap() - expected).amax() < 0.02);
    assert_eq!(codes(&found), ["indistinguishable_columns", "input_note"]);
    assert!(found.warnings[0].message.contains("column 7 of H"));
    assert!(found.warnings[1].message.contains("covariate 2 "));
}

#[test]
fn outliers_are_found_beneath_large_covariates() {
    let random = &mut Random::new(5);
    let mut problem = Problem::<f64>::gaussian(5, (200, 300), 0.05, 40.0);
    let covariates = random.gaussian::<f64>(200, 6);
    problem.y += &covariates * DVector::repeat(6, 1e6);
    let wild = [3, 50, 51, 120, 199];
    wild.iter().for_each(|&m| problem.y[m] += 30.0);
    let found = problem.solve(&with_covariates(&covariates, Algorithm::Auto));
    assert_eq!(found.outliers.as_deref(), Some(&wild[..]));
    assert!(problem.error_db(&found.x_mean) < -35.0);
}

#[test]
fn covariates_that_cannot_work_are_refused_by_name() {
    let problem = Problem::<f64>::gaussian(6, (20, 30), 0.1, 30.0);
    let random = &mut Random::new(6);
    let mut broken = random.gaussian::<f64>(20, 2);
    broken[(4, 1)] = f64::NAN;
    for covariates in
        [random.gaussian(19, 2), random.gaussian(20, 20), random.gaussian(20, 19), broken]
    {
        let options = with_covariates(&covariates, Algorithm::Auto);
        assert_eq!(refused_field(solve(&problem.h, &problem.y, &options)), "covariates");
    }
}

#[test]
fn serial_noise_is_adopted_and_makes_no_false_term_sure() {
    let x = DVector::from_fn(50, |k, _| [1.0, -1.0, 0.7, 0.5, -0.5].get(k).copied().unwrap_or(0.0));
    let (mut error, mut falsely_sure) = (0.0, 0);
    for seed in 0..10 {
        let random = &mut Random::new(seed);
        let h = smooth_columns(730, 50, 0.9, random);
        let y = &h * &x + series(730, 0.7, random) * 0.7;
        let mut options = Options::default();
        options.intercept = true;
        let found = solve(&h, &y, &options).unwrap();
        assert_eq!((found.model.noise, codes(&found)), (NoiseModel::Correlated, vec![]));
        assert!((found.parameters.noise_autoregression.unwrap()[0] - 0.7).abs() < 0.12);
        assert!((found.parameters.sigma2 / 0.49 - 1.0).abs() < 0.3);
        error += db(distance(&found.x_mean, &x).powi(2)) / 10.0;
        falsely_sure += found.llr.iter().skip(5).filter(|&&llr| llr > 19f64.ln()).count();
    }
    assert!(error < -24.0 && falsely_sure < 3, "{error} dB, {falsely_sure}");
}

#[test]
fn a_short_series_is_whitened_only_where_its_noise_is_correlated() {
    let adopted = |factor: f64| {
        let is_adopted = |seed: &u64| {
            let random = &mut Random::new(*seed);
            let h = smooth_columns(120, 30, 0.9, random);
            let y = h.column(0) - h.column(1) * 0.5 + series(120, factor, random) * 0.7;
            let mut options = Options::default();
            options.intercept = true;
            solve(&h, &y, &options).unwrap().model.noise == NoiseModel::Correlated
        };
        (0..20).filter(is_adopted).count()
    };
    let counts = [0.8, 0.0].map(adopted);
    assert!(counts[0] >= 15 && counts[1] == 0, "{counts:?}");
}

#[test]
fn many_counts_of_a_small_mean_are_not_overstated() {
    let h = DMatrix::from_fn(4000, 2, |m, k| f64::from(m % 2 == k));
    let y = DVector::from_fn(
        4000,
        |m, _| if m % 2 == 0 { 4 + m % 3 } else { usize::from(m % 10 == 1) } as f64,
    );
    let mut options = Options::default();
    options.noise = Some(NoiseModel::Poisson);
    let found = solve(&h, &y, &options).unwrap();
    assert!((found.x_mean[1] - 0.2).abs() < 0.03, "{}", found.x_mean);
}

#[test]
fn noise_that_alternates_is_adopted_too() {
    let random = &mut Random::new(21);
    let (h, x) = (random.gaussian::<f64>(400, 200), random.sparse(200, 8, Random::clear_value));
    let clean = &h * &x;
    let y = &clean + series(400, -0.9, random) * clean.norm() / 20.0;
    let found = solve(&h, &y, &Options::default()).unwrap();
    assert!((found.parameters.noise_autoregression.unwrap()[0] + 0.9).abs() < 0.07);
}

#[test]
fn whitening_does_not_hide_a_missing_intercept() {
    let random = &mut Random::new(22);
    let h = DMatrix::from_fn(100, 5, |_, _| random.normal());
    let y = random.noisy(h.column(0).add_scalar(1e6), 0.01);
    let mut options = with_noise(NoiseModel::Correlated);
    options.intercept = false;
    let found = solve(&h, &y, &options).unwrap();
    assert!(found.warnings.iter().any(|own| own.suggestion.contains_key("intercept")));
}

#[test]
fn covariates_that_explain_all_of_h_leave_their_own_error_of_prediction() {
    let random = &mut Random::new(23);
    let h = DMatrix::from_fn(2000, 3, |_, _| random.normal());
    let y = random.noisy(h.column(0).into_owned(), 1.0);
    let found = solve(&h, &y, &with_covariates(&h, Algorithm::Auto)).unwrap();
    assert!((found.prediction_error - 0.5).abs() < 0.05, "{}", found.prediction_error);
    assert!(found.warnings[0].message.starts_with("nothing of H is left"));
}

#[test]
fn correlated_noise_is_learned_across_gaps_weights_and_a_sparse_h() {
    let random = &mut Random::new(7);
    let rows = 1500;
    let mut noise = DVector::zeros(rows);
    (2..rows)
        .for_each(|m| noise[m] = 1.2 * noise[m - 1] - 0.5 * noise[m - 2] + 0.2 * random.normal());
    let weights = DVector::from_fn(rows, |_, _| random.pick(&[0.25, 1.0, 4.0]));
    let x = random.sparse(60, 6, Random::clear_value);
    let dense = smooth_columns(rows, 60, 0.8, random);
    for h in [dense.map(|own| if own > 1.6 { own } else { 0.0 }), dense] {
        let mut y = (&h * &x + noise.component_div(&weights.map(f64::sqrt))).add_scalar(9.0);
        random.choose(150, rows).into_iter().for_each(|m| y[m] = f64::NAN);
        let mut options = with_noise(NoiseModel::Correlated);
        (options.missing, options.weights) = (Missing::Skip, Some(weights.as_slice().into()));
        let found = solve(&h, &y, &options).unwrap();
        let factors = found.parameters.noise_autoregression.clone().unwrap();
        assert!((factors[0] - 1.2).abs() < 0.1 && (factors[1] + 0.5).abs() < 0.1, "{factors:?}");
        assert!((found.intercept.unwrap() - 9.0).abs() < 0.05);
        assert_eq!(
            (found.b_hat.clone(), codes(&found)),
            (x.map(|own| own != 0.0), vec!["input_note"])
        );
    }
}

#[test]
fn white_noise_has_no_autoregression_and_sorted_rows_are_not_taken_for_a_series() {
    let problem = Problem::<f64>::gaussian(8, (200, 100), 0.1, 5.0);
    let found = problem.solve(&with_noise(NoiseModel::Correlated));
    assert_eq!(found.parameters.noise_autoregression, Some(Vec::new()));
    let mut order = Vec::from_iter(0..200);
    order.sort_by(|&a, &b| problem.y[a].total_cmp(&problem.y[b]));
    let (h, y) = (problem.h.select_rows(&order), problem.y.select_rows(&order));
    assert_eq!(solve(&h, &y, &Options::default()).unwrap().model.noise, NoiseModel::Gaussian);
}

#[test]
fn rows_that_are_sorted_within_groups_are_not_taken_for_a_series() {
    let random = &mut Random::new(16);
    let h = DMatrix::from_fn(2000, 1, |m, _| f64::from(m >= 1000));
    for step in [1e-9, 1.0] {
        let mut y = random.noisy(h.column(0) * 2.0, 1.0).map(|own| (own / step).round() * step);
        y.as_mut_slice().chunks_mut(1000).for_each(|group| group.sort_by(f64::total_cmp));
        let mut options = Options::default();
        options.intercept = true;
        let found = solve(&h, &y, &options).unwrap();
        assert!(found.model.noise != NoiseModel::Correlated && (found.x_mean[0] - 2.0).abs() < 0.2);
    }
}

pub fn classes(log_odds: &DVector<f64>, random: &mut Random) -> DVector<f64> {
    log_odds.map(|z| f64::from(random.uniform() < sigmoid(z)))
}

#[test]
fn on_many_rows_logistic_noise_agrees_with_maximum_likelihood_on_the_true_support() {
    let random = &mut Random::new(9);
    let h = DMatrix::from_fn(4000, 40, |_, _| random.normal());
    let x = DVector::from_fn(40, |k, _| [1.5, -1.0, 0.6].get(k).copied().unwrap_or(0.0));
    let y = classes(&(&h * &x).add_scalar(-1.0), random);
    let design = h.columns(0, 3).insert_column(3, 1.0);
    let (mut exact, mut covariance) = (DVector::zeros(4), DMatrix::zeros(4, 4));
    for _ in 0..20 {
        let chances = (&design * &exact).map(sigmoid);
        let weighted =
            DMatrix::from_fn(4000, 4, |m, k| design[(m, k)] * chances[m] * (1.0 - chances[m]));
        covariance = (design.transpose() * weighted).try_inverse().unwrap();
        exact += &covariance * design.transpose() * (&y - chances);
    }
    let mut options = with_noise(NoiseModel::Logistic);
    let found = solve(&h, &y, &options).unwrap();
    assert_eq!((found.b_hat.clone(), codes(&found)), (x.map(|own| own != 0.0), vec![]));
    assert!((found.x_mean.rows(0, 3) - exact.rows(0, 3)).amax() < 0.02);
    assert!((found.intercept.unwrap() - exact[3]).abs() < 0.02);
    assert!((found.parameters.calibration_slope.unwrap() - 1.0).abs() < 0.05);
    assert!((0..3).all(|k| (0.5..1.5).contains(&(found.mse[k] / covariance[(k, k)]))));

    options.intercept = false;
    let without = solve(&h, &y, &options).unwrap();
    assert!(without.warnings.iter().any(|warning| warning.suggestion.contains_key("intercept")));
}

#[test]
fn a_weight_counts_rows_of_a_class() {
    let random = &mut Random::new(10);
    let h = DMatrix::from_fn(300, 10, |_, _| random.normal());
    let y = classes(&(h.column(0) * 1.5), random);
    let rows = Vec::from_iter((0..300).flat_map(|m| vec![m; 1 + 4 * usize::from(y[m] == 1.0)]));
    let mut options = with_noise(NoiseModel::Logistic);
    let repeated = solve(&h.select_rows(&rows), &y.select_rows(&rows), &options).unwrap();
    options.weights = Some(y.iter().map(|own| 1.0 + 4.0 * own).collect());
    let weighted = solve(&h, &y, &options).unwrap();
    assert!(distance(&weighted.x_mean, &repeated.x_mean) < 0.05);
    assert!((weighted.intercept.unwrap() - 5f64.ln()).abs() < 0.3);
}

#[test]
fn a_table_of_counts_is_predicted_as_its_rows_are() {
    let h = DMatrix::from_column_slice(4, 1, &[0.0, 0.0, 1.0, 1.0]);
    let mut options = with_noise(NoiseModel::Logistic);
    options.weights = Some(vec![900.0, 100.0, 100.0, 900.0]);
    let found = solve(&h, &DVector::from_vec(vec![0.0, 1.0, 0.0, 1.0]), &options).unwrap();
    assert!(found.b_hat[0] && (found.x_mean[0] - 81f64.ln()).abs() < 0.05);
    assert!((found.parameters.calibration_slope.unwrap() - 1.0).abs() < 0.02);
    assert!((found.prediction_error - 0.1 * 0.9 / 0.25).abs() < 0.02);
}

#[test]
fn large_effects_on_classes_are_selected_among_few_columns() {
    let random = &mut Random::new(13);
    for cols in [1, 2, 3, 6] {
        let h = DMatrix::from_fn(2000, cols, |_, _| random.normal());
        let x = DVector::from_fn(cols, |k, _| [2.0, -1.0, 1.0].get(k).copied().unwrap_or(0.0));
        let y = classes(&(&h * &x), random);
        let found = solve(&h, &y, &with_noise(NoiseModel::Logistic)).unwrap();
        assert_eq!((found.b_hat.clone(), codes(&found)), (x.map(|own| own != 0.0), vec![]));
    }
}

#[test]
fn many_covariates_do_not_inflate_the_log_odds() {
    let random = &mut Random::new(14);
    for count in [20, 30, 40] {
        let h = DMatrix::from_fn(150, 40, |_, _| random.normal());
        let y = classes(&(h.column(0) * 2.0 - h.column(1) * 1.5), random);
        let mut options = with_noise(NoiseModel::Logistic);
        options.covariates = Some((&random.gaussian::<f64>(150, count)).into());
        let found = solve(&h, &y, &options).unwrap();
        assert!((1.0..4.0).contains(&found.x_mean[0]), "{count}: {}", found.x_mean[0]);
        assert!(found.prediction_error > 0.4, "{count}");
    }
}

#[test]
fn correlated_noise_is_learned_where_no_two_rows_are_adjacent() {
    let random = &mut Random::new(15);
    for step in [2, 3] {
        let h = smooth_columns(600, 20, 0.95, random);
        let y = h.column(0) + series(600, 0.95, random);
        let y = DVector::from_fn(600, |m, _| if m % step == 0 { y[m] } else { f64::NAN });
        let mut options = with_noise(NoiseModel::Correlated);
        options.missing = Missing::Skip;
        let found = solve(&h, &y, &options).unwrap();
        assert!((found.parameters.noise_autoregression.unwrap()[0] - 0.95).abs() < 0.04);
        assert!(found.llr[0] > 3.0 && found.llr.rows(1, 19).max() < 3.0);
    }
}

#[test]
fn separable_classes_get_finite_odds_by_a_factorisation_and_by_products() {
    let random = &mut Random::new(11);
    let h = DMatrix::from_fn(200, 50, |_, _| random.normal());
    let y = h.column(0).map(|own| f64::from(own > 0.0));
    for memory_limit in [None, Some(1)] {
        let mut options = with_noise(NoiseModel::Logistic);
        options.memory_limit = memory_limit;
        let found = solve(&h, &y, &options).unwrap();
        assert!(found.converged() && (5.0..500.0).contains(&found.x_mean[0]));
        assert!(found.x_mean.rows(1, 49).norm() < 0.1 * found.x_mean[0]);
        options.covariates = Some((&DMatrix::from_column_slice(200, 1, y.as_slice())).into());
        let free = solve(&h, &y, &options).unwrap().covariate_coefficients.unwrap()[0];
        assert!((8.0..500.0).contains(&free), "{free}");
    }
}

#[test]
fn what_the_new_noise_models_cannot_do_is_refused_by_name() {
    let random = &mut Random::new(12);
    let h = DMatrix::from_fn(30, 10, |_, _| random.normal());
    let y = classes(&h.column(0).into_owned(), random);
    let refused = |noise, change: fn(&mut Options)| {
        let mut options = with_noise(noise);
        change(&mut options);
        refused_field(solve(&h, &y, &options))
    };
    for noise in [NoiseModel::Logistic, NoiseModel::Correlated] {
        assert_eq!(refused(noise, |own| own.clip = Some([None, Some(1.0)])), "clip");
        assert_eq!(refused(noise, |own| own.joint_support = true), "joint_support");
    }
    assert_eq!(refused(NoiseModel::Logistic, |own| own.sigma2 = Some(1.0)), "sigma2");
    assert_eq!(refused(NoiseModel::Logistic, |own| own.algorithm = Algorithm::BgmpAmp), "noise");
    for wrong in [y.scale(2.0), y.scale(0.0)] {
        assert_eq!(refused_field(solve(&h, &wrong, &with_noise(NoiseModel::Logistic))), "y");
    }
}
