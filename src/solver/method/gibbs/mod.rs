//! `gibbs`: a search over supports by their exact evidence, and then a sampler.
//!
//! The first iterations each run a chain from one start. The later ones are blocks of rounds by
//! independent chains in turn, and the answer is their average. All chains are on one thread,
//! from a fixed seed, and effort is counted in arithmetic, so the bits depend on the problem alone.

mod average;
mod background;
mod blend;
mod chain;
mod ensemble;
mod on_sites;
mod orthant;
mod sampler;
mod truncated;
mod working;

pub(crate) use background::{bytes as background_bytes, is_allowed as allows_background};
pub(super) use on_sites::sample_on_sites;

use super::chains::CHAINS;
use super::step::{Launch, Phase, Sample, Status, Step};
use crate::cancel::Cancel;
use crate::matrix::Layout;
use crate::matrix::factor::Factored;
use crate::solver::evidence::{Hypothesis, Model, Scales, capacity, draws_bytes, support_bytes};
use crate::solver::levels::{
    AGREEING, DECISIVE, FEW_ROWS, MOST_WORK, POOR, SURE, probability_of_freer_model,
};
use crate::solver::options::Options;
use crate::solver::prior::Family;
use crate::solver::state::{Estimate, State};
use crate::{Algorithm, Error, Matrix};
use background::{Factors, Likeliest};
use sampler::{Sampler, Setting};

/// How many times the usual work and rounds `gibbs` takes where it was asked for by name.
const NAMED_EFFORT: f64 = 16.0;
/// Under `auto` the multiple grows with the columns, among which the posterior has more modes.
const COLUMNS_PER_EFFORT: usize = 300;
/// Among this few columns a chain visits every support that matters, whatever σ² is.
const FEW_COLUMNS: usize = 20;
/// The most times that the rows are whitened.
const MOST_BACKGROUNDS: usize = 4;
/// They are whitened again if the background's ratio moves by this factor. Under one that is half of
/// what it should be, some of its entries pass for large effects.
const STEADY_BACKGROUND: f64 = 1.7;

impl Setting {
    fn usual(matrix: &Matrix, family: Family, is_rough: bool) -> Self {
        let effort = ((matrix.cols() / COLUMNS_PER_EFFORT) as f64).clamp(1.0, NAMED_EFFORT);
        Self { family, effort, most_work: MOST_WORK, is_rough }
    }
}

/// An upper bound on the memory of the searches.
pub(crate) fn bytes(layout: &Layout, options: &Options) -> f64 {
    let averages = (256.0 + 64.0 * CHAINS as f64) * layout.cols as f64
        + draws_bytes(capacity(layout, options));
    let of_background = background_bytes(layout, options);
    let searches = 1.0 + f64::from(of_background.is_some() || may_search_twice(options));
    layout.gram_bytes()
        + searches * (support_bytes(layout, options) + averages)
        + of_background.unwrap_or(0.0)
}

fn may_search_twice(options: &Options) -> bool {
    options.sigma2.is_some() || options.likelihood().has_fixed_variance
}

/// One sampler, and a rival under another model while the two are compared.
pub(super) struct Gibbs<'a, F> {
    /// The design's.
    matrix: &'a Matrix,
    setting: Setting,
    sampler: Sampler<'a, F>,
    rival: Option<Sampler<'a, F>>,
    open: Open,
    /// What the answer may be averaged with: an earlier method's, and a ridge with its evidence.
    earlier: Option<Estimate>,
    ridge: Option<(Estimate, f64)>,
    possible_background: f64,
}

/// What is yet to be decided of the model.
enum Open {
    Nothing,
    /// Under a small given σ², a chain can freeze on any of the many large supports that fit y by
    /// chance, and be sure of it. So such a search is made again from these starts with σ² free.
    Noise(Vec<Hypothesis>),
    /// Whether x has a dense background. It is estimated from what a draw of the sparse part leaves,
    /// and the sparse part is sampled under it, until the two agree.
    Background {
        tried: usize,
    },
}

impl<'a, F: Factored> Gibbs<'a, F> {
    pub fn new(launch: Launch<'a, '_>) -> Result<Self, Error> {
        let Launch { matrix, problems, states, options, earlier, .. } = launch;
        let problem = &*problems[0];
        let model = Model::new(matrix, problem, options)?;
        let least = if options.algorithm == Algorithm::Gibbs { NAMED_EFFORT } else { 1.0 };
        let usual =
            Setting::usual(matrix, states[0].prior.family.clone(), earlier.on_all_rows.is_some());
        let effort = if earlier.is_located { least } else { usual.effort.max(least) };
        let setting = Setting { effort, most_work: least * usual.most_work, ..usual };
        let is_required = |k: &usize| problem.support_prior.iter().any(|given| given.requires(*k));
        let required = Vec::from_iter(model.columns.iter().copied().filter(is_required));
        let squares = vec![problem.reference_power / model.mean_energy; required.len()];
        let smallest =
            model.hypothesis(&required, &squares, problem.reference_power * model.noise_share);
        let given = earlier.starts.iter().map(|start| model.adopt(start, problem.units));
        let mut starts: Vec<_> = [smallest].into_iter().chain(given).collect();
        let can_freeze =
            model.noise.is_some() && model.columns.len() > FEW_COLUMNS.max(model.rows as usize);
        let open = if earlier.is_located {
            starts.remove(0);
            Open::Nothing
        } else if can_freeze {
            Open::Noise(starts.clone())
        } else if background_bytes(&matrix.layout, options).is_some() && !model.columns.is_empty() {
            Open::Background { tried: 0 }
        } else {
            Open::Nothing
        };
        let sampler = Sampler::new(model, setting.clone(), starts, !earlier.is_located);
        Ok(Self {
            matrix: problem.matrix(matrix),
            setting,
            sampler,
            rival: None,
            open,
            earlier: earlier.to_blend.cloned(),
            ridge: None,
            possible_background: 0.0,
        })
    }

    fn decide_on_noise(&mut self) {
        let Open::Noise(starts) = &mut self.open else { return };
        let Some((given, held)) = self.sampler.found() else { return };
        let Some(rival) = &self.rival else {
            let model = self.sampler.model().with_free_noise();
            if model.is_sparse(held.members.len() as f64) {
                self.open = Open::Nothing;
            } else {
                starts.retain(|start| start.members.len() <= model.limit);
                self.rival =
                    Some(Sampler::new(model, self.setting.clone(), std::mem::take(starts), true));
            }
            return;
        };
        let Some((free, freed)) = rival.found() else { return };
        if freed.scales.noise <= AGREEING * held.scales.noise {
            self.reject_rival();
        } else if free > given {
            self.accept_rival();
        } else {
            (self.rival, self.open) = (None, Open::Nothing);
        }
    }

    fn decide_on_background(&mut self, state: &State, cancel: Cancel<'_>) -> Result<(), Error> {
        let Open::Background { tried } = self.open else { return Ok(()) };
        let Some(x) = self.current().draw() else { return Ok(()) };
        let plain = self.sampler.model();
        let factors = Factors::of(self.matrix, cancel)?;
        self.ridge.get_or_insert_with(|| factors.ridge(plain));
        // With no background yet, entries that are not sure may have fitted it, and left none to see.
        // For an unclear answer on few rows the evidence could not tell the two apart, and the blend serves.
        let is_clear = self.sampler.relative_error() <= POOR;
        let may_hide_it = tried == 0 && (is_clear || plain.rows >= FEW_ROWS);
        let counts = |k: usize| !may_hide_it || (is_clear && state.beliefs[k].probability > SURE);
        let residual = self.matrix.residual(&plain.y, &|k| x[k] * f64::from(counts(k)));
        let Likeliest { ratio, noise, variance, log_bayes_factor, .. } =
            factors.estimate(plain, &residual);
        let current = self.rival.as_ref().unwrap_or(&self.sampler);
        let Some((_, best)) = current.found() else { return Ok(()) };
        let gain = current.log_marginal() - self.sampler.log_marginal();
        // A sampler's evidence scatters by the root of its support's size. A clear answer has much to
        // lose by a false background, and an unclear one little.
        let by_chance = if is_clear { (best.members.len() as f64).sqrt() } else { 0.0 };
        let agrees = |before: f64| (ratio / before).ln().abs() < STEADY_BACKGROUND.ln();
        let is_steady = current.background.is_some_and(|own| agrees(own.ratio));
        let goes_on = log_bayes_factor > DECISIVE && !is_steady && tried < MOST_BACKGROUNDS;
        let whitened = if goes_on { factors.whiten(plain, ratio, cancel)? } else { None };
        if let Some((model, background)) = whitened {
            let scales = Scales { noise, ..best.scales };
            let start = Hypothesis { members: best.members.clone(), scales };
            let mut rival = Sampler::new(model, self.setting.clone(), vec![start], true);
            rival.background = Some(background);
            (self.rival, self.open) = (Some(rival), Open::Background { tried: tried + 1 });
        } else if gain > DECISIVE + by_chance {
            self.accept_rival();
        } else {
            if is_clear {
                let nats = if tried == 0 { log_bayes_factor } else { gain };
                self.possible_background = probability_of_freer_model(nats) * variance;
            }
            self.reject_rival();
        }
        Ok(())
    }

    fn blend(&self, state: &mut State) {
        let is_unclear = self.sampler.relative_error() > POOR;
        let is_dense = is_unclear && self.sampler.background.is_some();
        if let Some(earlier) =
            self.earlier.as_ref().filter(|own| !is_dense && blend::agrees(state, own))
        {
            blend::blend(state, earlier, 0.5);
        } else if let Some((ridge, log_evidence)) = self.ridge.as_ref().filter(|_| is_unclear) {
            blend::blend(
                state,
                ridge,
                blend::share_of_ridge(self.sampler.log_marginal() - log_evidence),
            );
        }
    }

    fn accept_rival(&mut self) {
        if let Some(rival) = self.rival.take() {
            self.sampler = rival;
        }
        self.open = Open::Nothing;
    }

    /// Its search may still have found a better support.
    fn reject_rival(&mut self) {
        if let Some((_, best)) = self.rival.take().as_ref().and_then(Sampler::found) {
            self.sampler.search_from(best.clone());
        }
        self.open = Open::Nothing;
    }

    fn current(&mut self) -> &mut Sampler<'a, F> {
        self.rival.as_mut().unwrap_or(&mut self.sampler)
    }
}

impl<F: Factored> Step for Gibbs<'_, F> {
    fn step(&mut self, states: &mut [State], cancel: Cancel<'_>) -> Result<Status, Error> {
        self.decide_on_noise();
        self.decide_on_background(&states[0], cancel)?;
        let status = self.current().step(states, cancel)?;
        if !matches!(self.open, Open::Nothing) {
            return Ok(Status::unaided(Phase::Searching));
        }
        self.blend(&mut states[0]);
        Ok(status)
    }

    fn finish(&mut self) -> Option<Sample> {
        let mut sample = self.current().finish()?;
        // A background alone is in the model too. A dense x has so many supports that the best one
        // has far less evidence, and would lose to any model that makes x look sparse.
        if let Some((_, of_ridge)) = self.ridge {
            sample.log_evidence = sample.log_evidence.max(of_ridge);
        }
        Some(Sample { possible_background: self.possible_background, ..sample })
    }
}
