//! One vector's recovery under one algorithm: the model so far, and the beliefs under it.

use super::likelihood::{Fit, Instrument, Noise, Normal, Sites, thresholds};
use super::options::Options;
use super::prepare::{ASSUMED_SNR, Problem};
use super::prior::{Bands, Belief, Field, Mixture, SignalPrior};
use super::result::Tone;
use crate::Matrix;
use crate::cancel::checkpoint;
use num_complex::Complex64;
use std::sync::Arc;

pub(super) struct State {
    pub problem: Arc<Problem>,
    pub prior: SignalPrior,
    pub noise: Noise,
    pub beliefs: Vec<Belief>,
    pub fit: Fit,
    /// The variance of the dense background, if the beliefs include one.
    pub background: Option<f64>,
    /// Under `basis: tones`, where the beliefs are of the signal's samples.
    pub tones: Option<Tones>,
    /// The share of each new message that replaces the old one.
    pub step: f64,
    /// Cleared once the driver has stopped this vector; algorithms then skip it.
    pub live: bool,
}

/// The tones of one vector, the strongest first, in the units of its problem.
#[derive(Clone, Default)]
pub(super) struct Tones {
    pub found: Vec<Tone>,
    /// The expected count of those that are too weak to be found.
    pub missed: f64,
    /// Whether σ² was learned.
    pub has_free_noise: bool,
    /// Whether more stand out from the noise than the search may hold.
    pub is_full: bool,
    /// A tone's place, and a distant frequency that would explain y about as well.
    pub alias: Option<(usize, Vec<f64>)>,
    /// The part of the signal's variance that is due to such frequencies.
    pub alias_variance: f64,
}

/// An answer's non-zeros, the surest first, in the caller's units.
#[derive(Clone)]
pub(super) struct Start {
    pub columns: Vec<usize>,
    /// E|x|² of each.
    pub squares: Vec<f64>,
    pub noise: f64,
}

/// The moments of a posterior, in the units of one problem.
#[derive(Clone)]
pub(super) struct Estimate {
    pub means: Vec<Complex64>,
    pub variances: Vec<f64>,
    pub noise: f64,
    pub prediction_error: f64,
}

/// What an answer predicts of y, beyond what was taken out before the solve.
pub(super) struct Fitted {
    /// H·x_mean and the covariates' part, in H's own rows.
    pub rows: Vec<Complex64>,
    pub coefficients: Vec<Complex64>,
}

/// Entries that together add less than this share of the noise to H·x need not be read.
const NEGLIGIBLE: f64 = 0.01;
/// An entry that is apart may be corrected by this many times the power that is left in y.
const CORRECTION: f64 = 10.0;

impl State {
    pub fn new(matrix: &Matrix, problem: Arc<Problem>, options: &Options) -> Self {
        checkpoint();
        let prior = first_prior(matrix, &problem, options);
        let noise = first_noise(matrix, &problem, options);
        let mut beliefs = vec![prior.unpooled(0).at_start(); matrix.cols()];
        let given = if prior.given.is_some() { 0..matrix.cols() } else { 0..0 };
        let own = given.chain(problem.apart.iter().map(|apart| apart.column));
        own.for_each(|k| beliefs[k] = prior.at(k).at_start());
        Self {
            problem,
            prior,
            noise,
            beliefs,
            fit: Fit::default(),
            background: None,
            tones: None,
            step: 1.0,
            live: true,
        }
    }

    /// The beliefs that the shared prior is about and that some measurement touches.
    pub fn measured(&self) -> impl Iterator<Item = (usize, &Belief)> + Clone {
        self.prior.measured(&self.beliefs)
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

    /// For the `whole` problem, which is this one with no entry apart.
    pub fn as_estimate(&self, whole: &Problem) -> Estimate {
        let unit = whole.units.x;
        let noise = |own: f64| self.problem.restore_noise(own) / whole.units.noise;
        let beliefs = self.beliefs.iter().enumerate();
        let (means, variances) = beliefs
            .map(|(k, own)| {
                (
                    self.problem.restore(k, own.mean) / unit,
                    self.problem.restore_variance(own.variance) / unit / unit,
                )
            })
            .unzip();
        Estimate {
            means,
            variances,
            noise: noise(self.noise.variance),
            prediction_error: noise(self.fit.prediction_error()),
        }
    }

    /// [`Self::as_start`] for `other`, whose columns may be scaled where these are not.
    pub fn as_start_for(&self, other: &Problem) -> Start {
        let mut start = self.as_start();
        for (&k, square) in start.columns.iter().zip(&mut start.squares) {
            *square *= (self.problem.unscale(k) / other.unscale(k)).powi(2);
        }
        start
    }

    /// Entry `k`'s posterior variance, in the caller's units.
    pub fn variance(&self, k: usize) -> f64 {
        self.problem.restore_variance(self.beliefs[k].variance) * self.problem.unscale(k).powi(2)
    }

    pub fn fitted(&self, matrix: &Matrix) -> Fitted {
        let columns = &self.problem.design.columns;
        let profile = columns.profile(matrix);
        // Small parts add up in energy only through unrelated columns.
        let may_skip = profile.centred.is_none() && !self.problem.is_correlated(matrix);
        let share = if may_skip { NEGLIGIBLE / self.beliefs.len() as f64 } else { 0.0 };
        let heaviest =
            self.noise.weights().map_or(1.0, |all| all.iter().copied().fold(1.0, f64::max));
        let least = share * self.problem.rows * self.noise.variance / heaviest;
        let mut rows = columns.predict(matrix, &|k| {
            let mean = self.beliefs[k].mean;
            mean * f64::from(mean.norm_sqr() * profile.energies.columns[k] >= least)
        });
        let projection = columns.projection(|m| self.noise.weight(m));
        Fitted { coefficients: projection.complete(&mut rows, self.noise.readings()), rows }
    }

    /// The covariates' whole coefficients, in the solver's units.
    pub fn coefficients(&self, fitted: &Fitted) -> Vec<Complex64> {
        self.problem
            .levels
            .iter()
            .zip(&fitted.coefficients)
            .map(|(first, rest)| first + rest)
            .collect()
    }

    /// Each row's reading less the `fitted` one, with an infinite variance if it is left out or
    /// discarded.
    pub fn residuals(&self, matrix: &Matrix, fitted: &Fitted) -> Vec<Normal> {
        let own = &self.problem.design;
        let of_row = |m: usize| {
            if own.weight(m) > 0.0 && own.columns.sees(matrix, m) {
                self.noise.residual(m, fitted.rows[m])
            } else {
                Normal { mean: Complex64::ZERO, variance: f64::INFINITY }
            }
        };
        let mut residuals: Vec<_> = (0..matrix.rows()).map(of_row).collect();
        self.outliers().into_iter().for_each(|m| residuals[m].variance = f64::INFINITY);
        residuals
    }

    /// What the other rows predict of each. Where a weight `counts` rows, all but one of a row's own
    /// are among the others.
    pub fn left_out(&self, counts: bool) -> impl Iterator<Item = (usize, Normal)> {
        let (design, noise) = (&self.problem.design, &self.noise);
        noise.cavities().map(move |(m, cavity)| {
            let count = if counts { design.weight(m) * design.weight_unit } else { 1.0 };
            let kept = (1.0 - count.recip()).max(0.0) * noise.weight(m) * cavity.variance;
            let share = kept / (kept + noise.variance);
            let mean = cavity.mean + (noise.readings()[m] - cavity.mean) * share;
            (m, Normal { mean, variance: cavity.variance * (1.0 - share) })
        })
    }

    /// Under logistic noise, each row's log-odds from the other rows, its class and its weight.
    pub fn left_out_classes(&self) -> Vec<[f64; 3]> {
        let Problem { design, units, readings, .. } = &*self.problem;
        let row = |(m, z): (usize, Normal)| {
            [z.mean.re * units.y, readings[m].re * units.y, design.weight(m) * design.weight_unit]
        };
        self.left_out(true).map(row).collect()
    }

    /// See [`Problem::gaussian_surrogate`].
    pub fn gaussian_surrogate(
        &self,
        matrix: &Matrix,
        whole: &Problem,
        options: &Options,
    ) -> Problem {
        whole.gaussian_surrogate(matrix, &self.problem, &self.noise, &self.fit, options)
    }

    /// The rows that are taken to be outliers.
    pub fn outliers(&self) -> Vec<usize> {
        if self.noise.is_gaussian() { self.problem.outliers.clone() } else { self.noise.outliers() }
    }

    /// The mean squared error of x̂, and the share of b̂ that is wrong.
    pub fn errors(&self, truth: &[Complex64]) -> (f64, f64) {
        let share = (truth.len() as f64).recip();
        let mut squared = 0.0;
        let mut wrong = 0.0;
        for (k, (belief, &truth)) in self.beliefs.iter().zip(truth).enumerate() {
            let estimate = self.problem.restore(k, belief.estimate()) * self.problem.unscale(k);
            // Each square is finite, but their sum need not be.
            squared += (estimate - truth).norm_sqr() * share;
            wrong += f64::from(belief.is_active() != (truth != Complex64::ZERO));
        }
        (squared.min(f64::MAX), wrong / truth.len() as f64)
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
    // Classes start at even odds.
    let even = Normal { mean: Complex64::ZERO, variance: units.y.powi(-2) };
    let cavity = if options.likelihood().has_classes { even } else { cavity };
    let known = problem.known(matrix);
    let limits = |given: [f64; 2]| match given.map(|limit| limit / units.y) {
        // Counts allow for their own half step.
        own if options.likelihood().has_fixed_variance => own,
        own => thresholds(own, observed, matrix.layout.complex),
    };
    let instrument = Instrument {
        noise: options.noise_model(),
        limits: options.saturation_limits().map(limits),
        unit: units.y,
        weight_unit: design.weight_unit,
        total_weight: (0..observed.len()).map(|m| design.weight(m)).sum(),
        free_coefficients: design.projection.rank(),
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
        is_additive: options.likelihood().is_additive,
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
    let lambda = problem.lambda.unwrap_or_else(|| recoverable_share(sampling));
    let guess =
        problem.reference_power / (lambda * if row_energy > 0.0 { row_energy } else { 1.0 });
    let unit = problem.units.x;
    let variance = options.fixed_slab().map_or(guess, |given| given / unit / unit);

    let family = options.family(Field::of(matrix.layout.complex));
    let mut prior = SignalPrior::new(family, Mixture::single(lambda, variance));
    prior.bands = matrix.transform.as_ref().map(|basis| Bands::new(basis.bands()));
    prior.given = problem.support_prior.clone();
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
