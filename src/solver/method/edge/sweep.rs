//! What all the chunks of a block read.

use super::column::{Phase, Rule};
use crate::matrix::stored::Columns;
use crate::simd::Simd;
use crate::solver::prior::SignalPrior;

pub(super) struct Sweep<'a, T, const C: bool> {
    pub h: &'a Columns<T>,
    pub rule: Rule,
    pub phase: Phase,
    pub simd: Simd,
    pub prior: &'a SignalPrior,
    /// What the prior's entries are multiplied by to give those of the stored H, if not 1.
    pub scales: Option<&'a [f64]>,
    /// The noise variance of the best row. What another has beyond it is in its sum.
    pub noise: f64,
    pub step: f64,
    pub sums: &'a [T],
    pub chunk: usize,
}
