//! Changes a problem into the one that the algorithms solve, and knows how to change the answer back.

mod apart;
mod units;

use super::options::Options;
use crate::value::energy;
use crate::{Error, Matrix, Precision};
use apart::Apart;
use num_complex::Complex64;
use units::Units;

/// One `y`, ready for any algorithm.
pub(super) struct Problem {
    /// In the solver's units, and without the entries that are `apart`.
    pub y: Vec<Complex64>,
    pub units: Units,
    pub apart: Vec<Apart>,
    /// The rows that measure something, and at least 1.
    pub rows: f64,
    /// The mean square of `y`, without what all measurements share.
    pub power: f64,
    /// The noise that rounding alone makes.
    pub noise_floor: f64,
    /// `power`, but never zero or lost in rounding.
    pub reference_power: f64,
}

impl Problem {
    pub fn new(matrix: &Matrix, y: &[Complex64], options: &Options) -> Result<Self, Error> {
        let units = Units::of(matrix, y, options)?;
        let row_energy = &matrix.profile.energies.rows;
        // An empty row measures nothing, so what it reads must not sway what is learned.
        let scaled = |(y, &energy): (&Complex64, &f64)| {
            if energy > 0.0 { y / units.y } else { Complex64::ZERO }
        };
        let mut y: Vec<_> = y.iter().zip(row_energy).map(scaled).collect();
        let rows = row_energy.iter().filter(|&&energy| energy > 0.0).count().max(1) as f64;

        let mut apart = Vec::new();
        if options.fixed_slab().is_none() {
            apart.extend(apart::dominant(matrix, &y, rows));
        }
        apart::subtract(matrix, &apart, &mut y);
        let mut varying = y.clone();
        matrix.profile.centre(&mut varying);
        let power = energy(&varying) / rows;

        // The share of the power that sums of rounded products are off by, and the least variance
        // whose square and reciprocal the float type still holds.
        let (rounding, least) = match matrix.layout.precision {
            Precision::F32 => (1e-11, 1e-16),
            Precision::F64 => (1e-16, 1e-60),
        };
        let reference_power = if power > 0.0 { power.max(least / rounding) } else { 1.0 };
        Ok(Self {
            y,
            units,
            apart,
            rows,
            power,
            noise_floor: rounding * reference_power,
            reference_power,
        })
    }

    /// `value` for entry `k`, in the caller's units.
    #[inline]
    pub fn restore(&self, k: usize, value: Complex64) -> Complex64 {
        let apart = self.apart.iter().find(|apart| apart.column == k);
        apart.map_or(value, |apart| value + apart.offset) * self.units.x
    }

    /// A variance of x, in the caller's units.
    pub fn restore_variance(&self, variance: f64) -> f64 {
        variance * self.units.x * self.units.x
    }

    /// A variance of y, in the caller's units.
    pub fn restore_noise(&self, variance: f64) -> f64 {
        variance * self.units.y * self.units.y
    }
}
