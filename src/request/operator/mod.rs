//! A request's operator: from its arrays as they came, to the flat ones that a task holds.

mod given;
mod outputs;
mod spec;

pub(super) use given::{Given, sides_of_each};
pub(super) use outputs::Outputs;
pub use spec::Described;
