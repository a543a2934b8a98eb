//! What error to expect through an i.i.d. Gaussian H, and references to measure a recovery by.
//!
//! The model is the paper's: H has entries from N(0, 1/K), x has unit power (so a non-zero has the
//! variance 1/λ), and the SNR is 1/σ².
//!
//! ```
//! use bgmp::analysis::Ensemble;
//!
//! let ensemble = Ensemble::new(8192, 5734, 0.4, 50.0)?;
//! let gap_db = 10.0 * (ensemble.predict().mse / ensemble.ga_mmse()).log10();
//! assert!(gap_db < 0.5);
//! # Ok::<(), bgmp::Error>(())
//! ```

mod ensemble;
mod evolution;
mod reference;
mod simulation;
mod transition;

pub use ensemble::Ensemble;
pub use evolution::Prediction;
pub use reference::{genie_estimate, linear_estimate};
#[cfg(feature = "service")]
pub(crate) use simulation::Draw;
pub use simulation::Simulation;
pub use transition::{l1_transition, message_passing_transition};
