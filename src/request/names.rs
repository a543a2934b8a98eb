//! A list of a table's columns.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::str::FromStr;

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(try_from = "Value")]
pub struct Names(pub Vec<String>);

/// `age,sex`, or a JSON list where a name holds a comma.
impl FromStr for Names {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let list = serde_json::from_str(text).ok().filter(Value::is_array);
        Self::try_from(list.unwrap_or_else(|| text.split(',').collect()))
    }
}

impl TryFrom<Value> for Names {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        let name = |own: &Value| own.as_str().map(|name| name.trim().to_owned());
        let names: Option<Vec<_>> = match &value {
            Value::String(text) => return text.parse(),
            Value::Array(items) => items.iter().map(name).collect(),
            _ => None,
        };
        let names = names.filter(|names| !names.iter().any(String::is_empty));
        names.map(Self).ok_or("expected a list of columns' names")
    }
}
