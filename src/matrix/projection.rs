//! Weighted least squares on a few columns whose coefficients are free. It is how every method takes
//! the covariates out of a vector of measurements.

use crate::cancel::checkpoint;
use crate::scalar::{add_scaled, dot};
use crate::value::{magnitude, power_of_two};
use num_complex::Complex64;
use std::sync::Arc;

/// A value for each row.
pub(crate) type Column = Arc<[Complex64]>;

/// A column repeats those before it if they leave less than this share of its energy.
const REPEATED: f64 = 1e-20;

/// The columns' span, under a Hermitian weighting W of the rows.
#[derive(Default)]
pub(crate) struct Projection {
    directions: Vec<Direction>,
    /// The places of the columns that add nothing to those before them. Their coefficients are 0.
    pub repeats: Vec<usize>,
}

/// One of a basis with qᴴ·W·q = I.
struct Direction {
    /// q and W·q.
    own: Vec<Complex64>,
    weighted: Vec<Complex64>,
    /// The coefficients of the columns that add up to q.
    recipe: Vec<Complex64>,
}

impl Projection {
    /// By Gram-Schmidt, in the order of the `columns`. `weigh` gives W times a vector.
    pub fn new(columns: &[Column], weigh: &dyn Fn(&[Complex64]) -> Vec<Complex64>) -> Self {
        let mut span = Self::default();
        for (place, column) in columns.iter().enumerate() {
            checkpoint();
            let unit = power_of_two(column.iter().copied().map(magnitude).fold(0.0, f64::max));
            let mut own = Vec::from_iter(column.iter().map(|value| value / unit));
            let mut recipe = vec![Complex64::ZERO; columns.len()];
            recipe[place] = unit.recip().into();
            let mut explained = 0.0;
            // The second pass takes out what the first lost to rounding.
            for earlier in span.directions.iter().chain(&span.directions) {
                let along = dot(&earlier.weighted, &own);
                add_scaled(&mut own, &earlier.own, -along);
                add_scaled(&mut recipe, &earlier.recipe, -along);
                explained += along.norm_sqr();
            }
            let mut weighted = weigh(&own);
            let left = dot(&weighted, &own).re;
            if left <= REPEATED * explained {
                span.repeats.push(place);
                continue;
            }
            let values = own.iter_mut().chain(&mut weighted).chain(&mut recipe);
            values.for_each(|value| *value /= left.sqrt());
            span.directions.push(Direction { own, weighted, recipe });
        }
        span
    }

    /// With a weight of 0 or more for each row.
    pub fn weighted(columns: &[Column], weight: impl Fn(usize) -> f64) -> Self {
        Self::new(columns, &|values| (0..values.len()).map(|m| values[m] * weight(m)).collect())
    }

    /// The count of independent columns.
    pub fn rank(&self) -> usize {
        self.directions.len()
    }

    /// Each q.
    pub fn basis(&self) -> impl Iterator<Item = &[Complex64]> {
        self.directions.iter().map(|direction| &direction.own[..])
    }

    /// Each W·q.
    pub fn weighted_basis(&self) -> impl Iterator<Item = &[Complex64]> {
        self.directions.iter().map(|direction| &direction.weighted[..])
    }

    /// Leaves in `values` what the columns do not explain, and returns their coefficients.
    pub fn take_out(&self, values: &mut [Complex64]) -> Vec<Complex64> {
        let mut coefficients = vec![Complex64::ZERO; self.rank() + self.repeats.len()];
        for direction in &self.directions {
            let along = dot(&direction.weighted, values);
            add_scaled(values, &direction.own, -along);
            add_scaled(&mut coefficients, &direction.recipe, along);
        }
        coefficients
    }

    /// Adds to a `prediction` the columns' fit to what it leaves of the `readings`, and returns their
    /// coefficients.
    pub fn complete(&self, prediction: &mut [Complex64], readings: &[Complex64]) -> Vec<Complex64> {
        let mut coefficients = vec![Complex64::ZERO; self.rank() + self.repeats.len()];
        for direction in &self.directions {
            let rows = direction.weighted.iter().zip(readings).zip(&*prediction);
            let along = rows.map(|((q, y), z)| q.conj() * (y - z)).sum();
            add_scaled(prediction, &direction.own, along);
            add_scaled(&mut coefficients, &direction.recipe, along);
        }
        coefficients
    }

    /// The share of row `m`'s own reading in its fit, under a diagonal W.
    pub fn leverage(&self, m: usize) -> f64 {
        self.directions.iter().map(|q| (q.own[m] * q.weighted[m].conj()).re).sum()
    }
}

/// The sum of the `columns`, each times its coefficient, in so many `rows`.
pub(crate) fn combination(
    columns: &[Column],
    coefficients: &[Complex64],
    rows: usize,
) -> Vec<Complex64> {
    let mut sum = vec![Complex64::ZERO; rows];
    columns.iter().zip(coefficients).for_each(|(column, &own)| add_scaled(&mut sum, column, own));
    sum
}
