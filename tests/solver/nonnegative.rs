//! `prior: nonnegative`.

use crate::draw::{C64, Number, Problem, Random, blind, median};
use crate::families;
use bgmp::nalgebra::DMatrix;
use bgmp::{Algorithm, Options, Prior};

const ALGORITHMS: [Algorithm; 5] =
    [Algorithm::Auto, Algorithm::BgmpAmp, Algorithm::BgmpLayered, Algorithm::Ep, Algorithm::Gibbs];

fn positive(algorithm: Algorithm) -> Options {
    let mut options = blind(algorithm);
    options.prior = Some(Prior::Nonnegative);
    options
}

/// `count` half-Gaussian entries, at 40 dB.
fn through<V: Number>(h: DMatrix<V>, count: usize, random: &mut Random) -> Problem<V> {
    let x = random.sparse(h.ncols(), count, |random| V::from_real(random.normal().abs()));
    Problem::of(h, x, 40.0, random)
}

fn typical_error<V: Number>(draw: impl Fn(&mut Random) -> Problem<V>, options: &Options) -> f64 {
    median((0..9).map(|seed| {
        let problem = draw(&mut Random::new(seed));
        let found = problem.solve(options);
        let is_positive = found.x_mean.iter().all(|x| x.real() >= 0.0 && x.imaginary() == 0.0);
        assert_eq!(is_positive, options.prior.is_some());
        problem.error_db(&found.x_hat)
    }))
}

#[test]
fn it_recovers_more_entries_than_the_signed_prior_can() {
    let draw = |random: &mut Random| through::<f64>(random.gaussian(100, 256), 60, random);
    assert!(typical_error(draw, &blind(Algorithm::BgmpAmp)) > -15.0);
    for algorithm in ALGORITHMS {
        let error = typical_error(draw, &positive(algorithm));
        assert!(error < -33.0, "{algorithm}: {error}");
    }
}

#[test]
fn it_works_through_sparse_and_complex_matrices_and_masks() {
    for algorithm in ALGORITHMS {
        let complex = |random: &mut Random| through::<C64>(random.gaussian(64, 256), 40, random);
        assert!(typical_error(complex, &positive(algorithm)) < -33.0, "{algorithm}");
        for family in ["sparse gaussian", "half ones"] {
            let draw = |random: &mut Random| {
                through(families::matrix(family, (200, 400), random), 30, random)
            };
            let error = typical_error(draw, &positive(algorithm));
            assert!(error < -28.0, "{algorithm} on {family}: {error}");
        }
    }
}

#[test]
fn the_papers_algorithms_refuse_it_by_name() {
    let problem = Problem::<f64>::gaussian(0, (20, 40), 0.1, 40.0);
    for algorithm in [Algorithm::Bgmp, Algorithm::BgmpApprox] {
        let error = bgmp::recover(&problem.matrix(), &problem.y, &positive(algorithm)).unwrap_err();
        assert!(
            error.to_string().contains("`prior`") && error.to_string().contains(algorithm.name())
        );
    }
}
