//! One vector's measurements, and the priors under which supports are compared.

use super::capacity::{capacity, fullest};
use crate::scalar::Scalar;
use crate::solver::levels::LEAST_SNR;
use crate::solver::options::Options;
use crate::solver::prepare::Problem;
use crate::solver::prior::{Field, Integrable, Message, SupportPrior};
use crate::{Error, Matrix};
use num_complex::Complex64;
use std::ops::Deref;
use std::sync::{Arc, OnceLock};

/// The design's matrix, or one that was made from it for this model.
#[derive(Clone)]
pub(crate) enum Held<'a> {
    Given(&'a Matrix),
    Own(Arc<Matrix>),
}

impl Deref for Held<'_> {
    type Target = Matrix;

    fn deref(&self) -> &Matrix {
        match self {
            Self::Given(matrix) => matrix,
            Self::Own(matrix) => matrix,
        }
    }
}

/// Some of H's columns.
pub(crate) struct Subset<F> {
    /// H's column at each place, in order, and the place of each of H's columns.
    pub(super) columns: Vec<usize>,
    pub(super) places: Vec<Option<u32>>,
    /// What is added to each one's prior log-odds.
    pub(super) boosts: Vec<f64>,
    pub(super) gram: Vec<OnceLock<Arc<[F]>>>,
}

/// `F` is the kind of number that x holds. Where that is real and H is complex, each measurement
/// counts as two real ones, with half the noise.
#[derive(Clone)]
pub(crate) struct Model<'a, F> {
    pub matrix: Held<'a>,
    pub y: Arc<[Complex64]>,
    /// Present where the model's columns are only some of H's.
    pub subset: Option<Arc<Subset<F>>>,
    /// Hᴴ·y.
    pub correlation: Vec<F>,
    /// Of each column, and their mean where it is not zero.
    pub energies: Vec<f64>,
    pub mean_energy: f64,
    /// The columns that measure something.
    pub columns: Vec<usize>,
    /// How many of all H's columns do.
    pub candidates: usize,
    pub rows: f64,
    /// Of x.
    pub field: Field,
    pub is_nonnegative: bool,
    /// The model's σ² over the caller's.
    pub noise_share: f64,
    /// What is given, in the model's units.
    pub lambda: Option<f64>,
    pub support_prior: Option<SupportPrior>,
    pub noise: Option<f64>,
    pub slab: Option<f64>,
    /// The most non-zeros.
    pub limit: usize,
    /// The noise that the rounding of y alone makes, with a margin.
    pub least_noise: f64,
}

/// A non-zero's signal-to-noise ratio is g = s·‖h‖²/σ². Its prior on a log scale is
/// exp(−g₀/g)/g^TAIL: nearly flat, but without slabs so narrow that they could pass for the spike.
const TAIL: f64 = 0.1;
/// g₀ is this share of the rows, so that a non-zero must matter to y, and at least `LEAST_SNR`.
const SNR_PER_ROW: f64 = 0.125;

impl<'a, F: Scalar> Model<'a, F> {
    /// `problem` has no entries apart.
    ///
    /// # Errors
    /// If the slab's non-zeros do not integrate out.
    pub fn new(matrix: &'a Matrix, problem: &'a Problem, options: &Options) -> Result<Self, Error> {
        let is_nonnegative = match options.slab().exact_evidence {
            Some(Integrable::Gaussian) => false,
            Some(Integrable::HalfGaussian) => true,
            None => return Err(Error::invalid("prior", "has no exact evidence to sample by")),
        };
        let field = Field::of(F::COMPLEX);
        let noise_share = field.exponent() / Field::of(matrix.layout.complex).exponent();
        let most = capacity(&matrix.layout, options);
        let matrix = problem.matrix(matrix);
        let energies = &matrix.profile.energies.columns[..];
        let columns: Vec<_> = (0..energies.len()).filter(|&k| energies[k] > 0.0).collect();
        let rows = problem.rows / noise_share;
        let leaves_freedom = problem.noise.is_some() || (columns.len() as f64) < rows;
        let fullest = if leaves_freedom { columns.len() } else { fullest(rows) };
        let units = problem.units;
        Ok(Self {
            matrix: Held::Given(matrix),
            y: problem.y.clone(),
            subset: None,
            correlation: matrix.correlation(&problem.y),
            energies: energies.into(),
            mean_energy: mean_energy(energies),
            candidates: columns.len(),
            limit: fullest.max(options.required_entries()).min(most).min(columns.len()),
            columns,
            rows,
            field,
            is_nonnegative,
            noise_share,
            lambda: problem.lambda,
            support_prior: problem.support_prior.clone(),
            noise: problem.noise.map(|given| noise_share * given),
            slab: options.fixed_slab().map(|given| given / units.x / units.x),
            least_noise: 1e-26 * problem.reference_power,
        })
    }

    /// The same columns and priors, with other rows.
    pub fn with_rows(&self, matrix: Arc<Matrix>, y: Arc<[Complex64]>) -> Self {
        let energies = matrix.profile.energies.columns.clone();
        Self {
            correlation: matrix.correlation(&y),
            mean_energy: mean_energy(&energies),
            energies,
            matrix: Held::Own(matrix),
            y,
            ..self.clone()
        }
    }

    /// For a wide H.
    pub fn with_free_noise(&self) -> Self {
        Self { noise: None, limit: self.limit.min(fullest(self.rows)), ..self.clone() }
    }

    /// Whether a support of this size leaves so many rows spare that no wrong one fits by chance.
    pub fn is_sparse(&self, size: f64) -> bool {
        3.0 * size <= self.rows
    }

    /// The c of the evidence.
    #[inline(always)]
    pub fn exponent(&self) -> f64 {
        self.field.exponent()
    }

    /// A message as the caller's prior takes it, which for a complex H is circular.
    pub fn in_callers_field(&self, message: Message) -> Message {
        Message {
            precision: message.precision * self.noise_share,
            shift: message.shift * self.noise_share,
        }
    }

    /// The prior log-odds of one more non-zero beside `others`. An unknown λ is uniform.
    pub fn log_odds(&self, others: usize) -> f64 {
        let odds = match self.lambda {
            Some(lambda) => lambda / (1.0 - lambda),
            None => (others + 1) as f64 / self.candidates.saturating_sub(others).max(1) as f64,
        };
        if others < self.limit { odds.ln() } else { f64::NEG_INFINITY }
    }

    /// λ as it is given, or its posterior mean under a support of this size.
    pub fn lambda_at(&self, size: f64) -> f64 {
        self.lambda.unwrap_or((size + 1.0) / (self.candidates as f64 + 2.0))
    }

    /// H's column for the model's column `k`.
    #[inline(always)]
    pub fn in_whole(&self, k: usize) -> usize {
        self.subset.as_ref().map_or(k, |subset| subset.columns[k])
    }

    /// What `support_prior` adds to the prior log-odds of the model's column `k`.
    #[inline(always)]
    pub fn offset(&self, k: usize) -> f64 {
        self.support_prior.as_ref().map_or(0.0, |given| given.offset(self.in_whole(k)))
    }

    /// The log-prior of a support of these columns, over that of the empty one.
    pub fn log_prior(&self, columns: impl Iterator<Item = usize>) -> f64 {
        columns.enumerate().map(|(others, k)| self.log_odds(others) + self.offset(k)).sum()
    }

    /// The shape and the scale of the slab variance's inverse-gamma prior, given the noise.
    pub fn slab_prior(&self, noise: f64) -> (f64, f64) {
        (TAIL, (SNR_PER_ROW * self.rows).max(LEAST_SNR) * noise / self.mean_energy)
    }

    /// The log-density of that prior, on a log scale.
    pub fn log_slab_prior(&self, noise: f64, slab: f64) -> f64 {
        let (shape, scale) = self.slab_prior(noise);
        if self.slab.is_some() { 0.0 } else { shape * (scale / slab).ln() - scale / slab }
    }
}

fn mean_energy(energies: &[f64]) -> f64 {
    let measured = energies.iter().filter(|&&energy| energy > 0.0).count();
    energies.iter().sum::<f64>().max(f64::MIN_POSITIVE) / measured.max(1) as f64
}
