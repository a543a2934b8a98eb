//! Averaging the sampler's posterior with one under another prior. Neither prior is true of real
//! data, and where both are plausible their average has less error than the worse, and mostly than both.

use crate::solver::likelihood::Fit;
use crate::solver::state::{Estimate, State};

/// Two posteriors agree if their means are within this many times the larger variance.
const AGREEING: f64 = 2.0;
/// A few nats of evidence do not tell which model predicts better. So a ridge is weighed by its
/// evidence to the power of one over this.
const TEMPERING: f64 = 10.0;

/// The share of a ridge whose evidence is this many nats `behind`. Where it is ahead, the sampler's
/// own background has had its chance to take over.
pub(super) fn share_of_ridge(behind: f64) -> f64 {
    (1.0 + (behind.max(0.0) / TEMPERING).exp()).recip()
}

pub(super) fn agrees(state: &State, other: &Estimate) -> bool {
    let [mut distance, mut own, mut others] = [0.0; 3];
    for (k, belief) in state.measured() {
        distance += (other.means[k] - belief.mean).norm_sqr();
        own += belief.variance;
        others += other.variances[k];
    }
    distance <= AGREEING * f64::max(own, others)
}

/// The LLRs stay the `state`'s.
pub(super) fn blend(state: &mut State, other: &Estimate, share: f64) {
    let blended = |own: f64, others: f64| own + share * (others - own);
    state.noise.variance = blended(state.noise.variance, other.noise);
    let error = blended(state.fit.prediction_error(), other.prediction_error);
    state.fit = Fit::of_error(error, state.fit.rows, state.noise.variance);
    for (k, belief) in state.beliefs.iter_mut().enumerate().filter(|(_, own)| own.is_measured()) {
        let distance = other.means[k] - belief.mean;
        belief.mean += distance * share;
        belief.variance =
            blended(belief.variance, other.variances[k] + (1.0 - share) * distance.norm_sqr());
    }
}
