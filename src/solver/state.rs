//! One vector's recovery under one algorithm: the model so far, and the beliefs under it.

use super::likelihood::{Fit, Instrument, Noise, NoiseModel, Normal, Sites};
use super::options::Options;
use super::prepare::Problem;
use super::prior::{Bands, Belief, Family, Field, Learning, Mixture, SignalPrior};
use super::reinforce;
use crate::Matrix;
use num_complex::Complex64;
use std::sync::Arc;

pub(super) struct State {
    pub problem: Arc<Problem>,
    pub prior: SignalPrior,
    pub noise: Noise,
    pub beliefs: Vec<Belief>,
    pub fit: Fit,
    /// The share of each new message that replaces the old one.
    pub step: f64,
    /// Cleared once the driver has stopped this vector; algorithms then skip it.
    pub live: bool,
    /// Supports for the sampler to search from.
    pub starts: Vec<Start>,
    /// Present where the beliefs are the sampler's.
    pub sample: Option<Sample>,
    /// Whether an alphabet's x is still searched for, so that no lull counts as the end.
    pub is_searching: bool,
    /// Present where the beliefs are an image's pixels, whose method learns and ends by itself.
    pub image: Option<Stage>,
    /// Present where only the entries of an active set have a say in the others' beliefs.
    pub active_set: Option<ActiveSet>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ActiveSet {
    /// Entries wait for their turn, so the beliefs say nothing yet of the slab's shape.
    Growing,
    /// They wait for room, so x is not sparse enough for it.
    Overflowing,
    /// None waits, and the residual has stopped falling.
    Complete,
    /// The same for a second iteration, and so after a mixture was tried.
    Steady,
}

/// An answer's non-zeros, the surest first, in the caller's units.
#[derive(Clone)]
pub(super) struct Start {
    pub columns: Vec<usize>,
    /// E|x|² of each.
    pub squares: Vec<f64>,
    pub noise: f64,
}

pub(super) struct Sample {
    pub stage: Stage,
    /// The share of rounds in which the support was as large as it may be.
    pub full: f64,
    /// Supports drawn from the posterior, once the run has ended.
    pub supports: Vec<Vec<u32>>,
    pub has_free_noise: bool,
    /// The most that any support had.
    pub log_evidence: f64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    Searching,
    Sampling,
    Done,
}

/// Learning starts at 20 dB, as Vila and Schniter advise.
const ASSUMED_SNR: f64 = 100.0;
/// An entry that is apart may be corrected by this many times the power that is left in y.
const CORRECTION: f64 = 10.0;

impl State {
    pub fn new(matrix: &Matrix, problem: Arc<Problem>, options: &Options) -> Self {
        let prior = first_prior(matrix, &problem, options);
        let noise = first_noise(matrix, &problem, options);
        let is_searching =
            options.alphabet.is_some() && !options.joint_support && problem.power > 0.0;
        let mut beliefs = vec![prior.unpooled(0).at_start(); matrix.cols()];
        problem
            .apart
            .iter()
            .for_each(|apart| beliefs[apart.column] = prior.at(apart.column).at_start());
        Self {
            problem,
            prior,
            noise,
            beliefs,
            fit: Fit::default(),
            step: 1.0,
            live: true,
            starts: Vec::new(),
            sample: None,
            is_searching,
            image: None,
            active_set: None,
        }
    }

    /// One step on whatever the options leave out. `iteration` counts from 1.
    pub fn learn(&mut self, options: &Options, iteration: usize) {
        let learns_itself = self.sample.is_some() || self.image.is_some();
        if learns_itself || self.problem.power == 0.0 || self.measured().next().is_none() {
            self.is_searching = false;
            return;
        }
        self.is_searching =
            self.is_searching && reinforce::step(&mut self.prior, &self.beliefs, iteration);
        // A search would end once the noise had grown to explain its misfit.
        if self.problem.noise.is_none() && !self.is_searching {
            self.noise.learn_variance(&self.fit, self.step, self.problem.noise_floor);
        }
        self.noise.match_sites(&self.fit, self.step);

        let slab = options.fixed_slab().is_none();
        let is_growing = self.active_set == Some(ActiveSet::Growing);
        let mixture = slab && !options.algorithm.is_papers() && !is_growing;
        let is_last_chance = self.active_set == Some(ActiveSet::Complete);
        let learning = Learning { lambda: options.lambda, slab, mixture, is_last_chance };
        let before = self.prior.mixture().slab_variance();
        self.prior.learn(&self.beliefs, learning, self.fit.rows, iteration);
        // Signs give x no length, so the slab and σ² would drift together for ever.
        if options.noise_model() == NoiseModel::Sign && options.sigma2.is_none() {
            self.prior.set_mixture(self.prior.mixture().with_slab_variance(before));
        }
    }

    /// The beliefs that the shared prior is about and that some measurement touches.
    pub fn measured(&self) -> impl Iterator<Item = (usize, &Belief)> + Clone {
        self.prior.measured(&self.beliefs)
    }

    pub fn stage(&self) -> Option<Stage> {
        let is_unsteady = self.active_set.is_some_and(|set| set != ActiveSet::Steady);
        self.sample
            .as_ref()
            .map(|sample| sample.stage)
            .or(self.image)
            .or((self.is_searching || is_unsteady).then_some(Stage::Searching))
    }

    pub fn as_start(&self) -> Start {
        let is_member = |&k: &usize| self.beliefs[k].is_active() && self.beliefs[k].is_measured();
        let mut columns: Vec<_> = (0..self.beliefs.len()).filter(is_member).collect();
        columns.sort_by(|&a, &b| self.beliefs[b].llr.total_cmp(&self.beliefs[a].llr));
        let square = |&k: &usize| {
            let belief = &self.beliefs[k];
            self.problem.restore(k, belief.mean).norm_sqr()
                + self.problem.restore_variance(belief.variance)
        };
        let squares = columns.iter().map(square).collect();
        Start { columns, squares, noise: self.problem.restore_noise(self.noise.variance) }
    }

    /// Entry `k`'s posterior variance, in the caller's units.
    pub fn variance(&self, k: usize) -> f64 {
        self.problem.restore_variance(self.beliefs[k].variance) * self.problem.unscale(k).powi(2)
    }

    /// H·x_mean in H's own rows, and the intercept that goes with it, beyond what was taken out.
    pub fn fitted(&self, matrix: &Matrix) -> (Vec<Complex64>, Complex64) {
        let columns = &self.problem.design.columns;
        let fitted = columns.predict(matrix, &|k| self.beliefs[k].mean);
        let residual = |m: usize| (self.noise.readings()[m] - fitted[m], self.noise.weight(m));
        let rows = if columns.has_intercept { fitted.len() } else { 0 };
        let intercept = crate::value::weighted_mean((0..rows).map(residual));
        (fitted, intercept)
    }

    /// See [`Problem::stand_in`].
    pub fn stand_in(&self, matrix: &Matrix, whole: &Problem, options: &Options) -> Problem {
        whole.stand_in(matrix, &self.problem, &self.noise, &self.fit, options)
    }

    /// The rows that are taken to be wild.
    pub fn outliers(&self) -> Vec<usize> {
        if self.noise.is_gaussian() { self.problem.outliers.clone() } else { self.noise.outliers() }
    }

    /// The mean squared error of x̂, and the share of b̂ that is wrong.
    pub fn errors(&self, truth: &[Complex64]) -> (f64, f64) {
        let mut squared = 0.0;
        let mut wrong = 0.0;
        for (k, (belief, &truth)) in self.beliefs.iter().zip(truth).enumerate() {
            squared += (self.problem.restore(k, belief.estimate()) * self.problem.unscale(k)
                - truth)
                .norm_sqr();
            wrong += f64::from(belief.is_active() != (truth != Complex64::ZERO));
        }
        (squared / truth.len() as f64, wrong / truth.len() as f64)
    }
}

fn first_noise(matrix: &Matrix, problem: &Problem, options: &Options) -> Noise {
    let Problem { design, units, .. } = problem;
    let variance =
        problem.noise.unwrap_or(problem.reference_power / ASSUMED_SNR).max(problem.noise_floor);
    let Some(observed) = &problem.observed else {
        return Noise::gaussian(problem.readings.clone(), design.weights.clone(), variance);
    };
    // Before any iteration, the other rows say of each only that it is like them.
    let mean = design.mean(&problem.readings);
    let scatter: Vec<Complex64> =
        problem.readings.iter().map(|y| (y - mean).norm_sqr().into()).collect();
    let cavity = Normal { mean, variance: design.mean(&scatter).re.max(problem.reference_power) };
    let known = problem.known(matrix);
    let instrument = Instrument {
        noise: options.noise_model(),
        rails: options.rails().map(|rails| rails.map(|rail| rail / units.y)),
        count: (units.y * design.weight_unit).recip(),
        power: cavity.variance,
        largest: observed
            .iter()
            .zip(&known)
            .map(|(y, known)| (y - known).norm_sqr())
            .fold(0.0, f64::max),
    };
    let sites = Sites {
        likelihood: instrument.likelihood(),
        field: Field::of(matrix.layout.complex),
        is_additive: instrument.noise.is_additive(),
        observed: observed.clone(),
        weights: (0..observed.len()).map(|m| design.weight(m)).collect(),
        known,
    };
    Noise::with_sites(sites, variance, cavity)
}

/// What is given, and otherwise as many non-zeros as could be recovered, with the power of y.
fn first_prior(matrix: &Matrix, problem: &Problem, options: &Options) -> SignalPrior {
    let energies = &problem.matrix(matrix).profile.centred_energies().columns;
    let apart: f64 = problem.apart.iter().map(|apart| energies[apart.column]).sum();
    let row_energy = (energies.iter().sum::<f64>() - apart) / problem.rows;
    let sampling = problem.rows / matrix.cols() as f64;
    let lambda = options.lambda.unwrap_or_else(|| recoverable_share(sampling));
    let guess =
        problem.reference_power / (lambda * if row_energy > 0.0 { row_energy } else { 1.0 });
    let unit = problem.units.x;
    let variance = options.fixed_slab().map_or(guess, |given| given / unit / unit);

    let field = Field::of(matrix.layout.complex);
    let family = match &options.alphabet {
        Some(values) => Family::of_alphabet(values, field),
        None => Family::new(options.prior.unwrap_or_default(), field),
    };
    let mut prior = SignalPrior::new(family, Mixture::single(lambda, variance));
    prior.bands = matrix.transform.as_ref().map(|basis| Bands::new(basis.bands()));
    for apart in &problem.apart {
        prior
            .set_apart(apart.column, CORRECTION * problem.reference_power / energies[apart.column]);
    }
    prior
}

/// A fit to the largest share of non-zeros that ℓ1 recovery handles at this ratio of M to K.
fn recoverable_share(sampling: f64) -> f64 {
    let sampling = sampling.min(1.0);
    sampling * (0.15 + 0.35 * sampling)
}
