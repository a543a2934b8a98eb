//! Columns whose coefficients are free: they have no prior, and so are never shrunk.

use crate::matrix::Column;
use crate::{Error, Value};
use nalgebra::DMatrix;

/// Each takes a few products with H, and their factorisation takes the square of their count.
const MOST: usize = 1000;

/// The M×C matrix Z of y = Hx + Z·a + noise, with a free.
///
/// ```
/// use bgmp::nalgebra::{DMatrix, DVector};
/// use bgmp::{Covariates, Matrix, Options, Precision};
///
/// let h = Matrix::seeded(1, (40, 100), Precision::F64)?;
/// let trend = DMatrix::from_fn(40, 1, |m, _| m as f64);
/// let y = h.multiply(&DVector::from_fn(100, |k, _| f64::from(k == 7))).unwrap() + &trend * 0.5;
///
/// let mut options = Options::default();
/// options.covariates = Some(Covariates::from(&trend));
/// let found = bgmp::recover(&h, &y, &options)?;
/// assert!((found.covariate_coefficients.unwrap()[0] - 0.5).abs() < 1e-6);
/// # Ok::<(), bgmp::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Covariates {
    pub(crate) columns: Vec<Column>,
}

impl<V: Value> From<&DMatrix<V>> for Covariates {
    fn from(values: &DMatrix<V>) -> Self {
        let widened = |j| values.column(j).iter().map(|value| value.widen()).collect();
        Self { columns: (0..values.ncols()).map(widened).collect() }
    }
}

impl Covariates {
    /// For so many columns, before they are read.
    pub(crate) fn check_count(count: usize, rows: usize) -> Result<(), Error> {
        let problem = if count >= rows {
            format!("has {count} columns for {rows} rows, which leaves no row to measure x")
        } else if count > MOST {
            format!("has {count} columns, and may have {MOST}; put the others in H")
        } else {
            return Ok(());
        };
        Err(Error::invalid("covariates", problem))
    }

    /// `is_complex` is of the problem, whose H has so many `rows`.
    pub(crate) fn check(&self, rows: usize, is_complex: bool) -> Result<(), Error> {
        let refuse = |problem: String| Err(Error::invalid("covariates", problem));
        if let Some(column) = self.columns.first().filter(|column| column.len() != rows) {
            return refuse(format!("has {} rows, but H has {rows}", column.len()));
        }
        Self::check_count(self.columns.len(), rows)?;
        for (j, column) in self.columns.iter().enumerate() {
            if let Some(m) = column.iter().position(|value| !value.norm_sqr().is_finite()) {
                return refuse(format!(
                    "has a value at [{m}][{j}] that is not finite, or too large to square"
                ));
            }
            if !is_complex && column.iter().any(|value| value.im != 0.0) {
                return Err(Error::invalid(
                    "y",
                    "must be given as complex, because `covariates` is",
                ));
            }
        }
        Ok(())
    }
}
