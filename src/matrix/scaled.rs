//! diag(√w)·H·diag(s): rows of even noise, and columns in one unit. H is not copied.

use super::layout::Layout;
use super::operator::{Energies, Operator};
use num_complex::Complex64;
use std::sync::Arc;

pub(super) struct Scaled {
    inner: Arc<dyn Operator>,
    rows: Vec<f64>,
    columns: Vec<f64>,
}

impl Scaled {
    pub fn new(inner: Arc<dyn Operator>, weights: Option<&[f64]>, scales: Option<&[f64]>) -> Self {
        let Layout { rows, cols, .. } = *inner.layout();
        let root = |m: usize| weights.map_or(1.0, |weights| weights[m].sqrt());
        let columns = scales.map_or_else(|| vec![1.0; cols], Vec::from);
        Self { inner, rows: (0..rows).map(root).collect(), columns }
    }
}

fn times(mut values: Vec<Complex64>, factors: &[f64]) -> Vec<Complex64> {
    values.iter_mut().zip(factors).for_each(|(value, factor)| *value *= factor);
    values
}

impl Operator for Scaled {
    fn layout(&self) -> &Layout {
        self.inner.layout()
    }

    fn apply(&self, x: &(dyn Fn(usize) -> Complex64 + Sync)) -> Vec<Complex64> {
        times(self.inner.apply(&|k| x(k) * self.columns[k]), &self.rows)
    }

    fn adjoint_at(
        &self,
        y: &[Complex64],
        wanted: &(dyn Fn(usize) -> bool + Sync),
    ) -> Vec<Complex64> {
        times(self.inner.adjoint_at(&times(y.to_vec(), &self.rows), wanted), &self.columns)
    }

    fn adjoint_each(&self, vectors: Vec<Vec<Complex64>>) -> Vec<Vec<Complex64>> {
        let weighted = vectors.into_iter().map(|vector| times(vector, &self.rows)).collect();
        let products = self.inner.adjoint_each(weighted).into_iter();
        products.map(|product| times(product, &self.columns)).collect()
    }

    fn energies(&self, of_rows: &[f64], of_columns: &[f64]) -> Energies {
        let both = |factors: &[f64], weights: &[f64]| -> Vec<f64> {
            factors.iter().zip(weights).map(|(factor, weight)| factor * factor * weight).collect()
        };
        self.inner.energies(&both(&self.rows, of_rows), &both(&self.columns, of_columns))
    }

    fn column(&self, k: usize) -> Vec<Complex64> {
        let mut column = times(self.inner.column(k), &self.rows);
        column.iter_mut().for_each(|value| *value *= self.columns[k]);
        column
    }

    fn bytes(&self) -> usize {
        size_of_val(&self.rows[..]) + size_of_val(&self.columns[..])
    }
}
