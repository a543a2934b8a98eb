//! Rows that are held out for a while. How well they are predicted sets the thresholds, which the
//! fitted rows cannot do: with fewer rows than pixels, those can always be fitted better.

use crate::solver::prior::Field;
use crate::value::quantile;
use crate::{Matrix, OperatorKind};
use num_complex::Complex64;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// The share that is held out, raised to give this many, but never past the last.
const SHARE: f64 = 0.03;
const FEWEST: f64 = 64.0;
const LARGEST_SHARE: f64 = 0.125;
/// Only this share of the readings, the smallest, may be held out. The largest carry an image's
/// coarse band, which nothing else could predict, unless each row sees only a few pixels.
const SMALL: f64 = 0.8;

pub(super) struct Held {
    pub all: Vec<usize>,
    /// False once they have joined the rest.
    pub are_out: bool,
    /// Each one's weight and weighted squared error, when they were last out.
    weights: Vec<f64>,
    squares: Vec<f64>,
}

impl Held {
    /// Some of the rows whose weight is above 0.
    pub fn choose(matrix: &Matrix, readings: &[Complex64], weights: &[f64]) -> Self {
        let counted = || (0..readings.len()).filter(|&m| weights[m] > 0.0);
        let is_local = matrix.sampling.as_ref().is_some_and(|sampling| {
            matches!(sampling.kind, OperatorKind::Identity | OperatorKind::Convolution)
        });
        let squares = counted().map(|m| readings[m].norm_sqr()).collect();
        let largest = quantile(squares, if is_local { 1.0 } else { SMALL }).unwrap_or(0.0);
        let share = (FEWEST / counted().count() as f64).clamp(SHARE, LARGEST_SHARE);
        let mut random = ChaCha8Rng::seed_from_u64(0x4e1d);
        let is_held = |&m: &usize| random.random_bool(share) && readings[m].norm_sqr() <= largest;
        let all = counted().filter(is_held).collect();
        Self { all, are_out: true, weights: Vec::new(), squares: Vec::new() }
    }

    /// Those that are out now.
    pub fn rows(&self) -> &[usize] {
        if self.are_out { &self.all } else { &[] }
    }

    /// Takes in every row's `residual`, and the `weights` of [`Self::rows`].
    pub fn observe(&mut self, residual: &[Complex64], weights: &[f64]) {
        if self.are_out {
            self.weights = weights.into();
            self.squares = self.weighted_squares(residual).collect();
        }
    }

    /// The variance of Gaussian errors that have their median.
    pub fn typical_error(&self, field: Field) -> Option<f64> {
        let of_unit_variance = match field {
            Field::Real => 0.455,
            Field::Complex => std::f64::consts::LN_2,
        };
        let counted = self.squares.iter().zip(&self.weights).filter(|(_, weight)| **weight > 0.0);
        quantile(counted.map(|(&square, _)| square).collect(), 0.5)
            .map(|median| median / of_unit_variance)
    }

    pub fn mean_error(&self) -> f64 {
        let counted = self.weights.iter().filter(|&&weight| weight > 0.0).count();
        self.squares.iter().sum::<f64>() / counted.max(1) as f64
    }

    /// Their error over what `errors` in every row and noise of this `variance` make, and at least 1.
    pub fn excess_over(&self, errors: &[Complex64], variance: f64) -> f64 {
        let expected: f64 = self.weighted_squares(errors).map(|square| square + variance).sum();
        (self.squares.iter().sum::<f64>() / expected).max(1.0)
    }

    fn weighted_squares(&self, values: &[Complex64]) -> impl Iterator<Item = f64> {
        self.all.iter().zip(&self.weights).map(|(&m, weight)| weight * values[m].norm_sqr())
    }
}
