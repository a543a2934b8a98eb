//! How the driver and the caches behave at their edges.

use crate::draw::{C64, Problem, Random, blind, db};
use crate::families;
use bgmp::nalgebra::{DMatrix, DVector};
use bgmp::{Algorithm, Basis, Error, Matrix, Measurement, Observer, Precision, StopReason};

#[test]
fn the_limit_is_blamed_only_when_it_was_reached() {
    let mut stalled = 0;
    for seed in 0..40 {
        let mut random = Random::new(seed);
        let h = families::matrix("correlated columns", (30, 90), &mut random);
        let mut options = blind(Algorithm::Auto);
        options.max_iterations = Some(5000);
        let found = Problem::through(h, 0.25, 50.0, &mut random).solve(&options);
        let blames_limit =
            found.warnings.iter().any(|w| w.message.contains("raise `max_iterations`"));
        if blames_limit || found.stop_reason == StopReason::MaxIterations {
            assert_eq!(found.history.len(), 5000, "seed {seed}");
        }
        stalled += found.switches.iter().filter(|switch| switch.reason == "not_converged").count();
    }
    assert!(stalled > 0);
}

#[test]
fn a_joint_support_keeps_the_priors_of_the_bands() {
    let mut random = Random::new(0);
    let h = random.gaussian::<f64>(100, 256);
    let cosines = DMatrix::from_fn(256, 256, |k, frequency| families::cosine(frequency, k, 256));
    let mut smooth =
        |_| &cosines * DVector::from_fn(256, |k, _| random.normal() / (1.0 + k as f64).powf(1.2));
    let signals: Vec<_> = (0..3).map(&mut smooth).collect();
    let batch: Vec<_> = signals.iter().map(|signal| Measurement::from(&h * signal)).collect();
    let matrix =
        Matrix::from_dense(&h, Precision::F64).unwrap().in_basis(Basis::Dct, (1, 256)).unwrap();
    let [apart, joint] = [false, true].map(|joint| {
        let mut options = blind(Algorithm::Auto);
        options.joint_support = joint;
        let found = bgmp::recover_batch(&matrix, &batch, &options, &mut ()).unwrap();
        let errors = found
            .into_iter()
            .zip(&signals)
            .map(|(found, signal)| (found.unwrap().signal.unwrap() - signal).norm_squared());
        db(errors.sum())
    });
    assert!(joint < apart + 0.5, "{joint:.1} dB against {apart:.1}");
}

#[test]
fn no_vector_of_a_joint_support_passes_the_limit() {
    for seed in 0..4 {
        let mut random = Random::new(seed);
        let h = families::matrix("low rank added", (40, 80), &mut random);
        // AMP blows up on the first vector, which leaves it an iteration behind the second.
        let batch = [&h * random.signal::<f64>(80, 0.1), DVector::zeros(40)].map(Measurement::from);
        let matrix = Matrix::from_dense(&h, Precision::F64).unwrap();
        for limit in 1..20 {
            let mut options = blind(Algorithm::Auto);
            (options.joint_support, options.max_iterations) = (true, Some(limit));
            let found = bgmp::recover_batch(&matrix, &batch, &options, &mut ()).unwrap();
            assert!(
                found.iter().flatten().all(|found| found.history.len() <= limit),
                "{seed}, {limit}"
            );
        }
    }
}

/// Cancels once it has been asked this many times.
struct Countdown(std::cell::Cell<usize>);

impl Observer for Countdown {
    fn iteration(&mut self, _: usize, _: &bgmp::Iteration) {
        panic!("the factorisation ran to its end");
    }

    fn cancelled(&self) -> bool {
        self.0.replace(self.0.get().saturating_sub(1)) == 0
    }
}

#[test]
fn a_factorisation_can_be_cancelled() {
    // Past one question for each column: in the QR of a tall H, and in shared EP's reduction.
    for (shape, questions) in [((900, 400), 404), ((2700, 2800), 2805)] {
        let h = Matrix::seeded(1, shape, Precision::F32).unwrap();
        let batch = [DVector::repeat(shape.0, 1.0).into()];
        let mut observer = Countdown(questions.into());
        let outcome = bgmp::recover_batch(&h, &batch, &blind(Algorithm::Ep), &mut observer);
        assert_eq!(outcome.unwrap_err(), Error::Cancelled);
    }
}

#[test]
fn a_real_h_keeps_its_factors_for_the_next_complex_y() {
    let mut random = Random::new(3);
    let real = random.gaussian::<f64>(64, 128);
    let y = Problem::through(real.map(C64::from), 0.1, 40.0, &mut random).y;
    let h = Matrix::from_dense(&real, Precision::F64).unwrap();
    let bare = h.bytes();
    let [first, second] = [(); 2].map(|()| {
        bgmp::recover(&h, &y, &blind(Algorithm::Ep)).unwrap();
        h.bytes()
    });
    assert!(first >= bare + 2 * 16 * 64 * 128 && second == first);
}
