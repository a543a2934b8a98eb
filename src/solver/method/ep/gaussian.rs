//! EP's exact step: the posterior when every entry has a Gaussian prior of mean a and variance d.
//!
//! With C = σ²·I + H·diag(d)·Hᴴ, it needs α = C⁻¹·(y − H·a), Hᴴ·α, and each column's leverage
//! d·hᴴ·C⁻¹·h. Products are split into fixed strips, so the bits do not depend on the threads.

use crate::matrix::Reflection;
use crate::matrix::factor::{LEAST_NOISE, Reduced};
use crate::scalar::Scalar;
use crate::solver::evidence::STRIP;
use crate::solver::levels::LEAST_UNFITTED;
use crate::solver::prepare::Design;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::traits::Conjugate;
use faer::{Accum, Col, ColRef, Mat, MatMut, MatRef, Par};
use num_complex::Complex64;

pub(super) struct Gaussian<F> {
    /// y − H·a on the way in, α on the way out.
    pub residual: Col<F>,
    pub correlation: Col<F>,
    pub leverage: Vec<f64>,
    /// H·diag(√d) and C.
    whitened: Mat<F>,
    covariance: Mat<F>,
    scratch: MemBuffer,
}

impl<F: Scalar> Gaussian<F> {
    pub fn new(reduced: &Reduced<F>) -> Self {
        let (rank, cols) = reduced.h.shape();
        Self {
            residual: Col::zeros(rank),
            correlation: Col::zeros(cols),
            leverage: vec![0.0; cols],
            whitened: Mat::zeros(rank, cols),
            covariance: Mat::zeros(rank, rank),
            scratch: MemBuffer::new(cholesky_in_place_scratch::<F>(
                rank,
                Par::Seq,
                Default::default(),
            )),
        }
    }

    /// Solves, and returns the trace of C⁻¹.
    pub fn solve(&mut self, reduced: &Reduced<F>, variances: &[f64], noise: f64) -> f64 {
        let rank = reduced.h.nrows();
        for (k, variance) in variances.iter().enumerate() {
            let root = F::real(variance.sqrt());
            let column = self.whitened.col_as_slice_mut(k);
            column.iter_mut().zip(reduced.h.col_as_slice(k)).for_each(|(w, &h)| *w = h * root);
        }
        let whitened = self.whitened.as_ref();
        split(self.covariance.as_mut(), 0, STRIP, &|first, strip| {
            let across = whitened.subrows(first, strip.ncols()).adjoint();
            let lower = strip.get_mut(first.., ..);
            let down = whitened.get(first.., ..);
            matmul(lower, Accum::Replace, down, across, F::real(1.0), Par::Seq);
        });
        let trace: f64 = (0..rank).map(|i| self.covariance[(i, i)].widen().re).sum();
        let noise = noise.max(LEAST_NOISE * trace);
        (0..rank).for_each(|i| self.covariance[(i, i)] += F::real(noise));
        let stack = MemStack::new(&mut self.scratch);
        let plain = Default::default();
        if cholesky_in_place(self.covariance.as_mut(), plain, Par::Seq, stack, Default::default())
            .is_err()
        {
            return f64::NAN;
        }
        let factor = self.covariance.as_ref();
        split(self.whitened.as_mut(), 0, STRIP, &|_, strip| {
            solve_lower_triangular_in_place(factor, strip, Par::Seq)
        });
        for (k, leverage) in self.leverage.iter_mut().enumerate() {
            *leverage = self.whitened.col(k).squared_norm_l2();
        }
        solve_lower_triangular_in_place(factor, self.residual.as_mat_mut(), Par::Seq);
        solve_upper_triangular_in_place(factor.adjoint(), self.residual.as_mat_mut(), Par::Seq);
        multiply(as_slice(&mut self.correlation), reduced.h.adjoint(), self.residual.as_ref());
        (rank as f64 - self.leverage.iter().sum::<f64>()).max(1e-9) / noise
    }

    /// After [`Self::solve`]: each row of H with its error of prediction from the others, and the
    /// variance of that. `unexplained` is the part of y that the reduction left out.
    pub fn leave_one_out(
        &self,
        reduced: &Reduced<F>,
        design: &Design,
        unexplained: &Col<F>,
        noise: f64,
    ) -> Vec<(usize, F, f64)> {
        let rank = self.residual.nrows();
        // A basis of H's range, and then α.
        let mut columns =
            Mat::from_fn(reduced.rows.len(), rank + 1, |i, j| match i.checked_sub(rank) {
                _ if j < rank => F::real(f64::from(i == j)),
                Some(outside) => unexplained[outside].scaled(noise.recip()),
                None => self.residual[i],
            });
        reduced.rotate_back(&mut columns);
        let mut rows = reduced.rows.clone();
        if let Some(reflection) = &design.reflection {
            columns = unreflected(&columns, &rows, reflection, design.columns.covariates[0].len());
            rows.extend(&reflection.pivots);
        }
        let range = columns.subcols(0, rank);
        let mut whitened = range.adjoint().to_owned();
        solve_lower_triangular_in_place(self.covariance.as_ref(), whitened.as_mut(), Par::Seq);
        let row = |(i, &m): (usize, &usize)| {
            let free = design.projection.leverage(m);
            let outside = if reduced.rows.len() > rank {
                1.0 - free - range.row(i).squared_norm_l2()
            } else {
                0.0
            };
            let variance = (whitened.col(i).squared_norm_l2() + outside.max(0.0) / noise).recip();
            (variance.is_finite() && 1.0 - free > LEAST_UNFITTED)
                .then(|| (m, columns[(i, rank)].scaled(variance), variance))
        };
        rows.iter().enumerate().filter_map(row).collect()
    }
}

/// `columns` have a value for each of `rows`, among `all`. The result has one more for each pivot.
fn unreflected<F: Scalar>(
    columns: &Mat<F>,
    rows: &[usize],
    reflection: &Reflection,
    all: usize,
) -> Mat<F> {
    let mut result = Mat::zeros(rows.len() + reflection.pivots.len(), columns.ncols());
    for j in 0..columns.ncols() {
        let mut whole = vec![Complex64::ZERO; all];
        rows.iter().zip(columns.col_as_slice(j)).for_each(|(&m, value)| whole[m] = value.widen());
        let whole = reflection.restore(whole);
        let places =
            result.col_as_slice_mut(j).iter_mut().zip(rows.iter().chain(&reflection.pivots));
        places.for_each(|(value, &m)| *value = F::narrow(whole[m]));
    }
    result
}

/// `out = matrix·vector`.
pub(super) fn multiply<F: Scalar, G: Conjugate<Canonical = F> + Sync>(
    out: &mut [F],
    matrix: MatRef<'_, G>,
    vector: ColRef<'_, F>,
) {
    let product = |first: usize, strip: MatMut<'_, F>| {
        let rows = matrix.subrows(first, strip.ncols());
        matmul(
            strip.transpose_mut(),
            Accum::Replace,
            rows,
            vector.as_mat(),
            F::real(1.0),
            Par::Seq,
        );
    };
    // Strips of a column-major matrix must be long for its rows to stream well.
    split(faer::ColMut::from_slice_mut(out).as_mat_mut().transpose_mut(), 0, 8 * STRIP, &product);
}

pub(super) fn as_slice<F>(column: &mut Col<F>) -> &mut [F] {
    column.as_mut().try_as_col_major_mut().expect("a `Col` is contiguous").as_slice_mut()
}

type Work<'a, F> = dyn Fn(usize, MatMut<'_, F>) + Sync + 'a;

/// Calls `work` in parallel on strips of columns, with the index of each one's first.
fn split<F: Scalar>(matrix: MatMut<'_, F>, first: usize, width: usize, work: &Work<'_, F>) {
    if matrix.ncols() <= width {
        return work(first, matrix);
    }
    let middle = matrix.ncols().div_ceil(width) / 2 * width;
    let (left, right) = matrix.split_at_col_mut(middle);
    rayon::join(|| split(left, first, width, work), || split(right, first + middle, width, work));
}
