//! Changes a problem into the one that the algorithms solve, and knows how to change the answer back.

mod apart;
mod baseline;
mod categories;
mod design;
mod readings;
mod repeats;
mod units;

pub(super) use design::{Columns, Design};
pub(super) use units::{ASSUMED_SNR, Units};

use super::likelihood::{Fit, Noise, logistic};
use super::options::Options;
use super::prior::{Domain, SupportPrior};
use crate::cancel::checkpoint;
use crate::matrix::combination;
use crate::value::{energy, magnitude, power_of_two};
use crate::{Error, Matrix, Precision};
use apart::Apart;
use num_complex::Complex64;
use readings::Readings;
use std::sync::Arc;

/// One `y`, ready for any algorithm. Everything is in the solver's units.
#[derive(Clone)]
pub(super) struct Problem {
    pub design: Arc<Design>,
    pub units: Units,
    /// In H's own rows: without what is `known`, with no outlier, and zero in a row left out.
    pub readings: Arc<[Complex64]>,
    /// The same in the rows of the design's matrix.
    pub y: Arc<[Complex64]>,
    /// The readings as they came, unless the noise is Gaussian.
    pub observed: Option<Arc<[Complex64]>>,
    /// First estimates that are taken out of the readings: of the covariates' coefficients, and of
    /// some entries.
    pub levels: Vec<Complex64>,
    pub apart: Vec<Apart>,
    /// λ, unless it is to be learned, and the probability of each entry where that is given.
    pub lambda: Option<f64>,
    pub support_prior: Option<SupportPrior>,
    /// σ², unless it is to be learned.
    pub noise: Option<f64>,
    /// Of a Gaussian surrogate: the rows that its sites took to be outliers.
    pub outliers: Vec<usize>,
    /// The rows that measure something, and at least 1.
    pub rows: f64,
    /// The mean square of `y`, without what all measurements share.
    pub power: f64,
    /// The noise that rounding alone makes.
    pub noise_floor: f64,
    /// `power`, but never zero or lost in rounding.
    pub reference_power: f64,
}

impl Problem {
    /// The problem with no entry apart. `design` is that of the `options`.
    pub fn new(
        matrix: &Matrix,
        design: &Arc<Design>,
        y: &[Complex64],
        options: &Options,
    ) -> Result<Self, Error> {
        let Readings { kept, observed, outliers_replaced, levels } =
            Readings::new(matrix, design, y, options)?;
        let drops_more = (0..kept.len()).any(|m| !kept[m] && design.weight(m) > 0.0);
        let design = if !drops_more {
            design.clone()
        } else if options.are_groups_categories && !options.joint_support {
            // A reference level must be among the rows that are left.
            let weight = |m: usize| design.weight(m) * design.weight_unit * f64::from(kept[m]);
            let weights = Some((0..kept.len()).map(weight).collect());
            Arc::new(Design::new(matrix, &Options { weights, ..options.clone() }))
        } else {
            Arc::new(design.selecting(matrix, &kept))
        };
        let count = design.projection.rank();
        if options.covariates.is_some() && count >= kept.iter().filter(|&&kept| kept).count() {
            let problem = format!("has {count} free coefficients, which leave no row to measure x");
            return Err(Error::invalid("covariates", problem));
        }
        let units =
            Units::of(design.matrix(matrix), &outliers_replaced, design.weight_unit, options)?;
        let scaled =
            |values: &[Complex64]| values.iter().map(|value| value / units.y).collect::<Arc<[_]>>();
        // Counts have no σ². The variance of a typical one serves as the unit of the sites' weights.
        let typical_count =
            || (observed.iter().map(|count| count.re).sum::<f64>() / y.len() as f64).max(1.0);
        let fixed =
            || if options.likelihood().has_classes { logistic::VARIANCE } else { typical_count() };
        let noise = options.sigma2.or_else(|| options.likelihood().has_fixed_variance.then(fixed));
        let support_prior = options.support_prior.as_deref().map(SupportPrior::new);
        let problem = Self {
            lambda: options.lambda.or(support_prior.as_ref().map(|given| given.lambda)),
            support_prior,
            readings: scaled(&outliers_replaced),
            y: Arc::default(),
            observed: (!options.has_gaussian_noise()).then(|| scaled(&observed)),
            levels: levels.iter().map(|level| level / units.y).collect(),
            apart: Vec::new(),
            noise: noise.map(|given| given / units.noise),
            outliers: Vec::new(),
            design,
            units,
            rows: 0.0,
            power: 0.0,
            noise_floor: 0.0,
            reference_power: 0.0,
        };
        Ok(problem.measured(matrix))
    }

    /// Works out all that follows from the readings.
    fn measured(mut self, matrix: &Matrix) -> Self {
        checkpoint();
        self.y = self.design.whiten(&self.readings);
        let profile = &self.design.matrix(matrix).profile;
        let rows =
            profile.energies.rows.iter().filter(|&&energy| energy > 0.0).count().max(1) as f64;
        let mut varying = self.y.to_vec();
        profile.centre(&mut varying);
        self.rows = rows;
        self.power = energy(&varying) / rows;
        // The share of the power that sums of rounded products are off by, and the least variance
        // whose square and reciprocal the float type still holds.
        let (rounding, least) = match matrix.layout.precision {
            Precision::F32 => (1e-11, 1e-16),
            Precision::F64 => (1e-16, 1e-60),
        };
        self.reference_power =
            if self.power > 0.0 { self.power.max(least / rounding) } else { 1.0 };
        // What was taken out leaves its rounding behind, in f64.
        let taken =
            |apart: &Apart| apart.offset.norm_sqr() * profile.energies.columns[apart.column] / rows;
        let taken = self.levels_power() + self.apart.iter().map(taken).sum::<f64>();
        self.noise_floor = rounding * self.reference_power + 1e-28 * taken;
        self
    }

    /// This problem, which has no entry apart, with H's dominant column apart if y calls for it.
    pub fn with_dominant_apart(&self, matrix: &Matrix, options: &Options) -> Option<Self> {
        let column = apart::dominant(self.matrix(matrix), &self.y, self.rows)?;
        self.with_apart(matrix, &[column], options)
    }

    /// The same with these `columns`, unless the model that was asked for rules it out.
    pub fn with_apart(
        &self,
        matrix: &Matrix,
        columns: &[usize],
        options: &Options,
    ) -> Option<Self> {
        let is_narrowed = matrix.layout.complex && !options.has_complex_entries(&matrix.layout);
        let is_ruled_out = |given: &SupportPrior| columns.iter().any(|&k| given.rules_out(k));
        if options.fixed_slab().is_some()
            || is_narrowed
            || options.groups.is_some()
            || self.support_prior.as_ref().is_some_and(is_ruled_out)
            || !matrix.layout.has_support()
            || !options.likelihood().determines_scale
        {
            return None;
        }
        let mut left = self.y.to_vec();
        let mut apart = apart::take_out(self.matrix(matrix), columns, &mut left)?;
        if options.slab().domain == Domain::Nonnegative
            && apart.iter().any(|apart| apart.offset.re <= 0.0)
        {
            return None;
        }
        // What is left becomes of order one, down to where it is rounding.
        let noise = self.noise.unwrap_or(0.0).sqrt();
        let scale = power_of_two(left.into_iter().map(magnitude).fold(noise.max(1e-14), f64::max));
        apart.iter_mut().for_each(|apart| apart.offset /= scale);
        let mut problem = Self {
            units: self.units.times(scale),
            observed: self
                .observed
                .as_ref()
                .map(|observed| observed.iter().map(|y| y / scale).collect()),
            noise: self.noise.map(|noise| noise / scale / scale),
            levels: Vec::new(),
            apart,
            ..self.clone()
        };
        let taken = problem.known(matrix);
        let mut left: Vec<_> =
            self.readings.iter().zip(taken).map(|(y, taken)| y / scale - taken).collect();
        let shifts = self.design.projection.take_out(&mut left);
        let dropped = (0..left.len()).filter(|&m| self.design.weight(m) == 0.0);
        dropped.for_each(|m| left[m] = Complex64::ZERO);
        let levels = self.levels.iter().zip(shifts);
        problem.levels = levels.map(|(level, shift)| level / scale + shift).collect();
        problem.readings = left.into();
        Some(problem.measured(matrix))
    }

    /// The same problem with only the rows that are `kept`.
    pub fn selecting(&self, matrix: &Matrix, kept: &[bool]) -> Self {
        let readings = self.readings.iter().zip(kept).map(|(&y, &kept)| y * f64::from(kept));
        let design = self.design.selecting_again(matrix, kept);
        let outliers = self.outliers.iter().copied().filter(|&m| kept[m]).collect();
        Self { design, readings: readings.collect(), outliers, ..self.clone() }.measured(matrix)
    }

    /// What was taken out of each reading.
    pub fn known(&self, matrix: &Matrix) -> Vec<Complex64> {
        let mut known = self.baseline();
        if !self.apart.is_empty() {
            let of_entries = self.design.columns.predict(matrix, &|k| self.offset(k));
            known.iter_mut().zip(of_entries).for_each(|(value, own)| *value += own);
        }
        known
    }

    /// The covariates' part of that.
    pub fn baseline(&self) -> Vec<Complex64> {
        combination(&self.design.columns.covariates, &self.levels, self.readings.len())
    }

    /// The mean square of its terms, which may cancel.
    fn levels_power(&self) -> f64 {
        let terms = self.design.columns.covariates.iter().zip(&self.levels);
        let squares =
            terms.flat_map(|(own, level)| own.iter().map(move |z| (z * level).norm_sqr()));
        squares.sum::<f64>() / self.readings.len() as f64
    }

    /// The Gaussian problem of the rows' sites, which exact evidence can judge. `self` has no entry
    /// apart, and `noise` and `fit` are of a run on `solved`.
    pub fn gaussian_surrogate(
        &self,
        matrix: &Matrix,
        solved: &Self,
        noise: &Noise,
        fit: &Fit,
        options: &Options,
    ) -> Self {
        let scale = solved.units.y / self.units.y;
        let (readings, weights) = noise.as_rows();
        let sites = readings.iter().zip(solved.known(matrix)).zip(self.baseline());
        let is_additive = options.likelihood().is_additive;
        let mut problem = Self {
            design: Arc::new(self.design.reweighted(matrix, &weights)),
            readings: sites.map(|((site, known), level)| (site + known) * scale - level).collect(),
            observed: None,
            noise: self.noise.or((!is_additive).then_some(noise.variance * scale * scale)),
            outliers: noise.outliers(),
            ..self.clone()
        }
        .measured(matrix);
        problem.rows = fit.rows.clamp(1.0, problem.rows);
        problem
    }

    /// Whether the `other` has its readings in the same rows.
    pub fn has_rows_of(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.design, &other.design) || self.design.weights == other.design.weights
    }

    /// The design's matrix.
    pub fn matrix<'a>(&'a self, whole: &'a Matrix) -> &'a Matrix {
        self.design.matrix(whole)
    }

    /// Whether message passing could settle on a wrong answer that looks right.
    pub fn is_correlated(&self, whole: &Matrix) -> bool {
        self.design.even_matrix(whole).is_correlated()
    }

    #[inline]
    fn offset(&self, k: usize) -> Complex64 {
        self.apart
            .iter()
            .find(|apart| apart.column == k)
            .map_or(Complex64::ZERO, |apart| apart.offset)
    }

    /// `value` for entry `k`, in the units that the caller's prior is about.
    #[inline]
    pub fn restore(&self, k: usize, value: Complex64) -> Complex64 {
        (value + self.offset(k)) * self.units.x
    }

    /// A variance of x, in those units.
    pub fn restore_variance(&self, variance: f64) -> f64 {
        variance * self.units.x * self.units.x
    }

    /// The factor from those units to the caller's own for entry `k`.
    #[inline]
    pub fn unscale(&self, k: usize) -> f64 {
        self.design.columns.unscale(k)
    }

    /// A variance of y, in the caller's units.
    pub fn restore_noise(&self, variance: f64) -> f64 {
        variance * self.units.noise
    }
}
