//! `gibbs`: a search over supports by their exact evidence, and then a sampler.
//!
//! The first iterations each run a chain from one start. The later ones are blocks of rounds from
//! the best support that any found, and the answer is their average. All is on one thread, from a
//! fixed seed, and effort is counted in arithmetic, so the bits depend on the problem alone.

mod average;
mod chain;
mod focus;
mod local;
mod orthant;
mod sampler;
mod truncated;

pub(super) use local::LocalGibbs;

use super::step::{Sample, Status, Step};
use crate::cancel::Cancel;
use crate::matrix::Layout;
use crate::matrix::factor::Factored;
use crate::solver::evidence::{Model, capacity, support_bytes};
use crate::solver::options::Options;
use crate::solver::state::{Start, State};
use crate::{Algorithm, Error};
use average::MOST_SUPPORTS;
use sampler::Sampler;

/// Among this few columns a chain visits every support that matters, whatever σ² is.
const FEW_COLUMNS: usize = 20;
/// A learned σ² within this factor of the given one bears that out.
const AGREEING: f64 = 3.0;

/// An upper bound on the memory of the searches.
pub(crate) fn bytes(layout: &Layout, options: &Options) -> f64 {
    let size = capacity(layout, options) as f64;
    let searches =
        if options.sigma2.is_some() || !options.has_gaussian_noise() { 2.0 } else { 1.0 };
    let averages = 136.0 * layout.cols as f64 + 12.0 * size * MOST_SUPPORTS as f64;
    layout.gram_bytes() + searches * (support_bytes(layout, options) + averages)
}

/// Under a small given σ², a chain can freeze on any of the many large supports that fit y by
/// chance, and be sure of it. So such a search is made again with σ² free, which frees the chain
/// from them.
pub(super) struct Gibbs<'a, F> {
    sampler: Sampler<'a, F>,
    algorithm: Algorithm,
    starts: Vec<Start>,
    /// The model of the second search, until that starts or proves needless.
    with_free_noise: Option<Model<'a, F>>,
    second: Option<Sampler<'a, F>>,
}

impl<'a, F: Factored> Gibbs<'a, F> {
    /// `algorithm` is the one that was asked for.
    pub fn new(model: Model<'a, F>, algorithm: Algorithm, starts: &[Start]) -> Self {
        let can_freeze =
            model.noise.is_some() && model.columns.len() > FEW_COLUMNS.max(model.rows as usize);
        Self {
            with_free_noise: can_freeze.then(|| model.with_free_noise()),
            sampler: Sampler::new(model, algorithm, starts),
            algorithm,
            starts: starts.into(),
            second: None,
        }
    }

    fn after_first_search(&mut self) {
        let Some((_, best)) = self.sampler.found() else { return };
        let is_large = |model: &Model<'_, F>| !model.is_sparse(best.members.len() as f64);
        if let Some(model) = self.with_free_noise.take().filter(is_large) {
            self.second = Some(Sampler::new(model, self.algorithm, &self.starts));
        }
    }

    fn after_second_search(&mut self) {
        let Some(second) = self.second.take_if(|second| second.found().is_some()) else { return };
        let Some(((given, held), (free, freed))) = self.sampler.found().zip(second.found()) else {
            return;
        };
        if freed.scales.noise <= AGREEING * held.scales.noise {
            self.sampler.search_from(freed.clone());
        } else if free > given {
            self.sampler = second;
        }
    }
}

impl<F: Factored> Step for Gibbs<'_, F> {
    fn step(&mut self, states: &mut [State], cancel: Cancel<'_>) -> Result<Status, Error> {
        self.after_first_search();
        self.after_second_search();
        self.second.as_mut().unwrap_or(&mut self.sampler).step(states, cancel)
    }

    fn finish(&mut self) -> Option<Sample> {
        self.second.as_mut().unwrap_or(&mut self.sampler).finish()
    }
}
