//! The one way from a request to its answer, for `/recover`, the queue, the command and Python.
//!
//! JSON, form fields or files become a [`Draft`]. Checking it gives a [`Task`], which knows its
//! memory, can be stored, and solves to an [`Answer`].

mod answer;
mod arrays;
mod body;
mod by_entry;
mod check;
mod choose;
mod covariates;
mod draft;
mod fields;
mod footprint;
mod gaps;
mod growth;
mod labels;
mod names;
mod operator;
mod predictors;
mod recipe;
#[cfg(feature = "service")]
mod record;
mod relay;
mod reply;
mod response;
mod selection;
mod sequel;
mod settings;
mod solve;
#[cfg(feature = "service")]
mod split;
mod table;
mod task;
mod time;
mod vectors;

pub use answer::{Answer, Number, Numbers};
pub use arrays::{ArrayField, ByField};
pub use body::Body;
pub use choose::{Expect, matrix_among, matrix_in};
pub use draft::Draft;
pub use fields::Fields;
#[cfg(feature = "service")]
pub use fields::{from_pairs, pairs_in, typed};
pub use footprint::{BACKLOG_BYTES, SMALL_WORK};
pub use growth::Growth;
#[cfg(feature = "service")]
pub use labels::Labels;
pub use recipe::{MatrixInfo, Recipe, Source};
#[cfg(feature = "service")]
pub use record::Record;
#[cfg(feature = "service")]
pub use reply::WarningCounts;
pub use reply::{BATCH_END, BATCH_START, Outcome, Reply};
pub use selection::{ResultFields, VectorRange};
pub use settings::Settings;
#[cfg(feature = "service")]
pub use split::{JOURNAL_BYTES, JobPlan, PartSizes};
pub use task::Task;
#[cfg(feature = "service")]
pub use time::{TimeLimit, parse_duration};
