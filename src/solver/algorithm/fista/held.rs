//! Rows that are held out for a while. How well they are predicted sets the thresholds, which the
//! fitted rows cannot do: with fewer rows than pixels, those can always be fitted better.

use crate::solver::prior::Field;
use crate::value::quantile;
use num_complex::Complex64;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// The share that is held out, raised to give this many, but never past the last.
const SHARE: f64 = 0.03;
const FEWEST: f64 = 64.0;
const LARGEST_SHARE: f64 = 0.125;
/// Only this share of the readings, the smallest, may be held out. The largest carry an image's
/// coarse band, which nothing else could predict.
const SMALL: f64 = 0.8;

/// Some of the rows whose weight is above 0.
pub(super) fn choose(readings: &[Complex64], weights: &[f64]) -> Vec<usize> {
    let counted = || (0..readings.len()).filter(|&m| weights[m] > 0.0);
    let largest =
        quantile(counted().map(|m| readings[m].norm_sqr()).collect(), SMALL).unwrap_or(0.0);
    let share = (FEWEST / counted().count() as f64).clamp(SHARE, LARGEST_SHARE);
    let mut random = ChaCha8Rng::seed_from_u64(0x4e1d);
    counted().filter(|&m| random.random_bool(share) && readings[m].norm_sqr() <= largest).collect()
}

/// The variance of Gaussian errors that have the median of these `squares`.
pub(super) fn typical(squares: Vec<f64>, field: Field) -> Option<f64> {
    let of_unit_variance = match field {
        Field::Real => 0.455,
        Field::Complex => std::f64::consts::LN_2,
    };
    quantile(squares, 0.5).map(|median| median / of_unit_variance)
}
