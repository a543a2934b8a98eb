//! The one way from a request to its answer, for `/recover`, the queue, the command and Python.
//!
//! JSON, form fields or files become a [`Draft`]. Checking it gives a [`Task`], which knows its
//! memory, can be stored, and solves to an [`Answer`].

mod answer;
mod arrays;
mod body;
mod check;
mod choose;
mod draft;
mod fields;
mod footprint;
mod gaps;
mod growth;
mod operator;
mod recipe;
#[cfg(feature = "service")]
mod record;
mod sequel;
mod settings;
mod solve;
mod table;
mod task;
mod vectors;

pub use answer::{Answer, BatchAnswer, Number, Numbers, Outcome, Reply, Report};
pub use arrays::{ArrayField, ByField};
pub use body::Body;
pub use choose::{Expect, matrix_among, matrix_in};
pub use draft::Draft;
pub use fields::Fields;
#[cfg(feature = "service")]
pub use fields::typed;
pub use footprint::{BACKLOG_BYTES, SMALL_WORK};
pub use growth::Growth;
pub use recipe::{MatrixInfo, Recipe, Source};
#[cfg(feature = "service")]
pub use record::Record;
pub use settings::Settings;
pub use task::Task;
