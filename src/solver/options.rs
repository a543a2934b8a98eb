//! What a caller can choose about a recovery.

use super::covariates::Covariates;
use super::likelihood::{NoiseCapabilities, NoiseModel};
use super::prior::{Domain, Family, Field, Prior, Slab, SlabCapabilities, mean_square};
use crate::matrix::{Column, Layout};
use crate::{Algorithm, Simd};
use num_complex::Complex64;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// The choices of one recovery. By default `auto` runs and learns every parameter.
///
/// ```
/// let mut options = bgmp::Options::default();
/// options.lambda = Some(0.1);
/// options.algorithm = bgmp::Algorithm::BgmpAmp;
/// ```
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// The algorithm. A named one is never swapped for another.
    pub algorithm: Algorithm,
    /// The share of non-zeros, in (0, 1). Learned if `None`.
    pub lambda: Option<f64>,
    /// For each of the K entries, the probability that it is non-zero, from 0 to 1. Not with `lambda`.
    pub support_prior: Option<Vec<f64>>,
    /// A label for each of the K entries. Those with one label are zero or non-zero together.
    pub groups: Option<Vec<usize>>,
    /// The noise variance, 0 or more. Learned if `None`.
    pub sigma2: Option<f64>,
    /// The variance of a non-zero. If `None`, 1/λ for the paper's two algorithms with a given λ,
    /// and otherwise learned.
    pub slab_variance: Option<f64>,
    /// Whether y = Hx + c + noise, with c free.
    pub intercept: bool,
    /// More columns whose coefficients are free.
    pub covariates: Option<Covariates>,
    /// Whether the prior holds for each entry times its column's length. If `None`, `auto` decides.
    pub scale_columns: Option<bool>,
    /// The values that a non-zero can take. If `None`, any, unless `auto` finds them non-negative.
    pub prior: Option<Prior>,
    /// The only values that a non-zero takes.
    pub alphabet: Option<Vec<Complex64>>,
    /// How a reading arises. If `None`, with Gaussian noise, unless `auto` finds outliers.
    pub noise: Option<NoiseModel>,
    /// The low and the high saturation limit of the readings. If `None`, `auto` looks for them.
    pub clip: Option<[Option<f64>; 2]>,
    /// Row m has the noise variance σ²/weight, and a weight of 0 drops it.
    pub weights: Option<Vec<f64>>,
    /// What to do with a NaN in y.
    pub missing: Missing,
    /// The most iterations in all, up to 100,000. If `None`, 200 for each algorithm that is tried.
    pub max_iterations: Option<usize>,
    /// Stop when an iteration moves the estimate by less than this share of its length; 0 runs
    /// every iteration. If `None`, stop when it moves by a small share of its own error bars.
    pub tolerance: Option<f64>,
    /// Stop when the mean posterior variance is at most this.
    pub target_mse: Option<f64>,
    /// In a batch, all vectors have their non-zeros in the same places.
    pub joint_support: bool,
    /// Bytes of working memory past which `auto` does not fall back on an algorithm, and a named
    /// one is not given the entries of an operator. `auto` may still give the linear estimate, which
    /// takes about what `bgmp-amp` does.
    pub memory_limit: Option<usize>,
    /// The instruction set of the kernels.
    pub simd: Simd,
    /// From a table's header, for messages.
    pub(crate) column_names: Option<Arc<[String]>>,
    pub(crate) covariate_names: Option<Arc<[String]>>,
    /// Whether each group is one of a table's columns, or the levels of one.
    pub(crate) are_groups_categories: bool,
    /// The intercept's column, where the rows have been whitened.
    pub(crate) filtered_ones: Option<Column>,
    /// The rows that are skipped for a gap in a predictor. H is zero there.
    pub(crate) blank_rows: Vec<usize>,
    /// Whether the caller tells of the missing readings, by their places in a file.
    pub(crate) are_gaps_noted: bool,
    /// Whether vectors with one support have their readings in different rows.
    pub(crate) has_uneven_gaps: bool,
}

/// What to do with a row that has no reading.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "embed", derive(utoipa::ToSchema, clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Missing {
    /// Refuse it.
    #[default]
    Error,
    /// Leave the row out, with a note.
    Skip,
}

/// Runs that converge at all take about a quarter of this.
pub(crate) const DEFAULT_ITERATIONS: usize = 200;
/// Bounds the history, which is part of every result.
pub(super) const ITERATION_LIMIT: usize = 100_000;

impl Options {
    /// The distribution of a non-zero, as measurements of this `field` see it.
    pub(crate) fn family(&self, field: Field) -> Family {
        match &self.alphabet {
            Some(values) => Family::of_alphabet(values, field),
            None => Family::new(self.prior.unwrap_or_default(), field),
        }
    }

    /// One of H's columns, for a message.
    pub(crate) fn column(&self, k: usize) -> String {
        match &self.column_names {
            Some(names) => format!("the column {}", quoted(&names[k])),
            None => format!("column {k} of H (from 0)"),
        }
    }

    pub(crate) fn two_columns(&self, a: usize, b: usize) -> String {
        match &self.column_names {
            Some(names) => format!("the columns {} and {}", quoted(&names[a]), quoted(&names[b])),
            None => format!("columns {a} and {b} of H (from 0)"),
        }
    }

    /// One of `covariates`, for a message.
    pub(crate) fn covariate(&self, j: usize) -> String {
        match &self.covariate_names {
            Some(names) => format!("the covariate {}", quoted(&names[j])),
            None => format!("covariate {j} (from 0)"),
        }
    }

    /// The count of columns with free coefficients, the intercept's included.
    pub(crate) fn free_count(&self) -> usize {
        usize::from(self.intercept) + self.covariates.as_ref().map_or(0, |own| own.columns.len())
    }

    /// Those columns. The intercept is the covariate of ones, and comes first. All are zero in the blank
    /// rows, where H's zeros would otherwise count as far from its columns' means.
    pub(crate) fn free_columns(&self, rows: usize) -> Vec<Column> {
        let ones =
            || self.filtered_ones.clone().unwrap_or_else(|| vec![Complex64::ONE; rows].into());
        let given = self.covariates.iter().flat_map(|given| given.columns.iter().cloned());
        let blanked = |mut column: Column| {
            self.blank_rows.iter().for_each(|&m| Arc::make_mut(&mut column)[m] = Complex64::ZERO);
            column
        };
        self.intercept.then(ones).into_iter().chain(given).map(blanked).collect()
    }

    /// Unless the request says, that holds for the features of classes and beside categories, which come
    /// in any units. Otherwise `auto` may find it.
    pub(crate) fn scales_columns(&self) -> bool {
        let has_features = self.likelihood().has_classes || self.are_groups_categories;
        let is_free = self.fixed_slab().is_none() && !self.algorithm.is_papers();
        self.scale_columns.unwrap_or(has_features && is_free)
    }

    pub(crate) fn slab(&self) -> SlabCapabilities {
        self.family(Field::Complex).capabilities()
    }

    pub(crate) fn likelihood(&self) -> NoiseCapabilities {
        self.noise_model().capabilities()
    }

    /// The field by which several values are zero or non-zero together, if there is one.
    pub(crate) fn shared_support(&self) -> Option<&'static str> {
        let of_groups = self.groups.as_ref().map(|_| "groups");
        self.joint_support.then_some("joint_support").or(of_groups)
    }

    /// How many entries `support_prior` makes non-zero whatever y is.
    pub(crate) fn required_entries(&self) -> usize {
        self.support_prior.iter().flatten().filter(|&&probability| probability == 1.0).count()
    }

    /// Whether the entries of x are complex.
    pub(crate) fn has_complex_entries(&self, layout: &Layout) -> bool {
        layout.complex && self.slab().domain == Domain::Any
    }

    pub(crate) fn noise_model(&self) -> NoiseModel {
        self.noise.unwrap_or_default()
    }

    /// The low and the high saturation limit, infinite where there is only the other.
    pub(crate) fn saturation_limits(&self) -> Option<[f64; 2]> {
        let [low, high] = self.clip.filter(|&clip| clip != [None; 2])?;
        Some([low.unwrap_or(f64::NEG_INFINITY), high.unwrap_or(f64::INFINITY)])
    }

    pub(crate) fn has_correlated_noise(&self) -> bool {
        self.noise == Some(NoiseModel::Correlated)
    }

    /// Whether each row is its own Gaussian site, once any correlation is taken out.
    pub(crate) fn has_gaussian_noise(&self) -> bool {
        self.likelihood().is_gaussian && self.saturation_limits().is_none()
    }

    /// The slab variance, unless it is to be learned.
    pub(crate) fn fixed_slab(&self) -> Option<f64> {
        let given = self.slab_variance.or(self.alphabet.as_deref().map(mean_square));
        given.or(self.lambda.filter(|_| self.algorithm.is_papers()).map(f64::recip))
    }
}

fn quoted(name: &str) -> String {
    format!("{:?}", String::from_iter(name.chars().take(70)))
}
