//! The sampler on another method's Gaussian sites, under that method's background.

use super::background::Factors;
use super::sampler::{Sampler, Setting};
use crate::cancel::Cancel;
use crate::solver::evidence::Model;
use crate::solver::method::step::{Phase, Sample, Step};
use crate::solver::options::Options;
use crate::solver::state::State;
use crate::{Error, Matrix};
use std::sync::Arc;

/// Replaces the `state`'s beliefs, unless rounding leaves the rows no factor. x is real, and has no entry
/// apart. A run that `is_rough` only checks an answer.
pub(crate) fn sample_on_sites(
    whole: &Matrix,
    state: &mut State,
    options: &Options,
    is_rough: bool,
    cancel: Cancel<'_>,
) -> Result<Option<Sample>, Error> {
    let problem = Arc::new(state.gaussian_surrogate(whole, &state.problem, options));
    let plain = Model::<f64>::new(whole, &problem, options)?;
    let start = plain.adopt(&state.as_start(), problem.units);
    let setting = Setting::usual(whole, state.prior.family.clone(), is_rough);
    let mut sampler = match state.background {
        Some(variance) => {
            let factors = Factors::of(problem.matrix(whole), cancel)?;
            let whitened = factors.whiten(&plain, variance / state.noise.variance, cancel)?;
            let Some((model, background)) = whitened else { return Ok(None) };
            let mut sampler = Sampler::new(model, setting, vec![start], true);
            sampler.background = Some(background);
            sampler
        }
        None => Sampler::new(plain, setting, vec![start], true),
    };
    let sampled = &mut [State::new(whole, problem.clone(), options)];
    while sampler.step(sampled, cancel)?.phase != Phase::Settled {}
    std::mem::swap(&mut state.beliefs, &mut sampled[0].beliefs);
    state.prior.set_mixture(*sampled[0].prior.mixture());
    Ok(sampler.finish())
}
