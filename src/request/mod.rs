//! The one way from a request to its answer, shared by `/recover`, the queue and `bgmp recover`.
//!
//! JSON, form fields or files become a [`Draft`]. Checking it gives a [`Task`], which knows its
//! memory, can be stored, and solves to an [`Answer`].

mod answer;
mod body;
mod choose;
mod draft;
mod fields;
mod record;
mod settings;
mod solve;
mod task;

pub use answer::{Answer, BatchAnswer, Numbers, Outcome, Reply, input_note};
pub use body::Body;
pub use choose::matrix_in;
pub use draft::{Draft, Expect, Input};
pub use fields::{Fields, typed};
pub use record::Record;
pub use settings::{AlgorithmName, Settings};
pub use task::{MatrixInfo, Recipe, Source, Task};
