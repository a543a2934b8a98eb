//! EP's exact step: the posterior when every entry has a Gaussian prior of mean a and variance d.
//!
//! With C = σ²·I + H·diag(d)·Hᴴ, it needs α = C⁻¹·(y − H·a), Hᴴ·α, and each column's leverage
//! d·hᴴ·C⁻¹·h. Products are split into fixed strips, so the bits do not depend on the threads.

use super::Scalar;
use super::system::System;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::traits::Conjugate;
use faer::{Accum, Col, ColRef, Mat, MatMut, MatRef, Par};

/// The width of a strip.
const STRIP: usize = 96;

pub(super) struct Gaussian<F> {
    /// y − H·a on the way in, α on the way out.
    pub residual: Col<F>,
    pub correlation: Col<F>,
    pub leverage: Vec<f64>,
    rotated: Col<F>,
    /// H·diag(√d) and C, unless the variance is shared.
    whitened: Mat<F>,
    covariance: Mat<F>,
    scratch: MemBuffer,
}

impl<F: Scalar> Gaussian<F> {
    pub fn new(system: &System<F>, shared: bool) -> Self {
        let (rank, cols) = system.h.shape();
        let size = if shared { 0 } else { rank };
        Self {
            residual: Col::zeros(rank),
            correlation: Col::zeros(cols),
            leverage: vec![0.0; cols],
            rotated: Col::zeros(rank),
            whitened: Mat::zeros(size, cols),
            covariance: Mat::zeros(size, size),
            scratch: MemBuffer::new(cholesky_in_place_scratch::<F>(
                size,
                Par::Seq,
                Default::default(),
            )),
        }
    }

    /// Solves with a variance for each entry, and returns the trace of C⁻¹.
    pub fn full(&mut self, system: &System<F>, variances: &[f64], noise: f64) -> f64 {
        let rank = system.h.nrows();
        for (k, variance) in variances.iter().enumerate() {
            let (root, column) = (F::real(variance.sqrt()), self.whitened.col_as_slice_mut(k));
            column.iter_mut().zip(system.h.col_as_slice(k)).for_each(|(w, &h)| *w = h * root);
        }
        let whitened = self.whitened.as_ref();
        split(self.covariance.as_mut(), 0, STRIP, &|first, strip| {
            let across = whitened.subrows(first, strip.ncols()).adjoint();
            let (lower, down) = (strip.get_mut(first.., ..), whitened.get(first.., ..));
            matmul(lower, Accum::Replace, down, across, F::real(1.0), Par::Seq);
        });
        // Below this, rounding would decide whether C is positive definite.
        let trace: f64 = (0..rank).map(|i| self.covariance[(i, i)].widen().re).sum();
        let noise = noise.max(1e-14 * trace);
        (0..rank).for_each(|i| self.covariance[(i, i)] += F::real(noise));
        let (stack, plain) = (MemStack::new(&mut self.scratch), Default::default());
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
        multiply(&mut self.correlation, system.h.adjoint(), self.residual.as_ref());
        (rank as f64 - self.leverage.iter().sum::<f64>()).max(1e-9) / noise
    }

    /// Solves with one variance for all entries, and returns the trace of C⁻¹.
    pub fn shared(&mut self, system: &System<F>, variance: f64, noise: f64) -> f64 {
        let spectrum = system.spectrum();
        multiply(&mut self.rotated, spectrum.vectors.adjoint(), self.residual.as_ref());
        let noise = noise.max(1e-14 * variance * spectrum.values.iter().sum::<f64>());
        let (mut trace, mut leverage) = (0.0, 0.0);
        for (i, value) in spectrum.values.iter().enumerate() {
            let gain = (noise + variance * value).recip();
            self.rotated[i] *= F::real(gain);
            (trace, leverage) = (trace + gain, leverage + variance * value * gain);
        }
        multiply(&mut self.residual, spectrum.vectors.as_ref(), self.rotated.as_ref());
        multiply(&mut self.correlation, system.h.adjoint(), self.residual.as_ref());
        let measured = system.norms.iter().filter(|&&norm| norm > 0.0).count();
        self.leverage.fill(leverage / measured as f64);
        trace
    }
}

/// `out = matrix·vector`.
pub(super) fn multiply<F: Scalar, G: Conjugate<Canonical = F> + Sync>(
    out: &mut Col<F>,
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
    split(out.as_mat_mut().transpose_mut(), 0, 8 * STRIP, &product);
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
