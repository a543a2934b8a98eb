//! A result in a form that is not JSON: `.npz`, CSV, PNG, or arrays in memory.

mod apart;
mod npz;
mod picture;
mod table;

pub use apart::{Apart, LongArray};
pub use npz::{NPZ, npz};
pub use picture::{check_picture, png};
pub use table::table;

use crate::failure::{Code, Failure, Result};
use crate::request::{Answer, Numbers, Outcome, Reply};
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Map, Value};

/// A reply as it was just solved, or as any release stored it.
pub struct Results {
    is_batch: bool,
    each: Vec<Result<Parts>>,
}

/// One vector's long arrays, and all else as JSON.
#[derive(Deserialize)]
struct Parts {
    x_hat: Numbers,
    /// Absent from what the first release stored.
    x_mean: Option<Numbers>,
    b_hat: Vec<u32>,
    mse: Vec<f64>,
    llr: Vec<f64>,
    signal: Option<Numbers>,
    #[serde(flatten)]
    rest: Map<String, Value>,
}

/// A name, real parts, and any imaginary parts.
type Column<'a> = (&'static str, std::borrow::Cow<'a, [f64]>, Option<&'a [f64]>);

impl Parts {
    fn of(mut answer: Answer) -> Self {
        let take = |numbers: &mut Numbers| std::mem::replace(numbers, Numbers::Real(Vec::new()));
        let mut parts = Self {
            x_hat: take(&mut answer.x_hat),
            x_mean: Some(take(&mut answer.x_mean)),
            b_hat: std::mem::take(&mut answer.b_hat),
            mse: std::mem::take(&mut answer.mse),
            llr: std::mem::take(&mut answer.llr),
            signal: answer.signal.take(),
            rest: Map::new(),
        };
        if let Value::Object(rest) = serde_json::json!(answer) {
            let taken: Vec<_> = parts.columns().iter().map(|column| column.0).collect();
            parts.rest = rest.into_iter().filter(|(name, _)| !taken.contains(&&name[..])).collect();
        }
        parts
    }

    fn columns(&self) -> Vec<Column<'_>> {
        fn of<'a>(name: &'static str, numbers: &'a Numbers) -> Column<'a> {
            let (re, im) = numbers.parts();
            (name, re.into(), im)
        }
        let first = [
            of("x_hat", &self.x_hat),
            ("b_hat", self.b_hat.iter().map(|&b| f64::from(b)).collect(), None),
            ("mse", self.mse[..].into(), None),
            ("llr", self.llr[..].into(), None),
        ];
        // Programs read a table's columns by place, so a new one goes last.
        let later = [("signal", &self.signal), ("x_mean", &self.x_mean)];
        let later =
            later.into_iter().filter_map(|(name, numbers)| Some(of(name, numbers.as_ref()?)));
        first.into_iter().chain(later).collect()
    }

    /// A field of the rest, if it is there.
    fn field<T: serde::de::DeserializeOwned>(&self, name: &str) -> Option<T> {
        T::deserialize(self.rest.get(name)?).ok()
    }

    /// The real part, and any imaginary one.
    fn intercept(&self) -> Option<(f64, Option<f64>)> {
        let value = self.rest.get("intercept")?;
        Some((value.as_f64().or(value["re"].as_f64())?, value["im"].as_f64()))
    }
}

impl From<Reply> for Results {
    fn from(reply: Reply) -> Self {
        let of_outcome = |outcome| match outcome {
            Outcome::Recovered(answer) => Ok(Parts::of(*answer)),
            Outcome::Failed { error } => Err(error),
        };
        match reply {
            Reply::One(answer) => Self { is_batch: false, each: vec![Ok(Parts::of(*answer))] },
            Reply::Batch(batch) => {
                Self { is_batch: true, each: batch.results.into_iter().map(of_outcome).collect() }
            }
        }
    }
}

impl Results {
    /// An upper bound on the memory of parsing a stored result and writing it as a file.
    pub fn memory(json: &[u8]) -> f64 {
        // Each number is held as f64 with room to grow, and again in the file. One array at a time
        // is also held as a tree, and so is the history, with its names.
        let count = |byte| memchr::memchr_iter(byte, json).count() as f64;
        48.0 * count(b',') + 200.0 * count(b':') + 4096.0
    }

    pub fn from_json(json: &[u8]) -> Result<Self> {
        let (is_batch, each) = each_vector(json)?;
        let parsed = |json: Result<&[u8]>| match json {
            Ok(json) => serde_json::from_slice(json).map(Ok).map_err(damaged),
            Err(failure) => Ok(Err(failure)),
        };
        Ok(Self { is_batch, each: each.into_iter().map(parsed).collect::<Result<_>>()? })
    }

    /// Each vector that was recovered, with its place.
    fn recovered(&self) -> impl Iterator<Item = (usize, &Parts)> + Clone {
        self.each
            .iter()
            .enumerate()
            .filter_map(|(vector, parts)| Some((vector, parts.as_ref().ok()?)))
    }
}

#[derive(Deserialize)]
struct Wrapper<'a> {
    #[serde(borrow)]
    results: Option<Vec<&'a RawValue>>,
    error: Option<Failure>,
}

fn damaged(error: serde_json::Error) -> Failure {
    Code::Internal.because(format!("the stored result is damaged: {error}"))
}

/// Whether a stored result is a batch, and each vector's JSON or its error.
fn each_vector(json: &[u8]) -> Result<(bool, Vec<Result<&[u8]>>)> {
    let wrapper = |json| serde_json::from_slice::<Wrapper<'_>>(json).map_err(damaged);
    let Some(results) = wrapper(json)?.results else { return Ok((false, vec![Ok(json)])) };
    let each = results.into_iter().map(|result| result.get().as_bytes());
    Ok((true, each.map(|json| wrapper(json)?.error.map_or(Ok(json), Err)).collect()))
}

/// One vector of a stored result.
pub fn one_vector<T: serde::de::DeserializeOwned>(json: &[u8], vector: usize) -> Result<T> {
    let (_, each) = each_vector(json)?;
    let missing =
        || Failure::field("vector", format!("is {vector}; the last is {}", each.len() - 1));
    serde_json::from_slice(each.get(vector).ok_or_else(missing)?.clone()?).map_err(damaged)
}
