//! Short texts that a job is found by.

use crate::failure::{Failure, Result, quoted};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::collections::BTreeMap;

const MOST_LABELS: usize = 16;
const LONGEST_NAME: usize = 63;
const LONGEST_VALUE: usize = 255;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(try_from = "Value")]
pub struct Labels(BTreeMap<String, String>);

impl Labels {
    /// As JSON with every byte escaped, they fit in this.
    pub(super) const MOST_BYTES: usize = MOST_LABELS * 6 * (LONGEST_NAME + LONGEST_VALUE + 2);

    /// From texts such as `run:7`. `field` is what they were given as.
    pub fn from_pairs<'a>(field: &str, pairs: impl IntoIterator<Item = &'a str>) -> Result<Self> {
        let mut labels = Self::default();
        for pair in pairs {
            let wrong = |problem| Failure::field(field, format!("has {}{problem}", quoted(pair)));
            let (name, value) =
                pair.split_once(':').ok_or_else(|| wrong("; write it as NAME:VALUE"))?;
            if labels.0.insert(name.into(), value.into()).is_some() {
                return Err(wrong(", whose name is given twice"));
            }
        }
        labels.check(field).map(|()| labels)
    }

    /// Each as `name:value`.
    pub fn pairs(&self) -> impl Iterator<Item = String> {
        self.0.iter().map(|(name, value)| format!("{name}:{value}"))
    }

    pub(super) fn check(&self, field: &str) -> Result<()> {
        if self.0.len() > MOST_LABELS {
            let problem = format!("has {} labels; at most {MOST_LABELS} are kept", self.0.len());
            return Err(Failure::field(field, problem));
        }
        for (name, value) in &self.0 {
            let problem = if !(1..=LONGEST_NAME).contains(&name.len()) || name.contains(':') {
                format!("a name is 1 to {LONGEST_NAME} bytes, with no colon")
            } else if value.len() > LONGEST_VALUE {
                format!("its value has {} bytes, and at most {LONGEST_VALUE} are kept", value.len())
            } else if name.contains('\0') || value.contains('\0') {
                // PostgreSQL's text cannot hold one.
                "a label cannot hold a NUL character".into()
            } else {
                continue;
            };
            return Err(Failure::field(field, format!("has {}: {problem}", quoted(name))));
        }
        Ok(())
    }
}

impl TryFrom<Value> for Labels {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        let labels = serde_json::from_value(value).map(Self);
        labels.map_err(|_| r#"expected an object of strings, such as {"run": "7"}"#)
    }
}
