//! Which readings count, and a first look at them that no outlier can sway.

use super::design::Design;
use super::units::{ASSUMED_SNR, reading_size};
use super::{baseline, repeats};
use crate::matrix::combination;
use crate::solver::likelihood::NoiseModel;
use crate::solver::options::Options;
use crate::value::quantile;
use crate::{Error, Matrix};
use num_complex::Complex64;

/// A reading starts as an outlier when it is this many times as far from the median as this share are.
const FAR: f64 = 4.0;
const ORDINARY_SHARE: f64 = 0.75;
/// One that is farther than this is brought in to it. It stays an outlier, and its square stays
/// finite.
const FARTHEST: f64 = 1e9;

/// In the caller's units, and zero in a row that is left out.
pub(super) struct Readings {
    pub kept: Vec<bool>,
    pub observed: Vec<Complex64>,
    /// Less the covariates at their `levels`, and with a typical one in place of any that seem to be outliers.
    pub outliers_replaced: Vec<Complex64>,
    pub levels: Vec<Complex64>,
}

impl Readings {
    /// Where `y` is NaN it is missing.
    pub fn new(
        matrix: &Matrix,
        design: &Design,
        y: &[Complex64],
        options: &Options,
    ) -> Result<Self, Error> {
        let noise = options.noise_model();
        let mut kept: Vec<_> =
            (0..y.len()).map(|m| design.weight(m) > 0.0 && !y[m].is_nan()).collect();
        let mut observed = y.to_vec();
        match noise {
            NoiseModel::Poisson => check_counts(y, &kept)?,
            NoiseModel::Logistic => check_classes(y, &kept)?,
            NoiseModel::Sign => {
                to_signs(&mut observed, &mut kept, size_of_signs(matrix, design, options))
            }
            NoiseModel::Gaussian | NoiseModel::Robust | NoiseModel::Correlated => {}
        }
        if !kept.contains(&true) {
            return Err(Error::invalid(
                "y",
                "has no reading that is there and has a weight above 0",
            ));
        }
        // Equal rows have one class by chance.
        if !options.likelihood().has_classes {
            repeats::leave_out(matrix, &design.columns, y, &mut kept);
        }
        // An empty row measures nothing, so what it reads must not sway what is learned.
        let rows =
            Vec::from_iter((0..y.len()).filter(|&m| kept[m] && design.columns.sees(matrix, m)));
        let levels = if options.likelihood().determines_scale {
            baseline::levels(design, &observed, &rows, options)
        } else {
            vec![Complex64::ZERO; options.free_count()]
        };
        let fitted = combination(&design.columns.covariates, &levels, y.len());
        let left = Vec::from_iter(observed.iter().zip(&fitted).map(|(y, fitted)| y - fitted));
        let is_robust = options.likelihood().has_outliers;
        let centre = if is_robust { baseline::median(&left, &rows) } else { Complex64::ZERO };
        let distance = |m: usize| (left[m] - centre).norm();
        let distances = || rows.iter().map(|&m| distance(m)).filter(|&own| own > 0.0).collect();
        let reach = is_robust
            .then(|| quantile(distances(), ORDINARY_SHARE))
            .flatten()
            .map_or(f64::INFINITY, |usual| FAR * usual);
        let mut outliers_replaced = vec![Complex64::ZERO; y.len()];
        let mut bounded = outliers_replaced.clone();
        for &m in &rows {
            let excess = if is_robust { distance(m) / reach } else { 0.0 };
            outliers_replaced[m] = if excess > 1.0 { centre } else { left[m] };
            bounded[m] = if excess > FARTHEST {
                fitted[m] + centre + (left[m] - centre) * (FARTHEST / excess)
            } else {
                observed[m]
            };
        }
        Ok(Self { kept, observed: bounded, outliers_replaced, levels })
    }
}

fn check_counts(y: &[Complex64], kept: &[bool]) -> Result<(), Error> {
    let Some(m) = (0..y.len()).find(|&m| kept[m] && y[m].re < 0.0) else { return Ok(()) };
    Err(Error::invalid(
        "y",
        format!("has the count {} at [{m}]; with `noise: poisson` each must be 0 or more", y[m].re),
    ))
}

fn check_classes(y: &[Complex64], kept: &[bool]) -> Result<(), Error> {
    let mut read = (0..y.len()).filter(|&m| kept[m]);
    let problem = match read.clone().find(|&m| y[m].re != 0.0 && y[m].re != 1.0) {
        Some(m) => format!("has {} at [{m}]; with `noise: logistic` each must be 0 or 1", y[m].re),
        None => match read.next().filter(|&first| read.all(|m| y[m] == y[first])) {
            Some(m) => format!("is {} in every row; `noise: logistic` needs both classes", y[m].re),
            None => return Ok(()),
        },
    };
    Err(Error::invalid("y", problem))
}

/// One-bit data does not determine ‖x‖, so the solve starts from the size of H·x that the request
/// implies. That size changes with the units, as the answer must.
fn size_of_signs(matrix: &Matrix, design: &Design, options: &Options) -> f64 {
    let of_slab = options.fixed_slab().map(|slab| reading_size(design.matrix(matrix), slab));
    let of_noise = options.sigma2.map(|noise| (ASSUMED_SNR * noise / design.weight_unit).sqrt());
    [of_slab, of_noise].into_iter().flatten().find(|size| size.is_normal()).unwrap_or(1.0)
}

/// Among 0s and 1s, a 0 is the lower sign. Among both signs, it says nothing.
fn to_signs(y: &mut [Complex64], kept: &mut [bool], size: f64) {
    let has_negatives = y.iter().zip(&*kept).any(|(y, &kept)| kept && y.re.min(y.im) < 0.0);
    let sign = |part: f64| if part > 0.0 { size } else { -size };
    let is_complex = y.iter().any(|y| y.im.abs() > 0.0);
    for (y, kept) in y.iter_mut().zip(kept) {
        *kept &= !(has_negatives && *y == Complex64::ZERO);
        *y = Complex64::new(sign(y.re), if is_complex { sign(y.im) } else { 0.0 });
    }
}
