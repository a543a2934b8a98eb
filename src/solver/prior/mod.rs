//! What is believed of x before the measurements: a spike at zero, and a slab.

mod alphabet;
mod bands;
mod belief;
mod entry;
mod family;
mod gaussian;
mod given;
mod groups;
mod ladder;
mod learn;
mod mixture;
mod nonnegative;
mod power;
mod powers;
mod real;
mod signal;
mod slab;
#[cfg(test)]
mod tests;

pub(super) use alphabet::mean_square;
pub(super) use bands::Bands;
pub(super) use belief::{Belief, Field, LARGEST_LOG_ODDS, Message, Moments, entropy};
pub(super) use entry::EntryPrior;
pub(super) use family::Family;
pub use family::Prior;
pub(super) use gaussian::Gaussian;
pub(super) use given::{SupportPrior, log_odds, log_sigmoid, with_offset};
pub(super) use groups::Groups;
pub(super) use ladder::Ladder;
pub(super) use learn::{Learner, Learning, fit_resolved};
pub(super) use mixture::{COMPONENTS, Mixture, Odds};
pub(super) use power::{Mode, Node, Observed, PowerPrior, Span, typical_power};
pub(super) use powers::PowerSums;
pub(super) use signal::SignalPrior;
pub(super) use slab::{Domain, Integrable, Slab, SlabCapabilities};
#[cfg(test)]
pub(super) use tests::{mixed, quadrature};
