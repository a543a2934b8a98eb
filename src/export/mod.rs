//! A result in a form that is not JSON: `.npz`, CSV, PNG, or arrays in memory. Files are written a
//! piece at a time, from a reply in memory or from stored JSON that is never held whole.

mod apart;
mod npz;
mod picture;
mod solved;
mod stored;
mod stored_vector;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod zip;

pub use apart::{Apart, LongArray, apart};
pub use npz::{NPZ, Npz};
pub use picture::{check_picture, check_picture_fields, png};
pub use stored::Stored;
pub use stored_vector::StoredVector;
pub use table::{check_table, table};
pub use text::Text;

use crate::failure::{Code, Failure, Result};
use crate::request::{BATCH_END, BATCH_START, Number, ResultFields};
use num_complex::Complex64;
use std::io::Write;

/// The fields with a value for each entry of x. Programs read a table's columns by place, so a new
/// one goes last.
const LONG_ARRAYS: [&str; 6] = ["x_hat", "b_hat", "mse", "llr", "signal", "x_mean"];
/// The fields with a value for each non-zero.
const SPARSE_ARRAYS: [&str; 2] = ["support", "values"];

/// The fields that are no part of a report.
fn arrays() -> impl Iterator<Item = &'static str> {
    LONG_ARRAYS.into_iter().chain(SPARSE_ARRAYS)
}

/// A reply as it was just solved, or as any release stored it.
pub trait Results {
    fn is_batch(&self) -> bool;

    /// Of its vectors.
    fn count(&self) -> usize;

    /// The place of its first vector in the batch.
    fn first(&self) -> usize;

    /// Those that were asked for, unless all were.
    fn fields(&self) -> Option<ResultFields>;

    /// The inner error is why that vector has no result.
    fn vector(&self, place: usize) -> Result<Result<Box<dyn Vector + '_>>>;
}

/// One vector's result.
pub trait Vector {
    fn summary(&self) -> Result<Summary>;

    /// One of the [`arrays`], `outliers` or `covariate_coefficients`, if it is there.
    fn values(&self, name: &str) -> Result<Option<Values<'_>>>;

    /// Of its entries, if it has them.
    fn names(&self) -> Result<Option<Vec<String>>>;

    fn covariate_names(&self) -> Result<Option<Vec<String>>>;

    /// Writes its JSON without the [`arrays`].
    fn report(&self, out: &mut dyn Write) -> Result<()>;
}

pub struct Values<'a> {
    pub is_complex: bool,
    pub each: Box<dyn Iterator<Item = Result<Complex64>> + 'a>,
}

/// The fields of a [`Summary`] that are one number each.
const SCALARS: [&str; 7] = [
    "lambda",
    "sigma2",
    "slab_variance",
    "expected_error",
    "prediction_error",
    "iterations",
    "converged",
];

pub struct Summary {
    /// In the order of [`SCALARS`]. Earlier releases stored only some.
    scalars: [Option<f64>; SCALARS.len()],
    intercept: Option<Number>,
    /// Of the warnings, unless those were not kept.
    pub codes: Option<Vec<String>>,
    pub shape: Option<Vec<usize>>,
}

impl<'a> Values<'a> {
    /// Real values as they are, and complex ones by their modulus.
    pub fn shown(self) -> impl Iterator<Item = Result<f64>> + 'a {
        let shown = move |value: Complex64| if self.is_complex { value.norm() } else { value.re };
        self.each.map(move |value| value.map(shown))
    }
}

/// The JSON of `results`, in which `write_vector` writes the object at each place.
fn write_each(
    results: &dyn Results,
    out: &mut dyn Write,
    mut write_vector: impl FnMut(usize, &mut dyn Write) -> Result<()>,
) -> Result<()> {
    let [start, end] = if results.is_batch() { [BATCH_START, BATCH_END] } else { ["", ""] };
    put(out, start.as_bytes())?;
    for place in 0..results.count() {
        put(out, if place == 0 { b"" } else { b"," })?;
        write_vector(place, out)?;
    }
    put(out, end.as_bytes())
}

/// The object of a vector that has no result.
fn write_error(error: &Failure, out: &mut dyn Write) -> Result<()> {
    put(out, serde_json::json!({"error": error}).to_string().as_bytes())
}

fn put(out: &mut dyn Write, bytes: &[u8]) -> Result<()> {
    crate::cancel::checkpoint();
    out.write_all(bytes).map_err(not_written)
}

pub fn not_written(error: impl std::fmt::Display) -> Failure {
    Code::Internal.because(format!("cannot write the result: {error}"))
}

pub fn damaged(cause: impl std::fmt::Display) -> Failure {
    Code::Internal.because(format!("the stored result is damaged: {cause}"))
}
