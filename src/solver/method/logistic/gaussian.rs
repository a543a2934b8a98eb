//! The posterior under the rows' sites, where each entry has a Gaussian prior of mean zero.

use crate::cancel::{Cancel, checkpoint};
use crate::solver::levels::{LEAST_FREEDOM, LEAST_UNFITTED};
use crate::solver::method::dense::{add_product, energies, times};
use crate::solver::method::ridge::Ridge;
use crate::solver::prior::Message;
use crate::solver::search::factor_for_freedom;
use crate::solver::state::State;
use crate::{Error, Matrix};
use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Accum, Mat, MatRef, Par, Side};
use num_complex::Complex64;

/// What the rows say of each entry, and the other rows of each row.
pub(super) struct Seen {
    pub messages: Vec<Message>,
    pub rows: Vec<LeftOut>,
}

pub(super) struct LeftOut {
    pub row: usize,
    /// Of the other rows' prediction, without the site's own.
    pub variance: f64,
    /// The site's reading less that prediction, over the variance of both.
    pub pull: f64,
}

/// H with its columns scaled. One that is not measured is zero.
pub(super) fn entries(
    whole: &Matrix,
    state: &State,
    cancel: Cancel<'_>,
) -> Result<Mat<f64>, Error> {
    let design = &state.problem.design;
    let energies = &design.matrix(whole).profile.energies.columns;
    let mut h = Mat::zeros(whole.rows(), whole.cols());
    for k in (0..whole.cols()).filter(|&k| energies[k] > 0.0) {
        cancel.check()?;
        let column = h.col_as_slice_mut(k).iter_mut().zip(whole.operator.column(k));
        column.for_each(|(entry, value)| *entry = value.re * design.columns.scale(k));
    }
    Ok(h)
}

/// By a factorisation on the shorter side of the `entries`. In B and y, the rows have noise of variance 1
/// and no part along the covariates, and the entries a prior of variance 1.
pub(super) fn exactly(entries: &Mat<f64>, state: &State, variances: &[f64]) -> Seen {
    let (rows, cols) = entries.shape();
    let noise = &state.noise;
    let roots = Vec::from_iter((0..rows).map(|m| (noise.weight(m) / noise.variance).sqrt()));
    let deviations = Vec::from_iter(variances.iter().map(|own| own.sqrt()));
    let projection = state.problem.design.columns.projection(|m| roots[m] * roots[m]);
    let basis = Vec::from_iter(projection.basis());
    let free = Mat::from_fn(rows, basis.len(), |m, j| basis[j][m].re * roots[m]);
    let projected = |mut values: Mat<f64>| {
        let along = times(free.transpose(), values.as_ref());
        add_product(values.as_mut(), free.as_ref(), along.as_ref(), -1.0);
        values
    };
    let b = projected(Mat::from_fn(rows, cols, |m, k| roots[m] * entries[(m, k)] * deviations[k]));
    let y = projected(Mat::from_fn(rows, 1, |m, _| roots[m] * noise.readings()[m].re));

    // What is left of y, the share of each row that is left unfitted, and each column's leverage.
    let (residual, unfitted, leverages) = if rows <= cols {
        let (root, whitened) = inverse_root(b.as_ref());
        let residual = times(root.transpose(), times(root.as_ref(), y.as_ref()).as_ref());
        (residual, energies(root.as_ref()), energies(whitened.as_ref()))
    } else {
        let (root, whitened) = inverse_root(b.transpose());
        let residual =
            &y - times(whitened.transpose(), times(whitened.as_ref(), y.as_ref()).as_ref());
        let rest = |shares: Vec<f64>| shares.into_iter().map(|own| (1.0 - own).max(0.0)).collect();
        (residual, rest(energies(whitened.as_ref())), rest(energies(root.as_ref())))
    };
    let correlation: Mat<f64> = times(b.transpose(), residual.as_ref());
    crate::simd::leave_wide_registers();
    let message = |k: usize| {
        let freedom = (1.0 - leverages[k]).max(LEAST_FREEDOM);
        let shift = Complex64::from(correlation[(k, 0)] / deviations[k] / freedom);
        Message { precision: leverages[k] / (variances[k] * freedom), shift }
    };
    let left_out = |row: usize| {
        let of_covariates = projection.leverage(row);
        let unfitted = (unfitted[row] - of_covariates).max(LEAST_FREEDOM);
        let variance = (unfitted.recip() - 1.0).max(0.0) / roots[row].powi(2);
        let is_predicted = roots[row] > 0.0 && 1.0 - of_covariates > LEAST_UNFITTED;
        is_predicted.then(|| LeftOut { row, variance, pull: residual[(row, 0)] * roots[row] })
    };
    Seen {
        messages: (0..cols).map(message).collect(),
        rows: (0..rows).filter_map(left_out).collect(),
    }
}

/// With L·Lᵀ = I + A·Aᵀ, L⁻¹ and L⁻¹·A. They are NaN if A is not finite.
fn inverse_root(a: MatRef<'_, f64>) -> (Mat<f64>, Mat<f64>) {
    use BlockStructure::{Rectangular, TriangularLower};
    let size = a.nrows();
    let mut gram = Mat::identity(size, size);
    matmul(
        &mut gram,
        TriangularLower,
        Accum::Add,
        a,
        Rectangular,
        a.transpose(),
        Rectangular,
        1.0,
        Par::Seq,
    );
    checkpoint();
    let mut root = Mat::identity(size, size);
    match gram.llt(Side::Lower) {
        Ok(factor) => solve_lower_triangular_in_place(factor.L(), root.as_mut(), Par::Seq),
        Err(_) => root.fill(f64::NAN),
    }
    checkpoint();
    let mut whitened = Mat::zeros(size, a.ncols());
    matmul(
        &mut whitened,
        Rectangular,
        Accum::Replace,
        &root,
        TriangularLower,
        a,
        Rectangular,
        1.0,
        Par::Seq,
    );
    (root, whitened)
}

/// By conjugate gradients. The means are exact, and the variances are right on average.
pub(super) fn by_products(
    whole: &Matrix,
    state: &State,
    variances: &[f64],
    ridge: &mut Ridge,
    cancel: Cancel<'_>,
) -> Result<Seen, Error> {
    let weights = Vec::from_iter((0..whole.rows()).map(|m| state.noise.weight(m)));
    let design = state.problem.design.reweighted(whole, &weights);
    let (matrix, readings) = (design.matrix(whole), state.noise.readings());
    let noise = state.noise.variance;
    let ratios = Vec::from_iter(variances.iter().map(|own| own / noise));
    let usual = crate::value::quantile(ratios.clone(), 0.5).unwrap_or(0.0);
    let solved = ridge.solve(matrix, &design.whiten(&readings.into()), (&ratios, usual), cancel)?;
    let unexplained = solved.unexplained(matrix, &ratios);
    let gain = |k: usize| 1.0 + ratios[k] * unexplained[k];
    let message = |k: usize| Message {
        precision: unexplained[k] / noise,
        shift: solved.correlation[k] * gain(k) / noise,
    };

    let mut fitted = design.columns.predict(whole, &|k| solved.correlation[k] * ratios[k]);
    design.projection.complete(&mut fitted, readings);
    // An entry's variance given the others is what it adds to a row's.
    let given_others = |k: usize| variances[k] / gain(k) * design.columns.scale(k).powi(2);
    let given_others = Vec::from_iter((0..ratios.len()).map(given_others));
    let spreads = whole.operator.energies(&vec![1.0; whole.rows()], &given_others).rows;
    let rows =
        (0..whole.rows()).filter(|&m| design.weight(m) > 0.0 && design.columns.sees(whole, m));
    let parameters: f64 = (0..ratios.len()).map(|k| 1.0 - gain(k).recip()).sum();
    let parts = rows.clone().map(|m| [noise / design.weight(m), spreads[m]]);
    let factor = factor_for_freedom(parts, rows.clone().count() as f64 - parameters);
    let left_out = |row: usize| {
        let own = noise / design.weight(row);
        let leverage = design.projection.leverage(row).min(1.0 - LEAST_FREEDOM);
        let variance = (factor * spreads[row] + leverage * own) / (1.0 - leverage);
        LeftOut { row, variance, pull: (readings[row] - fitted[row]).re / own }
    };
    Ok(Seen {
        messages: (0..ratios.len()).map(message).collect(),
        rows: rows.map(left_out).collect(),
    })
}
