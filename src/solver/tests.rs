//! The seams, tried with kinds that only the tests have.

use super::algorithm::Method;
use super::likelihood::{Fit, Gaussian, Likelihood, Noise, Normal, Row};
use super::state::State;
use super::*;
use crate::Precision;
use crate::matrix::{Energies, Layout, Operator};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::sync::Arc;

fn spikes(len: usize) -> DVector<f64> {
    DVector::from_fn(len, |k, _| if k % 13 == 3 { 1.0 + (k as f64).sin() / 2.0 } else { 0.0 })
}

/// An instrument that shows twice what it measures, and the value 1 when it has no reading.
struct Doubling;

impl Likelihood for Doubling {
    fn posterior(&self, row: Row) -> Normal {
        if row.reading.re == 1.0 {
            return row.cavity;
        }
        Gaussian.posterior(Row { reading: row.reading / 2.0, ..row })
    }

    fn learn(&mut self, _: &mut dyn Iterator<Item = Row>, _: &Fit, variance: f64, _: f64) -> f64 {
        variance
    }
}

#[test]
fn a_new_likelihood_works_under_every_algorithm_beyond_the_papers() {
    let options = Options { sigma2: Some(1e-6), lambda: Some(0.08), ..Options::default() };
    for shape in [(90, 130), (200, 65)] {
        let matrix = &Matrix::seeded(1, shape, Precision::F64).unwrap();
        let x = spikes(shape.1);
        let clean = matrix.multiply(&x).unwrap();
        let y: Vec<_> = clean.iter().map(|z| Complex64::from(2.0 * z)).collect();
        for method in [Method::Amp, Method::LAYERED, Method::FullEp, Method::SharedEp] {
            let mut problem = Problem::new(matrix, &y, &options).unwrap();
            problem.y.iter_mut().step_by(9).for_each(|reading| *reading = Complex64::ONE);
            let mut state = State::new(matrix, Arc::new(problem), &options);
            state.noise =
                Noise::new(Box::new(Doubling), &state.problem.y, None, state.noise.variance);
            let mut driver =
                Driver { matrix, options: &options, observer: &mut (), started: Instant::now() };
            let mut log = Log::new(0, None, method.algorithm());
            let mut solutions =
                driver.run(method, vec![state], &mut [&mut log], &|_, _| false).unwrap();
            let truth: Vec<_> = x.iter().map(Complex64::from).collect();
            let (mse, _) = solutions.remove(0).unwrap().state.errors(&truth);
            assert!(mse < 1e-4, "{method:?} on {shape:?}: {mse}");
        }
    }
}

/// A circular convolution at every other output, with no entries to show.
struct Filter(Vec<f64>, Layout);

impl Filter {
    fn at(&self, m: usize, k: usize) -> f64 {
        self.0[(2 * m + self.0.len() - k) % self.0.len()]
    }
}

impl Operator for Filter {
    fn layout(&self) -> &Layout {
        &self.1
    }

    fn apply(&self, x: &(dyn Fn(usize) -> Complex64 + Sync)) -> Vec<Complex64> {
        (0..self.1.rows).map(|m| (0..self.1.cols).map(|k| x(k) * self.at(m, k)).sum()).collect()
    }

    fn adjoint_at(&self, y: &[Complex64], _: &(dyn Fn(usize) -> bool + Sync)) -> Vec<Complex64> {
        (0..self.1.cols).map(|k| (0..self.1.rows).map(|m| y[m] * self.at(m, k)).sum()).collect()
    }

    fn energies(&self, weights: &[f64]) -> Energies {
        let square = |m: usize, k| weights[m] * self.at(m, k).powi(2);
        Energies {
            rows: (0..self.1.rows).map(|m| (0..self.1.cols).map(|k| square(m, k)).sum()).collect(),
            columns: (0..self.1.cols)
                .map(|k| (0..self.1.rows).map(|m| square(m, k)).sum())
                .collect(),
        }
    }
}

#[test]
fn a_new_operator_is_solved_by_auto_and_refused_by_what_needs_its_entries() {
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let kernel = (0..120).map(|_| random.random_range(-1.0..1.0)).collect();
    let matrix =
        Matrix::new(Arc::new(Filter(kernel, Layout::dense(60, 120, false, Precision::F64))), 1.0);
    let y = matrix.multiply(&spikes(120)).unwrap();
    let found = recover(&matrix, &y, &Options::default()).unwrap();
    assert!((found.x_hat - spikes(120)).norm() < 1e-3);
    let options = Options { algorithm: crate::Algorithm::BgmpAmp, ..Options::default() };
    assert!(recover(&matrix, &y, &options).unwrap_err().to_string().contains("`bgmp-amp`"));
}
