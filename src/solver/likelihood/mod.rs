//! How the readings arise from z = Hx.
//!
//! An algorithm sees every row as Gaussian: a reading with the variance σ²/weight. Under another
//! likelihood those are the rows' sites, which are matched to it after each iteration.

mod autoregression;
mod clipped;
mod fit;
mod gaussian;
mod kind;
pub(super) mod logistic;
mod noise;
mod poisson;
mod robust;
mod seam;
mod sign;
mod sites;
#[cfg(test)]
mod tests;

pub(super) use autoregression::{Autoregression, Residual};
pub(super) use clipped::thresholds;
pub(super) use fit::Fit;
pub use kind::NoiseModel;
pub(super) use kind::{Instrument, NoiseCapabilities};
pub(super) use noise::Noise;
pub(super) use robust::LARGEST_SHARE as MOST_OUTLIERS;
pub(super) use seam::Normal;
pub(super) use sites::Sites;
