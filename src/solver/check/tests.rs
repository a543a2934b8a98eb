//! The checks on posteriors that are made by hand, with no method.

use super::*;
use crate::matrix::probe::signs;
use crate::solver::concern::Concern;
use crate::solver::likelihood::Fit;
use crate::solver::options::Options;
use crate::solver::prepare::{Design, Problem};
use crate::solver::prior::{Belief, Message, Mixture};
use crate::solver::state::State;
use crate::{Matrix, Precision};
use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;
use std::sync::Arc;

const ROWS: usize = 400;
const COLS: usize = 40;
const DEVIATION: f64 = 0.1;

/// Unit variance, and this correlation between neighbours.
fn series(stream: u64, correlation: f64) -> Vec<f64> {
    let next = |last: &mut f64, sign: f64| {
        *last = correlation * *last + (1.0 - correlation * correlation).sqrt() * sign;
        Some(*last)
    };
    signs(ROWS, stream).into_iter().scan(0.0, next).collect()
}

fn columns(row_correlation: f64) -> DMatrix<f64> {
    DMatrix::from_iterator(
        ROWS,
        COLS,
        (0..COLS as u64).flat_map(|k| series(100 + k, row_correlation)),
    )
}

fn spike(k: usize, value: f64) -> DVector<f64> {
    DVector::from_fn(COLS, |j, _| value * f64::from(j == k))
}

struct Scene {
    matrix: Matrix,
    options: Options,
    y: Vec<Complex64>,
}

impl Scene {
    /// x is 1 at entry 0.
    fn new(h: &DMatrix<f64>, noise_correlation: f64) -> Self {
        let y = h * spike(0, 1.0) + DVector::from(series(1, noise_correlation)) * DEVIATION;
        let matrix = Matrix::from_dense(h, Precision::F64).unwrap();
        Self { matrix, options: Options::default(), y: y.iter().map(Complex64::from).collect() }
    }

    /// A state that is sure of `x`, with the error bars of least squares.
    fn believing(&self, x: &DVector<f64>) -> State {
        let design = Arc::new(Design::new(&self.matrix, &self.options));
        let problem = Problem::new(&self.matrix, &design, &self.y, &self.options).unwrap();
        let units = problem.units;
        let mut state = State::new(&self.matrix, Arc::new(problem), &self.options);
        let noise = DEVIATION * DEVIATION / units.noise;
        let message = Message { precision: 1.0, shift: Complex64::ZERO };
        for (belief, &value) in state.beliefs.iter_mut().zip(x) {
            let variance = (DEVIATION / units.x).powi(2) / ROWS as f64;
            let sure = Belief { message, ..Belief::sure((value / units.x).into(), variance) };
            *belief = if value == 0.0 {
                Belief { llr: -30.0, message, ..Belief::default() }
            } else {
                sure
            };
        }
        state.prior.set_mixture(Mixture::single(0.025, units.x.powi(-2)));
        state.noise.variance = noise;
        state.fit = Fit::of_smoother(noise * ROWS as f64, ROWS as f64, 1.0, noise);
        state
    }

    fn posterior<'a>(&'a self, state: &'a State) -> Posterior<'a> {
        Posterior::of(&self.matrix, &self.options, state)
    }

    /// Fit and whiteness.
    fn residual_checks(&self, x: &DVector<f64>) -> [Outcome; 2] {
        let state = self.believing(x);
        let (posterior, fitted) = (self.posterior(&state), state.fitted(&self.matrix));
        let residuals = fit::standardised(&posterior, &fitted);
        [
            fit::check(&posterior, &residuals, &self.y),
            whiteness::check(&posterior, std::slice::from_ref(&residuals), &fitted),
        ]
    }
}

fn concern(outcome: &Outcome) -> Option<Concern> {
    outcome.failure().map(|finding| finding.concern)
}

#[test]
fn the_fit_is_the_residuals_mean_square_over_the_noise() {
    let scene = Scene::new(&columns(0.0), 0.0);
    let [right, _] = scene.residual_checks(&spike(0, 1.0));
    assert!(!right.has_failed() && (right.value().unwrap() - 1.0).abs() < 1e-3);
    // Half of a column of ±1 is left, which is 25 times the noise.
    let [wrong, _] = scene.residual_checks(&spike(0, 0.5));
    assert_eq!(concern(&wrong), Some(Concern::PoorFit));
    assert!((wrong.value().unwrap() - 26.0).abs() < 1.5, "{wrong:?}");
}

#[test]
fn correlated_residuals_fail_only_where_the_rows_of_h_are_correlated_too() {
    let of = |rows: f64, noise: f64| {
        Scene::new(&columns(rows), noise).residual_checks(&spike(0, 1.0))[1].clone()
    };
    let harmful = of(0.9, 0.7);
    assert_eq!(concern(&harmful), Some(Concern::StructuredResidual));
    assert!((harmful.value().unwrap() - 0.7).abs() < 0.1, "{harmful:?}");
    // (1 + 0.63)/(1 − 0.63)
    assert!((harmful.understatement() - 4.4).abs() < 1.5, "{harmful:?}");
    assert!(
        !of(0.0, 0.7).has_failed() && !of(0.9, 0.0).has_failed() && !of(0.9, -0.5).has_failed()
    );
}

#[test]
fn a_move_beyond_the_error_bars_corrects_them_and_fails_once_it_matters() {
    let scene = Scene::new(&columns(0.0), 0.0);
    let state = scene.believing(&spike(0, 1.0));
    let after = |value: f64| {
        stability::check(&[(scene.posterior(&state), &scene.believing(&spike(0, value)))], 0.0)
    };
    // An error bar is 0.005.
    let [usual, small, large] = [1.002, 1.02, 1.2].map(after);
    assert!(usual.understatement() == 1.0 && (usual.value().unwrap() - 0.16).abs() < 1e-6);
    assert!(small.understatement() > 16.0 && !small.has_failed());
    assert_eq!(concern(&large), Some(Concern::Unstable));
}

#[test]
fn a_tenth_of_the_rows_is_left_out_and_under_a_mask_of_lines_whole_weak_lines() {
    let scene = Scene::new(&columns(0.0), 0.0);
    let kept = stability::kept_rows(&scene.posterior(&scene.believing(&spike(0, 1.0)))).unwrap();
    assert_eq!(kept.iter().filter(|&&own| !own).count(), ROWS / 10);

    let mut spec = crate::OperatorSpec::new(crate::OperatorKind::Fourier, &[16, 40]);
    spec.rows = Some((0..640).filter(|output| output % 2 == 0).collect());
    let matrix =
        Matrix::from_operator(&spec).unwrap().in_basis(crate::Basis::Wavelet, (16, 40)).unwrap();
    // The 20 lines get weaker from left to right.
    let y = (0..320).map(|m| Complex64::from(1.0 / (1 + m % 20) as f64)).collect();
    let scene = Scene { matrix, options: Options::default(), y };
    let kept = stability::kept_rows(&scene.posterior(&scene.believing(&spike(0, 1.0)))).unwrap();
    assert!((0..320).all(|m| kept[m] == kept[m % 20]) && kept[..3] == [true; 3]);
    assert_eq!(kept[..20].iter().filter(|&&own| !own).count(), 2);
}

#[test]
fn near_copies_contradict_an_answer_only_where_y_cannot_tell_them_apart() {
    let outcome = |difference: f64, x: DVector<f64>| {
        let mut h = columns(0.0);
        h.set_column(7, &(h.column(0) + h.column(7) * difference));
        let scene = Scene::new(&h, 0.0);
        let state = scene.believing(&x);
        near_copies::check(&[(scene.posterior(&state), &state.fitted(&scene.matrix))])
    };
    let shared = outcome(0.1, spike(0, 0.5) + spike(7, 0.5)).unwrap();
    assert_eq!(concern(&shared), Some(Concern::IndistinguishableColumns));
    assert!(outcome(0.001, spike(0, 1.0)).is_some());
    assert!(outcome(0.1, spike(0, 1.0)).is_none());
}
