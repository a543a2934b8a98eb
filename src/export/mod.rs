//! A result in a form that is not JSON: `.npz`, CSV, PNG, or arrays in memory. Files are written a
//! piece at a time, from a reply in memory or from stored JSON that is never held whole.

mod apart;
mod npz;
mod picture;
mod solved;
mod stored;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod zip;

pub use apart::{Apart, LongArray, apart};
pub use npz::{NPZ, Npz};
pub use picture::{check_picture, png};
pub use stored::{Stored, StoredVector};
pub use table::table;
pub use text::Text;

use crate::failure::{Code, Failure, Result};
use num_complex::Complex64;
use std::io::Write;

/// The fields with a value for each entry of x. Programs read a table's columns by place, so a new
/// one goes last.
const LONG_ARRAYS: [&str; 6] = ["x_hat", "b_hat", "mse", "llr", "signal", "x_mean"];

/// A reply as it was just solved, or as any release stored it.
pub trait Results {
    fn is_batch(&self) -> bool;

    /// Of its vectors.
    fn count(&self) -> usize;

    /// The inner error is why that vector has no result.
    fn vector(&self, place: usize) -> Result<Result<Box<dyn Vector + '_>>>;
}

/// One vector's result.
pub trait Vector {
    fn summary(&self) -> Result<Summary>;

    /// One of the [`LONG_ARRAYS`] or `outliers`, if it is there.
    fn values(&self, name: &str) -> Result<Option<Values<'_>>>;

    /// Writes its JSON without the long arrays.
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
    intercept: Option<Complex64>,
    /// Of the warnings.
    pub codes: Vec<String>,
    pub shape: Option<Vec<usize>>,
}

impl<'a> Values<'a> {
    /// Real values as they are, and complex ones by their modulus.
    pub fn shown(self) -> impl Iterator<Item = Result<f64>> + 'a {
        let shown = move |value: Complex64| if self.is_complex { value.norm() } else { value.re };
        self.each.map(move |value| value.map(shown))
    }
}

pub fn not_written(error: impl std::fmt::Display) -> Failure {
    Code::Internal.because(format!("cannot write the result: {error}"))
}

pub fn damaged(cause: impl std::fmt::Display) -> Failure {
    Code::Internal.because(format!("the stored result is damaged: {cause}"))
}

/// Fails unless the `vector` that a caller chose is one of so many.
fn check_place(vector: usize, count: usize) -> Result<()> {
    if vector < count {
        return Ok(());
    }
    Err(Failure::field("vector", format!("is {vector}; the last is {}", count.saturating_sub(1))))
}
