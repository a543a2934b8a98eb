//! An x that is not sparse: the ladder, the sampler's background, and the linear estimate.

use crate::active_set::chained;
use crate::draw::{C64, Number, Problem, Random, blind, codes, db, median};
use crate::lasso;
use bgmp::nalgebra::{DMatrix, DVector};
use bgmp::{Algorithm, NoiseModel, Options, Prior, Recovery};

/// The entries fall off as a power of their rank.
fn compressible<V: Number>(len: usize, random: &mut Random, unit: fn(V) -> V) -> DVector<V> {
    let mut x = DVector::zeros(len);
    for (rank, k) in random.choose(len, len).into_iter().enumerate() {
        x[k] = unit(V::normal(random)).scale((1.0 + rank as f64 / 6.0).powf(-1.5));
    }
    x
}

fn sign<V: Number>(value: V) -> V {
    value.unscale(value.modulus())
}

/// Its singular values fall over two decades.
fn ill_conditioned<V: Number>(rows: usize, cols: usize, random: &mut Random) -> DMatrix<V> {
    let mut h = random.gaussian::<V>(rows, cols);
    let weight = |m: usize| 100f64.powf(-(m as f64) / rows as f64);
    h.row_iter_mut().enumerate().for_each(|(m, mut row)| row.scale_mut(weight(m)));
    random.gaussian::<V>(rows, rows).qr().q() * h
}

/// Each run of ten columns is correlated 0.8.
fn in_blocks<V: Number>(rows: usize, cols: usize, random: &mut Random) -> DMatrix<V> {
    let shared = random.gaussian::<V>(rows, cols);
    DMatrix::from_fn(rows, cols, |m, k| shared[(m, k / 10)].scale(2.0))
        + random.gaussian(rows, cols)
}

/// The posterior mean of one who is told that x is Gaussian, and both variances.
fn ridge<V: Number>(problem: &Problem<V>) -> DVector<V> {
    let Problem { h, x, y, sigma2, .. } = problem;
    let penalty = sigma2 * x.len() as f64 / x.norm_squared();
    let gram = h.ad_mul(h) + DMatrix::identity(x.len(), x.len()).scale(penalty);
    gram.cholesky().unwrap().solve(&h.ad_mul(y))
}

/// The share of the variance of a new y that an `estimate` explains, on the rows of `new`.
fn explained<V: Number>(problem: &Problem<V>, new: &DMatrix<V>, estimate: &DVector<V>) -> f64 {
    let noise = problem.sigma2 * new.nrows() as f64;
    let [error, signal] =
        [estimate - &problem.x, problem.x.clone()].map(|x| (new * x).norm_squared());
    1.0 - (error + noise) / (signal + noise)
}

/// The first `rows` of H, and the rest as new ones.
fn split<V: Number>(h: DMatrix<V>, rows: usize) -> [DMatrix<V>; 2] {
    [h.rows(0, rows).into(), h.rows(rows, h.nrows() - rows).into()]
}

fn overconfidence<V: Number>(problem: &Problem<V>, found: &Recovery<V>) -> f64 {
    problem.error_db(&found.x_mean) - db(found.expected_error)
}

#[test]
fn a_compressible_x_comes_out_as_well_as_by_the_best_lasso_and_knows_its_error() {
    for is_iid in [true, false] {
        let judged = |seed| {
            let random = &mut Random::new(seed);
            let h =
                if is_iid { random.gaussian(260, 520) } else { ill_conditioned(260, 520, random) };
            let problem = Problem::of(h, compressible(520, random, sign), 40.0, random);
            let found = problem.solve(&Options::default());
            assert!(!found.parameters.slab_mixture.is_empty(), "{is_iid} {seed}");
            let path = lasso::path(&problem.h, &problem.y);
            let best = path.iter().map(|x| problem.error_db(x)).fold(0.0, f64::min);
            let error = problem.error_db(&found.x_mean);
            [error - best, error - db(found.mse.sum() / problem.x.norm_squared())]
        };
        let draws: Vec<_> = (0..3).map(judged).collect();
        assert!(draws.iter().all(|draw| draw[0] < 0.0 && draw[1].abs() < 3.0), "{draws:?}");
    }
}

#[test]
fn the_sampler_gives_a_compressible_x_more_than_one_scale_and_beats_the_best_lasso() {
    let behind = |seed| {
        let random = &mut Random::new(seed);
        let problem =
            Problem::of(in_blocks(150, 300, random), compressible(300, random, sign), 40.0, random);
        let found = problem.solve(&blind(Algorithm::Gibbs));
        let mixture = &found.parameters.slab_mixture;
        let weights: f64 = mixture.iter().map(|own| own[0]).sum();
        let has_background = found.parameters.background_variance.is_some();
        assert!((weights - 1.0).abs() < 1e-9 || has_background, "{:?}", found.parameters);
        let path = lasso::path(&problem.h, &problem.y);
        let best = path.iter().map(|x| problem.error_db(x)).fold(0.0, f64::min);
        problem.error_db(&found.x_mean) - best
    };
    let draws: Vec<_> = (0..3).map(behind).collect();
    assert!(median(draws.clone()) < 0.0, "{draws:?}");
}

fn is_far_ahead_of_a_ridge<V: Number>(unit: fn(V) -> V, options: &Options) {
    let random = &mut Random::new(7);
    let h = ill_conditioned::<V>(260, 520, random);
    let problem = Problem::of(h, compressible(520, random, unit), 40.0, random);
    let found = problem.solve(options);
    let gain = problem.error_db(&ridge(&problem)) - problem.error_db(&found.x_mean);
    assert!(gain > 12.0 && overconfidence(&problem, &found).abs() < 4.0, "{gain}: {options:?}");
    let weights: f64 = found.parameters.slab_mixture.iter().map(|rung| rung[0]).sum();
    assert!((weights - 1.0).abs() < 1e-9, "{options:?}");
    assert!(options.lambda.is_none_or(|given| given == found.parameters.lambda));
    let largest = (0..520).filter(|&k| problem.x[k].modulus() > 0.2);
    assert!(largest.into_iter().all(|k| found.b_hat[k]));
}

#[test]
fn the_ladder_has_complex_and_nonnegative_forms_and_keeps_a_given_lambda() {
    is_far_ahead_of_a_ridge::<C64>(sign, &Options::default());
    let mut options = Options::default();
    options.lambda = Some(0.3);
    is_far_ahead_of_a_ridge::<f64>(sign, &options);
    (options.lambda, options.prior) = (None, Some(Prior::Nonnegative));
    is_far_ahead_of_a_ridge::<f64>(|_| 1.0, &options);
}

#[test]
fn a_sparse_x_of_one_scale_gets_neither_a_ladder_nor_a_background() {
    let is_plain = |seed| {
        let random = &mut Random::new(seed);
        let x = random.sparse(300, 12, Random::clear_value);
        let problem = Problem::of(in_blocks(150, 300, random), x, 30.0, random);
        let found = problem.solve(&Options::default()).parameters;
        found.slab_mixture.is_empty() && found.background_variance.is_none()
    };
    assert!((0..10).all(is_plain));
}

fn predicts_as_a_ridge_that_is_told_the_truth<V: Number>(rows: usize, cols: usize) {
    let behind = |seed| {
        let random = &mut Random::new(seed);
        let [h, new] = split(in_blocks::<V>(rows + 500, cols, random), rows);
        let problem = Problem::of(h, random.signal(cols, 1.0), 3.0, random);
        let found = problem.solve(&Options::default());
        assert_eq!(codes(&found), ["too_few_measurements"]);
        assert!(!found.warnings[0].message.contains("belongs to H"), "{:?}", found.warnings);
        explained(&problem, &new, &ridge(&problem)) - explained(&problem, &new, &found.x_mean)
    };
    let draws: Vec<_> = (0..5).map(behind).collect();
    assert!(median(draws.clone()) < 0.02, "{draws:?}");
}

#[test]
fn many_small_effects_are_predicted_as_by_a_ridge_and_said_to_be_undetermined() {
    predicts_as_a_ridge_that_is_told_the_truth::<f64>(200, 600);
    predicts_as_a_ridge_that_is_told_the_truth::<C64>(150, 300);
}

#[test]
fn they_are_predicted_as_well_through_an_iid_h() {
    let behind = |seed| {
        let random = &mut Random::new(seed);
        let [h, new] = split(random.gaussian::<f64>(1300, 600), 300);
        let problem = Problem::of(h, random.signal(600, 1.0), 14.0, random);
        let found = problem.solve(&Options::default());
        explained(&problem, &new, &ridge(&problem)) - explained(&problem, &new, &found.x_mean)
    };
    let draws: Vec<_> = (0..5).map(behind).collect();
    assert!(median(draws.clone()) < 0.03, "{draws:?}");
}

#[test]
fn large_effects_stand_out_from_a_background_whose_variance_is_learned() {
    for algorithm in [Algorithm::Auto, Algorithm::Gibbs] {
        let random = &mut Random::new(1);
        let [h, new] = split(in_blocks::<f64>(800, 600, random), 300);
        let large = random.sparse(600, 4, |random| 12.0 * random.clear_value());
        let problem = Problem::of(h, &large + random.signal::<f64>(600, 1.0), 15.0, random);
        let found = problem.solve(&blind(algorithm));
        let variance = found.parameters.background_variance.unwrap();
        assert!((0.6..1.6).contains(&variance), "{variance}");
        assert!(large.iter().zip(&found.b_hat).all(|(&value, &is_in)| (value != 0.0) == is_in));
        assert!(found.warnings[0].message.contains("predicts y well"), "{:?}", found.warnings);
        let real = explained(&problem, &new, &found.x_mean);
        assert!(real > explained(&problem, &new, &ridge(&problem)) + 0.02, "{real}");
        assert!(db((1.0 - real) / found.prediction_error).abs() < 1.5, "{real}");
    }
}

fn six_large_over_small_effects<V: Number>(rows: usize, cols: usize, seed: u64) -> Problem<V> {
    let random = &mut Random::new(seed);
    let mut x = random.signal::<V>(cols, 1.0).scale(0.025);
    x.rows_mut(0, 6).apply(|value| *value = sign(*value));
    Problem::of(random.gaussian(rows, cols), x, 40.0, random)
}

fn sees_small_effects_that_pass_for_noise<V: Number>() {
    for seed in 0..4 {
        let problem = six_large_over_small_effects::<V>(300, 600, seed);
        // AMP has no background, so it can only own up to the error.
        for algorithm in [Algorithm::Auto, Algorithm::BgmpAmp] {
            let excess = overconfidence(&problem, &problem.solve(&blind(algorithm)));
            assert!(excess.abs() < 3.0, "{seed} {algorithm}: {excess}");
        }
    }
}

#[test]
fn small_effects_that_pass_for_noise_count_in_the_expected_error() {
    sees_small_effects_that_pass_for_noise::<f64>();
    sees_small_effects_that_pass_for_noise::<C64>();
}

#[test]
fn on_few_rows_most_answers_allow_for_them_or_have_a_warning() {
    let is_silent = |&seed: &u64| {
        let problem = six_large_over_small_effects::<f64>(80, 200, seed);
        let found = problem.solve(&Options::default());
        found.warnings.is_empty() && overconfidence(&problem, &found) > 5.0
    };
    let silent = (0..24).filter(is_silent).count();
    assert!(silent <= 10, "{silent}");
}

#[test]
fn a_dense_x_through_uneven_columns_is_not_taken_for_a_sparse_one_in_other_units() {
    for seed in 0..8 {
        let random = &mut Random::new(seed);
        let mut h = random.gaussian::<f64>(60, 100);
        h.column_iter_mut().for_each(|mut own| own *= 1e4f64.powf(random.uniform()));
        let problem = Problem::of(h, random.signal(100, 1.0), 20.0, random);
        let found = problem.solve(&Options::default());
        assert!(problem.error_db(&found.x_mean) < 0.0, "{seed}");
        assert_eq!(codes(&found), ["too_few_measurements"], "{seed}");
    }
}

#[test]
fn the_sampler_keeps_one_entry_beside_another_that_is_ten_million_times_as_large() {
    for seed in 0..8 {
        let random = &mut Random::new(seed);
        let x = DVector::from_fn(20, |k, _| [1.0, 1e7].get(k).copied().unwrap_or(0.0));
        let problem = Problem::<f64>::with_noise(random.gaussian(12, 20), x, 0.0, random);
        let found = problem.solve(&blind(Algorithm::Gibbs));
        assert!((&found.x_mean - &problem.x).amax() < 0.01, "{seed}");
    }
}

#[test]
fn many_entries_through_close_columns_seldom_get_a_false_background() {
    let has_one = |&seed: &u64| {
        let random = &mut Random::new(seed);
        let x = random.sparse(450, 40, Random::clear_value);
        let problem = Problem::of(in_blocks(150, 450, random), x, 40.0, random);
        problem.solve(&blind(Algorithm::Auto)).parameters.background_variance.is_some()
    };
    assert!((0..12).filter(has_one).count() <= 1);
}

#[test]
fn a_look_beneath_a_few_entries_that_finds_only_noise_is_given_up() {
    let after_the_look = |seed| {
        let random = &mut Random::new(seed);
        let x = random.sparse(200, 6, |random| sign(random.normal()));
        let problem = Problem::of(in_blocks(300, 200, random), x, 40.0, random);
        let switches = problem.solve(&Options::default()).switches;
        let look = switches.iter().position(|switch| switch.reason == "dwarfing_entries")?;
        Some(switches.get(look + 1).is_some_and(|next| next.reason == "earlier_answer_better"))
    };
    let looks: Vec<_> = (0..40).filter_map(after_the_look).collect();
    assert!(!looks.is_empty() && !looks.contains(&false), "{looks:?}");
}

#[test]
fn a_given_share_or_slab_rules_a_background_out() {
    let random = &mut Random::new(2);
    let problem =
        Problem::<f64>::of(in_blocks(200, 600, random), random.signal(600, 1.0), 10.0, random);
    let background = |lambda, slab_variance| {
        let mut options = Options::default();
        (options.lambda, options.slab_variance) = (lambda, slab_variance);
        problem.solve(&options).parameters.background_variance
    };
    assert!(background(None, None).is_some());
    assert_eq!([background(Some(0.02), None), background(None, Some(30.0))], [None; 2]);
}

/// How much more than a ridge is explained through an H that is as if too large to factorise: the
/// memory allows only methods that take products.
fn gain_on_a_ridge_by_products_alone(large_effects: usize) -> f64 {
    let random = &mut Random::new(3);
    // Phrases that mostly come in fours.
    let topics = DMatrix::from_fn(3000, 200, |_, _| random.uniform() < 0.03);
    let counts =
        DMatrix::from_fn(3000, 800, |m, k| f64::from(topics[(m, k / 4)] && random.uniform() < 0.9));
    let [h, new] = split(counts, 1500);
    let small = random.signal::<f64>(800, 1.0);
    let large = random.sparse(800, large_effects, |random| 12.0 * random.clear_value());
    let problem = Problem::of(h, small + large, 0.0, random);
    let mut options = Options::default();
    options.memory_limit = Some(4_000_000);
    let found = problem.solve(&options);
    explained(&problem, &new, &found.x_mean) - explained(&problem, &new, &ridge(&problem))
}

#[test]
fn a_sparse_h_that_cannot_be_factorised_is_predicted_as_by_a_ridge_or_better() {
    let [dense, mixed] = [0, 4].map(gain_on_a_ridge_by_products_alone);
    assert!(dense > -0.01 && mixed > 0.02, "{dense} {mixed}");
}

#[test]
fn a_ridge_does_not_replace_an_answer_under_a_constraint() {
    let random = &mut Random::new(5);
    let x = random.signal::<f64>(600, 1.0).abs();
    let problem = Problem::of(in_blocks(300, 600, random), x, 0.0, random);
    let mut options = Options::default();
    options.prior = Some(Prior::Nonnegative);
    let found = problem.solve(&options);
    assert!(
        found.warnings.iter().all(|own| !own.message.contains("linear")),
        "{:?}",
        found.warnings
    );
    assert!(!found.warnings.is_empty() && found.x_mean.min() >= 0.0);
}

/// The last resort's gain on a ridge and its overconfidence, in dB, with this share of non-zeros.
fn with_no_memory_for_a_repair(lambda: f64, seed: u64) -> [f64; 2] {
    let random = &mut Random::new(seed);
    let h = in_blocks::<f64>(200, 300, random);
    let problem = Problem::through(h, lambda, 20.0, random);
    let mut options = Options::default();
    options.memory_limit = Some(0);
    let found = problem.solve(&options);
    assert!(found.switches.iter().any(|switch| switch.reason == "diverged"));
    let message = &found.warnings[0].message;
    assert!(message.contains("best linear estimate") && message.contains("MB"), "{message}");
    let gain = problem.error_db(&ridge(&problem)) - problem.error_db(&found.x_mean);
    [gain, overconfidence(&problem, &found)]
}

#[test]
fn with_no_memory_for_a_repair_auto_gives_the_linear_estimate_and_says_so() {
    for seed in 0..5 {
        let [gain, excess] = with_no_memory_for_a_repair(1.0, seed);
        assert!(gain > -0.5 && excess.abs() < 2.0, "{seed}: {gain} {excess}");
    }
}

#[test]
fn with_no_memory_for_a_repair_an_answer_that_fails_without_diverging_is_replaced_too() {
    for seed in 0..8 {
        let random = &mut Random::new(seed);
        let x = random.sparse(600, 9, Random::clear_value);
        let problem = Problem::of(chained((300, 600), 0.9, random), x, 30.0, random);
        let mut options = Options::default();
        options.memory_limit = Some(0);
        let error = problem.error_db(&problem.solve(&options).x_mean);
        assert!(error < problem.error_db(&ridge(&problem)) - 10.0, "{seed}: {error}");
    }
}

/// Its error bars leave out which of two close columns is in use, and that is what it warns of.
#[test]
fn the_linear_estimate_leaves_the_entries_of_a_sparse_x_unshrunk() {
    let draws: Vec<_> = (0..7).map(|seed| with_no_memory_for_a_repair(0.1, seed)).collect();
    let [gain, excess] = [0, 1].map(|i| median(draws.iter().map(|draw| draw[i])));
    assert!(gain > 10.0 && excess.abs() < 5.0, "{draws:?}");
}

#[test]
fn auto_answers_however_few_iterations_it_has() {
    for seed in 0..48 {
        let random = &mut Random::new(seed);
        let mut problem = Problem::<f64>::through(in_blocks(40, 60, random), 0.1, 40.0, random);
        let mut options = Options::default();
        let limit = 1 + seed as usize % 4;
        options.max_iterations = Some(limit);
        options.memory_limit = random.pick(&[None, Some(0)]);
        options.intercept = random.pick(&[false, true]);
        options.prior = random.pick(&[None, Some(Prior::Nonnegative)]);
        options.noise = random.pick(&[None, Some(NoiseModel::Robust), Some(NoiseModel::Poisson)]);
        if options.noise == Some(NoiseModel::Poisson) {
            problem.y.apply(|y| *y = (10.0 * *y).abs().round());
        }
        let found = problem.solve(&options);
        assert!(codes(&found).contains(&"not_converged"), "{options:?}");
        assert!((1..=limit).contains(&found.history.len()), "{options:?}");
        let numbers =
            found.x_mean.sum() + found.mse.sum() + found.llr.sum() + found.prediction_error;
        assert!(numbers.is_finite(), "{options:?}");
    }
}
