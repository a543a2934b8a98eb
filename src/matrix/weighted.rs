//! diag(√w)·H, which turns rows of uneven noise into rows of even noise. H is not copied.

use super::layout::Layout;
use super::operator::{Energies, Operator};
use num_complex::Complex64;
use std::sync::Arc;

pub(super) struct Weighted {
    inner: Arc<dyn Operator>,
    roots: Vec<f64>,
}

impl Weighted {
    pub fn new(inner: Arc<dyn Operator>, weights: &[f64]) -> Self {
        Self { inner, roots: weights.iter().map(|weight| weight.sqrt()).collect() }
    }

    fn weigh(&self, mut y: Vec<Complex64>) -> Vec<Complex64> {
        y.iter_mut().zip(&self.roots).for_each(|(value, root)| *value *= root);
        y
    }
}

impl Operator for Weighted {
    fn layout(&self) -> &Layout {
        self.inner.layout()
    }

    fn apply(&self, x: &(dyn Fn(usize) -> Complex64 + Sync)) -> Vec<Complex64> {
        self.weigh(self.inner.apply(x))
    }

    fn adjoint_at(
        &self,
        y: &[Complex64],
        wanted: &(dyn Fn(usize) -> bool + Sync),
    ) -> Vec<Complex64> {
        self.inner.adjoint_at(&self.weigh(y.to_vec()), wanted)
    }

    fn energies(&self, weights: &[f64]) -> Energies {
        let both = self.roots.iter().zip(weights).map(|(root, weight)| root * root * weight);
        self.inner.energies(&both.collect::<Vec<_>>())
    }

    fn column(&self, k: usize) -> Vec<Complex64> {
        self.weigh(self.inner.column(k))
    }

    fn bytes(&self) -> usize {
        size_of_val(&self.roots[..])
    }
}
