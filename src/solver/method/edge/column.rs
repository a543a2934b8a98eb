//! One column's share of a sweep, whatever the rule.

use crate::solver::prior::{Belief, EntryPrior};

/// An edge that brings less than this share of its column's precision moves the posterior so little
/// that the first-order change is exact enough. So at most fifty edges need a posterior of their own.
pub(super) const FIRST_ORDER_BELOW: f64 = 0.02;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rule {
    Paper,
    PaperApprox,
    Marginal,
}

impl Rule {
    /// Numbers kept on each edge.
    pub fn planes(self, complex: bool) -> usize {
        usize::from(complex) + if self == Self::Marginal { 2 } else { 3 }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    /// Sets the messages to the prior.
    Start,
    Update,
    /// Sums the marginal rule's messages as they are.
    Rebuild,
}

/// Every slice is planes of one length, the imaginary one last and absent unless `C`.
pub(super) struct Column<'a, T, const C: bool> {
    pub rule: Rule,
    pub phase: Phase,
    /// Real and imaginary part.
    pub h: &'a [T],
    pub messages: &'a mut [T],
    /// Residual, variance and imaginary residual.
    pub sums: &'a [T],
    /// What this column adds to `sums`.
    pub out: &'a mut [T],
    /// The next column's entries and messages, to fetch while this one is computed.
    pub ahead: [&'a [T]; 2],
    pub prior: EntryPrior<'a>,
    pub noise: f64,
    pub step: f64,
    pub belief: &'a mut Belief,
}
