//! The seam between the solver and H: all that a linear map must answer.

use super::layout::Layout;
use crate::value::inner;
use num_complex::Complex64;
use std::any::Any;

/// A linear map from K entries to M measurements.
pub(crate) trait Operator: Any + Send + Sync {
    fn layout(&self) -> &Layout;

    /// H·x, with `x` giving each entry.
    fn apply(&self, x: &(dyn Fn(usize) -> Complex64 + Sync)) -> Vec<Complex64>;

    /// Hᴴ·y at the entries that are `wanted`. The others may be left zero.
    fn adjoint_at(
        &self,
        y: &[Complex64],
        wanted: &(dyn Fn(usize) -> bool + Sync),
    ) -> Vec<Complex64>;

    /// The energies, with each square of an entry weighted by its row and by its column.
    fn energies(&self, of_rows: &[f64], of_columns: &[f64]) -> Energies;

    /// Hᴴ·y.
    fn adjoint(&self, y: &[Complex64]) -> Vec<Complex64> {
        self.adjoint_at(y, &|_| true)
    }

    /// Column `k`. An operator that holds its entries has a faster way than this product.
    fn column(&self, k: usize) -> Vec<Complex64> {
        self.apply(&|j| f64::from(j == k).into())
    }

    /// Hᴴ times each of one or more vectors. No product's bits depend on the other vectors.
    fn adjoint_each(&self, vectors: Vec<Vec<Complex64>>) -> Vec<Vec<Complex64>> {
        vectors.iter().map(|vector| self.adjoint(vector)).collect()
    }

    /// The inner product of column `a` with column `b`.
    fn overlap(&self, a: usize, b: usize) -> Complex64 {
        inner(&self.column(a), &self.column(b))
    }

    /// An upper bound on the square of its largest singular value, if one is known.
    fn norm_squared_bound(&self) -> Option<f64> {
        None
    }

    /// The memory that it holds.
    fn bytes(&self) -> usize {
        self.layout().bytes() as usize
    }
}

/// The sums of squares of H's rows and of its columns.
#[derive(Clone)]
pub(crate) struct Energies {
    pub rows: Vec<f64>,
    pub columns: Vec<f64>,
}
