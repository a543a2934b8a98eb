//! The fields that have a value for each entry of x: `x_true`, `support_prior` and `groups`.

use super::arrays::ArrayField;
use super::choose::{self, Input, Role};
use super::settings::VectorsIn;
use super::vectors::{Count, Side};
use crate::failure::{Code, Failure, Result};
use crate::format::{Array, Variable};
use crate::matrix::Shape;
use crate::matrix::shape::long;
use crate::memory::Lease;
use std::collections::BTreeMap;

/// From here on, two whole numbers can be one float.
const LARGEST_LABEL: f64 = (1u64 << 53) as f64;

/// What such a field must fit.
#[derive(Clone, Copy)]
pub(super) struct Entries<'a> {
    /// Of `y` or `ys`, and how many vectors that has.
    pub count: Count,
    pub vectors: usize,
    /// K, and the signal's sides if it has any.
    pub len: usize,
    pub shape: Option<Shape>,
    pub lease: &'a Lease,
}

impl Entries<'_> {
    /// A true signal for each vector.
    pub fn truths(self, input: &Input, notes: &mut Vec<String>) -> Result<Array> {
        let variable = choose::one(input, &Role::truth(), Some(self.len))?;
        self.rows("x_true", variable, input.from_file, notes)
    }

    /// One row for all vectors or one for each, with the field that a task holds it in.
    pub fn priors(self, input: &Input, notes: &mut Vec<String>) -> Result<(ArrayField, Array)> {
        let field = ArrayField::SUPPORT_PRIOR.name;
        let variable = choose::one(input, &Role::support_prior(), Some(self.len))?;
        let is_one_row = |array: &Array| {
            array.size() == self.len
                || (array.is_vector() && array.size() != self.vectors * self.len)
        };
        let is_shared = self.count == Count::One || variable.array.as_ref().is_ok_and(is_one_row);
        let own = if is_shared { self.for_all() } else { self };
        let priors = own.rows(field, variable, input.from_file, notes)?;
        refuse_unless(field, &priors, |value| (0.0..=1.0).contains(&value), "from 0 to 1")?;
        Ok((if is_shared { ArrayField::SUPPORT_PRIOR } else { ArrayField::SUPPORT_PRIORS }, priors))
    }

    pub fn groups(self, input: &Input, notes: &mut Vec<String>) -> Result<Array> {
        let field = ArrayField::GROUPS.name;
        let variable = choose::one(input, &Role::groups(), Some(self.len))?;
        let labels = self.for_all().rows(field, variable, input.from_file, notes)?;
        let is_label = |value: f64| value.fract() == 0.0 && value.abs() < LARGEST_LABEL;
        refuse_unless(field, &labels, is_label, "a whole number below 2⁵³")?;
        Ok(labels)
    }

    fn for_all(self) -> Self {
        Self { count: Count::One, vectors: 1, ..self }
    }

    /// A row for each vector.
    fn rows(
        self,
        field: &'static str,
        variable: &Variable,
        from_file: bool,
        notes: &mut Vec<String>,
    ) -> Result<Array> {
        let Self { count, vectors, len, shape, lease } = self;
        let is_shaped = |array: &&Array| {
            shape.is_some_and(|shape| {
                long(&array.sides()) == long(&[&[vectors], shape.given()].concat())
                    && shape.long_axes().count() > 1
            })
        };
        if let Some(array) = variable.array.as_ref().ok().filter(is_shaped) {
            let value = |i, k| array.flat(i * len + k);
            let array = Ok(Array::from_fn((vectors, len), array.complex, lease, value)?);
            return Ok(choose::finite(field, &Variable { array, ..variable.clone() }, notes)?.0);
        }
        let is_table = variable.array.as_ref().ok().filter(|array| !array.is_vector());
        let count = match (count, is_table) {
            (Count::One, Some(Array { rows, cols, .. })) => {
                let problem =
                    format!("is {rows}×{cols}; it must be one row or column of {len} values");
                return Err(Failure::field(field, problem));
            }
            (Count::One, None) => Count::One,
            (Count::Batch(_), _) if from_file && vectors != len => Count::Batch(None),
            (Count::Batch(layout), _) => Count::Batch(layout.or(Some(VectorsIn::Rows))),
        };
        let side = Side { field, len: Some(len), name: "columns" };
        let rows = side.vectors(variable, count, lease, notes)?;
        if rows.rows != vectors {
            let problem = format!("has {} vectors, and `ys` has {vectors}", rows.rows);
            return Err(Failure::field(field, problem));
        }
        Ok(rows)
    }
}

/// Names the first value that is not real, or for which the `rule` does not hold.
fn refuse_unless(field: &str, rows: &Array, holds: impl Fn(f64) -> bool, rule: &str) -> Result<()> {
    if rows.complex {
        return Err(Failure::field(
            field,
            format!("is complex; each value must be real, and {rule}"),
        ));
    }
    let mut places = (0..rows.rows).flat_map(|i| (0..rows.cols).map(move |k| (i, k)));
    let Some((i, k)) = places.find(|&(i, k)| !holds(rows.get(i, k).re)) else { return Ok(()) };
    let vector = if rows.rows > 1 { format!(" of vector {i}") } else { String::new() };
    Err(Failure::field(
        field,
        format!("has {:?} at [{k}]{vector}; each must be {rule}", rows.get(i, k).re),
    ))
}

/// `groups` as numbers, if this `json` is a list that starts with a text.
pub(super) fn named_groups(json: &[u8], lease: &Lease) -> Result<Option<Array>> {
    if !json.strip_prefix(b"[").is_some_and(|rest| rest.trim_ascii_start().starts_with(b"\"")) {
        return Ok(None);
    }
    // The shortest label takes three bytes, and far more as a string in a map.
    let _scratch = lease.split(40.0 * json.len() as f64)?;
    let names: Vec<String> = serde_json::from_slice(json).map_err(|error| {
        Code::InvalidField.because(format!("it must be all texts or all whole numbers: {error}"))
    })?;
    let mut firsts = BTreeMap::new();
    let labels =
        Vec::from_iter(names.iter().zip(0u32..).map(|(name, k)| *firsts.entry(name).or_insert(k)));
    Array::from_fn((1, labels.len()), false, lease, |_, k| f64::from(labels[k]).into()).map(Some)
}
