//! Whether the warnings, the probabilities and the expected error can be believed.
//! `cargo bench --bench solver -- calibration` runs the same on many more problems.

use crate::draw::{Problem, blind, db};
use crate::faults::Fault;
use crate::sweep::{Structure, Tally};
use bgmp::Algorithm;
use rayon::prelude::*;

#[test]
fn bad_answers_are_warned_of_and_good_ones_are_not() {
    let tally = (0..600)
        .into_par_iter()
        .map(|seed| Tally::of(seed, None))
        .reduce(Tally::default, Tally::and);
    assert!(tally.silent.percent() <= 5.0, "{tally:?}");
    assert!(tally.needless.percent() <= 2.0, "{tally:?}");
    assert!(tally.falsely_sure.percent() <= 1.0, "{tally:?}");
    assert!(tally.other_model.percent() < 1.0, "{tally:?}");
}

#[test]
fn a_given_noise_variance_makes_no_wrong_answer_sure() {
    let tally =
        (0..300).into_par_iter().map(Tally::told_the_noise).reduce(Tally::default, Tally::and);
    assert!(tally.silent.percent() <= 5.0 && tally.falsely_sure.percent() <= 2.0, "{tally:?}");
}

#[test]
fn they_stay_honest_under_the_other_models() {
    let one = |seed: u64| Tally::of(seed, Some(Fault::MODELS[seed as usize % Fault::MODELS.len()]));
    let tally = (0..540).into_par_iter().map(one).reduce(Tally::default, Tally::and);
    assert!(tally.silent.percent() <= 5.0, "{tally:?}");
    assert!(tally.needless.percent() <= 5.0, "{tally:?}");
    assert!(tally.falsely_sure.percent() <= 2.0, "{tally:?}");
}

#[test]
fn they_stay_honest_under_serial_noise_classes_and_covariates() {
    for fault in Fault::OF_TABLES {
        let one = |seed: u64| Tally::of(seed, Some(fault));
        let tally = (0..200).into_par_iter().map(one).reduce(Tally::default, Tally::and);
        assert!(tally.silent.percent() <= 5.0, "{fault:?}: {tally:?}");
        // A few hundred classes cannot rule out a dense background, even where x has none.
        let most = if fault == Fault::Classes { 25.0 } else { 5.0 };
        assert!(tally.needless.percent() <= most, "{fault:?}: {tally:?}");
        assert!(tally.falsely_sure.percent() <= 2.0, "{fault:?}: {tally:?}");
    }
}

#[test]
fn they_stay_honest_under_a_joint_support_groups_and_a_prior_for_each_entry() {
    let one = |seed: u64| {
        Tally::with_structure(seed, Structure::ALL[seed as usize % Structure::ALL.len()])
    };
    let tally = (0..750).into_par_iter().map(one).reduce(Tally::default, Tally::and);
    assert!(tally.silent.percent() <= 5.0, "{tally:?}");
    assert!(tally.needless.percent() <= 5.0, "{tally:?}");
    assert!(tally.falsely_sure.percent() <= 2.0, "{tally:?}");
}

#[test]
fn the_expected_error_is_the_real_one_on_average() {
    for (shape, lambda, snr_db) in
        [((128, 256), 0.1, 40.0), ((60, 120), 0.1, 15.0), ((40, 80), 0.4, 20.0)]
    {
        let mut expected = 0.0;
        let mut real = 0.0;
        for seed in 0..30 {
            let problem = Problem::<f64>::gaussian(seed, shape, lambda, snr_db);
            let found = problem.solve(&blind(Algorithm::Auto));
            expected += found.expected_error;
            real += (found.x_mean - &problem.x).norm_squared() / problem.x.norm_squared();
        }
        assert!(db(expected / real).abs() < 1.5, "{shape:?}: {expected} against {real}");
    }
}

#[test]
fn following_a_suggestion_ends_its_warning() {
    let problem = Problem::<f64>::gaussian(2, (128, 256), 0.1, 40.0);
    let mut options = blind(Algorithm::Auto);
    options.sigma2 = Some(100.0 * problem.sigma2);
    options.max_iterations = Some(2);
    let bgmp::Suggested::Count(more) =
        problem.solve(&options).warnings[0].suggestion["max_iterations"]
    else {
        panic!("no count is suggested");
    };
    options.max_iterations = Some(more);
    assert_eq!(problem.solve(&options).warnings[0].suggestion["sigma2"], bgmp::Suggested::LeftOut);
    options.sigma2 = None;
    assert_eq!(problem.solve(&options).warnings, []);
}
