//! The Gaussian step on an active set S. With the sites' means a and the ridges r = σ²/variance:
//!
//! ```text
//! A = H_Sᴴ·H_S + diag(r) = L·Lᴴ      u = A⁻¹·(H_Sᴴ·y + r∘a)
//! ```
//!
//! For n members it takes O(n²·K), whatever M is, and gives every entry its exact message.

use super::super::site::Site;
use crate::Matrix;
use crate::matrix::factor::{Factored, LEAST_NOISE};
use crate::scalar::add_scaled;
use crate::simd::{Simd, leave_wide_registers};
use crate::solver::evidence::{STRIP, inverse_diagonal, solve, whiten};
use crate::solver::levels::LEAST_FREEDOM;
use faer::{Mat, MatMut, MatRef, Side};
use num_complex::Complex64;
use rayon::prelude::*;
use std::sync::Arc;

pub(super) struct Member<F> {
    pub column: usize,
    pub site: Site,
    /// Its column of HᴴH.
    pub gram: Arc<[F]>,
}

/// What the step makes of each entry without its own site.
pub(super) struct Cavities<F> {
    /// The energy of its column that the others leave unexplained.
    pub unexplained: Vec<f64>,
    /// That column's correlation with their residual.
    pub correlation: Vec<F>,
    /// The mean of each entry, which is 0 outside the set.
    pub means: Vec<Complex64>,
    /// The sum of the members' leverages.
    pub fitted: f64,
    /// The columns outside the set, in order.
    pub outside: Vec<usize>,
    /// L⁻¹·H_Sᴴ·h for each of those, as the rows of strips.
    whitened: Vec<Mat<F>>,
}

impl<F: Factored> Cavities<F> {
    /// `correlation` is Hᴴ·y. `None` if rounding has left A without a factor.
    pub fn of(
        matrix: &Matrix,
        correlation: &[F],
        members: &[Member<F>],
        noise: f64,
    ) -> Option<Self> {
        let size = members.len();
        let energies = &matrix.profile.energies.columns;
        let ridge =
            |own: &Member<F>| (noise / own.site.variance).max(LEAST_NOISE * energies[own.column]);
        let pull = |own: &Member<F>| F::narrow(own.site.mean * ridge(own));
        let mut slots = vec![None; energies.len()];
        members.iter().enumerate().for_each(|(slot, own)| slots[own.column] = Some(slot));
        let outside: Vec<_> = (0..slots.len()).filter(|&k| slots[k].is_none()).collect();

        let mut a = Mat::from_fn(size, size, |i, j| members[j].gram[members[i].column]);
        members.iter().enumerate().for_each(|(j, own)| a[(j, j)] += F::real(ridge(own)));
        let llt = a.llt(Side::Lower).ok()?;
        let mut means: Vec<_> =
            members.iter().map(|own| correlation[own.column] + pull(own)).collect();
        solve(llt.L(), MatMut::from_column_major_slice_mut(&mut means, size, 1));
        let of_strip = |strip| whitened_strip(llt.L(), members, strip);
        let (strips, inverse_diagonal) = rayon::join(
            || outside.par_chunks(STRIP).map(of_strip).collect::<Vec<_>>(),
            || inverse_diagonal(llt.L()),
        );
        leave_wide_registers();
        let (whitened, explained): (Vec<_>, Vec<_>) = strips.into_iter().unzip();

        let mut unexplained = energies.clone();
        outside.iter().zip(explained.concat()).for_each(|(&k, part)| unexplained[k] -= part);
        let mut correlation = correlation.to_vec();
        Simd::default().vectorise(
            #[inline(always)]
            || {
                for (own, mean) in members.iter().zip(&means) {
                    add_scaled(&mut correlation, &own.gram, mean.scaled(-1.0));
                }
            },
        );
        let mut fitted = 0.0;
        for ((own, mean), inverse) in members.iter().zip(&means).zip(inverse_diagonal) {
            unexplained[own.column] = inverse.recip() - ridge(own);
            correlation[own.column] = mean.scaled(inverse.recip()) - pull(own);
            fitted += 1.0 - ridge(own) * inverse;
        }
        for (left, energy) in unexplained.iter_mut().zip(energies) {
            *left = left.max(LEAST_FREEDOM * energy);
        }

        let mean = |k: usize| slots[k].map_or(Complex64::ZERO, |slot| means[slot].widen());
        let means = (0..slots.len()).map(mean).collect();
        Some(Self { unexplained, correlation, means, fitted, outside, whitened })
    }

    /// The part of two columns' inner product that the members explain. `None` if one is a member.
    pub fn explained_overlap(&self, columns: [usize; 2]) -> Option<F> {
        let [a, b] = columns.map(|k| self.outside.binary_search(&k).ok());
        let [a, b] = [a?, b?].map(|i| self.whitened[i / STRIP].row(i % STRIP));
        Some(a.iter().zip(b.iter()).fold(F::real(0.0), |sum, (&a, &b)| sum + a.conjugated() * b))
    }
}

/// L⁻¹·H_Sᴴ·h for each of `columns`, and its energy.
fn whitened_strip<F: Factored>(
    factor: MatRef<'_, F>,
    members: &[Member<F>],
    columns: &[usize],
) -> (Mat<F>, Vec<f64>) {
    let mut rows = Mat::zeros(columns.len(), members.len());
    for (j, member) in members.iter().enumerate() {
        let into = rows.col_as_slice_mut(j).iter_mut().zip(columns);
        into.for_each(|(overlap, &k)| *overlap = member.gram[k].conjugated());
    }
    let energies = whiten(factor, &mut rows);
    (rows, energies)
}
