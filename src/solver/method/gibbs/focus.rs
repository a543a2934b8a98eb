//! The small problem that is left when the sure non-zeros S are integrated out, and all columns but
//! the open ones W are dropped. With A the ridged Gram matrix of S, and B = A⁻¹·H_Sᴴ·H_W:
//!
//! ```text
//! L·Lᴴ = H_Wᴴ·H_W − H_Wᴴ·H_S·B      H' = Lᴴ      y' = L⁻¹·H_Wᴴ·(y − H_S·u)
//! ```
//!
//! Given x_W, the sure entries have the mean u − B·x_W and the covariance σ²·A⁻¹.

use crate::matrix::factor::Factored;
use crate::scalar::dot;
use crate::simd::leave_wide_registers;
use crate::solver::evidence::{
    LEAST_RIDGE, Marginal, Model, Scales, Support, inverse_diagonal, solve,
};
use crate::{Matrix, Precision};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Accum, Mat, Par, Side};
use nalgebra::DMatrix;
use num_complex::Complex64;

pub(super) struct Focus<F> {
    /// H', in whose units an entry is `matrix.scale` times as large.
    matrix: Matrix,
    y: Vec<Complex64>,
    /// u, B and the diagonal of σ²·A⁻¹.
    pub means: Vec<F>,
    pub slopes: Mat<F>,
    pub variances: Vec<f64>,
}

impl<F: Factored> Focus<F> {
    /// `sure` holds S. `None` if rounding leaves the open columns dependent.
    pub fn new(sure: &Support<'_, F>, open: &[usize]) -> Option<Self> {
        let model = &sure.model;
        let members = &sure.hypothesis.members;
        let Marginal { factor, mean: means } = sure.marginal();
        let gram = model.matrix.gram_columns::<F>(open);
        let across = Mat::from_fn(members.len(), open.len(), |i, j| gram[j][members[i].column]);
        let mut slopes = across.clone();
        solve(factor.as_ref(), slopes.as_mut());

        let mut left = Mat::from_fn(open.len(), open.len(), |i, j| gram[j][open[i]]);
        matmul(&mut left, Accum::Add, across.adjoint(), &slopes, F::real(-1.0), Par::Seq);
        for (j, &k) in open.iter().enumerate() {
            left[(j, j)] += F::real(10.0 * LEAST_RIDGE * model.energies[k]);
        }
        let llt = left.llt(Side::Lower).ok()?;
        let mut y = Mat::from_fn(open.len(), 1, |j, _| {
            model.correlation[open[j]] - dot(across.col_as_slice(j), &means)
        });
        solve_lower_triangular_in_place(llt.L(), y.as_mut(), Par::Seq);
        let inverse_diagonal = inverse_diagonal(factor.as_ref());
        leave_wide_registers();

        let entry = |m, k| if m <= k { llt.L()[(k, m)].conjugated() } else { F::real(0.0) };
        let h = DMatrix::from_fn(open.len(), open.len(), entry);
        let noise = sure.hypothesis.scales.noise;
        Some(Self {
            matrix: Matrix::from_dense(&h, Precision::F64).ok()?,
            y: y.col_as_slice(0).iter().map(|value| value.widen()).collect(),
            means,
            slopes,
            variances: inverse_diagonal.into_iter().map(|inverse| noise * inverse).collect(),
        })
    }

    /// An entry of the small problem over the same entry of the whole.
    pub fn unit(&self) -> f64 {
        self.matrix.scale
    }

    /// The small problem's model. The whole has far more to say of λ and the variances, so they are
    /// given.
    pub fn model(&self, whole: &Model<'_, F>, lambda: f64, scales: Scales) -> Model<'_, F> {
        let energies = &self.matrix.profile.energies.columns[..];
        Model {
            matrix: &self.matrix,
            y: &self.y,
            correlation: self.matrix.correlation(&self.y),
            energies,
            mean_energy: whole.mean_energy / self.unit().powi(2),
            columns: (0..energies.len()).collect(),
            rows: whole.rows,
            field: whole.field,
            is_nonnegative: whole.is_nonnegative,
            noise_share: whole.noise_share,
            lambda: Some(lambda),
            noise: Some(scales.noise),
            slab: Some(scales.slab * self.unit().powi(2)),
            limit: energies.len(),
            least_noise: whole.least_noise,
        }
    }
}
