//! The methods, each behind [`Step`]. `plan/table.rs` says what each needs and costs.

mod amp;
mod blocks;
mod chains;
mod conjugate;
mod dense;
mod edge;
mod ep;
mod fista;
mod gibbs;
mod linear;
mod logistic;
mod ridge;
mod snapshots;
pub(super) mod start;
mod step;
pub(super) mod tones;

pub(super) use amp::rounded_bytes as amp_rounded_bytes;
pub(super) use blocks::bytes as block_sampler_bytes;
pub(super) use edge::Rule;
pub(super) use ep::active::bytes as active_set_bytes;
pub(super) use fista::bytes as fista_bytes;
pub(super) use gibbs::{allows_background, background_bytes, bytes as sampler_bytes};
pub(super) use step::{Earlier, Launch, Learn, Phase, Sample, Status};
