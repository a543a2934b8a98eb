//! Units in which H and y are of order one. They are powers of two, so working in them loses nothing.

use crate::solver::options::Options;
use crate::value::{magnitude, power_of_two};
use crate::{Error, Matrix};
use num_complex::Complex64;
use std::ops::Range;

/// The square of a unit, times any variance that a solve can reach, must be a normal f64.
const POSSIBLE: Range<f64> = 1e-140..1e140;

/// Learning starts at 20 dB, as Vila and Schniter advise.
pub(crate) const ASSUMED_SNR: f64 = 100.0;

/// The root mean square of H·x in the caller's units, if every entry of x has this variance.
pub(super) fn reading_size(matrix: &Matrix, variance: f64) -> f64 {
    let mean_energy = matrix.profile.energies.rows.iter().sum::<f64>() / matrix.rows() as f64;
    (variance * mean_energy).sqrt() * matrix.scale
}

#[derive(Clone, Copy)]
pub(crate) struct Units {
    pub y: f64,
    pub x: f64,
    /// Of σ².
    pub noise: f64,
}

impl Units {
    /// `matrix` is the design's, and `y` is zero where it measures nothing.
    pub fn of(
        matrix: &Matrix,
        y: &[Complex64],
        weight: f64,
        options: &Options,
    ) -> Result<Self, Error> {
        let expected = options.fixed_slab().map_or(0.0, |slab| reading_size(matrix, slab));
        let noise = (options.sigma2.unwrap_or(0.0) / weight).sqrt();
        let y = power_of_two(y.iter().copied().map(magnitude).fold(expected.max(noise), f64::max));
        let x = y / matrix.scale;
        if [x, y, y * weight.sqrt()].iter().all(|unit| POSSIBLE.contains(unit)) {
            return Ok(Self { y, x, noise: y * y * weight });
        }
        let problem = "with these parameters is so far from 1, or from H, that a variance would \
                       overflow; rescale it";
        Err(Error::invalid("y", problem))
    }

    pub fn times(self, factor: f64) -> Self {
        Self { y: self.y * factor, x: self.x * factor, noise: self.noise * factor * factor }
    }
}
