//! The exact evidence of a support S, with the non-zeros integrated out. With D = diag(σ²/s):
//!
//! ```text
//! A = H_Sᴴ·H_S + D      u = A⁻¹·H_Sᴴ·y      R = ‖y − H_S·u‖² + uᴴ·D·u
//! log p(y | S) = −c·(log det(A/D) + M·log σ² + R/σ²)
//! ```
//!
//! It does not depend on how the support was found, so it can judge any algorithm's answer.

mod capacity;
mod factor;
mod greedy;
mod model;
mod scales;
mod subset;
mod support;
mod tails;

pub(super) use capacity::{
    BRIEF, MOST_SUPPORTS, capacity, check_bytes, draws_bytes, fullest, holds_required_entries,
    is_defined, support_bytes,
};
pub(super) use factor::{STRIP, inverse_diagonal, solve, whiten};
pub(super) use greedy::greedy_path;
pub(super) use model::Model;
pub(super) use scales::{Hypothesis, Member, Scales};
pub(super) use support::{Marginal, Rival, Support};
pub(super) use tails::Tails;
