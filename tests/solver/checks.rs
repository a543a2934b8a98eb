//! Answers that were once wrong in silence. Each must be right, or have a warning that names the
//! cause.

use crate::draw::{C64, Problem, Random, blind, codes, db};
use crate::working::{self, correlated};
use bgmp::nalgebra::{DMatrix, DVector};
use bgmp::{
    Algorithm, Basis, Check, CheckStatus, ConvolutionMode, Matrix, Measurement, NoiseModel,
    OperatorKind, OperatorSpec, Options, Precision, Prior, Recovery, StopReason, Suggested, Value,
    Warning, recover,
};
use rayon::prelude::*;

fn check<'a, V: Value>(found: &'a Recovery<V>, name: &str) -> &'a Check {
    found.checks.iter().find(|check| check.name == name).unwrap()
}

pub fn warning<'a, V: Value>(found: &'a Recovery<V>, code: &str) -> &'a Warning {
    let own = found.warnings.iter().find(|warning| warning.code == code);
    own.unwrap_or_else(|| panic!("no {code} among {:?}", found.warnings))
}

fn with(change: impl Fn(&mut Options)) -> Options {
    let mut options = Options::default();
    change(&mut options);
    options
}

#[test]
fn a_clear_answer_passes_and_predicts_as_well_as_it_says() {
    let random = &mut Random::new(0);
    let all = Problem::<f64>::through(random.gaussian(2200, 400), 0.05, 20.0, random);
    let problem = Problem {
        h: all.h.rows(0, 200).into(),
        y: all.y.rows(0, 200).into(),
        x: all.x.clone(),
        ..all
    };
    let found = problem.solve(&Options::default());
    assert!(
        found.warnings.is_empty()
            && found.checks.iter().all(|own| own.status != CheckStatus::Failed)
    );
    let residual = &problem.y - &problem.h * &found.x_mean;
    let fit = residual.norm_squared() / 200.0 / found.parameters.sigma2;
    assert!((check(&found, "fit").value.unwrap() / fit - 1.0).abs() < 0.03);
    let on_new_rows =
        (all.y.rows(200, 2000) - all.h.rows(200, 2000) * &found.x_mean).norm_squared() / 2000.0;
    assert!(db(found.prediction_error * problem.y.variance() / on_new_rows).abs() < 1.5);
}

#[test]
fn few_answers_of_working_size_are_far_worse_than_they_claim() {
    let is_overconfident = |seed| {
        let (name, problem) = working::problem(seed);
        let found = (problem.h.len() <= 150 * 600).then(|| problem.solve(&Options::default()))?;
        let gap = problem.error_db(&found.x_mean) - db(found.expected_error);
        Some((gap > 5.0 && found.warnings.is_empty()).then_some(name))
    };
    let outcomes: Vec<_> = (0..180).into_par_iter().filter_map(is_overconfident).collect();
    assert!(outcomes.len() > 40 && outcomes.iter().flatten().count() <= 2, "{outcomes:?}");
}

/// Thirty of the non-zeros have a column with a near copy.
fn twins(shape: (usize, usize), lambda: f64) -> Problem {
    let random = &mut Random::new(1);
    let mut h = random.gaussian::<f64>(shape.0, shape.1);
    let mut x = random.signal(shape.1, lambda) * lambda.sqrt();
    for k in 0..30 {
        let copy = shape.1 - 1 - k;
        h.set_column(copy, &(h.column(k) * -0.998 + h.column(copy) * 0.06));
        (x[k], x[copy]) = (random.clear_value(), 0.0);
    }
    Problem::of(h, x, 15.0, random)
}

#[test]
fn near_copies_of_columns_are_sampled_or_named_at_any_size() {
    let problem = twins((900, 1800), 0.02);
    let found = problem.solve(&Options::default());
    let sure_and_false = (1770..1800).filter(|&k| found.llr[k] > 3.0).count();
    assert!(sure_and_false <= 2 && found.credible_sets.len() > 10, "{sure_and_false}");

    let problem = twins((1500, 2000), 0.15);
    let found = problem.solve(&blind(Algorithm::BgmpAmp));
    assert_eq!(check(&found, "evidence").status, CheckStatus::Failed);
    assert!(warning(&found, "indistinguishable_columns").message.contains("nearly equal"));
    assert!((db(found.expected_error) - problem.error_db(&found.x_mean)).abs() < 3.0);
}

#[test]
fn the_samplers_mean_fits_y_where_large_entries_cancel() {
    for seed in 0..3 {
        let random = &mut Random::new(seed);
        let points: Vec<_> =
            (0..300).map(|_| [1.0 + random.uniform(), 1.0 + random.uniform()]).collect();
        let h = DMatrix::from_fn(300, 63, |m, k| {
            points[m][0].powi((k as i32 + 1) / 8) * points[m][1].powi((k as i32 + 1) % 8)
        });
        let mean = DVector::from_fn(300, |m, _| (7.0 * points[m][0]).sin() * points[m][1]);
        let mut options = blind(Algorithm::Gibbs);
        (options.intercept, options.scale_columns) = (true, Some(true));
        let matrix = Matrix::from_dense(&h, Precision::F64).unwrap();
        let found = recover(&matrix, &random.noisy(mean.clone(), 0.01), &options).unwrap();
        let missed = (&h * &found.x_mean).add_scalar(found.intercept.unwrap()) - mean;
        assert!(missed.norm_squared() / 300.0 < 0.003, "seed {seed}: {}", missed.norm_squared());
    }
}

#[test]
fn serially_correlated_noise_is_named_and_widens_the_error() {
    let random = &mut Random::new(2);
    let mut series = |count, correlation| {
        correlated(DMatrix::from_fn(count, 700, |_, _| random.normal()), correlation).transpose()
    };
    let h = series(50, 0.9);
    let x = DVector::from_fn(50, |k, _| f64::from(k < 5));
    let problem =
        Problem { y: &h * &x + series(1, 0.7).column(0) * 0.7, h, x, lambda: 0.1, sigma2: 0.49 };
    let found = problem.solve(&with(|own| own.noise = Some(bgmp::NoiseModel::Gaussian)));
    assert!(warning(&found, "structured_residual").message.contains("serially correlated"));
    assert!(problem.error_db(&found.x_mean) < db(found.expected_error) + 6.0);
}

#[test]
fn a_fading_baseline_is_named_and_a_level_one_is_not() {
    let random = &mut Random::new(3);
    let mut spec = OperatorSpec::new(OperatorKind::Convolution, &[2000]);
    spec.kernel = (0..240).map(|lag| (-f64::from(lag) / 30.0).exp().into()).collect();
    spec.mode = ConvolutionMode::Causal;
    let h = Matrix::from_operator(&spec).unwrap();
    let clean =
        h.multiply(&random.sparse(2000, 20, |random| 0.7 + 0.6 * random.uniform())).unwrap();
    let y = random.noisy(clean, 0.01);
    let options = with(|own| (own.intercept, own.prior) = (true, Some(Prior::Nonnegative)));
    assert_eq!(codes(&recover(&h, &y, &options).unwrap()), [""; 0]);
    let fading = y + DVector::from_fn(2000, |t, _| 2.0 * (-(t as f64) / 1000.0).exp());
    assert!(
        warning(&recover(&h, &fading, &options).unwrap(), "structured_residual")
            .message
            .contains("drift")
    );
}

#[test]
fn impacts_are_not_discarded_as_outliers_but_glitches_are() {
    let random = &mut Random::new(4);
    let mut spec = OperatorSpec::new(OperatorKind::Identity, &[4096]);
    let rows: Vec<_> = (0..4096).filter(|_| random.uniform() < 0.4).collect();
    spec.rows = Some(rows.clone());
    let h = Matrix::from_operator(&spec).unwrap().in_basis_of(Basis::Dct, &[4096]).unwrap();
    let hum = |t: usize| (std::f64::consts::PI * (t as f64 + 0.5) * 100.0 / 4096.0).cos();
    let strengths: Vec<_> = (0..30).map(|_| 20.0 * random.clear_value()).collect();
    let ringing = |t: usize| {
        strengths[t / 150] * (-((t % 150) as f64) / 10.0).exp() * (1.3 * (t % 150) as f64).sin()
    };
    let record = DVector::from_fn(rows.len(), |m, _| {
        ringing(rows[m]) + 0.3 * hum(rows[m]) + 0.2 * random.normal()
    });
    assert_eq!(
        recover(&h, &record, &Options::default()).unwrap().model.noise,
        NoiseModel::Gaussian
    );
    let told = recover(&h, &record, &with(|own| own.noise = Some(NoiseModel::Robust))).unwrap();
    assert!(warning(&told, "poor_fit").message.contains("discarded") && told.expected_error > 0.5);

    let mut glitched = DVector::from_fn(rows.len(), |m, _| hum(rows[m]) + 0.01 * random.normal());
    (500..520).chain([40, 900]).for_each(|m| glitched[m] += 30.0 * random.clear_value());
    let found = recover(&h, &glitched, &Options::default()).unwrap();
    assert_eq!((found.model.noise, codes(&found)), (NoiseModel::Robust, vec![]));
}

#[test]
fn overdispersed_counts_get_a_suggestion_that_mends_them() {
    let random = &mut Random::new(5);
    let h = DMatrix::from_fn(300, 450, |_, _| f64::from(random.uniform() < 0.15));
    let x = random.sparse(450, 10, |random| 100.0 + 200.0 * random.uniform());
    let y = (&h * &x).map(|mean| ((mean + 50.0) * (0.3 * random.normal()).exp()).round());
    let problem = Problem { h, x, y, lambda: 0.02, sigma2: 0.0 };
    let found =
        problem.solve(&with(|own| (own.intercept, own.noise) = (true, Some(NoiseModel::Poisson))));
    assert!(
        found
            .warnings
            .iter()
            .any(|own| own.suggestion.get("noise") == Some(&Suggested::Name("gaussian"))),
        "{:?}",
        found.warnings
    );
    let mended =
        problem.solve(&with(|own| (own.intercept, own.noise) = (true, Some(NoiseModel::Gaussian))));
    assert!(problem.error_db(&mended.x_mean) < -10.0);
}

#[test]
fn the_suggestion_for_pooled_tests_finds_the_positives() {
    for seed in 0..4 {
        let random = &mut Random::new(seed);
        let mut h = DMatrix::zeros(48, 300);
        (0..300).for_each(|k| random.choose(7, 48).into_iter().for_each(|m| h[(m, k)] = 1.0));
        let x = random.sparse(300, 2, |_| 1.0);
        let problem = Problem {
            y: (&h * &x).map(|load: f64| load.min(1.0)),
            h,
            x,
            lambda: 0.01,
            sigma2: 0.0,
        };
        let found = problem.solve(&Options::default());
        let Some(suggestion) =
            found.warnings.iter().map(|own| &own.suggestion).find(|own| own.contains_key("noise"))
        else {
            assert_eq!(problem.mistakes(&found), 0, "seed {seed}");
            continue;
        };
        let followed = with(|own| {
            (own.noise, own.intercept) =
                (Some(NoiseModel::Sign), suggestion.contains_key("intercept"));
            own.alphabet = suggestion.contains_key("alphabet").then(|| vec![1.0.into()]);
        });
        assert_eq!(problem.mistakes(&problem.solve(&followed)), 0, "seed {seed}");
    }
}

#[test]
fn signs_that_the_noise_never_flips_leave_the_length_open_and_say_so() {
    let random = &mut Random::new(6);
    let mut problem = Problem::<f64>::of(
        random.gaussian(400, 100),
        random.sparse(100, 5, Random::clear_value),
        60.0,
        random,
    );
    problem.y.apply(|reading| *reading = reading.signum());
    let found = problem.solve(&with(|own| {
        (own.noise, own.sigma2) = (Some(NoiseModel::Sign), Some(problem.sigma2))
    }));
    assert!(warning(&found, "too_few_measurements").message.contains("‖x‖"));
}

#[test]
fn a_run_whose_residual_is_above_y_has_not_converged() {
    let random = &mut Random::new(7);
    let mut spec = OperatorSpec::new(OperatorKind::Fourier, &[64, 32, 64]);
    let is_in_corner = |k: &usize| k / 2048 < 32 && k / 64 % 32 < 16 && k % 64 < 32;
    spec.rows =
        Some((0..1 << 17).filter(is_in_corner).filter(|_| random.uniform() < 0.12).collect());
    let h = Matrix::from_operator(&spec).unwrap();
    let y = h.multiply(&random.sparse(1 << 17, 12, <C64 as crate::draw::Number>::normal)).unwrap();
    let found = recover(&h, &y, &blind(Algorithm::Ep)).unwrap();
    let residual = h.multiply(&found.x_mean).unwrap() - &y;
    assert!(!found.converged() || residual.norm() < 1.2 * y.norm());
}

#[test]
fn one_more_iteration_never_trades_a_converged_answer_for_an_unfinished_one() {
    let mut traded = 0;
    for seed in 0..6 {
        let problem = Problem::<f64>::gaussian(seed, (30, 60), 0.15, 20.0);
        let whole = problem.solve(&Options::default());
        let Some(switch) = whole.switches.first().filter(|own| own.to == Algorithm::Gibbs) else {
            continue;
        };
        let [before, after] = [0, 1].map(|more| {
            problem.solve(&with(|own| own.max_iterations = Some(switch.after_iteration + more)))
        });
        assert_eq!(
            (after.stop_reason, after.x_mean),
            (StopReason::Tolerance, before.x_mean),
            "seed {seed}"
        );
        traded += 1;
    }
    assert!(traded > 0);
}

#[test]
fn a_huge_truth_changes_nothing_but_the_true_error() {
    let problem = Problem::<f64>::gaussian(8, (40, 80), 0.1, 40.0);
    let mut measurement = Measurement::from(problem.y.clone());
    measurement.x_true = Some(DVector::repeat(80, 1e154));
    let found =
        bgmp::recover_batch(&problem.matrix(), &[measurement], &Options::default(), &mut ())
            .unwrap()
            .remove(0)
            .unwrap();
    assert_eq!(found.x_mean, problem.solve(&Options::default()).x_mean);
    assert!((found.true_mse.unwrap() / 1e308 - 1.0).abs() < 1e-9);
}

#[test]
fn vectors_with_one_support_on_a_fine_grid_are_not_sure_in_silence() {
    let random = &mut Random::new(9);
    let h = DMatrix::from_fn(12, 180, |m, k| {
        C64::cis(std::f64::consts::PI * m as f64 * (k as f64 - 90.0).to_radians().sin())
    });
    let mut draw = |_| {
        DVector::from_fn(180, |k, _| {
            C64::from(f64::from([70, 100, 125].contains(&k)) * random.normal())
        })
    };
    let xs: Vec<_> = (0..20).map(&mut draw).collect();
    let batch: Vec<_> = xs.iter().map(|x| Measurement::from(random.noisy(&h * x, 0.01))).collect();
    let matrix = Matrix::from_dense(&h, Precision::F64).unwrap();
    let all = bgmp::recover_batch(&matrix, &batch, &with(|own| own.joint_support = true), &mut ())
        .unwrap();
    for (found, x) in all.into_iter().map(Result::unwrap).zip(xs) {
        assert!((&found.x_mean - &x).norm() < 0.3 * x.norm() || !found.warnings.is_empty());
    }
}

#[test]
fn a_prior_that_rules_out_the_true_x_is_named() {
    let problem = Problem::<f64>::gaussian(10, (150, 300), 0.04, 40.0);
    type Change = fn(&mut Options);
    let changes: [(&str, Change); 2] = [
        ("prior", |own| own.prior = Some(Prior::Nonnegative)),
        ("alphabet", |own| own.alphabet = Some(vec![5.0.into(), (-5.0).into()])),
    ];
    for (field, change) in changes {
        assert!(
            warning(&problem.solve(&with(change)), "model_mismatch").suggestion.contains_key(field)
        );
    }
}

#[test]
fn amp_fits_the_direction_that_all_columns_share() {
    let random = &mut Random::new(11);
    let h = DMatrix::from_fn(300, 600, |_, _| 30.0 + random.normal());
    let problem = Problem::with_noise(h, random.sparse(600, 30, Random::normal), 0.01, random);
    let found = problem.solve(&blind(Algorithm::BgmpAmp));
    assert!((&problem.y - &problem.h * &found.x_mean).norm_squared() < 300.0 * 0.01);
    assert!(problem.error_db(&found.x_mean) < -35.0 && found.warnings.is_empty());
}

#[test]
fn counts_with_a_gain_keep_their_best_answer_and_get_one_warning() {
    let random = &mut Random::new(12);
    let h = DMatrix::from_fn(150, 300, |_, _| f64::from(random.uniform() < 0.5));
    let x = random.sparse(300, 10, |random| 200.0 + 400.0 * random.uniform());
    let y = (&h * &x)
        .map(|mean| 10.0 * (mean / 10.0 + (mean / 10.0).sqrt() * random.normal()).round().max(0.0));
    let problem = Problem { h, x, y, lambda: 0.03, sigma2: 0.0 };
    let found = problem.solve(&with(|own| {
        (own.noise, own.prior) = (Some(NoiseModel::Poisson), Some(Prior::Nonnegative))
    }));
    assert!(problem.error_db(&found.x_mean) < -17.0, "{}", problem.error_db(&found.x_mean));
    assert_eq!(codes(&found), ["model_mismatch"]);
}
