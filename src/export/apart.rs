//! A result for a caller in the same process, whose long arrays never become text.

use super::{LONG_ARRAYS, not_written, solved};
use crate::failure::Result;
use crate::request::{Answer, Reply};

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

/// Each answer is freed as its copy is made.
pub fn apart(reply: Reply) -> Result<Vec<Apart>> {
    let apart = |outcome: Result<Box<Answer>>| match outcome {
        Ok(answer) => Ok(Apart {
            arrays: LONG_ARRAYS.into_iter().filter_map(|name| long_array(&answer, name)).collect(),
            rest: serde_json::to_string(&answer.rest).map_err(not_written)?,
        }),
        Err(error) => {
            Ok(Apart { arrays: Vec::new(), rest: serde_json::json!({"error": error}).to_string() })
        }
    };
    reply.into_each().into_iter().map(apart).collect()
}

fn long_array(answer: &Answer, name: &'static str) -> Option<LongArray> {
    let array = solved::values(answer, name)?;
    let parts = 1 + usize::from(array.is_complex);
    let mut values = Vec::with_capacity(parts * answer.mse.len());
    array.each.flatten().for_each(|value| values.extend(&[value.re, value.im][..parts]));
    Some(LongArray { name, values, is_complex: array.is_complex })
}
