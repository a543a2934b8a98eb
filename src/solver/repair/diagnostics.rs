//! Cheap diagnostics of an answer and its residuals, which suggest that another model would suit y
//! better. A false alarm costs only time, since the model must then prove itself.

use super::saturation;
use crate::matrix::MEDIAN_SQUARE;
use crate::solver::answer::Answer;
use crate::solver::check::Posterior;
use crate::solver::compare::ROUGH_PER_ROW;
use crate::solver::levels::{FEWEST_ROWS, POOR, SIGNIFICANT, SUGGESTIVE, WIDE};
use crate::solver::options::Options;
use crate::solver::state::State;
use crate::value::{energy, quantile, weighted_mean};
use crate::{Matrix, OperatorKind};
use num_complex::Complex64;

const FEWEST_FOR_MEDIAN: usize = 6;
/// An offset of this share of the variance costs 0.04 dB, however many rows prove it.
const HARMLESS_OFFSET: f64 = 0.01;
/// Columns are uneven when their energies differ by this factor. Unrelated ones stay well within it.
const UNEVEN: f64 = 36.0;
/// A column is spread if its energy lies as evenly as in this share of the rows. A Gaussian one has a third.
const SPREAD: f64 = 0.1;
/// Noise that grows by less than this factor in variance costs under 1.5 dB.
const GROWTH: f64 = 9.0;

/// The standard error of the log of a median of n squared Gaussians, times √n.
const LOG_MEDIAN_ERROR: f64 = 2.33;

pub(super) struct ResidualDiagnostics<'a> {
    matrix: &'a Matrix,
    state: &'a State,
    posterior: Posterior<'a>,
    rows: Vec<Seen>,
    /// The share of x's energy that is in doubt; 1 if its error bars mean nothing.
    error: f64,
    /// Whether it could have fitted any y.
    is_free: bool,
}

/// How the noise grows with the reading.
pub(super) enum Growth {
    LikeCounts,
    /// In proportion, with the weights that would make it even.
    Relative(Vec<f64>),
}

/// One row that counts, in the caller's units.
struct Seen {
    row: usize,
    reading: Complex64,
    fitted: Complex64,
    /// The reading's distance from `fitted`, on a scale that all rows share.
    residual: Complex64,
    is_outlier: bool,
}

impl<'a> ResidualDiagnostics<'a> {
    /// `None` where there is too little to go by.
    pub fn of(
        matrix: &'a Matrix,
        y: &[Complex64],
        answer: &'a Answer,
        options: &'a Options,
    ) -> Option<Self> {
        let posterior = answer.posterior(matrix, options);
        let state = posterior.state;
        let problem = &state.problem;
        if posterior.is_vacuous() {
            return None;
        }
        let mut predictions: Vec<_> =
            state.noise.cavities().map(|(m, cavity)| (m, cavity.mean, cavity.variance)).collect();
        if predictions.is_empty() {
            let fitted = &answer.solution.fitted.rows;
            let counts =
                |&m: &usize| state.noise.weight(m) > 0.0 && matrix.profile.energies.rows[m] > 0.0;
            predictions = (0..y.len()).filter(counts).map(|m| (m, fitted[m], 0.0)).collect();
        }
        let known = problem.known(matrix);
        let even = |m: usize| {
            if state.noise.is_gaussian() && problem.outliers.is_empty() {
                state.noise.weight(m)
            } else {
                1.0
            }
        };
        let mut outliers = state.outliers();
        outliers.sort_unstable();
        let [low, high] = options.saturation_limits().unwrap_or([f64::NEG_INFINITY, f64::INFINITY]);
        let clipped =
            |value: Complex64| Complex64::new(value.re.clamp(low, high), value.im.clamp(low, high));
        let seen = |(m, mean, variance): (usize, Complex64, f64)| {
            let fitted = (mean + known[m]) * problem.units.y;
            let residual = (clipped(y[m]) - clipped(fitted))
                / (variance / state.noise.variance + even(m).recip()).sqrt();
            Seen {
                row: m,
                reading: y[m],
                fitted,
                residual,
                is_outlier: outliers.binary_search(&m).is_ok(),
            }
        };
        let rows: Vec<_> = predictions.into_iter().map(seen).collect();
        let is_free = posterior.could_fit_anything();
        let error = if is_free || !answer.solution.settled {
            1.0
        } else {
            posterior.summary().relative_error
        };
        (rows.len() >= FEWEST_ROWS).then_some(Self {
            matrix,
            state,
            posterior,
            rows,
            error,
            is_free,
        })
    }

    /// Whether the fit leaves nothing to explain.
    pub fn is_exact(&self) -> bool {
        self.posterior.is_exact() && self.rows.iter().all(|seen| !seen.is_outlier)
    }

    /// Saturation limits at which readings pile up, if there are any.
    pub fn saturation_limits(&self) -> Option<[Option<f64>; 2]> {
        let parts = |seen: &Seen| {
            [seen.reading.re, seen.reading.im].into_iter().take(self.matrix.layout.parts() as usize)
        };
        saturation::limits(self.rows.iter().flat_map(parts).collect())
    }

    /// Whether some residuals are far out, or some readings that the estimate may have fitted.
    pub fn has_outliers(&self) -> bool {
        let mean = self.mean(|seen| seen.reading);
        let squares = |value: &dyn Fn(&Seen) -> Complex64| {
            let squares = self.rows.iter().map(|seen| value(seen).norm_sqr()).collect();
            if self.matrix.sampling.is_some() { levelled(squares) } else { squares }
        };
        // A sparse H's rows differ in how much of their noise the fit takes up, and some keep it all.
        let kept = self.state.noise.variance * self.state.fit.trace / self.state.fit.rows;
        let unevenness =
            if self.matrix.layout.is_sparse() { kept.clamp(0.5, 1.0).recip() } else { 1.0 };
        // Through a transform, a few outliers can be exactly as sparse as this.
        let is_crowded = !self.matrix.layout.is_sparse()
            && 4.0 * self.posterior.summary().nonzeros > self.rows.len() as f64;
        has_heavy_tails(squares(&|seen| seen.residual), unevenness)
            || ((self.error > WIDE || is_crowded)
                && self.has_spread_columns()
                && has_heavy_tails(squares(&|seen| seen.reading - mean), 1.0))
    }

    /// Whether the largest entry reaches a fair share of the rows. If not, x itself makes a few
    /// readings stand out.
    fn has_spread_columns(&self) -> bool {
        let energies = &self.matrix.profile.energies.columns;
        let part = |&(k, value): &(usize, Complex64)| value.norm_sqr() * energies[k];
        let Some((k, _)) = self.entries().max_by(|a, b| part(a).total_cmp(&part(b))) else {
            return true;
        };
        let fourth: f64 = self.matrix.operator.column(k).iter().map(|h| h.norm_sqr().powi(2)).sum();
        energies[k].powi(2) >= SPREAD * self.rows.len() as f64 * fourth
    }

    /// Whether the columns are uneven, and the answer is unclear or its entries make up for that.
    pub fn has_uneven_columns(&self) -> bool {
        let energies = &self.state.problem.design.even_matrix(self.matrix).profile.energies.columns;
        let measured = || energies.iter().copied().filter(|&energy| energy > 0.0);
        // A filter's columns are short only at the edges, and all are in one unit.
        let is_filter = self.matrix.transform.is_none()
            && self
                .matrix
                .sampling
                .as_ref()
                .is_some_and(|own| own.kind == OperatorKind::Convolution);
        if is_filter
            || measured().fold(0.0, f64::max) < UNEVEN * measured().fold(f64::MAX, f64::min)
        {
            return false;
        }
        let active = || self.entries().filter(|&(k, _)| self.state.beliefs[k].is_active());
        let count = active().count() as f64;
        // The cost of the non-zeros under one slab, with each scaled by `factor`.
        let cost = |factor: &dyn Fn(usize) -> f64| {
            let mean_square =
                active().map(|(k, value)| value.norm_sqr() * factor(k)).sum::<f64>() / count;
            count * mean_square.ln() - active().map(|(k, _)| factor(k).ln()).sum::<f64>()
        };
        self.error > WIDE || cost(&|k| energies[k]) < cost(&|_| 1.0)
    }

    /// By how many standard errors an unclear answer's entries lean to the positive.
    fn lean(&self) -> f64 {
        let energies = &self.state.problem.matrix(self.matrix).profile.energies.columns;
        let values = || self.entries().map(|(k, value)| value.re * energies[k].sqrt());
        let length = values().map(|value| value * value).sum::<f64>().sqrt();
        if self.error > WIDE && length > 0.0 { values().sum::<f64>() / length } else { 0.0 }
    }

    /// Whether some column explains more of the residual than the best of so many would by chance.
    pub fn has_unexplained_column(&self) -> bool {
        let design = &self.state.problem.design;
        let mut residuals = vec![Complex64::ZERO; self.matrix.rows()];
        self.rows.iter().for_each(|seen| residuals[seen.row] = seen.reading - seen.fitted);
        let mut residuals = design.whiten(&residuals.into()).to_vec();
        let h = design.matrix(self.matrix);
        h.profile.centre(&mut residuals);
        let by_chance = (2.0 * (h.cols() as f64).ln() + SUGGESTIVE) * energy(&residuals)
            / self.rows.len() as f64;
        let mut columns =
            h.operator.adjoint(&residuals).into_iter().zip(&h.profile.centred_energies().columns);
        columns.any(|(correlation, own)| correlation.norm_sqr() > by_chance * own && *own > 0.0)
    }

    pub fn leans_positive(&self) -> bool {
        // A failed answer shows the lean only faintly, and has little to lose.
        self.lean() > if self.error > POOR { SUGGESTIVE - 1.0 } else { SUGGESTIVE }
    }

    /// Whether a constant is left in the residuals, or the estimate may have been bent to make one.
    pub fn has_offset(&self) -> bool {
        let is_bent = match self.state.problem.design.even_matrix(self.matrix).profile.centred {
            Some(_) => self.lean().abs() > SUGGESTIVE,
            None => self.error > WIDE,
        };
        self.has_mean(|seen| seen.residual) || (is_bent && self.has_mean_reading())
    }

    /// Whether the upper class is more or less common than the other rows predict.
    pub fn misses_share_of_classes(&self) -> bool {
        let noise = &self.state.noise;
        let residuals = noise.cavities().map(|(m, cavity)| noise.residual(m, cavity.mean));
        let (sum, variance) =
            residuals.fold((0.0, 0.0), |all, own| (all.0 + own.mean.re, all.1 + own.variance));
        sum * sum > SUGGESTIVE * SUGGESTIVE * variance
    }

    pub fn has_mean_reading(&self) -> bool {
        self.has_mean(|seen| seen.reading)
    }

    fn has_mean(&self, value: fn(&Seen) -> Complex64) -> bool {
        let mean = self.mean(value);
        let scatter = self.mean(|seen| (value(seen) - mean).norm_sqr().into()).re;
        let least = (SUGGESTIVE * SUGGESTIVE / self.rows.len() as f64).max(HARMLESS_OFFSET);
        mean.norm_sqr() > least * scatter
    }

    /// The two values that the readings take, if they are 0 and another, or of one size and both
    /// signs.
    pub fn two_values(&self) -> Option<[f64; 2]> {
        let parts = self.matrix.layout.parts() as usize;
        let mut values = self
            .rows
            .iter()
            .flat_map(|seen| [seen.reading.re, seen.reading.im].into_iter().take(parts));
        let first = values.next()?;
        let second = values.find(|&value| value != first)?;
        let [low, high] = [first.min(second), first.max(second)];
        let are_signs =
            (low == -high || low == 0.0) && values.all(|value| value == low || value == high);
        are_signs.then_some([low, high])
    }

    /// The median squares of the residuals and of the fitted values, in the rows where those are
    /// least and where they are greatest. `None` unless the noise grows with them.
    fn growth(&self) -> Option<[[f64; 2]; 2]> {
        let median = |rows: &[&Seen], value: fn(&Seen) -> Complex64| {
            quantile(rows.iter().map(|seen| value(seen).norm_sqr()).collect(), 0.5).unwrap_or(0.0)
        };
        let mut rows: Vec<_> = self.rows.iter().collect();
        // Only the groups' bounds need be in place, and the bits of squares are in their order.
        let count = rows.len();
        let mut start = 0;
        for bound in [count / 3, count - count / 4, count - count / 8] {
            rows[start..]
                .select_nth_unstable_by_key(bound - start, |seen| seen.fitted.norm_sqr().to_bits());
            start = bound;
        }
        // In a pooled test, few rows may read anything at all.
        [4, 8].into_iter().filter(|parts| rows.len() / parts >= FEWEST_FOR_MEDIAN).find_map(
            |parts| {
                let groups = [&rows[..rows.len() / 3], &rows[rows.len() - rows.len() / parts..]];
                let [small, large] = groups.map(|rows| {
                    [median(rows, |seen| seen.residual), median(rows, |seen| seen.fitted)]
                });
                let error = LOG_MEDIAN_ERROR
                    * groups.iter().map(|rows| (rows.len() as f64).recip()).sum::<f64>().sqrt();
                let is_beyond_rounding = large[0] > 1e-10 * large[1];
                // No second test follows this one, so it asks for more.
                let least = GROWTH.max((SIGNIFICANT * error).exp());
                (is_beyond_rounding && large[0] > least * small[0]).then_some([small, large])
            },
        )
    }

    pub fn has_growing_noise(&self) -> bool {
        self.growth().is_some()
    }

    /// How the noise grows with the reading, if it does.
    pub fn growing_noise(&self) -> Option<Growth> {
        // A failed estimate is shrunk, which leaves large residuals at large readings too.
        let [[least, _], [most, square]] =
            self.growth().filter(|_| self.is_free || self.error <= POOR)?;
        let is_count = |seen: &Seen| seen.reading.re >= 0.0 && seen.reading.re.fract() == 0.0;
        if !self.matrix.layout.complex
            && most < GROWTH * square.sqrt()
            && self.rows.iter().all(is_count)
        {
            return Some(Growth::LikeCounts);
        }
        // The quiet rows may show no noise at all, which would give them all the weight.
        let floor = (least / most).max(1e-4);
        let mut weights = vec![0.0; self.matrix.rows()];
        self.rows
            .iter()
            .for_each(|seen| weights[seen.row] = (floor + seen.fitted.norm_sqr() / square).recip());
        Some(Growth::Relative(weights))
    }

    /// Each measured entry's mean.
    fn entries(&self) -> impl Iterator<Item = (usize, Complex64)> {
        let measured =
            self.state.beliefs.iter().enumerate().filter(|(_, belief)| belief.is_measured());
        measured.map(|(k, belief)| (k, self.state.problem.restore(k, belief.mean)))
    }

    /// Over the rows that are not outliers.
    fn mean(&self, value: impl Fn(&Seen) -> Complex64) -> Complex64 {
        weighted_mean(self.rows.iter().map(|seen| (value(seen), f64::from(!seen.is_outlier))))
    }
}

/// An operator's outputs may fade, as a decay or a spectrum does. So each run of them is scaled
/// down to the median of all, and an outlier must stand out from its neighbours.
fn levelled(mut squares: Vec<f64>) -> Vec<f64> {
    /// Their median is known to within a third.
    const RUN: usize = 64;
    let median = |squares: &[f64]| quantile(squares.into(), 0.5).unwrap_or(0.0);
    let of_all = median(&squares);
    for run in squares.chunks_mut(RUN) {
        let factor = (of_all / median(run)).min(1.0);
        run.iter_mut().for_each(|square| *square *= factor);
    }
    squares
}

/// Whether the largest square, or the mean one, is more than Gaussian values with this median give,
/// if some have `unevenness` times the usual variance.
fn has_heavy_tails(squares: Vec<f64>, unevenness: f64) -> bool {
    let count = squares.len() as f64;
    let largest = squares.iter().copied().fold(0.0, f64::max);
    let mean = squares.iter().sum::<f64>() / count;
    let variance = unevenness * quantile(squares, 0.5).unwrap_or(0.0) / MEDIAN_SQUARE;
    // The median's estimate of a variance is off by this factor, at one standard error.
    let error = (1.9 / count.sqrt()).exp();
    // Among very many rows, less than this share of the noise could not win the comparison.
    let least = 2.0 * ROUGH_PER_ROW;
    largest > ((2.0 * count.ln() + 9.0) * error).max(least * count) * variance
        || mean > error.powf(SUGGESTIVE).max(1.0 + least) * variance
}
