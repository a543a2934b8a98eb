//! Many rows and correlated columns, where `auto` works on an active set.

use crate::draw::{C64, Number, Problem, Random, blind, codes, db, median};
use crate::faults::Fault;
use bgmp::nalgebra::{DMatrix, DVector};
use bgmp::{Algorithm, NoiseModel, Options, Recovery};

const SHAPE: (usize, usize) = (260, 520);

pub fn chained<V: Number>(
    shape: (usize, usize),
    correlation: f64,
    random: &mut Random,
) -> DMatrix<V> {
    let mut h = random.gaussian::<V>(shape.0, shape.1);
    let fresh = (1.0 - correlation * correlation).sqrt();
    for k in 1..shape.1 {
        h.set_column(k, &(h.column(k - 1).scale(correlation) + h.column(k).scale(fresh)));
    }
    h
}

fn drawn<V: Number>(seed: u64, shape: (usize, usize), correlation: f64) -> Problem<V> {
    let random = &mut Random::new(seed);
    Problem::through(chained(shape, correlation, random), 0.08, 40.0, random)
}

/// The other methods for a dense H start with `bgmp-amp`.
fn stayed_on_the_active_set<V: Number>(found: &Recovery<V>) -> bool {
    found.history.iter().all(|iteration| iteration.algorithm != Algorithm::BgmpAmp)
}

fn is_near_the_genie_and_knows_its_error<V: Number>(shape: (usize, usize), correlation: f64) {
    let judged = |seed| {
        let problem = drawn::<V>(seed, shape, correlation);
        let found = problem.solve(&Options::default());
        assert!(stayed_on_the_active_set(&found) && found.warnings.is_empty(), "seed {seed}");
        let claimed = db(found.mse.sum() / problem.x.norm_squared());
        let error = problem.error_db(&found.x_mean);
        [error - problem.error_db(&problem.genie()), error - claimed]
    };
    let draws: Vec<_> = (0..9).map(judged).collect();
    assert!(median(draws.iter().map(|draw| draw[0])) < 2.0, "{draws:?}");
    assert!(median(draws.iter().map(|draw| draw[1])).abs() < 1.5, "{draws:?}");
}

#[test]
fn a_sparse_x_is_found_near_the_genie_with_no_factorisation_of_h() {
    is_near_the_genie_and_knows_its_error::<f64>(SHAPE, 0.9);
    is_near_the_genie_and_knows_its_error::<C64>(SHAPE, 0.9);
    is_near_the_genie_and_knows_its_error::<f64>((3000, 200), 0.7);
}

#[test]
fn neighbours_that_cancel_are_both_found() {
    for seed in 0..6 {
        let random = &mut Random::new(seed);
        let h = chained::<f64>(SHAPE, 0.99, random);
        let mut x = DVector::from_fn(SHAPE.1, |k, _| f64::from(k % 40 == 0) * random.clear_value());
        (x[220], x[221]) = (1.5, -1.5);
        let problem = Problem::of(h, x, 60.0, random);
        let found = problem.solve(&Options::default());
        assert!(stayed_on_the_active_set(&found), "seed {seed}");
        assert_eq!(problem.mistakes(&found), 0, "seed {seed}");
    }
}

#[test]
fn twin_columns_share_their_entry_and_come_as_a_credible_set() {
    let random = &mut Random::new(1);
    let mut h = chained::<f64>(SHAPE, 0.9, random);
    h.set_column(400, &h.column(60).into_owned());
    let x = DVector::from_fn(SHAPE.1, |k, _| f64::from(k % 30 == 0) * 10.0 * random.clear_value());
    let problem = Problem::of(h, x, 40.0, random);
    let found = problem.solve(&Options::default());
    assert!(found.credible_sets.iter().any(|set| set.entries == [60, 400]));
    assert!(found.llr[60].abs() < 1.0 && found.llr[400].abs() < 1.0, "{}", found.llr[60]);
    assert!(codes(&found).contains(&"indistinguishable_columns"));
}

#[test]
fn the_open_entries_have_the_probabilities_that_the_whole_sampler_gives_them() {
    let (mut open, mut distance) = (0.0, 0.0);
    for seed in 0..9 {
        let problem = drawn::<f64>(seed, SHAPE, 0.97);
        let [own, whole] =
            [Algorithm::Auto, Algorithm::Gibbs].map(|one| problem.solve(&blind(one)));
        assert!(stayed_on_the_active_set(&own));
        let probability = |llr: &f64| (1.0 + (-llr).exp()).recip();
        for (own, whole) in own.llr.iter().map(probability).zip(whole.llr.iter().map(probability)) {
            if (0.1..0.9).contains(&whole) {
                open += 1.0;
                distance += (own - whole).abs();
            }
        }
    }
    assert!(open >= 20.0 && distance / open < 0.08, "{distance} over {open}");
}

#[test]
fn each_gaussian_model_works_on_it() {
    for fault in [Fault::Uneven, Fault::Offset, Fault::Units, Fault::Nonnegative] {
        let random = &mut Random::new(2);
        let (problem, mut spoiled) = fault.apply(drawn(2, SHAPE, 0.9), random);
        spoiled.options.noise = Some(NoiseModel::Gaussian);
        let found = problem.solve(&spoiled.options);
        assert!(stayed_on_the_active_set(&found), "{fault:?}");
        assert!(db(spoiled.error(&found.x_hat)) < -28.0 && found.warnings.is_empty(), "{fault:?}");
    }
}

#[test]
fn an_x_that_is_not_sparse_enough_for_it_is_as_good_as_under_ep() {
    let random = &mut Random::new(3);
    let h = chained::<f64>(SHAPE, 0.9, random);
    let mut compressible = DVector::zeros(SHAPE.1);
    for (rank, k) in random.choose(SHAPE.1, SHAPE.1).into_iter().enumerate() {
        compressible[k] = random.pick(&[-1.0, 1.0]) / (rank + 1) as f64;
    }
    for x in [compressible, random.signal(SHAPE.1, 0.22)] {
        let problem = Problem::of(h.clone(), x, 40.0, random);
        let [own, ep] = [Algorithm::Auto, Algorithm::Ep]
            .map(|algorithm| problem.error_db(&problem.solve(&blind(algorithm)).x_mean));
        assert!(own < ep + 1.0, "{own} against {ep}");
    }
}

#[test]
fn the_bits_depend_neither_on_the_threads_nor_on_what_h_has_kept() {
    let problem = drawn::<f64>(4, SHAPE, 0.9);
    let options = Options::default();
    let used = problem.matrix();
    bgmp::recover(&used, &drawn::<f64>(5, SHAPE, 0.9).y.map(|y| y + 1.0), &options).unwrap();
    let pool = rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap();
    let again = pool.install(|| bgmp::recover(&used, &problem.y, &options)).unwrap();
    let first = problem.solve(&options);
    assert_eq!((first.x_mean, first.llr), (again.x_mean, again.llr));
}

#[test]
fn it_is_the_first_method_however_wide_h_is() {
    let random = &mut Random::new(5);
    let x = random.sparse(26_000, 8, Random::clear_value);
    let problem = Problem::<f64>::of(chained((260, 26_000), 0.9, random), x, 40.0, random);
    let found = problem.solve(&Options::default());
    assert!(stayed_on_the_active_set(&found) && found.history.len() < 40);
    assert!(problem.error_db(&found.x_mean) < -45.0 && found.warnings.is_empty());
}

/// Too little for a factorisation of H.
fn in_little_memory(mut options: Options) -> Options {
    options.memory_limit = Some(12_000_000);
    options
}

#[test]
fn it_works_under_each_noise_model_in_little_memory() {
    for fault in [Fault::Outliers, Fault::Clipped, Fault::Counts] {
        let random = &mut Random::new(6);
        let x = random.sparse(600, 15, Random::clear_value);
        let plain = Problem::of(chained((500, 600), 0.9, random), x, 40.0, random);
        let (problem, spoiled) = fault.apply(plain, random);
        let mut ep = spoiled.options.clone();
        ep.algorithm = Algorithm::Ep;
        let found = problem.solve(&in_little_memory(spoiled.options.clone()));
        let [own, ep] = [&found, &problem.solve(&ep)].map(|found| db(spoiled.error(&found.x_mean)));
        assert!(own < ep + 2.0 && own < -15.0, "{fault:?}: {own} against {ep}");
    }
}

#[test]
fn one_outlier_is_set_aside_before_any_other_method_is_tried() {
    let mut problem = drawn::<f64>(7, SHAPE, 0.9);
    let clean = problem.error_db(&problem.solve(&Options::default()).x_mean);
    problem.y[5] = -9999.0;
    let found = problem.solve(&Options::default());
    assert_eq!((found.switches[0].reason, found.outliers.clone()), ("model_robust", Some(vec![5])));
    assert!(problem.error_db(&found.x_mean) < clean + 1.5);
}
