//! One vector's result as it is sent.

use super::selection::ResultFields;
use crate::{
    Algorithm, Check, CredibleSet, Iteration, Model, Parameters, Recovery, StopReason, Suggested,
    Switch, Value, Warning,
};
use nalgebra::DVector;
use num_complex::Complex64;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use std::collections::BTreeMap;
use utoipa::ToSchema;

/// Real or complex values.
#[derive(Debug, Serialize, ToSchema)]
#[serde(untagged)]
pub enum Numbers {
    Real(Vec<f64>),
    Complex { re: Vec<f64>, im: Vec<f64> },
}

impl Numbers {
    fn of<V: Value>(values: &DVector<V>) -> Self {
        let re = values.iter().map(|value| value.widen().re).collect();
        if !V::COMPLEX {
            return Self::Real(re);
        }
        Self::Complex { re, im: values.iter().map(|value| value.widen().im).collect() }
    }

    fn at(&self, places: &[usize]) -> Self {
        let chosen = |values: &[f64]| places.iter().map(|&k| values[k]).collect();
        match self {
            Self::Real(re) => Self::Real(chosen(re)),
            Self::Complex { re, im } => Self::Complex { re: chosen(re), im: chosen(im) },
        }
    }

    fn len(&self) -> usize {
        match self {
            Self::Real(re) => re.len(),
            Self::Complex { re, im } => re.len() + im.len(),
        }
    }
}

/// A real or complex value.
#[derive(Debug, Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(untagged)]
pub enum Number {
    Real(f64),
    Complex { re: f64, im: f64 },
}

impl Number {
    fn of<V: Value>(value: V) -> Self {
        let Complex64 { re, im } = value.widen();
        if V::COMPLEX { Self::Complex { re, im } } else { Self::Real(re) }
    }

    pub fn is_complex(&self) -> bool {
        matches!(self, Self::Complex { .. })
    }

    pub fn widen(&self) -> Complex64 {
        match *self {
            Self::Real(re) => re.into(),
            Self::Complex { re, im } => Complex64::new(re, im),
        }
    }
}

/// One sinusoid of the signal. At the indices n it adds `amplitude`·exp(2πi·`frequency`·n).
#[derive(Debug, Serialize, ToSchema)]
pub struct Tone {
    /// For each side of the signal, in cycles a sample, from 0 up to 1.
    pub frequency: Vec<f64>,
    /// Its value at the first sample.
    pub amplitude: Number,
    /// That there is a tone near this frequency.
    pub probability: f64,
    /// The posterior standard deviation of each frequency.
    pub frequency_sd: Vec<f64>,
}

impl From<crate::Tone> for Tone {
    fn from(crate::Tone { frequency, amplitude, probability, frequency_sd }: crate::Tone) -> Self {
        Self { frequency, amplitude: Number::of(amplitude), probability, frequency_sd }
    }
}

/// The result for one `y`. With a basis, the first five fields are about its coefficients. With
/// `fields` in the request it has only those, whichever are required here.
#[derive(Debug, Serialize, ToSchema)]
#[schema(as = Recovery)]
pub struct Answer {
    /// The posterior mean on the support, and 0 off it.
    pub x_hat: Numbers,
    /// The posterior mean, with no threshold: the estimate to predict with.
    pub x_mean: Numbers,
    /// The support: 0 or 1.
    pub b_hat: Vec<u32>,
    /// The posterior variance of each entry.
    pub mse: Vec<f64>,
    /// The log-odds that each entry is non-zero.
    pub llr: Vec<f64>,
    /// With `basis`, the posterior mean in the signal's own domain.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub signal: Option<Numbers>,
    #[serde(flatten)]
    #[schema(inline)]
    pub rest: Report,
}

/// All of a result but its long arrays.
#[derive(Debug, Serialize, ToSchema)]
pub struct Report {
    /// With `basis: tones`, those that add up to `signal`, the strongest first.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tones: Option<Vec<Tone>>,
    /// The expected ‖x_mean − x‖² over the expected ‖x‖².
    pub expected_error: f64,
    /// The expected squared error of predicting a new measurement, over the variance of y.
    pub prediction_error: f64,
    /// How each of the checks ended: `fit`, `whiteness`, `stability` and `evidence`.
    pub checks: Vec<Check>,
    /// Groups of correlated columns that surely hold a non-zero, where no one member surely is it.
    pub credible_sets: Vec<CredibleSet>,
    /// The name of each entry, where H came from a table with a header.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub names: Option<Vec<String>>,
    /// The fitted c, where the model has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub intercept: Option<Number>,
    /// One for each covariate. It is 0 for one that repeats those before it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub covariate_coefficients: Option<Numbers>,
    /// The name of each covariate, where they came from a table with a header.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub covariate_names: Option<Vec<String>>,
    /// Under robust noise, the rows that were judged to be outliers, counted from 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub outliers: Option<Vec<usize>>,
    pub model: Model,
    /// The signal's sides, where the request gave them or has an operator.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(min_items = 1, max_items = 3)]
    pub shape: Option<Vec<usize>>,
    /// The algorithm that produced the answer.
    #[schema(value_type = String)]
    pub algorithm: Algorithm,
    /// `f32` or `f64`.
    pub precision: &'static str,
    pub parameters: Parameters,
    pub iterations: usize,
    pub converged: bool,
    pub stop_reason: StopReason,
    /// Never empty when the answer should not be trusted.
    pub warnings: Vec<Warning>,
    /// Each time that `auto` changed algorithm.
    pub switches: Vec<Switch>,
    /// Every `iteration` event.
    pub history: Vec<Iteration>,
    /// With `x_true`, the mean squared error of `x_hat`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub true_mse: Option<f64>,
    /// With `x_true`, the share of `b_hat` that is wrong.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ser: Option<f64>,
}

impl Answer {
    pub(super) fn new<V: Value>(
        recovery: Recovery<V>,
        [names, covariate_names]: [Option<Vec<String>>; 2],
        shape: Option<Vec<usize>>,
        precision: &'static str,
    ) -> Self {
        let rest = Report {
            converged: recovery.converged(),
            tones: recovery.tones.map(|tones| tones.into_iter().map(Tone::from).collect()),
            expected_error: recovery.expected_error,
            prediction_error: recovery.prediction_error,
            checks: recovery.checks,
            credible_sets: recovery.credible_sets,
            names,
            intercept: recovery.intercept.map(Number::of),
            covariate_coefficients: recovery.covariate_coefficients.as_ref().map(Numbers::of),
            covariate_names,
            outliers: recovery.outliers,
            model: recovery.model,
            shape,
            algorithm: recovery.algorithm,
            precision,
            parameters: recovery.parameters,
            iterations: recovery.history.len(),
            stop_reason: recovery.stop_reason,
            warnings: recovery.warnings,
            switches: recovery.switches,
            history: recovery.history,
            true_mse: recovery.true_mse,
            ser: recovery.ser,
        };
        Self {
            x_hat: Numbers::of(&recovery.x_hat),
            x_mean: Numbers::of(&recovery.x_mean),
            b_hat: recovery.b_hat.iter().map(|&active| active.into()).collect(),
            mse: recovery.mse.data.into(),
            llr: recovery.llr.data.into(),
            signal: recovery.signal.as_ref().map(Numbers::of),
            rest,
        }
    }

    /// A JSON object of those among the `fields` that it has.
    pub(super) fn into_lean(mut self, fields: ResultFields) -> serde_json::Result<Vec<u8>> {
        use serde_json::value::to_raw_value as json;
        if !fields.has("history") {
            self.rest.history.clear();
        }
        if !fields.has("names") {
            self.rest.names = None;
        }
        let report = serde_json::to_string(&self.rest)?;
        let report: BTreeMap<&str, &RawValue> = serde_json::from_str(&report)?;
        let support = Vec::from_iter((0..self.b_hat.len()).filter(|&k| self.b_hat[k] == 1));
        let value = |name| match name {
            "support" => Some(json(&support)),
            "values" => Some(json(&self.x_hat.at(&support))),
            "x_hat" => Some(json(&self.x_hat)),
            "x_mean" => Some(json(&self.x_mean)),
            "b_hat" => Some(json(&self.b_hat)),
            "mse" => Some(json(&self.mse)),
            "llr" => Some(json(&self.llr)),
            "signal" => self.signal.as_ref().map(json),
            name => report.get(name).map(json),
        };
        let mut object = b"{".to_vec();
        for (name, value) in fields.names().filter_map(|name| Some((name, value(name)?))) {
            let separator = if object.len() > 1 { "," } else { "" };
            for text in [separator, "\"", name, "\":", value?.get()] {
                object.extend_from_slice(text.as_bytes());
            }
        }
        object.push(b'}');
        Ok(object)
    }

    /// About the memory that it holds.
    pub(super) fn bytes(&self) -> usize {
        let Report { names, outliers, warnings, history, credible_sets, tones, .. } = &self.rest;
        let estimates = [
            Some(&self.x_hat),
            Some(&self.x_mean),
            self.signal.as_ref(),
            self.rest.covariate_coefficients.as_ref(),
        ];
        let numbers = estimates.into_iter().flatten().map(Numbers::len).sum::<usize>()
            + 3 * self.mse.len()
            + 20 * tones.as_ref().map_or(0, Vec::len)
            + outliers.as_ref().map_or(0, Vec::len)
            + credible_sets.iter().map(|set| set.entries.len() + 6).sum::<usize>();
        let suggested = warnings.iter().flat_map(|warning| warning.suggestion.values());
        let suggested = suggested.map(|value| match value {
            Suggested::Numbers(numbers) => 8 * numbers.len(),
            _ => 512,
        });
        let names = names.iter().chain(&self.rest.covariate_names);
        let texts = names.flatten().chain(warnings.iter().map(|warning| &warning.message));
        let texts = texts.map(|text| text.len() + 48);
        2 * size_of::<Self>()
            + 8 * numbers
            + size_of_val(&history[..])
            + texts.chain(suggested).sum::<usize>()
    }
}
