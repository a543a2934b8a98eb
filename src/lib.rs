//! Recovers a sparse vector x from y = Hx + noise by Bernoulli-Gaussian message passing.
//!
//! Build a [`Matrix`] once, then call [`recover`] or [`recover_batch`]. By default the sparsity,
//! the noise and the size of the non-zeros are all learned, and the answer carries a [`Warning`]
//! when it should not be trusted. The same input gives the same bits at any thread count.
//!
//! With `default-features = false` this is a numeric library with no async runtime and no I/O.

mod algorithm;
pub mod analysis;
mod cancel;
mod error;
mod matrix;
mod scalar;
mod simd;
mod solver;
mod value;

#[cfg(feature = "service")]
mod cli;
#[cfg(feature = "service")]
mod export;
#[cfg(feature = "service")]
mod failure;
#[cfg(feature = "service")]
mod format;
#[cfg(all(feature = "service", fuzzing))]
pub mod fuzz;
#[cfg(feature = "service")]
mod http;
#[cfg(feature = "service")]
mod jobs;
#[cfg(feature = "service")]
mod memory;
#[cfg(feature = "service")]
mod plot;
#[cfg(feature = "service")]
mod request;

pub use algorithm::Algorithm;
#[cfg(feature = "service")]
#[doc(hidden)]
pub use cli::run_command_line;
pub use error::Error;
pub use matrix::{
    Basis, ConvolutionMode, HadamardOrder, Matrix, OperatorKind, OperatorSpec, Precision,
};
pub use nalgebra;
pub use simd::Simd;
pub use solver::{
    CredibleSet, Iteration, Measurement, Missing, Model, NoiseModel, Observer, Options, Parameters,
    Prior, Recovery, StopReason, Suggested, Switch, Warning, recover, recover_batch,
};
pub use value::Value;
