//! A first estimate of the covariates' part of y, so that a large one costs no digits, and no outlier
//! is hidden by it.

use super::design::Design;
use crate::matrix::combination;
use crate::solver::options::Options;
use crate::value::quantile;
use num_complex::Complex64;

/// Reweighted fits, after which outliers have lost their pull.
const ROBUST_FITS: usize = 8;

/// Of each part of the `values` in these `rows`.
pub(super) fn median(values: &[Complex64], rows: &[usize]) -> Complex64 {
    let of = |part: fn(Complex64) -> f64| {
        quantile(rows.iter().map(|&m| part(values[m])).collect(), 0.5).unwrap_or(0.0)
    };
    Complex64::new(of(|y| y.re), of(|y| y.im))
}

/// The coefficients, from the readings in these `rows`. The intercept's starts at their median, which
/// leaves exactly nothing of a constant y.
pub(super) fn levels(
    design: &Design,
    y: &[Complex64],
    rows: &[usize],
    options: &Options,
) -> Vec<Complex64> {
    let covariates = &design.columns.covariates;
    let mut levels = vec![Complex64::ZERO; covariates.len()];
    let has_ones = options.intercept && options.filtered_ones.is_none();
    if has_ones {
        levels[0] = median(y, rows);
    }
    if levels.len() == usize::from(has_ones) {
        return levels;
    }
    let is_robust = options.likelihood().has_outliers;
    for _ in 0..if is_robust { ROBUST_FITS } else { 1 } {
        let fitted = combination(covariates, &levels, y.len());
        let mut left = vec![Complex64::ZERO; y.len()];
        rows.iter().for_each(|&m| left[m] = y[m] - fitted[m]);
        let distances = rows.iter().map(|&m| left[m].norm()).filter(|&distance| distance > 0.0);
        let Some(usual) = quantile(distances.collect(), 0.5) else { break };
        let mut weights = vec![0.0; y.len()];
        for &m in rows {
            // Cauchy's weight, under which a reading pulls less the farther out it is.
            let excess = if is_robust { (left[m] / usual).norm_sqr() } else { 0.0 };
            weights[m] = design.weight(m) / (1.0 + excess);
        }
        let steps = design.columns.projection(|m| weights[m]).take_out(&mut left);
        levels.iter_mut().zip(steps).for_each(|(level, step)| *level += step);
    }
    levels
}
