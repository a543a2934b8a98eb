//! Works out the entries of an operator that does not hold them.

use super::basis::clear_rounding;
use super::composed::Composed;
use super::layout::Layout;
use super::operator::Operator;
use super::stored::Stored;
use crate::error::Error;
use num_complex::Complex64;
use rayon::prelude::*;
use std::any::Any;

impl Layout {
    /// The most that working out and storing its entries takes at once.
    pub fn entries_bytes(&self) -> f64 {
        self.with_entries().bytes() + 16.0 * self.rows as f64 * self.cols as f64
    }
}

pub(super) fn as_stored(h: &dyn Operator) -> Option<&Stored> {
    (h as &dyn Any).downcast_ref()
}

/// `h` times `scale`.
pub(super) fn of(h: &dyn Operator, scale: f64) -> Result<Stored, Error> {
    if let Some(composed) = (h as &dyn Any).downcast_ref::<Composed>()
        && let Some(stored) = as_stored(&*composed.inner)
    {
        return composed.transform.multiply_into(stored);
    }
    let layout = h.layout().with_entries();
    let by_rows = layout.rows <= layout.cols;
    let line = |i: usize| {
        let values = if by_rows {
            h.adjoint(&Vec::from_iter((0..layout.rows).map(|m| f64::from(m == i).into())))
        } else {
            h.column(i)
        };
        let sign = if by_rows { -1.0 } else { 1.0 };
        let mut parts: Vec<_> = values.iter().map(|value| [value.re, sign * value.im]).collect();
        clear_rounding(parts.as_flattened_mut());
        parts
    };
    let lines: Vec<_> = (0..layout.rows.min(layout.cols)).into_par_iter().map(line).collect();
    let mut stored = Stored::from_fn(layout, |m, k| {
        let [re, im] = if by_rows { lines[m][k] } else { lines[k][m] };
        Complex64::new(re, im)
    })?;
    stored.scale *= scale;
    Ok(stored)
}
