//! H without the directions of the measurements that free covariates take up. Householder
//! reflections turn each direction onto one row, which is then left empty; the noise stays white. H is
//! not copied.

use super::layout::{Layout, Precision};
use super::operator::{Energies, Operator};
use super::projection::{Column, Projection};
use crate::cancel::checkpoint;
use crate::scalar::{add_scaled, dot};
use num_complex::Complex64;
use std::sync::Arc;

/// I − `gain`·v·vᴴ, which is its own adjoint.
pub(super) struct RankOne {
    pub v: Column,
    pub gain: f64,
}

fn apply_each<'a>(steps: impl IntoIterator<Item = &'a RankOne>, vector: &mut [Complex64]) {
    for RankOne { v, gain } in steps {
        add_scaled(vector, v, dot(v, vector) * -gain);
    }
}

pub(crate) struct Reflection {
    steps: Vec<RankOne>,
    /// The row that each direction is turned onto.
    pub pivots: Vec<usize>,
}

impl Reflection {
    /// For the `span` under these weights, in rows that are multiplied by their roots.
    pub fn of(span: &Projection, weight: impl Fn(usize) -> f64) -> Self {
        let (mut steps, mut pivots) = (Vec::new(), Vec::new());
        for direction in span.basis() {
            checkpoint();
            let rows = 0..direction.len();
            let mut u = Vec::from_iter(rows.clone().map(|m| direction[m] * weight(m).sqrt()));
            apply_each(&steps, &mut u);
            pivots.iter().for_each(|&m| u[m] = Complex64::ZERO);
            let pivot = rows.max_by(|&a, &b| u[a].norm_sqr().total_cmp(&u[b].norm_sqr()));
            let pivot = pivot.unwrap_or(0);
            let size = u[pivot].norm();
            u[pivot] *= 1.0 + size.recip();
            steps.push(RankOne { v: u.into(), gain: (1.0 + size).recip() });
            pivots.push(pivot);
        }
        Self { steps, pivots }
    }

    /// Reflects, and empties the rows that hold the directions.
    pub fn reduce(&self, mut vector: Vec<Complex64>) -> Vec<Complex64> {
        apply_each(&self.steps, &mut vector);
        self.pivots.iter().for_each(|&m| vector[m] = Complex64::ZERO);
        vector
    }

    /// The adjoint of [`Self::reduce`].
    pub fn restore(&self, mut vector: Vec<Complex64>) -> Vec<Complex64> {
        self.pivots.iter().for_each(|&m| vector[m] = Complex64::ZERO);
        apply_each(self.steps.iter().rev(), &mut vector);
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
        self.reflection.pivots.iter().for_each(|&m| of_rows[m] = 0.0);
        energies_after(&*self.inner, &self.reflection.steps, &of_rows, of_columns)
    }

    fn column(&self, k: usize) -> Vec<Complex64> {
        self.reflection.reduce(self.inner.column(k))
    }

    fn bytes(&self) -> usize {
        self.reflection.steps.iter().map(|step| size_of_val(&*step.v)).sum()
    }
}

/// A difference of energies that has fallen to this share has lost too many digits.
const CANCELLED: f64 = 1e-6;

/// The weighted energies of H after the `steps`, in a few passes for each that keep a sparse H sparse.
pub(super) fn energies_after(
    h: &dyn Operator,
    steps: &[RankOne],
    of_rows: &[f64],
    of_columns: &[f64],
) -> Energies {
    let mut left = h.energies(of_rows, of_columns);
    // The largest that each has been, which its rounding is relative to.
    let mut most = left.clone();
    for (done, RankOne { v, gain }) in steps.iter().enumerate() {
        checkpoint();
        let adjoint = |mut y: Vec<Complex64>| {
            apply_each(steps[..done].iter().rev(), &mut y);
            h.adjoint(&y)
        };
        let along = adjoint(v.iter().map(|v| v * gain).collect());
        let weighted = adjoint(v.iter().zip(of_rows).map(|(v, w)| v * w).collect());
        let length: f64 = v.iter().zip(of_rows).map(|(v, w)| v.norm_sqr() * w).sum();
        for (k, energy) in left.columns.iter_mut().enumerate() {
            let moved = along[k].norm_sqr() * length;
            *energy += of_columns[k] * (moved - 2.0 * (along[k].conj() * weighted[k]).re);
            most.columns[k] = most.columns[k].max(of_columns[k] * moved);
        }
        let mut across = h.apply(&|k| along[k] * of_columns[k]);
        apply_each(&steps[..done], &mut across);
        let taken: f64 = along.iter().zip(of_columns).map(|(along, w)| w * along.norm_sqr()).sum();
        for (m, energy) in left.rows.iter_mut().enumerate() {
            let moved = v[m].norm_sqr() * taken;
            *energy += of_rows[m] * (moved - 2.0 * (v[m].conj() * across[m]).re);
            most.rows[m] = most.rows[m].max(of_rows[m] * moved);
        }
    }
    // All that is left of a column that lies in the directions is rounding.
    let rounding = if h.layout().precision == Precision::F32 { 1e-14 } else { 1e-24 };
    for (k, energy) in left.columns.iter_mut().enumerate() {
        if *energy < CANCELLED * most.columns[k] {
            let mut column = h.column(k);
            apply_each(steps, &mut column);
            let exact = column.iter().zip(of_rows).map(|(h, w)| w * h.norm_sqr()).sum::<f64>();
            let exact = of_columns[k] * exact;
            *energy = if exact > rounding * most.columns[k] { exact } else { 0.0 };
        }
    }
    let typical = left.columns.iter().sum::<f64>() / of_rows.len() as f64;
    for (energy, most) in left.rows.iter_mut().zip(most.rows) {
        *energy = if *energy >= CANCELLED * most { *energy } else { typical };
    }
    left
}
