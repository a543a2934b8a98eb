//! The inverse root of y's covariance, C = σ²·I + A·Aᴴ. No Gram matrix is formed, so that a weak
//! non-zero keeps its digits beside a strong one.

use crate::scalar::Scalar;
use crate::simd::leave_wide_registers;
use crate::solver::method::dense::{add_product, energy, scaled, thin_qr, times};
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Mat, MatMut, MatRef, Par};

pub(super) struct Whitening<F> {
    /// An orthonormal basis of A's columns, where those are few. Outside it, C is σ²·I.
    basis: Option<Mat<F>>,
    /// A in that basis.
    signal: Mat<F>,
    /// The Cholesky factor of C there.
    factor: Mat<F>,
    noise: f64,
    /// Rows that A and the vectors lack, since they are zero there.
    dropped_rows: usize,
}

impl<F: Scalar> Whitening<F> {
    pub fn new(signal: Mat<F>, noise: f64, dropped_rows: usize) -> Self {
        let (basis, signal) = match signal.ncols() {
            0 => (Some(signal), Mat::new()),
            count if 2 * count >= signal.nrows() => (None, signal),
            _ => {
                let (q, r) = thin_qr(signal.as_ref());
                (Some(q), r)
            }
        };
        Self { basis, signal, factor: Mat::new(), noise, dropped_rows }.with_noise(noise)
    }

    pub fn with_noise(self, noise: f64) -> Self {
        let (size, count) = self.signal.shape();
        if size == 0 {
            return Self { noise, ..self };
        }
        let stacked = Mat::from_fn(count + size, size, |i, j| match i.checked_sub(count) {
            None => self.signal[(j, i)].conjugated(),
            Some(i) => F::real(if i == j { noise.sqrt() } else { 0.0 }),
        });
        let factor = stacked.qr().thin_R().adjoint().to_owned();
        leave_wide_registers();
        Self { factor, noise, ..self }
    }

    /// Columns whose inner products are those of `x` under C⁻¹.
    pub fn apply(&self, x: MatRef<'_, F>) -> Mat<F> {
        self.through(x, |x| solve_lower_triangular_in_place(self.factor.as_ref(), x, Par::Seq))
    }

    /// C⁻¹·x, from the `whitened` x.
    pub fn finish(&self, whitened: MatRef<'_, F>) -> Mat<F> {
        self.through(whitened, |x| {
            solve_upper_triangular_in_place(self.factor.adjoint(), x, Par::Seq)
        })
    }

    /// `solve` within the basis, and a division by σ outside it.
    fn through(&self, x: MatRef<'_, F>, solve: impl Fn(MatMut<'_, F>)) -> Mat<F> {
        let Some(basis) = &self.basis else {
            let mut solved = x.to_owned();
            solve(solved.as_mut());
            leave_wide_registers();
            return solved;
        };
        let factor = self.noise.sqrt().recip();
        let within = times(basis.adjoint(), x);
        let mut change = within.clone();
        solve(change.as_mut());
        change -= scaled(within.as_ref(), |_| factor);
        let mut whole = scaled(x, |_| factor);
        add_product(whole.as_mut(), basis.as_ref(), change.as_ref(), 1.0);
        whole
    }

    /// The dimensions in which C is σ²·I.
    fn outside(&self) -> f64 {
        (self.basis.as_ref().map_or(0, |basis| basis.nrows() - basis.ncols()) + self.dropped_rows)
            as f64
    }

    pub fn log_determinant(&self) -> f64 {
        let within = (0..self.factor.nrows()).map(|j| self.factor[(j, j)].square().ln());
        within.sum::<f64>() + self.outside() * self.noise.ln()
    }

    /// σ times the factor's inverse.
    fn root(&self) -> Mat<F> {
        let size = self.factor.nrows();
        let mut root = scaled(Mat::identity(size, size).as_ref(), |_| self.noise.sqrt());
        solve_lower_triangular_in_place(self.factor.as_ref(), root.as_mut(), Par::Seq);
        root
    }

    /// The trace of σ²·C⁻¹: the degrees of freedom that a residual keeps.
    pub fn freedom(&self) -> f64 {
        energy(self.root().as_ref()) + self.outside()
    }

    /// That, and the trace of its square.
    pub fn traces(&self) -> [f64; 2] {
        let root = self.root();
        let inverse: Mat<F> = times(root.adjoint(), root.as_ref());
        [root, inverse].map(|own| energy(own.as_ref()) + self.outside())
    }
}
