//! A checked request, and the form in which its H is solved.

use super::Settings;
use super::arrays::{ArrayField, ByField};
use super::gaps;
use super::recipe::{MatrixInfo, Recipe, Source, gains_from_single};
use crate::failure::Result;
use crate::format::Array;
use crate::matrix::{Layout, Shape};
use crate::solver::{self, lacks_entries};
use crate::value::{energy, quantile};
use crate::{Basis, Covariates, NoiseModel, Options, Precision};
use num_complex::Complex64;
use std::ops::Range;

#[derive(Clone)]
pub struct Task {
    pub settings: Settings,
    pub source: Source,
    pub info: MatrixInfo,
    /// A vector in each row.
    pub(super) ys: Array,
    /// Every other array but H, with a vector in each row.
    pub(super) arrays: ByField<Array>,
    pub batch: bool,
    /// Of H's columns, from a table's header.
    pub(super) names: Option<Vec<String>>,
    pub(super) covariate_names: Option<Vec<String>>,
    /// What was skipped or assumed in reading files.
    pub(super) notes: Vec<String>,
    /// The working memory within which `auto` may fall back. It is fixed when the task is accepted,
    /// so that the answer depends neither on the load nor on the machine that runs it.
    pub(super) fallback_memory: u64,
    /// Where `ys` holds only some vectors of a batch.
    pub(super) part: Option<PartOf>,
}

/// What a part must know of its batch to get the same bits as the whole.
#[derive(Clone, Copy)]
pub(super) struct PartOf {
    /// The place in the batch of its first vector.
    pub offset: usize,
    pub batch_size: usize,
    pub precision: Precision,
}

/// The noise, as a share of y's power, below which the rounding of f32 would show.
pub(super) const SINGLE_NOISE: f64 = 1e-8;

impl Task {
    pub fn vectors(&self) -> usize {
        self.ys.rows
    }

    pub(super) fn batch_size(&self) -> usize {
        self.part.map_or(self.vectors(), |part| part.batch_size)
    }

    pub(super) fn offset(&self) -> usize {
        self.part.map_or(0, |part| part.offset)
    }

    /// The rows of `ys` whose results are asked for.
    pub fn wanted(&self) -> Result<Range<usize>> {
        let count = self.vectors();
        self.settings.vectors.map_or(Ok(0..count), |vectors| vectors.among(count))
    }

    /// A batch can be cut at any multiple of this, with no change to its answers.
    pub fn group_size(&self) -> Result<usize> {
        Ok(solver::group_size(&self.recipe().layout(), self.batch_size(), &self.options()?))
    }

    pub(super) fn has_basis(&self, basis: Basis) -> bool {
        self.settings.basis == Some(basis)
    }

    pub(super) fn is_complex(&self) -> bool {
        self.info.complex
            || self.ys.complex
            || self.has_basis(Basis::Fourier)
            || self.has_basis(Basis::Tones)
            || [ArrayField::ALPHABET, ArrayField::COVARIATES]
                .into_iter()
                .any(|field| self.arrays.get(field).is_some_and(|values| values.complex))
    }

    /// One of `ys`, with NaN where it has no reading.
    pub(super) fn readings(&self, vector: usize) -> Vec<Complex64> {
        let gaps = self.arrays.get(ArrayField::GAPS);
        let is_gap = |m: usize| gaps.is_some_and(|gaps| gaps.get(vector, m) != Complex64::ZERO);
        (0..self.ys.cols)
            .map(|m| if is_gap(m) { f64::NAN.into() } else { self.ys.get(vector, m) })
            .collect()
    }

    /// The mean square of a vector or, where neither its level nor its outliers reach the
    /// kernels, the typical square of a step between two readings.
    pub(super) fn power(&self, vector: usize, is_centred: bool) -> f64 {
        let y = row(&self.ys, vector);
        let steps = || {
            y.windows(2)
                .map(|pair| (pair[1] - pair[0]).norm_sqr())
                .filter(|&step| step > 0.0)
                .collect()
        };
        is_centred.then(|| quantile(steps(), 0.5)).flatten().unwrap_or(energy(&y) / y.len() as f64)
    }

    pub fn recipe(&self) -> Recipe {
        let double = self.recipe_in(Precision::F64);
        let swept = if double.layout().implicit.is_some() { double.given } else { double.layout() };
        let is_centred = self.settings.intercept == Some(true)
            || self.arrays.get(ArrayField::COVARIATES).is_some()
            || self.settings.noise == Some(NoiseModel::Robust);
        let noisy = || {
            self.settings.sigma2.is_none_or(|noise| {
                (0..self.vectors()).all(|i| noise >= SINGLE_NOISE * self.power(i, is_centred))
            })
        };
        match self.part.map(|part| part.precision).or(self.settings.named_precision()) {
            Some(precision) => self.recipe_in(precision),
            None if gains_from_single(&swept) && noisy() => self.recipe_in(Precision::F32),
            None => double,
        }
    }

    /// An operator is always in f64.
    pub fn recipe_in(&self, precision: Precision) -> Recipe {
        let complex = self.is_complex();
        let given = match &self.source {
            Source::Operator(operator) => {
                Layout { complex, ..operator.sampling.layout.as_solved() }
            }
            _ => self.info.layout(complex, precision),
        };
        let shape = self.settings.sides().and_then(|sides| Shape::new("shape", sides).ok());
        let recipe = Recipe {
            given,
            basis: self.settings.basis.map(|basis| (basis, shape)),
            needs_entries: false,
        };
        let algorithm = self.settings.algorithm.unwrap_or_default();
        Recipe {
            needs_entries: lacks_entries(&recipe.in_basis(), algorithm, self.settings.noise),
            ..recipe
        }
    }

    pub(super) fn options(&self) -> Result<Options> {
        let memory_limit = usize::try_from(self.fallback_memory).ok();
        let list = |field| self.arrays.get(field).map(|array| row(array, 0));
        let reals = |field| self.arrays.get(field).map(|array| real_row(array, 0));
        // Stands in for the vectors' own, so that what refuses any prior refuses those too.
        let any_prior =
            || self.arrays.get(ArrayField::SUPPORT_PRIORS).map(|own| vec![0.5; own.cols]);
        // Labels are only compared, so a negative one may wrap around.
        let labels =
            |labels: Vec<f64>| labels.iter().map(|&label| label as isize as usize).collect();
        Ok(Options {
            memory_limit,
            weights: reals(ArrayField::WEIGHTS),
            support_prior: reals(ArrayField::SUPPORT_PRIOR).or_else(any_prior),
            groups: reals(ArrayField::GROUPS).map(labels),
            column_names: self.names.as_deref().map(Into::into),
            covariates: self.arrays.get(ArrayField::COVARIATES).map(covariates),
            covariate_names: self.covariate_names.as_deref().map(Into::into),
            are_groups_categories: self.settings.encodes_categories()
                && self.names.is_some()
                && self.arrays.get(ArrayField::GROUPS).is_some(),
            blank_rows: self.arrays.get(ArrayField::GAPS).map(gaps::blank_rows).unwrap_or_default(),
            are_gaps_noted: gaps::are_noted(&self.notes),
            alphabet: list(ArrayField::ALPHABET),
            ..self.settings.options()?
        })
    }
}

fn covariates(array: &Array) -> Covariates {
    let column = |j| (0..array.rows).map(|m| array.get(m, j)).collect();
    Covariates { columns: (0..array.cols).map(column).collect() }
}

pub(super) fn row(array: &Array, i: usize) -> Vec<Complex64> {
    (0..array.cols).map(|j| array.get(i, j)).collect()
}

pub(super) fn real_row(array: &Array, i: usize) -> Vec<f64> {
    (0..array.cols).map(|j| array.get(i, j).re).collect()
}
