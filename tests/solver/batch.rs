//! Many vectors through one H.

use crate::draw::{C64, Number, Problem, Random, blind};
use crate::families;
use bgmp::nalgebra::{DMatrix, DVector};
use bgmp::{Algorithm, Error, Matrix, Measurement, Precision};

fn as_good_as_alone<V: Number>(h: DMatrix<V>) {
    let mut random = Random::new(1);
    let problems: Vec<_> = (0..9)
        .map(|i| Problem::through(h.clone(), 0.1, 20.0 + 4.0 * f64::from(i), &mut random))
        .collect();
    let batch: Vec<_> = problems.iter().map(|problem| problem.y.clone().into()).collect();
    let (h, options) = (problems[0].matrix(), blind(Algorithm::Auto));
    for (found, problem) in
        bgmp::recover_batch(&h, &batch, &options, &mut ()).unwrap().into_iter().zip(&problems)
    {
        let alone = bgmp::recover(&h, &problem.y, &options).unwrap();
        assert!(
            (problem.error_db(&found.unwrap().x_hat) - problem.error_db(&alone.x_hat)).abs() < 0.1
        );
    }
}

#[test]
fn each_result_is_as_good_as_its_own_solve() {
    let mut random = Random::new(0);
    as_good_as_alone(random.gaussian::<f64>(300, 601));
    as_good_as_alone(random.gaussian::<C64>(260, 515));
    for family in ["half ones", "correlated columns", "ten ones a column"] {
        as_good_as_alone(families::matrix(family, (128, 256), &mut random));
    }
}

#[test]
fn groups_side_by_side_give_the_bits_and_the_events_of_one_thread() {
    struct Counts(Vec<usize>);
    impl bgmp::Observer for Counts {
        fn iteration(&mut self, vector: usize, iteration: &bgmp::Iteration) {
            self.0[vector] += 1;
            assert_eq!(iteration.iteration, self.0[vector]);
        }
    }
    let mut random = Random::new(3);
    let h = random.gaussian::<f64>(60, 120);
    let problems: Vec<_> =
        (0..300).map(|_| Problem::through(h.clone(), 0.05, 50.0, &mut random)).collect();
    let batch: Vec<_> = problems.iter().map(|problem| problem.y.clone().into()).collect();
    let [alone, together] = [1, 4].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let (h, mut counts) = (problems[0].matrix(), Counts(vec![0; 300]));
        let found =
            pool.install(|| bgmp::recover_batch(&h, &batch, &Default::default(), &mut counts));
        let found: Vec<_> = found.unwrap().into_iter().map(Result::unwrap).collect();
        assert!(found.iter().map(|found| found.history.len()).eq(counts.0));
        Vec::from_iter(found.into_iter().map(|found| found.x_hat))
    });
    assert_eq!(alone, together);
    assert!(together.iter().zip(&problems).all(|(found, own)| (found - &own.x).norm() < 0.2));
}

#[test]
fn one_bad_vector_loses_no_other() {
    let problem = Problem::<f64>::gaussian(2, (64, 128), 0.1, 40.0);
    let batch =
        [problem.y.clone(), DVector::repeat(64, f64::NAN), -&problem.y].map(Measurement::from);
    let found =
        bgmp::recover_batch(&problem.matrix(), &batch, &blind(Algorithm::Auto), &mut ()).unwrap();
    assert!(matches!(found[1], Err(Error::Invalid { field: "y", .. })));
    assert!(problem.error_db(&found[0].as_ref().unwrap().x_hat) < -30.0);
    assert!(problem.error_db(&-&found[2].as_ref().unwrap().x_hat) < -30.0);
}

fn finds_the_joint_support<V: Number>(seed: u64, count: usize) {
    let mut random = Random::new(seed);
    let (h, active) = (random.gaussian::<V>(40, 200), random.choose(count, 200));
    let support = DVector::from_fn(200, |k, _| active.contains(&k));
    let mut measure = |_| {
        let x = support.map(|on| V::normal(&mut random).scale(f64::from(on)));
        Measurement::from(random.noisy(&h * x, 1e-5))
    };
    let batch: Vec<_> = (0..16).map(&mut measure).collect();
    let (h, mut options) =
        (Matrix::from_dense(&h, Precision::F64).unwrap(), blind(Algorithm::Auto));
    for joint in [true, false] {
        options.joint_support = joint;
        let found = bgmp::recover_batch(&h, &batch, &options, &mut ()).unwrap();
        let exact = found.iter().flatten().filter(|found| found.b_hat == support).count();
        assert_eq!(exact, if joint { 16 } else { 0 }, "seed {seed}, joint {joint}");
    }
}

#[test]
fn pooled_evidence_finds_a_support_that_no_single_vector_does() {
    (0..6).for_each(|seed| finds_the_joint_support::<f64>(seed, 24));
    // One complex vector holds twice the numbers, and alone it finds more.
    (0..2).for_each(|seed| finds_the_joint_support::<C64>(seed, 30));
}

#[test]
fn repeated_measurements_of_one_x_are_no_evidence_for_each_other() {
    for seed in 0..6 {
        // Too many non-zeros for 40 measurements, however often they are repeated.
        let mut random = Random::new(seed);
        let (h, active) = (random.gaussian::<f64>(40, 200), random.choose(26, 200));
        let x = DVector::from_fn(200, |k, _| random.normal() * f64::from(active.contains(&k)));
        let batch: Vec<_> =
            (0..8).map(|_| Measurement::from(random.noisy(&h * &x, 1e-5))).collect();
        let (h, mut options) =
            (Matrix::from_dense(&h, Precision::F64).unwrap(), blind(Algorithm::Auto));
        options.joint_support = true;
        let found = bgmp::recover_batch(&h, &batch, &options, &mut ()).unwrap().remove(0).unwrap();
        let error = (found.x_hat - &x).norm_squared() / x.norm_squared();
        assert!(error < 0.1 || !found.warnings.is_empty(), "seed {seed}: {error}");
    }
}
