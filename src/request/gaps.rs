//! Readings that are missing.

use crate::failure::{Failure, Result};
use crate::format::{Array, Variable};
use crate::memory::Lease;
use num_complex::Complex64;

pub(super) fn hint_at_skipping(failure: Failure) -> Failure {
    failure
        .code
        .because(format!("{failure}; to leave out rows with no reading, set `missing` to `skip`"))
}

/// The variable with 0 in place of each NaN, and another that is 1 there. `None` if it has no NaN.
pub(super) fn split(variable: &Variable, lease: &Lease) -> Result<Option<[Variable; 2]>> {
    let Ok(array) = &variable.array else { return Ok(None) };
    if array.axes.is_some()
        || array.survey().is_ok()
        || !array.clone().into_nonzeros().any(|entry| entry.2.is_nan())
    {
        return Ok(None);
    }
    let with = |complex: bool, value: fn(Complex64) -> Complex64| -> Result<Variable> {
        let values = Array::from_fn((array.rows, array.cols), complex, lease, |m, k| {
            value(array.get(m, k))
        })?;
        Ok(Variable { array: Ok(values), ..variable.clone() })
    };
    let filled = with(array.complex, |value| if value.is_nan() { Complex64::ZERO } else { value })?;
    Ok(Some([filled, with(false, |value| f64::from(value.is_nan()).into())?]))
}
