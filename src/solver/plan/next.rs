//! Whether a method of the plan is worth running, given what has failed so far.

use super::Plan;
use super::budget::Limit;
use super::row::{Covariance, Method};
use super::table::ITERATIVE_EP;
use crate::Matrix;
use crate::solver::concern::Concern;
use crate::solver::evidence::capacity;
use crate::solver::options::Options;

/// With sides longer than this, message passing through an i.i.d. H follows its state evolution.
const LARGE: usize = 800;
/// Past this side it is near enough to that for the sampler, which is far slower, to add nothing.
const SAMPLED: usize = 256;
/// One variance for all entries smears each non-zero over up to this many correlated columns.
const SMEARED: usize = 16;

/// What is known when the next method is chosen.
pub(crate) struct Situation<'a> {
    /// H, without any rows that are left out.
    pub matrix: &'a Matrix,
    pub options: &'a Options,
    pub plan: &'a Plan,
    pub doubt: Concern,
    /// The count of non-zeros in the best answer so far, if there is one.
    pub nonzeros: Option<usize>,
    /// Whether that answer has many entries too small to tell from zero.
    pub is_compressible: bool,
    /// Whether an active set holds its x, but for a few small entries.
    pub is_located: bool,
}

impl Situation<'_> {
    pub fn is_worth_trying(&self, next: Method) -> bool {
        self.may_repair(next) && (!next.samples || self.has_room())
    }

    /// The first method that might have done better, and what stood in its way.
    pub fn obstacle(&self, has_iterations: bool) -> Option<(Method, Limit)> {
        let planned = self.plan.methods[1..].iter().filter_map(|&method| {
            let limit = if method.samples && !self.has_room() {
                Limit::Arithmetic
            } else {
                (!has_iterations).then_some(Limit::Iterations)?
            };
            Some((method, limit))
        });
        let blocked = planned.chain(self.plan.ruled_out.iter().copied());
        let relevant = blocked.filter(|&(method, _)| {
            method.covariance != Covariance::ActiveSet && self.may_repair(method)
        });
        // A limit that the caller can raise is the more useful to know of.
        relevant.min_by_key(|&(method, limit)| {
            limit == Limit::Arithmetic || (method.samples && !self.has_room())
        })
    }

    fn may_repair(&self, next: Method) -> bool {
        if !next.repairs.contains(&self.doubt) {
            return false;
        }
        if next.samples {
            return self.needs_sampling()
                && (next.covariance != Covariance::ActiveSet || self.is_located);
        }
        let mut earlier = self.plan.methods.iter().take_while(|&&method| method != next);
        let has_had_better = earlier.any(|method| method.covariance == Covariance::Full);
        let is_sampled = self.plan.methods.iter().any(|method| method.samples)
            && self.needs_sampling()
            && self.has_room();
        match self.doubt {
            Concern::Truncated => true,
            _ if has_had_better && !self.is_compressible && is_sampled => false,
            Concern::Diverged | Concern::NotConverged | Concern::PoorFit => true,
            _ => !self.is_iid_beyond(LARGE),
        }
    }

    fn needs_sampling(&self) -> bool {
        let is_open =
            matches!(self.doubt, Concern::Unconfirmed | Concern::Truncated | Concern::Diverged);
        // Under other noise it takes its rows from an earlier answer's sites.
        let has_rows = self.nonzeros.is_some() || self.options.has_gaussian_noise();
        has_rows && (is_open || !self.is_iid_beyond(SAMPLED))
    }

    /// Whether the sampler can afford a support as large as x's, with wrong entries on its way.
    fn has_room(&self) -> bool {
        let capacity = capacity(&self.matrix.layout, self.options);
        let holds_any_support = capacity >= self.matrix.rows().min(self.matrix.cols());
        let is_smeared = self.plan.first() == ITERATIVE_EP
            && !self.plan.methods.iter().any(|method| !method.samples && method.knows_columns())
            && self.matrix.is_correlated();
        let room = if is_smeared { SMEARED * capacity } else { capacity };
        holds_any_support || self.nonzeros.is_none_or(|count| 3 * count <= 2 * room)
    }

    /// On a large i.i.d. matrix all methods have the same fixed points: the data is the limit.
    fn is_iid_beyond(&self, side: usize) -> bool {
        self.matrix.rows().min(self.matrix.cols()) > side && !self.matrix.is_correlated()
    }
}
