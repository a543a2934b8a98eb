//! Vectors that have one support, on one scale and reduced to their principal components. Their
//! likelihood depends only on their covariance, so no more than M columns stand for any number.

use super::dense::{energies, energy, principal_components, scaled, times};
use crate::Matrix;
use crate::scalar::Scalar;
use crate::solver::levels::{DECISIVE, SIGNIFICANT};
use crate::solver::prepare::Problem;
use crate::solver::prior::Field;
use crate::value::quantile;
use faer::{Mat, MatRef};
use std::ops::RangeInclusive;
use std::sync::Arc;

/// Until their noise is known, vectors are brought within these multiples of the median one's length.
/// A far longer one would be all that the first search sees.
const FIRST_LENGTHS: RangeInclusive<f64> = 1e-4..=3.0;
/// Below this share of the power, what a covariance's factors leave of σ² is rounding.
const LEAST_NOISE: f64 = 1e-12;

/// A component with less than this share of the first one's energy is rounding.
const ROUNDING: f64 = 1e-20;
/// The most times that the vectors are put on new scales. Each search fits the noisiest a little less.
pub(super) const MOST_EVENINGS: usize = 5;

pub(super) struct Snapshots<F> {
    /// The rows that measure something.
    pub rows: Vec<usize>,
    /// The components on those rows, the strongest first.
    pub y: Mat<F>,
    /// A row for each vector, which is its scale times `y` times that row's adjoint.
    pub mixing: Mat<F>,
    /// Each vector's own units over the common ones, or 0 for a vector of zeros.
    pub scales: Vec<f64>,
    /// How many are independent, and at least 1.
    pub count: f64,
    /// σ² if it is given, and the least that it may be.
    pub noise: Option<f64>,
    pub least_noise: f64,
    /// Whether the request gives a variance, which holds for all vectors alike.
    is_fixed: bool,
}

impl<F: Scalar> Snapshots<F> {
    /// The `problems` have the same rows. `has_given_slab` is of their request.
    pub fn new(matrix: &Matrix, problems: &[Arc<Problem>], has_given_slab: bool) -> Self {
        let energies = &problems[0].matrix(matrix).profile.energies.rows;
        let rows = Vec::from_iter((0..energies.len()).filter(|&m| energies[m] > 0.0));
        let is_fixed = has_given_slab || problems[0].noise.is_some();
        let length = |own: &Arc<Problem>| {
            let squares = rows.iter().map(|&m| own.y[m].norm_sqr());
            (squares.sum::<f64>() / own.rows).sqrt()
        };
        let lengths = Vec::from_iter(problems.iter().map(length));
        let in_callers = |t: usize| lengths[t] * problems[t].units.y;
        let read = (0..problems.len()).filter(|&t| lengths[t] > 0.0);
        let median = quantile(read.map(in_callers).collect(), 0.5).unwrap_or(1.0);
        let scale = |t: usize| {
            let ratio = in_callers(t) / median;
            let bounded = ratio.clamp(*FIRST_LENGTHS.start(), *FIRST_LENGTHS.end());
            if lengths[t] > 0.0 { lengths[t] / if is_fixed { ratio } else { bounded } } else { 0.0 }
        };
        let scales = (0..problems.len()).map(scale).collect();
        Self::with_scales(problems, rows, scales, is_fixed)
    }

    fn with_scales(
        problems: &[Arc<Problem>],
        rows: Vec<usize>,
        scales: Vec<f64>,
        is_fixed: bool,
    ) -> Self {
        let value = |m: usize, t: usize| match scales[t] {
            0.0 => F::real(0.0),
            scale => F::narrow(problems[t].y[rows[m]] / scale),
        };
        let all = Mat::from_fn(rows.len().max(1), problems.len(), |m, t| {
            if rows.is_empty() { F::real(0.0) } else { value(m, t) }
        });
        let (y, mixing) = principal_components(all.as_ref());
        let read = || problems.iter().zip(&scales).filter(|(_, scale)| **scale > 0.0);
        let vectors = read().count().max(1);
        let strengths = energies(y.as_ref());
        let rank = strengths.iter().filter(|&&own| own > ROUNDING * strengths[0]).count().max(1);
        // Vectors that are exact combinations of the others repeat their noise too, and add nothing.
        let count = if rank < y.ncols().min(vectors) { rank } else { vectors };
        let (kept, factor) = (y.ncols().min(count), (count as f64 / vectors as f64).sqrt());
        let floors = read().map(|(own, scale)| own.noise_floor / scale / scale);
        let power = strengths.iter().sum::<f64>() / (y.nrows() * vectors) as f64;
        Self {
            y: scaled(y.subcols(0, kept), |_| factor),
            mixing: scaled(mixing.subcols(0, kept), |_| factor.recip()),
            count: count as f64,
            noise: read().next().and_then(|(own, scale)| Some(own.noise? / scale / scale)),
            least_noise: floors.fold((LEAST_NOISE * power).max(1e-100), f64::max),
            rows,
            scales,
            is_fixed,
        }
    }

    /// The mean square of a reading.
    pub fn power(&self) -> f64 {
        energy(self.y.as_ref()) / (self.y.nrows() as f64 * self.count)
    }

    /// The same vectors on scales that make their noise even, or `None` if these do. `residuals` are
    /// those of the components, under this `noise`, and each vector's has this much `freedom`.
    pub fn evened(
        &self,
        problems: &[Arc<Problem>],
        residuals: MatRef<'_, F>,
        freedom: f64,
        noise: f64,
    ) -> Option<Self> {
        // With no noise, the residuals are rounding.
        if self.is_fixed || problems.len() < 2 || noise < 1e3 * self.least_noise {
            return None;
        }
        let left = energies(times(residuals, self.mixing.adjoint()).as_ref());
        let read = Vec::from_iter((0..left.len()).filter(|&t| self.scales[t] > 0.0));
        let log_unit = |t: usize| (self.scales[t] * problems[t].units.y).ln();
        let log_noise = |t: usize| left[t].max(f64::MIN_POSITIVE).ln() + 2.0 * log_unit(t);
        let logs = Vec::from_iter(read.iter().map(|&t| log_noise(t)));
        let shape = Field::of(F::COMPLEX).exponent() * freedom.max(1.0);
        let (mean, shrinkage) = unevenness(&logs, shape);
        let level = read.iter().map(|&t| log_unit(t)).sum::<f64>() / read.len() as f64;
        let wanted = |t: usize| level + 0.5 * shrinkage * (log_noise(t) - mean);
        let is_near = |&t: &usize| (wanted(t) - log_unit(t)).abs() < 0.1;
        if read.iter().all(is_near) {
            return None;
        }
        let mut scales = self.scales.clone();
        read.iter().for_each(|&t| scales[t] *= (wanted(t) - log_unit(t)).exp());
        // The scales keep their mean, so a floor that a method has raised still holds.
        let even = Self::with_scales(problems, self.rows.clone(), scales, false);
        Some(Self { least_noise: even.least_noise.max(self.least_noise), ..even })
    }
}

/// The mean of the `logs` of variances that each have this gamma `shape`, and the share of their
/// scatter that is not chance. It is 0 unless Bartlett's test tells them apart.
fn unevenness(logs: &[f64], shape: f64) -> (f64, f64) {
    let count = logs.len() as f64;
    let mean = logs.iter().sum::<f64>() / count;
    let ratio = logs.iter().map(|log| (log - mean).exp()).sum::<f64>() / count;
    let statistic = shape * count * ratio.ln();
    let expected = (count - 1.0) * (0.5 + (12.0 * shape).recip());
    let is_uneven = statistic > expected + SIGNIFICANT * expected.sqrt() + DECISIVE;
    (mean, if is_uneven { 1.0 - expected / statistic } else { 0.0 })
}
