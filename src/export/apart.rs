//! A result for a caller in the same process, whose long arrays never become text.

use super::{Vector, arrays, not_written, solved};
use crate::failure::Result;
use crate::request::{Outcome, Reply};

/// One vector's result. If it failed, there are no arrays and the rest is `{"error": problem}`.
pub struct Apart {
    /// Those with a value for each entry of x, or for each non-zero.
    pub arrays: Vec<LongArray>,
    /// The other fields, as JSON.
    pub rest: String,
}

/// A field of up to K values.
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
    let apart = |outcome: Outcome| match solved::vector(&outcome)? {
        Ok(vector) => {
            let mut rest = Vec::new();
            vector.report(&mut rest)?;
            let arrays = arrays().filter_map(|name| long_array(&*vector, name).transpose());
            let rest = String::from_utf8(rest).map_err(not_written)?;
            Ok(Apart { arrays: arrays.collect::<Result<_>>()?, rest })
        }
        Err(error) => {
            Ok(Apart { arrays: Vec::new(), rest: serde_json::json!({"error": error}).to_string() })
        }
    };
    reply.outcomes.into_iter().map(apart).collect()
}

fn long_array(vector: &dyn Vector, name: &'static str) -> Result<Option<LongArray>> {
    let Some(array) = vector.values(name)? else { return Ok(None) };
    let parts = 1 + usize::from(array.is_complex);
    let mut values = Vec::with_capacity(parts * array.each.size_hint().0);
    for value in array.each {
        let value = value?;
        values.extend(&[value.re, value.im][..parts]);
    }
    Ok(Some(LongArray { name, values, is_complex: array.is_complex }))
}
