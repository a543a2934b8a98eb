//! Whether a method of the plan is worth running, given what has failed so far.

use super::Plan;
use super::budget::Limit;
use super::row::{Covariance, Method};
use super::table::ITERATIVE_EP;
use crate::Matrix;
use crate::solver::concern::Concern;
use crate::solver::evidence::{BRIEF, capacity, holds_required_entries};
use crate::solver::method::{allows_background, background_bytes};
use crate::solver::options::Options;
use crate::solver::prior::Domain;

/// One variance for all entries smears each non-zero over up to this many correlated columns.
const SMEARED: usize = 16;

/// What is known when the next method is chosen.
pub(crate) struct Situation<'a> {
    /// H, without any rows that are left out.
    pub matrix: &'a Matrix,
    pub options: &'a Options,
    pub plan: &'a Plan,
    pub doubt: Concern,
    pub best: Option<Standing>,
    pub has_sampled: bool,
}

/// What planning asks of the best answer so far.
#[derive(Clone, Copy, Default)]
pub(crate) struct Standing {
    pub nonzeros: usize,
    /// Whether it has many rows, and an x with many entries too small to tell from zero.
    pub is_compressible: bool,
    /// Whether its error is too large for a recovery.
    pub has_failed: bool,
    /// Whether it has found less than half of x's energy.
    pub is_lost: bool,
    /// Whether it holds x, but for a few small entries.
    pub is_located: bool,
    /// Whether its method is as good as exact on this H, so that only the data limits it.
    pub is_asymptotic: bool,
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
        let relevant =
            blocked.filter(|&(method, _)| method.may_be_named() && self.may_repair(method));
        // A limit that the caller can raise is the more useful to know of.
        relevant.min_by_key(|&(method, limit)| {
            limit == Limit::Arithmetic || (method.samples && !self.has_room())
        })
    }

    fn may_repair(&self, next: Method) -> bool {
        let best = self.best.unwrap_or_default();
        let blames_method = matches!(
            self.doubt,
            Concern::Diverged | Concern::NotConverged | Concern::PoorFit | Concern::Unconfirmed
        );
        let cost = (next.cost)(&self.matrix.layout);
        // A slab that y cannot resolve passes for the spike, so only a background describes a dense x.
        let may_be_dense = match next.covariance {
            Covariance::Linear => best.is_lost || cost <= BRIEF,
            _ => next.samples && best.is_lost && self.may_have_background(),
        };
        if !next.repairs.contains(&self.doubt)
            || (best.is_asymptotic && !blames_method && !may_be_dense)
        {
            return false;
        }
        // Under other noise a sampler takes its rows from an earlier answer's sites.
        let has_rows = self.best.is_some() || self.options.has_gaussian_noise();
        let will_sample =
            has_rows && self.plan.methods.iter().any(|own| own.samples) && self.has_room();
        let is_undetermined = self.doubt == Concern::TooFewMeasurements;
        match next.covariance {
            // With no background, one slab could only do worse on such an x, and slowly.
            _ if next.samples => {
                has_rows
                    && !(best.is_compressible && is_undetermined && !self.may_have_background())
            }
            _ if best.is_located && will_sample => false,
            Covariance::Linear => self.is_regression() && self.lacks_background(),
            // No method mends too few measurements, so none is given long to try.
            _ if is_undetermined && cost > BRIEF => false,
            // A sampler is the better and far the cheaper, but has no sites of its own, and its
            // search may not find an x that is still lost.
            Covariance::Full if will_sample => {
                let is_unfound = self.best.is_none_or(|best| best.has_failed);
                cost <= BRIEF && (is_unfound || !self.options.has_gaussian_noise())
            }
            _ => true,
        }
    }

    /// Whether the sampler can afford a support as large as x's, with wrong entries on its way. A
    /// background would take the many small ones.
    fn has_room(&self) -> bool {
        let layout = &self.matrix.layout;
        let capacity = capacity(layout, self.options);
        if self.options.shared_support().is_some() {
            return true;
        }
        if !holds_required_entries(layout, self.options) {
            return false;
        }
        let is_smeared = self.plan.first() == ITERATIVE_EP && self.matrix.is_correlated();
        let room = if is_smeared { SMEARED * capacity } else { capacity };
        capacity >= layout.rows.min(layout.cols)
            || self.best.is_none_or(|best| 3 * best.nonzeros <= 2 * room)
            || (self.doubt == Concern::TooFewMeasurements && self.may_have_background())
    }

    /// Whether an x that predicts y better is a better answer. Through a blur it need not be, and a
    /// ridge knows of no constraint.
    fn is_regression(&self) -> bool {
        let slab = self.options.slab();
        self.matrix.layout.implicit.is_none()
            && self.options.has_gaussian_noise()
            && slab.domain == Domain::Any
            && !slab.is_discrete
    }

    /// Whether the sampler cannot weigh a background that x may have, or has not run.
    fn lacks_background(&self) -> bool {
        let is_too_costly = !self.may_have_background();
        if self.best.is_some_and(|best| best.is_asymptotic) || self.has_sampled {
            is_too_costly && allows_background(&self.matrix.layout, self.options)
        } else {
            true
        }
    }

    fn may_have_background(&self) -> bool {
        background_bytes(&self.matrix.layout, self.options).is_some()
    }
}
