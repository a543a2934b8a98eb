//! Noise that is autoregressive along the rows: nₘ = Σ φⱼ·nₘ₋ⱼ + white noise. The φ are real.

use crate::cancel::checkpoint;
use crate::matrix::{Column, Filter, Projection};
use crate::solver::prior::Field;
use crate::solver::search::greatest;
use crate::value::energy;
use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;

/// The rows that each coefficient needs.
const ROWS_PER_ORDER: usize = 10;
/// The white part keeps this share of the variance at least, so that the filter stays well-conditioned.
const LEAST_INNOVATION: f64 = 1e-6;
/// Learning ends when a step gains fewer nats than this, or after so many steps.
const LEAST_GAIN: f64 = 0.02;
const MOST_STEPS: usize = 30;

/// What an answer leaves of y.
pub(crate) struct Residual {
    pub values: Vec<Complex64>,
    /// Row m has the noise variance σ²/weight, and a weight of 0 leaves it out.
    pub weights: Vec<f64>,
    /// The columns that were fitted to y. They have taken up whatever noise looks like them.
    pub fitted: Vec<Column>,
    pub field: Field,
}

impl Residual {
    /// Series whose products add up to those that the noise is expected to have under the `process`:
    /// the residual of generalised least squares, and each direction of the fit's error.
    fn expected_noise(&self, process: &Autoregression) -> Vec<Vec<Complex64>> {
        let filter = process.filter(&self.weights);
        let projection = Projection::new(&self.fitted, &|own| filter.adjoint(&filter.apply(own)));
        let mut left = self.values.clone();
        projection.take_out(&mut left);
        let freedom = self.count().saturating_sub(projection.rank()).max(1);
        let deviation = (energy(&filter.apply(&left)) / freedom as f64).sqrt();
        let errors = projection.basis().map(|own| own.iter().map(|q| q * deviation).collect());
        [left].into_iter().chain(errors).collect()
    }

    /// An autoregression rises in half its steps, and falls in the rest. Rows that are repeated, or sorted
    /// by y within groups, predict each other too, but do not.
    pub fn rises_and_falls(&self) -> bool {
        let kept = self.values.iter().zip(&self.weights).filter(|&(_, &weight)| weight > 0.0);
        let values = Vec::from_iter(kept.map(|(own, _)| own.re + own.im));
        let rises = values.windows(2).filter(|pair| pair[1] > pair[0]).count();
        let falls = values.windows(2).filter(|pair| pair[1] < pair[0]).count();
        3 * rises.min(falls) >= values.len()
    }

    fn count(&self) -> usize {
        self.weights.iter().filter(|&&weight| weight > 0.0).count()
    }

    /// Of those `series` under a `process`, at its likeliest σ².
    fn log_likelihood(&self, series: &[Vec<Complex64>], process: &Autoregression) -> f64 {
        let filter = process.filter(&self.weights);
        let diagonal = filter.0.iter().filter_map(|taps| taps.first());
        let log_determinant: f64 = diagonal.map(|&(_, tap)| (tap * tap).ln()).sum();
        let whitened: f64 = series.iter().map(|own| energy(&filter.apply(own))).sum();
        let of_energy = self.count() as f64 * whitened.max(f64::MIN_POSITIVE).ln();
        self.field.exponent() * (log_determinant - of_energy)
    }

    /// Burg's method needs runs of adjacent rows, and gaps may leave none. The likelihood reaches across
    /// them, so its best first order competes. Across an even count of rows, a sign cannot be told.
    fn likeliest(&self, series: &[Vec<Complex64>], most_order: usize) -> Autoregression {
        let of_runs = Autoregression::fit(self, series, most_order);
        if self.count() == self.weights.len() || self.count() < ROWS_PER_ORDER {
            return of_runs;
        }
        let score = |process: &Autoregression| {
            let cost = 0.5 * (self.count() as f64).ln() * process.coefficients.len() as f64;
            self.log_likelihood(series, process) - cost
        };
        let first_order = |fisher: f64| {
            let mut process = Autoregression::white();
            process.extend(fisher.tanh(), 1.0);
            process
        };
        let largest = (1.0 - LEAST_INNOVATION).sqrt().atanh();
        let across = first_order(greatest([0.0, largest], |own| score(&first_order(own))).0);
        if score(&across) > score(&of_runs) { across } else { of_runs }
    }

    /// The process of restricted maximum likelihood, by expectation-maximisation from the `first`, and at
    /// least how many nats it gains over that.
    pub fn learn(&self, first: &Autoregression, most_order: usize) -> (Autoregression, f64) {
        let (mut process, mut total) = (first.clone(), 0.0);
        for _ in 0..MOST_STEPS {
            let series = self.expected_noise(&process);
            let next = self.likeliest(&series, most_order);
            let gain = self.log_likelihood(&series, &next) - self.log_likelihood(&series, &process);
            // A lower order loses a little on these rows, and is still worth having.
            (process, total) = (next, total + gain.abs());
            if gain.abs() < LEAST_GAIN {
                break;
            }
        }
        (process, total)
    }
}

/// A stationary process of variance 1.
#[derive(Clone)]
pub(crate) struct Autoregression {
    /// φ₁, φ₂, …
    pub coefficients: Vec<f64>,
    /// At the lags from 0 to the order.
    correlations: Vec<f64>,
}

impl Autoregression {
    pub fn white() -> Self {
        Self { coefficients: Vec::new(), correlations: vec![1.0] }
    }

    /// By Burg's method, which is always stationary, with the order up to `most` that has the least
    /// Bayesian information criterion.
    fn fit(residual: &Residual, series: &[Vec<Complex64>], most: usize) -> Self {
        let Residual { weights, field, .. } = residual;
        let count = residual.count();
        let (mut process, mut best) = (Self::white(), (0.0, Self::white()));
        // Each row's errors of prediction from the rows before it, and from those after.
        let even =
            |(own, &weight): (&Complex64, &f64)| (weight > 0.0).then(|| [own * weight.sqrt(); 2]);
        let apart = series.iter().flat_map(|own| own.iter().zip(weights).map(even).chain([None]));
        let mut errors = Vec::from_iter(apart);
        let (mut innovation, mut score) = (1.0, 0.0);
        for _ in 0..most.min(count / ROWS_PER_ORDER) {
            checkpoint();
            let pair = |rows: &[Option<[Complex64; 2]>]| Some([rows[1]?[0], rows[0]?[1]]);
            let pairs = Vec::from_iter(errors.windows(2).map(pair));
            let sum = |term: fn(Complex64, Complex64) -> f64| -> f64 {
                pairs.iter().flatten().map(|&[forward, backward]| term(forward, backward)).sum()
            };
            let power = sum(|a, b| a.norm_sqr() + b.norm_sqr()).max(f64::MIN_POSITIVE);
            let largest = (1.0 - LEAST_INNOVATION / innovation).max(0.0).sqrt();
            let partial = (2.0 * sum(|a, b| (a * b.conj()).re) / power).clamp(-largest, largest);
            process.extend(partial, innovation);
            innovation *= 1.0 - partial * partial;
            let seen = field.exponent() * (pairs.iter().flatten().count() / series.len()) as f64;
            score -= seen * (-partial * partial).ln_1p() + 0.5 * (count as f64).ln();
            if score > best.0 {
                best = (score, process.clone());
            }
            let next = |[a, b]: [Complex64; 2]| [a - b * partial, b - a * partial];
            errors = pairs.into_iter().map(|own| own.map(next)).collect();
        }
        best.1
    }

    /// Levinson's step to the next order, which has this `partial` correlation.
    fn extend(&mut self, partial: f64, innovation: f64) {
        self.correlations.push(self.next_correlation(&self.correlations) + partial * innovation);
        let reversed = Vec::from_iter(self.coefficients.iter().rev().copied());
        self.coefficients.iter_mut().zip(reversed).for_each(|(own, other)| *own -= partial * other);
        self.coefficients.push(partial);
    }

    fn next_correlation(&self, known: &[f64]) -> f64 {
        self.coefficients.iter().zip(known.iter().rev()).map(|(own, earlier)| own * earlier).sum()
    }

    /// What makes the noise white and of the variance σ², where row m has σ²/weight. Each row loses what
    /// the rows before it predict: as many as the order, and past any that are left out.
    pub fn filter(&self, weights: &[f64]) -> Filter {
        let order = self.coefficients.len();
        let mut correlations = self.correlations.clone();
        let mut earlier = Vec::<usize>::new();
        let mut known = (Vec::new(), Vec::new());
        let taps = |m: usize| {
            checkpoint();
            if weights[m] == 0.0 {
                return Vec::new();
            }
            earlier.insert(0, m);
            earlier.truncate(order + 1);
            let lags = Vec::from_iter(earlier.iter().map(|row| m - row));
            while correlations.len() <= lags[lags.len() - 1] {
                correlations.push(self.next_correlation(&correlations));
            }
            if known.0 != lags {
                known = (lags.clone(), innovation_taps(&lags, &correlations));
            }
            earlier
                .iter()
                .zip(&known.1)
                .map(|(&row, tap)| (row, tap * weights[row].sqrt()))
                .collect()
        };
        Filter((0..weights.len()).map(taps).collect())
    }
}

/// For the values at these `lags`, of which the first is 0: its error of prediction from the others,
/// over the deviation of that.
fn innovation_taps(lags: &[usize], correlations: &[f64]) -> Vec<f64> {
    let count = lags.len();
    let covariance = DMatrix::from_fn(count, count, |i, j| correlations[lags[i].abs_diff(lags[j])]);
    let first = DVector::from_fn(count, |i, _| f64::from(i == 0));
    let precision = covariance.cholesky().map_or(first.clone(), |factor| factor.solve(&first));
    precision.iter().map(|own| own / precision[0].sqrt()).collect()
}
