//! What a recovery tells its caller, while it runs and at its end.

use super::likelihood::NoiseModel;
use super::prior::Prior;
use crate::Algorithm;
use nalgebra::DVector;
use num_complex::Complex64;
use serde::Serialize;
use std::collections::BTreeMap;

/// The answer for one `y`. With a basis, the vectors of K values are about coefficients.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Recovery<V: crate::Value = f64> {
    /// The estimate: the posterior mean on the support, and 0 off it.
    pub x_hat: DVector<V>,
    /// The posterior mean, with no threshold: the estimate to predict with.
    pub x_mean: DVector<V>,
    /// The support: whether each entry is more likely non-zero than not.
    pub b_hat: DVector<bool>,
    /// The posterior variance of each entry.
    pub mse: DVector<f64>,
    /// The log-odds that each entry is non-zero.
    pub llr: DVector<f64>,
    /// The expected ‖`x_mean` − x‖² over the expected ‖x‖².
    pub expected_error: f64,
    /// The expected squared error of predicting a new measurement, over the variance of y.
    pub prediction_error: f64,
    /// How each of the checks ended: `fit`, `whiteness`, `stability` and `evidence`.
    pub checks: Vec<Check>,
    /// Groups of correlated columns that surely hold a non-zero. Only the sampler finds them.
    pub credible_sets: Vec<CredibleSet>,
    /// With a basis, the posterior mean in the signal's own domain.
    pub signal: Option<DVector<V>>,
    /// Under [`Basis::Tones`](crate::Basis::Tones), those that add up to `signal`, the strongest first.
    pub tones: Option<Vec<Tone>>,
    /// The algorithm that produced the answer.
    pub algorithm: Algorithm,
    /// The fitted c, if the model has one.
    pub intercept: Option<V>,
    /// One for each of the covariates, if there are any. It is 0 for one that repeats those before it.
    pub covariate_coefficients: Option<DVector<V>>,
    /// Under robust noise, the rows that were judged to be outliers, counted from 0.
    pub outliers: Option<Vec<usize>>,
    /// The model, as given or as `auto` found it.
    pub model: Model,
    /// Its parameters, as given or learned.
    pub parameters: Parameters,
    /// Why the algorithm stopped.
    pub stop_reason: StopReason,
    /// Reasons not to trust the answer.
    pub warnings: Vec<Warning>,
    /// Every iteration, of every algorithm that was tried.
    pub history: Vec<Iteration>,
    /// Each time that `auto` changed algorithm.
    pub switches: Vec<Switch>,
    /// The mean squared error of `x_hat`, if the truth was given.
    pub true_mse: Option<f64>,
    /// The share of `b_hat` that is wrong, if the truth was given.
    pub ser: Option<f64>,
}

impl<V: crate::Value> Recovery<V> {
    /// Whether it stopped by the tolerance or the target.
    pub fn converged(&self) -> bool {
        self.stop_reason.is_converged()
    }
}

/// The model that an answer rests on. Its fields are those of [`Options`](crate::Options).
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[cfg_attr(feature = "embed", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Model {
    /// Whether y = Hx + c + noise.
    pub intercept: bool,
    /// Whether the prior holds for each entry times its column's length.
    pub scale_columns: bool,
    /// The values that a non-zero can take.
    pub prior: Prior,
    /// How a reading arises.
    pub noise: NoiseModel,
    /// The low and the high saturation limit, if there is one.
    #[cfg_attr(feature = "embed", schema(required = true))]
    pub clip: Option<[Option<f64>; 2]>,
}

/// The model's parameters, as given or learned.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[cfg_attr(feature = "embed", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Parameters {
    /// The share of non-zeros.
    pub lambda: f64,
    /// The noise variance.
    pub sigma2: f64,
    /// The variance of a non-zero.
    pub slab_variance: f64,
    /// If one Gaussian did not describe the non-zeros, the `[weight, variance]` of each that does.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[cfg_attr(feature = "embed", schema(required = false))]
    pub slab_mixture: Vec<[f64; 2]>,
    /// If every entry also has a small effect, beside the non-zeros, the variance of that.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "embed", schema(required = false))]
    pub background_variance: Option<f64>,
    /// Under correlated noise, the factors by which the noise of the last row, of the one before it, and
    /// so on predicts a row's own. It is empty if the noise was found to be white.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "embed", schema(required = false))]
    pub noise_autoregression: Option<Vec<f64>>,
    /// Under logistic noise, a new row with the fitted log-odds z is 1 with the probability
    /// sigmoid(`calibration_slope`·z + `calibration_intercept`). Both are fitted to left-out rows.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "embed", schema(required = false))]
    pub calibration_slope: Option<f64>,
    /// See `calibration_slope`. It is 0 where the model has no intercept.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "embed", schema(required = false))]
    pub calibration_intercept: Option<f64>,
}

/// Why the iterations ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "embed", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum StopReason {
    /// The estimate stopped moving.
    Tolerance,
    /// The mean posterior variance reached the target.
    TargetMse,
    /// The iterations ran out.
    MaxIterations,
    /// It was getting nowhere, so `auto` left it for another algorithm, which did no better.
    Stalled,
}

impl StopReason {
    pub(crate) fn is_converged(self) -> bool {
        matches!(self, Self::Tolerance | Self::TargetMse)
    }
}

/// One check of an answer. An answer that fails a check always has a [`Warning`].
#[derive(Debug, Clone, PartialEq, Serialize)]
#[cfg_attr(feature = "embed", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Check {
    /// `fit`, `whiteness`, `stability` or `evidence`.
    pub name: &'static str,
    /// How it ended.
    pub status: CheckStatus,
    /// What it measured, unless it was skipped. For `fit`, the residual's mean square over the noise
    /// variance. For `whiteness`, the correlation of neighbouring residuals. For `stability` and
    /// `evidence`, the squared distance to a second estimate over the posterior variance.
    #[cfg_attr(feature = "embed", schema(required = true))]
    pub value: Option<f64>,
    /// Why it was skipped, or what it saw when it failed.
    #[cfg_attr(feature = "embed", schema(required = true))]
    pub reason: Option<String>,
}

/// How a check ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "embed", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum CheckStatus {
    /// It found nothing that calls for a warning.
    Passed,
    /// The answer should not be trusted.
    Failed,
    /// It was not made, and so confirms nothing.
    Skipped,
}

/// A reason not to trust an answer.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "embed", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Warning {
    /// A stable name, such as `not_converged`.
    pub code: &'static str,
    /// What was seen, and the way out.
    pub message: String,
    /// Fields of the request that would likely mend it, with their values.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    #[cfg_attr(feature = "embed", schema(required = false, value_type = Object))]
    pub suggestion: BTreeMap<&'static str, Suggested>,
}

impl Warning {
    /// Reports something in the input that was skipped or assumed.
    pub(crate) fn input_note(message: String) -> Self {
        Self { code: "input_note", message, suggestion: BTreeMap::new() }
    }
}

/// A value for a field of a request.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Suggested {
    /// None, so that it is learned. In JSON this is `null`, which a request takes as left out.
    LeftOut,
    /// A whole number.
    Count(usize),
    /// One of the field's names, such as `auto`.
    Name(&'static str),
    /// Yes or no.
    Flag(bool),
    /// Finite numbers, such as a weight for each row.
    Numbers(Vec<f64>),
}

/// No number in it is NaN.
impl Eq for Suggested {}

/// Correlated columns of which at least one is surely non-zero, while no one member surely is.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[cfg_attr(feature = "embed", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct CredibleSet {
    /// The columns, counted from 0, in order.
    pub entries: Vec<usize>,
    /// That at least one of them is non-zero: 0.95 or more.
    pub probability: f64,
}

/// One sinusoid of a signal. At the indices n it adds `amplitude`·exp(2πi·`frequency`·n).
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Tone {
    /// For each side of the signal, in cycles a sample, from 0 up to 1.
    pub frequency: Vec<f64>,
    /// Its value at the first sample.
    pub amplitude: Complex64,
    /// That there is a tone near this frequency.
    pub probability: f64,
    /// The posterior standard deviation of each frequency.
    pub frequency_sd: Vec<f64>,
}

/// The state after one iteration.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[cfg_attr(feature = "embed", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Iteration {
    /// Counted from 1, and on through any change of algorithm.
    pub iteration: usize,
    /// The algorithm that ran it.
    #[cfg_attr(feature = "embed", schema(value_type = String))]
    pub algorithm: Algorithm,
    /// The mean posterior variance.
    pub mse: f64,
    /// The mean absolute change of the LLRs.
    pub llr_delta: f64,
    /// The mean absolute LLR.
    pub llr_mean_abs: f64,
    /// Entries on the support.
    pub support_size: usize,
    /// Entries that joined or left the support.
    pub support_changes: usize,
    /// Time since the solve began.
    pub elapsed_ms: f64,
    /// The mean squared error, if the truth was given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub true_mse: Option<f64>,
    /// The support error rate, if the truth was given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ser: Option<f64>,
}

/// A change of algorithm by `auto`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "embed", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Switch {
    /// How many iterations had run.
    pub after_iteration: usize,
    /// The algorithm that was left.
    #[cfg_attr(feature = "embed", schema(value_type = String))]
    pub from: Algorithm,
    /// The algorithm that took over.
    #[cfg_attr(feature = "embed", schema(value_type = String))]
    pub to: Algorithm,
    /// Why.
    pub reason: &'static str,
}

/// Watches a recovery, and can stop it. The solver waits for each call, so keep them short.
///
/// `vector` is the place of a `y` in its batch.
pub trait Observer: Send {
    /// An iteration has ended.
    fn iteration(&mut self, _vector: usize, _iteration: &Iteration) {}

    /// `auto` has changed algorithm.
    fn switch(&mut self, _vector: usize, _switch: &Switch) {}

    /// So many of a batch's vectors have their answer or their error.
    fn progress(&mut self, _done: usize, _total: usize) {}

    /// Asked before each iteration, and during a factorisation; `true` ends the recovery
    /// with [`Error::Cancelled`](crate::Error::Cancelled).
    fn cancelled(&self) -> bool {
        false
    }
}

/// Watches nothing.
impl Observer for () {}
