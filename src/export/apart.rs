//! A result for a caller in the same process, whose long arrays never become text.

use super::{Column, Results};
use serde_json::{Value, json};

/// One vector's result. If it failed, there are no arrays and the rest is `{"error": problem}`.
pub struct Apart {
    /// Those with a value for each entry of x.
    pub arrays: Vec<LongArray>,
    /// The other fields, as JSON.
    pub rest: String,
}

/// A field of K values.
pub struct LongArray {
    /// The field's.
    pub name: &'static str,
    /// In the order of x.
    pub values: Vec<f64>,
    /// Whether each real part is followed by an imaginary one.
    pub is_complex: bool,
}

impl Results {
    pub fn into_apart(self) -> Vec<Apart> {
        let apart = self.each.into_iter().map(|parts| match parts {
            Ok(parts) => Apart {
                arrays: parts.columns().into_iter().map(long_array).collect(),
                rest: Value::from(parts.rest).to_string(),
            },
            Err(error) => Apart { arrays: Vec::new(), rest: json!({"error": error}).to_string() },
        });
        apart.collect()
    }
}

fn long_array((name, re, im): Column<'_>) -> LongArray {
    let values = match im {
        Some(im) => re.iter().zip(im).flat_map(|(&re, &im)| [re, im]).collect(),
        None => re.into_owned(),
    };
    LongArray { name, values, is_complex: im.is_some() }
}
