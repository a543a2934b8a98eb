//! Changes a problem into the one that the algorithms solve, and knows how to change the answer back.

mod apart;
mod repeats;
mod units;

pub(super) use units::Units;

use super::options::Options;
use super::prior::Prior;
use crate::value::{energy, magnitude, power_of_two};
use crate::{Error, Matrix, Precision};
use apart::Apart;
use num_complex::Complex64;
use std::sync::Arc;

/// One `y`, ready for any algorithm.
pub(super) struct Problem {
    /// In the solver's units, without the entries that are `apart`, and zero in a row left out.
    pub y: Vec<Complex64>,
    pub units: Units,
    pub apart: Vec<Apart>,
    /// Present if some rows are left out.
    pub selection: Option<Arc<Selection>>,
    /// The rows that measure something, and at least 1.
    pub rows: f64,
    /// The mean square of `y`, without what all measurements share.
    pub power: f64,
    /// The noise that rounding alone makes.
    pub noise_floor: f64,
    /// `power`, but never zero or lost in rounding.
    pub reference_power: f64,
}

/// A weight of 0 or 1 for each row, and H under those weights.
pub(super) struct Selection {
    pub weights: Vec<f64>,
    matrix: Matrix,
}

impl Problem {
    /// The problem with no entry apart.
    pub fn new(matrix: &Matrix, y: &[Complex64], options: &Options) -> Result<Self, Error> {
        let units = Units::of(matrix, y, options)?;
        let select =
            |weights: Vec<f64>| Arc::new(Selection { matrix: matrix.weighted(&weights), weights });
        let selection = repeats::weights(matrix, y).map(select);
        let row_energy = &selected(&selection, matrix).profile.energies.rows;
        // An empty row measures nothing, so what it reads must not sway what is learned.
        let scaled = |(y, &energy): (&Complex64, &f64)| {
            if energy > 0.0 { y / units.y } else { Complex64::ZERO }
        };
        let y = y.iter().zip(row_energy).map(scaled).collect();
        Ok(Self::measure(matrix, y, units, Vec::new(), selection))
    }

    fn measure(
        matrix: &Matrix,
        y: Vec<Complex64>,
        units: Units,
        apart: Vec<Apart>,
        selection: Option<Arc<Selection>>,
    ) -> Self {
        let profile = &selected(&selection, matrix).profile;
        let rows =
            profile.energies.rows.iter().filter(|&&energy| energy > 0.0).count().max(1) as f64;
        let mut varying = y.clone();
        profile.centre(&mut varying);
        let power = energy(&varying) / rows;
        // The share of the power that sums of rounded products are off by, and the least variance
        // whose square and reciprocal the float type still holds.
        let (rounding, least) = match matrix.layout.precision {
            Precision::F32 => (1e-11, 1e-16),
            Precision::F64 => (1e-16, 1e-60),
        };
        let reference_power = if power > 0.0 { power.max(least / rounding) } else { 1.0 };
        // Taking entries apart leaves their rounding behind, in f64.
        let taken =
            |apart: &Apart| apart.offset.norm_sqr() * profile.energies.columns[apart.column] / rows;
        let noise_floor = rounding * reference_power + 1e-28 * apart.iter().map(taken).sum::<f64>();
        Self { y, units, apart, selection, rows, power, noise_floor, reference_power }
    }

    /// This problem, which has no entry apart, with H's dominant column apart if y calls for it.
    pub fn with_dominant_apart(&self, matrix: &Matrix, options: &Options) -> Option<Self> {
        let column = apart::dominant(self.matrix(matrix), &self.y, self.rows)?;
        self.with_apart(matrix, &[column], options)
    }

    /// The same with these `columns`, unless the prior that was asked for rules it out.
    pub fn with_apart(
        &self,
        matrix: &Matrix,
        columns: &[usize],
        options: &Options,
    ) -> Option<Self> {
        if options.fixed_slab().is_some() {
            return None;
        }
        let mut y = self.y.clone();
        let mut apart = apart::take_out(self.matrix(matrix), columns, &mut y)?;
        let is_positive = !matrix.layout.complex && apart.iter().all(|apart| apart.offset.re > 0.0);
        if options.prior == Some(Prior::Nonnegative) && !is_positive {
            return None;
        }
        // What is left becomes of order one, down to where it is rounding.
        let noise = options.sigma2.unwrap_or(0.0).sqrt() / self.units.y;
        let scale = power_of_two(y.iter().copied().map(magnitude).fold(noise.max(1e-14), f64::max));
        y.iter_mut().for_each(|value| *value /= scale);
        apart.iter_mut().for_each(|apart| apart.offset /= scale);
        let units = Units { y: self.units.y * scale, x: self.units.x * scale };
        Some(Self::measure(matrix, y, units, apart, self.selection.clone()))
    }

    /// H without the rows that are left out.
    pub fn matrix<'a>(&'a self, whole: &'a Matrix) -> &'a Matrix {
        selected(&self.selection, whole)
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

fn selected<'a>(selection: &'a Option<Arc<Selection>>, whole: &'a Matrix) -> &'a Matrix {
    selection.as_ref().map_or(whole, |selection| &selection.matrix)
}
