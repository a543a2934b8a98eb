//! A prior probability for each entry.

use crate::draw::{Problem, Random, blind, codes, db};
use bgmp::nalgebra::{DMatrix, DVector};
use bgmp::{Algorithm, Error, Matrix, Measurement, Options, Precision, Suggested};

fn with_prior(algorithm: Algorithm, prior: impl IntoIterator<Item = f64>) -> Options {
    let mut options = blind(algorithm);
    options.support_prior = Some(prior.into_iter().collect());
    options
}

/// What a last frame might have shown: the non-zeros and as many zeros again are likely.
fn hint(problem: &Problem, random: &mut Random) -> Vec<f64> {
    let is_likely = |x: &f64| *x != 0.0 || random.uniform() < 0.2 * problem.lambda;
    problem.x.iter().map(is_likely).map(|likely| if likely { 0.8 } else { 0.002 }).collect()
}

#[test]
fn the_sampler_gives_the_posterior_that_listing_every_support_does() {
    let random = &mut Random::new(3);
    let (h, prior) = (random.gaussian::<f64>(6, 8), [0.05, 0.6, 0.3, 0.0, 0.9, 0.1, 1.0, 0.4]);
    let x = DVector::from_vec(vec![0.0, 1.0, 0.0, 0.0, -0.7, 0.0, 0.4, 0.0]);
    let problem = Problem::with_noise(h, x, 0.02, random);
    let (mut total, mut expected) = (0.0, DVector::zeros(8));
    for support in 0..1 << 8 {
        let on = DVector::from_fn(8, |k, _| f64::from(support >> k & 1));
        let chance: f64 =
            (0..8).map(|k| if on[k] > 0.0 { prior[k] } else { 1.0 - prior[k] }).product();
        let signal = &problem.h * DMatrix::from_diagonal(&on) * problem.h.transpose();
        let covariance = (signal + DMatrix::identity(6, 6) * 0.02).cholesky().unwrap();
        let density = (-0.5 * problem.y.dot(&covariance.solve(&problem.y))).exp();
        let weight = chance * density / covariance.determinant().sqrt();
        total += weight;
        expected += on * weight;
    }
    let mut options = with_prior(Algorithm::Gibbs, prior);
    (options.sigma2, options.slab_variance) = (Some(0.02), Some(1.0));
    let found = problem.solve(&options).llr.map(|llr| 1.0 / (1.0 + (-llr).exp()));
    assert!((&found - &expected / total).amax() < 0.04, "{found} {}", expected / total);
}

#[test]
fn it_finds_an_x_that_the_rows_alone_do_not_determine() {
    let random = &mut Random::new(1);
    let x = random.sparse(600, 45, Random::normal);
    let problem = Problem::of(random.gaussian(90, 600), x, 30.0, random);
    assert!(problem.error_db(&problem.solve(&Options::default()).x_mean) > -8.0);
    let (prior, genie) = (hint(&problem, random), problem.error_db(&problem.genie()));
    for algorithm in [
        Algorithm::Auto,
        Algorithm::BgmpAmp,
        Algorithm::BgmpLayered,
        Algorithm::Ep,
        Algorithm::Gibbs,
    ] {
        let found = problem.solve(&with_prior(algorithm, prior.clone()));
        let error = problem.error_db(&found.x_mean);
        assert!(error < genie + 3.0, "{algorithm}: {error} against {genie}");
        assert!((db(found.expected_error) - error).abs() < 4.0, "{algorithm}: {found:?}");
        assert_eq!(codes(&found), [""; 0], "{algorithm}");
    }
}

#[test]
fn no_evidence_moves_a_probability_of_zero_or_one() {
    let random = &mut Random::new(2);
    let mut x = DVector::zeros(120);
    (x[5], x[40], x[77]) = (2.0, -1.5, 1.0);
    let problem = Problem::of(random.gaussian(80, 120), x, 40.0, random);
    let prior = (0..120)
        .map(|k| [(77, 0.0), (9, 1.0)].iter().find(|own| own.0 == k).map_or(0.03, |own| own.1));
    for &algorithm in Algorithm::ALL {
        let found = problem.solve(&with_prior(algorithm, prior.clone()));
        assert!(
            found.b_hat[9] && !found.b_hat[77] && found.x_mean[77].abs() < 1e-12,
            "{algorithm}"
        );
        assert!(found.llr.iter().all(|llr| llr.is_finite()), "{algorithm}");
        let names_it = |own: &bgmp::Warning| own.message.contains("`support_prior` is 0 at [77]");
        assert!(found.warnings.iter().any(names_it), "{algorithm}: {:?}", found.warnings);
    }
}

#[test]
fn a_prior_that_allows_far_too_few_is_named() {
    let problem = Problem::<f64>::gaussian(4, (100, 120), 0.5, 40.0);
    let found = problem.solve(&with_prior(Algorithm::Auto, vec![0.1; 120]));
    let mends =
        |own: &bgmp::Warning| own.suggestion.get("support_prior") == Some(&Suggested::LeftOut);
    assert!(found.warnings.iter().any(mends), "{:?}", found.warnings);
}

#[test]
fn each_vector_of_a_batch_may_have_its_own() {
    let random = &mut Random::new(5);
    let h = random.gaussian::<f64>(70, 400);
    let mut draw = |_| Problem::of(h.clone(), random.sparse(400, 35, Random::normal), 35.0, random);
    let problems: Vec<_> = (0..3).map(&mut draw).collect();
    let measured = |problem: &Problem| {
        let mut own = Measurement::from(problem.y.clone());
        own.support_prior = Some(hint(problem, random));
        own
    };
    let mut batch: Vec<_> = problems.iter().map(measured).collect();
    batch[1].support_prior.as_mut().unwrap()[7] = 1.5;
    let matrix = Matrix::from_dense(&h, Precision::F64).unwrap();
    let found = bgmp::recover_batch(&matrix, &batch, &Options::default(), &mut ()).unwrap();
    for place in [0, 2] {
        assert!(problems[place].error_db(&found[place].as_ref().unwrap().x_mean) < -25.0);
    }
    assert!(found[1].as_ref().unwrap_err().to_string().contains("`support_prior` has 1.5 at [7]"));
}

#[test]
fn what_does_not_fit_is_refused_by_its_field() {
    let problem = Problem::<f64>::gaussian(6, (10, 20), 0.1, 30.0);
    type Change = fn(&mut Options);
    let changes: [(&str, &str, Change); 6] = [
        ("support_prior", "`lambda`", |own| own.lambda = Some(0.1)),
        ("support_prior", "19 values", |own| own.support_prior = Some(vec![0.1; 19])),
        ("support_prior", "NaN at [3]", |own| own.support_prior.as_mut().unwrap()[3] = f64::NAN),
        ("groups", "3 labels", |own| own.groups = Some(vec![0, 0, 1])),
        ("support_prior", "0.1 at [2] and 0.5 at [3]", |own| {
            own.groups = Some((0..20).map(|k| k / 2).collect());
            own.support_prior.as_mut().unwrap()[3] = 0.5;
        }),
        ("support_prior", "20 entries", |own| {
            (own.algorithm, own.support_prior) = (Algorithm::Gibbs, Some(vec![1.0; 20]));
        }),
    ];
    for (name, says, change) in changes {
        let mut options = with_prior(Algorithm::Auto, vec![0.1; 20]);
        change(&mut options);
        let error = bgmp::recover(&problem.matrix(), &problem.y, &options).unwrap_err();
        assert!(matches!(error, Error::Invalid { field, .. } if field == name), "{error}");
        assert!(error.to_string().contains(says), "{error}");
    }
}
