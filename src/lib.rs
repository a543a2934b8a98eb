//! Recovers a sparse vector x from y = Hx + noise by Bernoulli-Gaussian message passing.
//!
//! Build a [`Matrix`] once, then call [`recover`] or [`recover_batch`]. By default the sparsity,
//! the noise and the size of the non-zeros are all learned, and the answer carries a [`Warning`]
//! when it should not be trusted. The same input gives the same bits at any thread count.
//!
//! With `default-features = false` this is a numeric library with no async runtime and no I/O.

// `embed` uses a part of what it shares with the service, whose build finds what nothing uses.
#![cfg_attr(all(feature = "embed", not(feature = "service")), allow(dead_code, unused_imports))]

mod algorithm;
pub mod analysis;
mod cancel;
mod error;
mod matrix;
mod scalar;
mod simd;
mod solver;
mod value;

#[cfg(feature = "embed")]
#[doc(hidden)]
pub mod embed;
#[cfg(feature = "embed")]
mod export;
#[cfg(feature = "embed")]
mod failure;
#[cfg(feature = "embed")]
mod format;
#[cfg(feature = "embed")]
mod memory;
#[cfg(feature = "embed")]
mod plot;
#[cfg(feature = "embed")]
mod request;

#[cfg(feature = "service")]
mod cli;
#[cfg(all(feature = "service", fuzzing))]
pub mod fuzz;
#[cfg(feature = "service")]
mod http;
#[cfg(feature = "service")]
mod jobs;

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
    Check, CheckStatus, Covariates, CredibleSet, Iteration, Measurement, Missing, Model,
    NoiseModel, Observer, Options, Parameters, Prior, Recovery, StopReason, Suggested, Switch,
    Tone, Warning, recover, recover_batch,
};
pub use value::Value;
