//! Whether a method of the plan is worth running, given what has failed so far.

use super::Plan;
use super::budget::Limit;
use super::row::{Covariance, Method};
use super::table::ITERATIVE_EP;
use crate::Matrix;
use crate::solver::concern::Concern;
use crate::solver::evidence::{BRIEF, capacity};
use crate::solver::method::background_bytes;
use crate::solver::options::Options;
use crate::solver::prior::Domain;

/// One variance for all entries smears each non-zero over up to this many correlated columns.
const SMEARED: usize = 16;
/// These multiply-adds, a tenth of a second, are worth giving the sampler one more start.
const SLIGHT: f64 = 3e9;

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
        // EM is too slow along λ·s to find that x is dense, but a sampler's background does.
        let may_be_dense = next.samples && best.is_lost && self.may_have_background();
        if !next.repairs.contains(&self.doubt)
            || (best.is_asymptotic && !blames_method && !may_be_dense)
        {
            return false;
        }
        // Under other noise a sampler takes its rows from an earlier answer's sites.
        let has_rows = self.best.is_some() || self.options.has_gaussian_noise();
        let will_sample =
            has_rows && self.plan.methods.iter().any(|own| own.samples) && self.has_room();
        let cost = (next.cost)(&self.matrix.layout);
        let is_undetermined = self.doubt == Concern::TooFewMeasurements;
        match next.covariance {
            // With no background, one slab could only do worse on such an x, and slowly.
            _ if next.samples => {
                has_rows
                    && !(best.is_compressible && is_undetermined && !self.may_have_background())
            }
            _ if best.is_located && will_sample => false,
            // A sampler has weighed a ridge already.
            Covariance::Linear => !self.has_sampled && self.is_regression(),
            // No method mends too few measurements, so none is given long to try.
            _ if is_undetermined && cost > BRIEF => false,
            // A sampler is the better and far the cheaper, but has no sites of its own.
            Covariance::Full if will_sample => {
                cost <= if self.options.has_gaussian_noise() { SLIGHT } else { BRIEF }
            }
            _ => true,
        }
    }

    /// Whether the sampler can afford a support as large as x's, with wrong entries on its way. A
    /// background would take the many small ones.
    fn has_room(&self) -> bool {
        let layout = &self.matrix.layout;
        let capacity = capacity(layout, self.options);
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

    fn may_have_background(&self) -> bool {
        background_bytes(&self.matrix.layout, self.options).is_some()
    }
}
