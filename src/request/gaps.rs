//! Readings that are missing.

use crate::failure::{Failure, Result};
use crate::format::{Array, Variable};
use crate::memory::Lease;
use num_complex::Complex64;

pub(super) fn hint_at_skipping(failure: Failure) -> Failure {
    failure
        .code
        .because(format!("{failure}; to leave out rows with a gap, set `missing` to `skip`"))
}

pub(super) fn hint_if_any(failure: Failure, variable: &Variable) -> Failure {
    let has_gap = variable.array.as_ref().is_ok_and(|array| places(array).next().is_some());
    if has_gap { hint_at_skipping(failure) } else { failure }
}

/// Ends each note that gives the file's own place of a gap. The solver then adds no note of its own.
const SKIPPED: &str = "has no value";

pub(super) fn are_noted(notes: &[String]) -> bool {
    notes.iter().any(|note| note.ends_with(SKIPPED))
}

/// For the `count` rows that are skipped, of which the first has its gap at `place`.
fn note(count: usize, place: &str) -> String {
    match count {
        1 => format!("skipped one row: {place} {SKIPPED}"),
        _ => format!("skipped {count} rows, of which this is the first: {place} {SKIPPED}"),
    }
}

/// The row and the column of each NaN.
fn places(array: &Array) -> impl Iterator<Item = (usize, usize)> + use<> {
    let has_any = array.axes.is_none() && array.survey().is_err();
    let entries = has_any.then(|| array.clone().into_nonzeros()).into_iter().flatten();
    entries.filter(|entry| entry.2.is_nan()).map(|(m, k, _)| (m as usize, k as usize))
}

/// For one `y` from a table, or where the rows of H that have gaps are noted already. Otherwise the
/// solver tells each vector's own, by their indices.
pub(super) fn note_on_readings(
    y: &Variable,
    is_batch: bool,
    has_other_gaps: bool,
) -> Option<String> {
    let array = y
        .array
        .as_ref()
        .ok()
        .filter(|array| has_other_gaps || (array.has_places() && !is_batch))?;
    let (m, k) = places(array).next()?;
    Some(format!("`y`: {}", note(places(array).count(), &array.place(m, k))))
}

/// Among a task's gaps, it marks one in a predictor. One in y is 1.
const BLANK: Complex64 = Complex64::new(2.0, 0.0);

pub(super) fn blank_rows(gaps: &Array) -> Vec<usize> {
    (0..gaps.cols).filter(|&m| gaps.get(0, m) == BLANK).collect()
}

/// The rows that have a gap in a predictor.
#[derive(Default)]
pub(super) struct Blanks(pub Option<Vec<bool>>);

impl Blanks {
    /// The `field`'s variable with 0 for each gap. Its rows are the measurements.
    pub fn fill(
        &mut self,
        field: &str,
        variable: &Variable,
        lease: &Lease,
        notes: &mut Vec<String>,
    ) -> Result<Variable> {
        let Ok(array) = &variable.array else { return Ok(variable.clone()) };
        let Some((m, k)) = places(array).next() else { return Ok(variable.clone()) };
        lease.take(2.0 * array.rows as f64)?;
        let mut is_blank = vec![false; array.rows];
        places(array).for_each(|(m, _)| is_blank[m] = true);
        let count = is_blank.iter().filter(|&&blank| blank).count();
        let place = array.place(m, k);
        if count == array.rows {
            let advice = "remove the columns that are mostly empty";
            return Err(Failure::field(
                field,
                format!("has a gap in every row (the first: {place}); {advice}"),
            ));
        }
        notes.push(format!("`{field}`: {}", note(count, &place)));
        let shape = (array.rows, array.cols);
        let filled = match array.listed() {
            Some(count) => {
                let entries =
                    array.clone().into_nonzeros().map(|(m, k, own)| (m as usize, k as usize, own));
                let entries = entries.filter(|entry| !is_blank[entry.0]).map(Ok);
                Array::sparse(shape, array.complex, (count, entries), lease)?
            }
            None => {
                let value =
                    |m: usize, k| if is_blank[m] { Complex64::ZERO } else { array.get(m, k) };
                Array::from_fn(shape, array.complex, lease, value)?
            }
        };
        is_blank.iter_mut().zip(self.0.iter().flatten()).for_each(|(own, earlier)| *own |= earlier);
        self.0 = Some(is_blank);
        Ok(Variable { array: Ok(filled.with_places_of(array, |m, k| (m, k))), ..variable.clone() })
    }

    /// The `known` gaps of so many vectors, with these rows added. `None` if there are none to add.
    pub fn added_to(
        &self,
        known: Option<&Array>,
        ys: &Array,
        lease: &Lease,
    ) -> Result<Option<Array>> {
        let Some(is_blank) = &self.0 else { return Ok(None) };
        let gap = |i, m: usize| match known {
            _ if is_blank[m] => BLANK,
            known => known.map_or(Complex64::ZERO, |gaps| gaps.get(i, m)),
        };
        Array::from_fn((ys.rows, ys.cols), false, lease, gap).map(Some)
    }
}

/// The variable with 0 in place of each NaN, and another that is 1 there. `None` if it has no NaN.
pub(super) fn split(variable: &Variable, lease: &Lease) -> Result<Option<[Variable; 2]>> {
    let Ok(array) = &variable.array else { return Ok(None) };
    if places(array).next().is_none() {
        return Ok(None);
    }
    let with = |complex: bool, value: fn(Complex64) -> Complex64| -> Result<Variable> {
        let values = Array::from_fn((array.rows, array.cols), complex, lease, |m, k| {
            value(array.get(m, k))
        })?;
        Ok(Variable { array: Ok(values.with_places_of(array, |m, k| (m, k))), ..variable.clone() })
    };
    let filled = with(array.complex, |value| if value.is_nan() { Complex64::ZERO } else { value })?;
    Ok(Some([filled, with(false, |value| f64::from(value.is_nan()).into())?]))
}
