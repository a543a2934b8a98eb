//! Which of a result is wanted: some of its fields, and some vectors of a batch.

use crate::failure::{Failure, Result};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::ops::Range;
use std::str::FromStr;
use utoipa::openapi::RefOr;
use utoipa::openapi::schema::{ArrayBuilder, ObjectBuilder, Schema, Type};

/// A result's fields, in the order in which they are written.
const NAMES: [&str; 31] = [
    "support",
    "values",
    "x_hat",
    "x_mean",
    "b_hat",
    "mse",
    "llr",
    "signal",
    "tones",
    "expected_error",
    "prediction_error",
    "checks",
    "credible_sets",
    "names",
    "intercept",
    "covariate_coefficients",
    "covariate_names",
    "outliers",
    "model",
    "shape",
    "algorithm",
    "precision",
    "parameters",
    "iterations",
    "converged",
    "stop_reason",
    "warnings",
    "switches",
    "history",
    "true_mse",
    "ser",
];

/// Some of a result's fields, and at least one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Value", into = "Vec<&str>")]
pub struct ResultFields(u32);

impl ResultFields {
    pub fn has(self, name: &str) -> bool {
        self.names().any(|own| own == name)
    }

    pub fn names(self) -> impl Iterator<Item = &'static str> {
        (0..NAMES.len()).filter(move |place| self.0 >> place & 1 == 1).map(|place| NAMES[place])
    }

    /// Fails unless a result that kept these fields can give all that are `wanted`.
    pub fn must_cover(self, wanted: Self) -> Result<()> {
        let has_support = self.has("support") || self.has("b_hat");
        let is_covered = |name: &&str| match *name {
            "support" => has_support,
            "values" => self.has("values") || (has_support && self.has("x_hat")),
            name => self.has(name),
        };
        wanted.names().find(|name| !is_covered(name)).map_or(Ok(()), |name| {
            let problem = format!("has `{name}`, which the job did not keep; it kept {self}");
            Err(Failure::field("fields", problem))
        })
    }

    fn of<'a>(names: impl IntoIterator<Item = Option<&'a str>>) -> Result<Self, String> {
        let bit = |name: Option<&str>| {
            NAMES.iter().position(|known| Some(*known) == name.map(str::trim)).map(|at| 1 << at)
        };
        let bits = names.into_iter().try_fold(0, |bits, name| Some(bits | bit(name)?));
        let expected = || format!("expected a list of one or more of {}", NAMES.join(", "));
        bits.filter(|&bits| bits != 0).map(Self).ok_or_else(expected)
    }
}

/// `support,values`.
impl FromStr for ResultFields {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::of(text.split(',').map(Some))
    }
}

impl std::fmt::Display for ResultFields {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(&Vec::from(*self).join(","))
    }
}

impl TryFrom<Value> for ResultFields {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        match value {
            Value::Array(names) => Self::of(names.iter().map(Value::as_str)),
            other => other.as_str().unwrap_or_default().parse(),
        }
    }
}

impl From<ResultFields> for Vec<&str> {
    fn from(fields: ResultFields) -> Self {
        fields.names().collect()
    }
}

impl utoipa::PartialSchema for ResultFields {
    fn schema() -> RefOr<Schema> {
        let name = ObjectBuilder::new().schema_type(Type::String).enum_values(Some(NAMES));
        ArrayBuilder::new().items(name).min_items(Some(1)).into()
    }
}

impl utoipa::ToSchema for ResultFields {}

/// Neighbouring vectors of a batch: `7`, `0-99` with both ends, or `100-` for all from there on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Value", into = "String")]
pub struct VectorRange {
    first: usize,
    last: Option<usize>,
}

impl VectorRange {
    /// Its places among so many vectors. Fails if it goes past them.
    pub fn among(self, count: usize) -> Result<Range<usize>> {
        if self.last.unwrap_or(self.first) >= count {
            let problem = format!("is {}; the last is {}", String::from(self), count - 1);
            return Err(Failure::field("vectors", problem));
        }
        Ok(self.first..self.last.map_or(count, |last| last + 1))
    }
}

impl FromStr for VectorRange {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let read = || {
            let (first, last) = text.split_once('-').unwrap_or((text, text));
            let last = if last.is_empty() { None } else { Some(last.trim().parse().ok()?) };
            Some(Self { first: first.trim().parse().ok()?, last })
        };
        let range = read().filter(|range| range.last.is_none_or(|last| range.first <= last));
        range.ok_or("expected one index from 0, or a range such as 0-99 or 100-")
    }
}

impl TryFrom<Value> for VectorRange {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        value.as_str().map_or_else(|| value.to_string().parse(), str::parse)
    }
}

impl From<VectorRange> for String {
    fn from(VectorRange { first, last }: VectorRange) -> Self {
        match last {
            Some(last) if last == first => first.to_string(),
            Some(last) => format!("{first}-{last}"),
            None => format!("{first}-"),
        }
    }
}
