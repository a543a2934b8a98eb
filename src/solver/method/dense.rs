//! The few dense operations that the block sampler and the tones are made of. Each is on one thread,
//! and leaves the registers ready for scalar code.

use crate::scalar::Scalar;
use crate::simd::leave_wide_registers;
use faer::linalg::matmul::matmul;
use faer::traits::Conjugate;
use faer::{Accum, Mat, MatMut, MatRef, Par, Side};

/// a·b, where either may be an adjoint.
pub(super) fn times<F: Scalar>(
    a: MatRef<'_, impl Conjugate<Canonical = F>>,
    b: MatRef<'_, impl Conjugate<Canonical = F>>,
) -> Mat<F> {
    let mut product = Mat::zeros(a.nrows(), b.ncols());
    add_product(product.as_mut(), a, b, 1.0);
    product
}

/// `sum` ← `sum` + `factor`·a·b.
pub(super) fn add_product<F: Scalar>(
    sum: MatMut<'_, F>,
    a: MatRef<'_, impl Conjugate<Canonical = F>>,
    b: MatRef<'_, impl Conjugate<Canonical = F>>,
    factor: f64,
) {
    matmul(sum, Accum::Add, a, b, F::real(factor), Par::Seq);
    leave_wide_registers();
}

/// With each column times its `factor`.
pub(super) fn scaled<F: Scalar>(a: MatRef<'_, F>, factor: impl Fn(usize) -> f64) -> Mat<F> {
    let mut copy = a.to_owned();
    for j in 0..a.ncols() {
        let factor = factor(j);
        copy.col_as_slice_mut(j).iter_mut().for_each(|value| *value = value.scaled(factor));
    }
    copy
}

/// These columns of `a`.
pub(super) fn gathered<F: Scalar>(a: &Mat<F>, columns: &[usize]) -> Mat<F> {
    let mut copy = Mat::zeros(a.nrows(), columns.len());
    for (j, &k) in columns.iter().enumerate() {
        copy.col_as_slice_mut(j).copy_from_slice(a.col_as_slice(k));
    }
    copy
}

/// The squared length of each column.
pub(super) fn energies<F: Scalar>(a: MatRef<'_, F>) -> Vec<f64> {
    let all = a.col_iter().map(|column| column.squared_norm_l2()).collect();
    leave_wide_registers();
    all
}

/// The sum of all squares.
pub(super) fn energy<F: Scalar>(a: MatRef<'_, F>) -> f64 {
    energies(a).into_iter().sum()
}

/// The eigenvectors of a Hermitian matrix, from that of the largest eigenvalue down. One that is not
/// finite keeps its own axes, so that the failure shows in what is computed from them.
pub(super) fn eigenvectors<F: Scalar>(a: MatRef<'_, F>) -> Mat<F> {
    let size = a.nrows();
    let found = (size > 1).then(|| a.self_adjoint_eigen(Side::Lower).ok()).flatten();
    leave_wide_registers();
    found.map_or_else(|| Mat::identity(size, size), |own| own.U().reverse_cols().to_owned())
}

/// Q and R, each with no more columns than it needs.
pub(super) fn thin_qr<F: Scalar>(a: MatRef<'_, F>) -> (Mat<F>, Mat<F>) {
    let qr = a.qr();
    let factors = (qr.compute_thin_Q(), qr.thin_R().to_owned());
    leave_wide_registers();
    factors
}

/// Orthogonal columns B with B·Bᴴ = A·Aᴴ, the longest first, and V with A = B·Vᴴ. Only unitary
/// factors touch A, so its small directions keep their digits.
pub(super) fn principal_components<F: Scalar>(a: MatRef<'_, F>) -> (Mat<F>, Mat<F>) {
    if a.ncols() <= a.nrows() {
        let mixing = eigenvectors(times(a.adjoint(), a).as_ref());
        return (times(a, mixing.as_ref()), mixing);
    }
    let (q, r) = thin_qr(a.adjoint().to_owned().as_ref());
    let (components, mixing) = principal_components(r.adjoint().to_owned().as_ref());
    (components, times(q.as_ref(), mixing.as_ref()))
}
