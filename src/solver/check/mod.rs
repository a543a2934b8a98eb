//! The checks of an answer. They see the operator, y and the posterior, and nothing of the method.

mod chance;
pub(super) mod determinacy;
mod drift;
pub(super) mod evidence;
pub(super) mod fit;
mod near_copies;
mod outcome;
mod outliers;
pub(super) mod parameters;
mod posterior;
pub(super) mod scale;
pub(super) mod stability;
mod support;
pub(super) mod tail;
#[cfg(test)]
mod tests;
mod tones;
pub(super) mod whiteness;
pub(super) mod zeros;

pub(super) use outcome::Outcome;
pub(super) use outliers::PEAK;
pub(super) use posterior::{Posterior, Summary, choosing};
