//! The operator's seam, tried with a kind that only the tests have.

use super::*;
use crate::Precision;
use crate::matrix::{Energies, Implicit, Layout, Operator, Structure};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

fn spikes(len: usize) -> DVector<f64> {
    DVector::from_fn(len, |k, _| if k % 13 == 3 { 1.0 + (k as f64).sin() / 2.0 } else { 0.0 })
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

    fn energies(&self, of_rows: &[f64], of_columns: &[f64]) -> Energies {
        let square = |m: usize, k: usize| of_rows[m] * of_columns[k] * self.at(m, k).powi(2);
        Energies {
            rows: (0..self.1.rows).map(|m| (0..self.1.cols).map(|k| square(m, k)).sum()).collect(),
            columns: (0..self.1.cols)
                .map(|k| (0..self.1.rows).map(|m| square(m, k)).sum())
                .collect(),
        }
    }
}

#[test]
fn a_new_operator_is_solved_by_auto_and_gives_its_entries_only_where_they_fit() {
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let kernel = (0..120).map(|_| random.random_range(-1.0..1.0)).collect();
    let implicit = Implicit {
        structure: Structure::General,
        composed: false,
        work: 7200,
        held: 960,
        scratch: 0,
    };
    let layout =
        Layout { implicit: Some(implicit), ..Layout::dense(60, 120, false, Precision::F64) };
    let matrix = Matrix::new(Arc::new(Filter(kernel, layout)), 1.0);
    let y = matrix.multiply(&spikes(120)).unwrap();
    let found = recover(&matrix, &y, &Options::default()).unwrap();
    assert!((found.x_hat - spikes(120)).norm() < 1e-3);
    let options = Options { algorithm: crate::Algorithm::BgmpAmp, ..Options::default() };
    assert!((recover(&matrix, &y, &options).unwrap().x_hat - spikes(120)).norm() < 1e-3);
    let options = Options { memory_limit: Some(10_000), ..options };
    assert!(recover(&matrix, &y, &options).unwrap_err().to_string().contains("`bgmp-amp`"));
}
