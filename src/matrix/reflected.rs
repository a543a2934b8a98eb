//! H without one direction u of the measurements, as a free intercept leaves it. A reflection
//! turns u onto one row, which is then left empty; the noise stays white. H is not copied.

use super::layout::Layout;
use super::operator::{Energies, Operator};
use crate::scalar::Scalar;
use num_complex::Complex64;
use std::sync::Arc;

/// I − v·vᵀ/(1 + u_p), with v = u + e_p. It is its own inverse.
pub(crate) struct Reflection {
    /// u, of unit length.
    pub direction: Vec<f64>,
    /// p.
    pub pivot: usize,
}

impl Reflection {
    /// For the direction that a constant has among rows of these weights, of which one is above 0.
    pub fn of_constant(weights: &[f64]) -> Self {
        let total: f64 = weights.iter().sum();
        let pivot =
            (0..weights.len()).max_by(|&a, &b| weights[a].total_cmp(&weights[b])).unwrap_or(0);
        Self { direction: weights.iter().map(|weight| (weight / total).sqrt()).collect(), pivot }
    }

    fn normal(&self) -> impl Iterator<Item = f64> {
        self.direction.iter().enumerate().map(|(m, u)| u + f64::from(m == self.pivot))
    }

    fn gain(&self) -> f64 {
        (1.0 + self.direction[self.pivot]).recip()
    }

    pub fn apply<F: Scalar>(&self, vector: &mut [F]) {
        let along = vector
            .iter()
            .zip(self.normal())
            .fold(F::real(0.0), |sum, (value, v)| sum + value.scaled(v));
        let step = along.scaled(-self.gain());
        vector.iter_mut().zip(self.normal()).for_each(|(value, v)| *value += step.scaled(v));
    }

    /// Reflects, and empties the row that holds u.
    pub fn reduce(&self, mut vector: Vec<Complex64>) -> Vec<Complex64> {
        self.apply(&mut vector);
        vector[self.pivot] = Complex64::ZERO;
        vector
    }

    /// The adjoint of [`Self::reduce`].
    fn restore(&self, mut vector: Vec<Complex64>) -> Vec<Complex64> {
        vector[self.pivot] = Complex64::ZERO;
        self.apply(&mut vector);
        vector
    }
}

pub(super) struct Reflected {
    pub inner: Arc<dyn Operator>,
    pub reflection: Arc<Reflection>,
}

impl Operator for Reflected {
    fn layout(&self) -> &Layout {
        self.inner.layout()
    }

    fn apply(&self, x: &(dyn Fn(usize) -> Complex64 + Sync)) -> Vec<Complex64> {
        self.reflection.reduce(self.inner.apply(x))
    }

    fn adjoint_at(
        &self,
        y: &[Complex64],
        wanted: &(dyn Fn(usize) -> bool + Sync),
    ) -> Vec<Complex64> {
        self.inner.adjoint_at(&self.reflection.restore(y.to_vec()), wanted)
    }

    fn adjoint_each(&self, vectors: Vec<Vec<Complex64>>) -> Vec<Vec<Complex64>> {
        self.inner.adjoint_each(vectors.into_iter().map(|y| self.reflection.restore(y)).collect())
    }

    fn energies(&self, of_rows: &[f64], of_columns: &[f64]) -> Energies {
        let mut of_rows = of_rows.to_vec();
        of_rows[self.reflection.pivot] = 0.0;
        let normal: Vec<_> = self.reflection.normal().collect();
        energies_less(&*self.inner, &normal, self.reflection.gain(), &of_rows, of_columns)
    }

    fn column(&self, k: usize) -> Vec<Complex64> {
        self.reflection.reduce(self.inner.column(k))
    }

    fn bytes(&self) -> usize {
        size_of_val(&self.reflection.direction[..])
    }
}

/// A difference of energies that has fallen to this share has lost too many digits.
const CANCELLED: f64 = 1e-6;

/// The weighted energies of (I − `gain`·v·vᵀ)·H, in a few passes that keep a sparse H sparse.
pub(super) fn energies_less(
    h: &dyn Operator,
    v: &[f64],
    gain: f64,
    of_rows: &[f64],
    of_columns: &[f64],
) -> Energies {
    let whole = h.energies(of_rows, of_columns);
    let along = h.adjoint(&Vec::from_iter(v.iter().map(|v| Complex64::from(gain * v))));
    let weighted =
        h.adjoint(&Vec::from_iter(v.iter().zip(of_rows).map(|(v, w)| Complex64::from(v * w))));
    let length: f64 = v.iter().zip(of_rows).map(|(v, w)| v * v * w).sum();
    let column = |k: usize| {
        let change = along[k].norm_sqr() * length - 2.0 * (along[k].conj() * weighted[k]).re;
        let left = whole.columns[k] + of_columns[k] * change;
        if left >= CANCELLED * whole.columns[k] {
            return left;
        }
        let entries = h.column(k).into_iter().zip(v).zip(of_rows);
        let exact: f64 = entries.map(|((h, v), w)| w * (h - along[k].conj() * v).norm_sqr()).sum();
        // All that is left of a constant column is rounding.
        Some(of_columns[k] * exact).filter(|&exact| exact > 1e-24 * whole.columns[k]).unwrap_or(0.0)
    };
    let columns: Vec<_> = (0..of_columns.len()).map(column).collect();

    let across = h.apply(&|k| along[k] * of_columns[k]);
    let taken: f64 = along.iter().zip(of_columns).map(|(along, w)| w * along.norm_sqr()).sum();
    let typical = columns.iter().sum::<f64>() / v.len() as f64;
    let row = |m: usize| {
        let left = whole.rows[m] + of_rows[m] * v[m] * (v[m] * taken - 2.0 * across[m].re);
        if left >= CANCELLED * whole.rows[m] { left } else { typical }
    };
    Energies { rows: (0..v.len()).map(row).collect(), columns }
}
