//! Requests that are solved in the caller's process, as the Python package does it. It is built
//! from the same commit, so nothing here is kept stable. Work runs on the current rayon pool.

mod prepared;

pub use crate::cancel::Interrupt;
pub use crate::export::{Apart, LongArray};
pub use crate::failure::Failure;
pub use crate::format::npy::Header;
pub use bytes::Bytes;
pub use prepared::Prepared;

use crate::export::{Stored, Text, apart};
use crate::failure::Result;
use crate::memory::Budget;
use crate::request::{ArrayField, Draft, Expect, Growth, Recipe, SMALL_WORK};
use crate::{Iteration, Observer, Precision};
use std::sync::Arc;

/// An iteration as JSON, and then as Python's objects.
const ITERATION_BYTES: f64 = 800.0;

/// An array's values or, with no header, a whole file.
#[derive(Clone)]
pub struct Content {
    pub header: Option<Header>,
    pub bytes: Bytes,
}

pub struct Request<'a> {
    /// A JSON object of the fields that are not arrays.
    pub settings: String,
    pub arrays: Vec<(String, Content)>,
    /// In place of `h`.
    pub prepared: Option<&'a Prepared>,
    pub is_batch: bool,
    pub memory: u64,
}

impl Request<'_> {
    /// Whether it is known to be quicker on one thread.
    pub fn is_small(&self) -> bool {
        self.work().is_some_and(|work| work < SMALL_WORK)
    }

    /// The entries of H times the vectors and an alphabet's values, where the arrays' sizes alone tell that.
    fn work(&self) -> Option<f64> {
        let sizes = |name: &str| {
            let (_, content) = self.arrays.iter().find(|array| array.0 == name)?;
            Some(&content.header.as_ref()?.sizes)
        };
        let entries = match self.prepared.map(Prepared::shape) {
            Some((rows, cols)) => rows as f64 * cols as f64,
            None => sizes("h")?.iter().map(|&side| side as f64).product(),
        };
        let vectors = if self.is_batch { *sizes("ys")?.first()? } else { 1 };
        let has_alphabet = self.arrays.iter().any(|array| array.0 == "alphabet");
        let values = if has_alphabet { sizes("alphabet")?.iter().product() } else { 1 };
        Some(entries * vectors as f64 * values as f64)
    }

    pub fn solve(&self, observer: &mut dyn Observer) -> Result<Vec<Apart>> {
        let budget = Budget::new(self.memory);
        let lease = budget.lease();
        let mut draft = Draft::from_whole(self.settings.clone().into(), Vec::new(), &lease)?;
        draft.settings.check_for_direct()?;
        for (name, Content { header, bytes }) in self.arrays.iter().cloned() {
            let unknown = || Failure::field(&name, "is not an array");
            let field = ArrayField::named(&name).ok_or_else(unknown)?;
            match header {
                Some(header) => draft.set_array(field, header.array(bytes))?,
                None => draft.set_file(field, bytes, &lease)?,
            }
        }
        // A prepared H is checked as a stored one is.
        if self.prepared.is_some() && draft.settings.matrix_id.replace(String::new()).is_some() {
            return Err(Failure::field("matrix_id", "and `h` cannot both be given"));
        }
        let expect = if self.is_batch { Expect::Batch } else { Expect::One };
        let mut task = draft.check(expect, self.prepared.map(Prepared::info), &lease)?;
        task.release_input(&lease);
        task.fit(budget.total, lease.bytes(), "--max-memory")?;
        let build = |recipe: Recipe| match self.prepared {
            Some(prepared) => {
                task.must_fit(&recipe, &budget)?;
                prepared.form(recipe, budget.total)
            }
            None => task.build_alone(recipe, &budget).map(Arc::new),
        };
        let in_double = || build(task.recipe_in(Precision::F64));
        let growth =
            Growth { lease: &task.lease_alone(&budget)?, iteration_bytes: ITERATION_BYTES };
        apart(task.solve(build(task.recipe())?, in_double, growth, observer)?)
    }
}

/// The picture of one result's JSON.
pub fn plot(json: String) -> Result<String> {
    let stored = Stored::open(Text::whole(json.into()), &Budget::new(u64::MAX / 2).lease())?;
    crate::plot::result(&stored.at(0)??)
}

pub fn array_fields() -> Vec<&'static str> {
    ArrayField::ALL.iter().map(|field| field.name).collect()
}

/// As its event has it.
pub fn iteration_json(iteration: &Iteration) -> String {
    serde_json::json!(iteration).to_string()
}

/// The default of `--max-memory`.
pub fn usual_memory() -> u64 {
    Budget::default_total()
}

/// A size as `--max-memory` takes it.
pub fn bytes_in(size: &str) -> Option<u64> {
    size.parse::<bytesize::ByteSize>().ok().map(|size| size.0)
}
