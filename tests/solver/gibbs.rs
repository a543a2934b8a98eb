//! The sampler against every support, and its credible sets.

use crate::draw::{C64, Number, Problem, Random, blind, codes};
use crate::families;
use bgmp::nalgebra::{DMatrix, DVector};
use bgmp::{Algorithm, Error, Iteration, Observer, Prior};

/// One support's share of the posterior, and the moments of x on it.
struct Term<V: Number> {
    support: Vec<usize>,
    log_weight: f64,
    mean: DVector<V>,
    covariance: DMatrix<V>,
}

/// From the covariance of y, where the code under test works with that of x.
fn terms<V: Number>(problem: &Problem<V>) -> Vec<Term<V>> {
    let (rows, cols) = problem.h.shape();
    let slab = problem.lambda.recip();
    let term = |bits: usize| {
        let support: Vec<_> = (0..cols).filter(|k| bits >> k & 1 == 1).collect();
        let h = problem.h.select_columns(&support);
        let of_y =
            (&h * h.adjoint()).scale(slab) + DMatrix::identity(rows, rows).scale(problem.sigma2);
        let factor = of_y.cholesky().unwrap();
        let solved = factor.solve(&problem.y);
        let prior = support.len() as f64 * (problem.lambda / (1.0 - problem.lambda)).ln();
        Term {
            log_weight: prior
                - V::HALF * (factor.ln_determinant() + problem.y.dotc(&solved).real()),
            mean: h.ad_mul(&solved).scale(slab),
            covariance: (DMatrix::identity(h.ncols(), h.ncols())
                - h.ad_mul(&factor.solve(&h)).scale(slab))
            .scale(slab),
            support,
        }
    };
    (0..1 << cols).map(term).collect()
}

/// Cuts a term off at zero, by rejection.
fn positive_part(term: Term<f64>, random: &mut Random) -> Option<Term<f64>> {
    const DRAWS: usize = 20_000;
    let size = term.support.len();
    let root = term.covariance.clone().cholesky()?.unpack();
    let draws =
        (0..DRAWS).map(|_| &term.mean + &root * DVector::from_fn(size, |_, _| random.normal()));
    let kept: Vec<_> = draws.filter(|draw| draw.iter().all(|&value| value > 0.0)).collect();
    let draws = (!kept.is_empty()).then(|| DMatrix::from_columns(&kept))?;
    Some(Term {
        log_weight: term.log_weight
            + (2f64.powi(size as i32) * kept.len() as f64 / DRAWS as f64).ln(),
        mean: draws.column_mean(),
        covariance: DMatrix::from_diagonal(&draws.column_variance()),
        ..term
    })
}

fn assert_agrees<V: Number>(found: &bgmp::Recovery<V>, terms: &[Term<V>]) {
    let top = terms.iter().map(|term| term.log_weight).fold(f64::MIN, f64::max);
    let total: f64 = terms.iter().map(|term| (term.log_weight - top).exp()).sum();
    let cols = found.llr.len();
    let mut probability = DVector::<f64>::zeros(cols);
    let mut mean = DVector::<V>::zeros(cols);
    let mut second_moment = 0.0;
    for term in terms {
        let weight = (term.log_weight - top).exp() / total;
        second_moment += weight * (term.mean.norm_squared() + term.covariance.trace().real());
        for (j, &k) in term.support.iter().enumerate() {
            probability[k] += weight;
            mean[k] += term.mean[j].scale(weight);
        }
    }
    let variance = second_moment - mean.norm_squared();
    let sampled = found.llr.map(|llr| (1.0 + (-llr).exp()).recip());
    assert!((&sampled - &probability).amax() < 0.03, "{sampled:.3} {probability:.3}");
    assert!((&found.x_mean - mean).norm_squared() < 0.01 * variance);
    assert!((found.mse.sum() / variance - 1.0).abs() < 0.1);
}

#[test]
fn it_agrees_with_an_enumeration_of_all_supports() {
    for seed in 0..9 {
        let mut random = Random::new(seed);
        let family = ["gaussian", "half ones", "correlated columns"][seed as usize % 3];
        let h = families::matrix(family, (6 + seed as usize, 14), &mut random);
        let real = Problem::through(h, 0.25, 15.0, &mut random);
        assert_agrees(&real.solve(&real.told(Algorithm::Gibbs)), &terms(&real));
        let complex = Problem::<C64>::gaussian(seed, (6, 11), 0.3, 10.0);
        assert_agrees(&complex.solve(&complex.told(Algorithm::Gibbs)), &terms(&complex));
    }
}

#[test]
fn it_does_under_the_non_negative_prior_too() {
    for seed in 0..4 {
        let mut random = Random::new(seed);
        let h = families::matrix("correlated columns", (5, 6), &mut random);
        let x = random.sparse(6, 2, |random| random.clear_value().abs());
        let problem = Problem::of(h, x, 12.0, &mut random);
        let mut options = problem.told(Algorithm::Gibbs);
        options.prior = Some(Prior::Nonnegative);
        let cut: Vec<_> = terms(&problem)
            .into_iter()
            .filter_map(|term| positive_part(term, &mut random))
            .collect();
        assert_agrees(&problem.solve(&options), &cut);
    }
}

#[test]
fn alike_columns_come_as_a_credible_set() {
    for seed in 0..10 {
        let mut random = Random::new(seed);
        let mut h = random.gaussian::<f64>(100, 150);
        let group = [20, 21, 90, 133];
        let shared = h.column(20).into_owned();
        group
            .iter()
            .for_each(|&k| h.set_column(k, &(&shared + random.gaussian::<f64>(100, 1) * 2e-4)));
        let x = DVector::from_fn(150, |k, _| f64::from([5, 90].contains(&k)));
        let found = Problem::of(h, x, 15.0, &mut random).solve(&blind(Algorithm::Auto));
        let [set] = &found.credible_sets[..] else { panic!("{seed}: {:?}", found.credible_sets) };
        assert!(set.entries == group && set.probability >= 0.95, "{seed}: {set:?}");
        assert!(found.llr[5] > 3.0 && group.iter().all(|&k| found.llr[k] < 1.0));
        assert_eq!(codes(&found), ["indistinguishable_columns"]);
    }
}

#[test]
fn it_streams_and_can_be_cancelled() {
    struct Third(Vec<Algorithm>);
    impl Observer for Third {
        fn iteration(&mut self, _: usize, iteration: &Iteration) {
            self.0.push(iteration.algorithm);
        }

        fn cancelled(&self) -> bool {
            self.0.len() == 3
        }
    }
    let problem = Problem::<f64>::gaussian(0, (40, 80), 0.3, 20.0);
    let mut observer = Third(Vec::new());
    let batch = [problem.y.clone().into()];
    let outcome =
        bgmp::recover_batch(&problem.matrix(), &batch, &blind(Algorithm::Gibbs), &mut observer);
    assert_eq!(outcome.unwrap_err(), Error::Cancelled);
    assert_eq!(observer.0, [Algorithm::Gibbs; 3]);
}

/// With orthogonal columns and all parameters given, each entry's posterior is its own.
#[test]
fn a_working_set_leaves_the_posterior_of_many_columns_as_it_is() {
    let random = &mut Random::new(8);
    let problem = Problem::<f64>::through(DMatrix::identity(1500, 1500), 0.02, 0.0, random);
    let found = problem.solve(&problem.told(Algorithm::Gibbs));
    let total = 1.0 + 50.0;
    let probability = |y: f64| {
        let odds = 0.02 / 0.98 * (0.5 * y * y * (1.0 - 1.0 / total)).exp() / f64::sqrt(total);
        odds / (1.0 + odds)
    };
    let exact = problem.y.map(probability);
    let own = found.llr.map(|llr| (1.0 + (-llr).exp()).recip());
    assert!((&own - &exact).amax() < 0.02 && (own.sum() / exact.sum() - 1.0).abs() < 0.03);
    let mean = exact.component_mul(&problem.y) * (50.0 / total);
    assert!((found.x_mean - mean).norm_squared() < 0.01 * found.mse.sum());
}
