//! What a request answers: the outcome of each of its vectors.

use super::answer::Answer;
use super::selection::ResultFields;
use crate::Warning;
use crate::failure::Failure;
use std::collections::BTreeMap;
use std::io::{self, Write};
use std::sync::Arc;

/// What stands around the results of a batch, in JSON.
pub const BATCH_START: &str = r#"{"results":["#;
pub const BATCH_END: &str = "]}";

pub enum Outcome {
    Recovered(Box<Answer>),
    /// The JSON of the `fields` that were asked for.
    Lean(Arc<[u8]>),
    Failed(Box<Failure>),
}

impl Outcome {
    /// The lists that an outcome passes through, and what the allocator adds to a lean one.
    pub(super) const OWN_BYTES: usize = 112;

    /// About the memory that it holds.
    pub(super) fn bytes(&self) -> usize {
        match self {
            Self::Recovered(answer) => answer.bytes(),
            Self::Lean(json) => json.len() + Self::OWN_BYTES,
            Self::Failed(failure) => failure.detail.len() + 2 * Self::OWN_BYTES,
        }
    }

    fn write(&self, out: &mut impl Write) -> io::Result<()> {
        match self {
            Self::Recovered(answer) => Ok(serde_json::to_writer(out, answer)?),
            Self::Lean(json) => out.write_all(json),
            Self::Failed(error) => write!(out, r#"{{"error":{}}}"#, error.to_json()),
        }
    }
}

pub struct Reply {
    pub outcomes: Vec<Outcome>,
    /// Otherwise there is one outcome, which has not failed.
    pub is_batch: bool,
    /// The place of the first outcome in its batch.
    pub first: usize,
    /// Those that the outcomes have, unless they have all.
    pub fields: Option<ResultFields>,
    /// They are known even where `fields` leaves them out of the outcomes.
    pub warnings: Warnings,
}

impl Reply {
    pub fn write_json(&self, out: &mut impl Write) -> io::Result<()> {
        let [start, end] = if self.is_batch { [BATCH_START, BATCH_END] } else { ["", ""] };
        out.write_all(start.as_bytes())?;
        self.write_outcomes(out)?;
        out.write_all(end.as_bytes())
    }

    /// Their JSON, with commas between.
    pub fn write_outcomes(&self, out: &mut impl Write) -> io::Result<()> {
        for (place, outcome) in self.outcomes.iter().enumerate() {
            out.write_all(if place == 0 { b"" } else { b"," })?;
            outcome.write(out)?;
        }
        Ok(())
    }

    /// About the memory that it holds. Its JSON takes less than four times that.
    pub fn bytes(&self) -> usize {
        self.outcomes.iter().map(Outcome::bytes).sum()
    }
}

/// The warnings of some vectors, by code.
#[derive(Default)]
pub struct Warnings(pub BTreeMap<&'static str, Warned>);

pub struct Warned {
    pub count: u64,
    /// The first vector that has this code, and its message.
    pub vector: usize,
    pub message: String,
}

/// How many warnings there are of each code.
#[cfg(feature = "service")]
pub type WarningCounts = BTreeMap<String, u64>;

impl Warnings {
    pub(super) fn add(&mut self, vector: usize, Warning { code, message, .. }: &Warning) {
        let first = || Warned { count: 0, vector, message: message.clone() };
        let warned = self.0.entry(code).or_insert_with(first);
        if vector < warned.vector {
            *warned = Warned { count: warned.count, ..first() };
        }
        warned.count += 1;
    }

    #[cfg(feature = "service")]
    pub fn counts(&self) -> WarningCounts {
        self.0.iter().map(|(&code, warned)| (code.into(), warned.count)).collect()
    }
}
