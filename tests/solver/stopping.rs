//! The driver: when it stops, and what it tells an observer.

use crate::draw::{Problem, codes, exactly};
use bgmp::{Algorithm, Error, Iteration, Measurement, Observer, StopReason};

fn ordinary() -> Problem {
    Problem::gaussian(3, (350, 500), 0.2, 40.0)
}

#[test]
fn every_algorithm_stops_by_itself_with_nothing_left_to_gain() {
    let problem = ordinary();
    for &algorithm in Algorithm::ALL {
        let (found, long) = (
            problem.solve(&problem.told(algorithm)),
            problem.solve(&exactly(80, problem.told(algorithm))),
        );
        assert_eq!(
            (found.stop_reason, codes(&found)),
            (StopReason::Tolerance, vec![]),
            "{algorithm}"
        );
        assert_eq!((long.stop_reason, long.history.len()), (StopReason::MaxIterations, 80));
        assert!(
            problem.error_db(&found.x_hat) < problem.error_db(&long.x_hat) + 0.3,
            "{algorithm}"
        );
    }
}

#[test]
fn it_stops_at_the_first_iteration_that_meets_the_target() {
    let (problem, mut options) = (ordinary(), ordinary().told(Algorithm::Bgmp));
    options.target_mse = Some(0.01);
    let found = problem.solve(&options);
    assert_eq!(found.stop_reason, StopReason::TargetMse);
    assert_eq!(
        found.history.iter().position(|step| step.mse <= 0.01),
        Some(found.history.len() - 1)
    );
}

#[test]
fn an_iterations_figures_are_those_of_its_vectors() {
    let problem = ordinary();
    let [before, after] =
        [2, 3].map(|count| problem.solve(&exactly(count, problem.told(Algorithm::Bgmp))));
    let (step, close) = (after.history[2], |a: f64, b: f64| (a - b).abs() < 1e-9 * b);
    assert!(close(step.mse, after.mse.mean()) && close(step.llr_mean_abs, after.llr.abs().mean()));
    assert!(close(step.llr_delta, (&after.llr - &before.llr).abs().mean()));
    assert_eq!(step.support_size, after.b_hat.iter().filter(|&&b| b).count());
    assert_eq!(
        step.support_changes,
        after.b_hat.iter().zip(&before.b_hat).filter(|(a, b)| a != b).count()
    );
    assert!(step.iteration == 3 && codes(&after).contains(&"not_converged"));
}

#[test]
fn the_truth_is_only_measured_against() {
    let problem = ordinary();
    let (mut measurement, options) =
        (Measurement::from(problem.y.clone()), problem.told(Algorithm::Auto));
    measurement.x_true = Some(problem.x.clone());
    let found = bgmp::recover_batch(&problem.matrix(), &[measurement], &options, &mut ())
        .unwrap()
        .remove(0)
        .unwrap();
    let wrong = found.b_hat.iter().zip(&problem.x).filter(|(b, x)| **b != (**x != 0.0)).count();
    assert_eq!(found.x_hat, problem.solve(&options).x_hat);
    assert_eq!(found.ser, Some(wrong as f64 / 500.0));
    assert!(
        (found.true_mse.unwrap() * 500.0 / (found.x_hat - problem.x).norm_squared() - 1.0).abs()
            < 1e-9
    );
}

#[test]
fn cancelling_takes_effect_before_the_next_iteration() {
    struct Impatient(usize);
    impl Observer for Impatient {
        fn iteration(&mut self, _: usize, iteration: &Iteration) {
            self.0 = iteration.iteration;
        }
        fn cancelled(&self) -> bool {
            self.0 >= 2
        }
    }
    let problem = ordinary();
    for &algorithm in Algorithm::ALL {
        let mut observer = Impatient(0);
        let outcome = bgmp::recover_batch(
            &problem.matrix(),
            &[problem.y.clone().into()],
            &problem.told(algorithm),
            &mut observer,
        );
        assert_eq!((outcome.unwrap_err(), observer.0), (Error::Cancelled, 2));
    }
}
