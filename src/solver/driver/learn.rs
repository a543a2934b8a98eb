//! One step on whatever the options leave out.

use super::reinforce;
use crate::cancel::checkpoint;
use crate::solver::method::Learn;
use crate::solver::options::Options;
use crate::solver::prior::{Learner, Learning};
use crate::solver::state::State;

/// `iteration` counts from 1. `is_reinforcing` is cleared when that search ends.
pub(super) fn step(
    state: &mut State,
    learner: &mut Learner,
    options: &Options,
    what: Learn,
    iteration: usize,
    is_reinforcing: &mut bool,
) {
    checkpoint();
    if what == Learn::Nothing || state.problem.power == 0.0 || state.measured().next().is_none() {
        *is_reinforcing = false;
        return;
    }
    let State { problem, prior, noise, beliefs, fit, step, .. } = state;
    *is_reinforcing = *is_reinforcing && reinforce::step(prior, beliefs, iteration);
    // A search would end once the noise had grown to explain its misfit.
    if problem.noise.is_none() && !*is_reinforcing {
        noise.learn_variance(fit, *step, problem.noise_floor);
    }
    noise.match_sites(fit, *step);

    let mut learning = Learning::one_scale(problem.lambda, options.fixed_slab());
    learning.mixture = learning.slab && !options.algorithm.is_papers() && what != Learn::OneSlab;
    learning.is_last_chance = what == Learn::MixtureNow;
    let before = prior.mixture().slab_variance();
    learner.step(prior, beliefs, learning, iteration);
    // With no scale in y, the slab and σ² would drift together for ever.
    if !options.likelihood().determines_scale && options.sigma2.is_none() {
        prior.set_mixture(prior.mixture().with_slab_variance(before));
    }
}
