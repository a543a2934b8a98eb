//! H as the model has it: with weighted rows, scaled columns, and without the covariates' directions.

use super::categories::Conventions;
use crate::Matrix;
use crate::matrix::{Column, Layout, Profile, Projection, Reflection};
use crate::solver::options::Options;
use crate::solver::prior::{Domain, Groups};
use num_complex::Complex64;
use std::sync::{Arc, OnceLock};

/// What all vectors of a batch share. The fused kernels apply it themselves.
pub(crate) struct Columns {
    /// Those with free coefficients, after the ones of an intercept.
    pub covariates: Vec<Column>,
    /// One over each column's length. The solver's entries are then x times that length. It is 0 for
    /// the reference level of a category.
    pub scales: Option<Vec<f64>>,
    /// See [`Conventions::centred`].
    pub centred_levels: Vec<Vec<usize>>,
    /// H's own scale, where the scales have taken it out.
    unit: f64,
    /// Of H under the scales and the covariates, unless that is H's own. It has no weights, but beside
    /// categories it leaves out the rows of weight 0.
    profile: Option<Profile>,
}

pub(crate) struct Design {
    pub columns: Arc<Columns>,
    /// The caller's weights over `weight_unit`, or a Gaussian surrogate's.
    pub weights: Option<Vec<f64>>,
    /// The median of the caller's weights.
    pub weight_unit: f64,
    /// Of the covariates, under the weights.
    pub projection: Projection,
    pub reflection: Option<Arc<Reflection>>,
    /// `None` where it would be H itself.
    view: Option<Matrix>,
    /// The same with weights of 0 and 1 alone, where it has others.
    even: Option<Arc<Design>>,
    /// The first selection of rows that was asked for again, and its design.
    selection: OnceLock<(Vec<bool>, Arc<Design>)>,
}

impl Design {
    /// `options.weights` has a value above 0 and one for each row.
    pub fn new(matrix: &Matrix, options: &Options) -> Self {
        let positive = options.weights.iter().flatten().copied().filter(|&weight| weight > 0.0);
        let weight_unit = crate::value::quantile(positive.collect(), 0.5).unwrap_or(1.0);
        let weights: Option<Vec<_>> = options
            .weights
            .as_ref()
            .map(|given| given.iter().map(|weight| weight / weight_unit).collect());
        let covariates = options.free_columns(matrix.rows());
        let mut columns = Columns::plain(covariates);
        if options.scales_columns() || options.are_groups_categories {
            let plain = Arc::new(Columns::plain(columns.covariates.clone()));
            let unscaled = Self::of(matrix, plain, weights.clone(), weight_unit);
            columns.set_scales(matrix, &unscaled, options);
        }
        // A level may be in no row that counts, and must then have no energy.
        let counted = weights.as_ref().filter(|_| options.are_groups_categories);
        columns.set_profile(
            matrix,
            counted.map(|all| all.iter().map(|&own| f64::from(own > 0.0)).collect()),
        );
        Self::of(matrix, Arc::new(columns), weights, weight_unit).with_even(matrix)
    }

    /// An upper bound on what the covariates take for one vector, in its designs and its method.
    pub fn bytes(layout: &Layout, options: &Options) -> f64 {
        const COPIES: f64 = 12.0;
        COPIES * (size_of::<Complex64>() * options.free_count()) as f64 * layout.rows as f64
    }

    fn of(
        matrix: &Matrix,
        columns: Arc<Columns>,
        weights: Option<Vec<f64>>,
        weight_unit: f64,
    ) -> Self {
        let weights = weights.filter(|weights| weights.iter().any(|&weight| weight != 1.0));
        let weight = |m: usize| weights.as_ref().map_or(1.0, |weights| weights[m]);
        let projection = columns.projection(weight);
        let reflection =
            columns.has_covariates().then(|| Arc::new(Reflection::of(&projection, weight)));
        let is_plain = weights.is_none() && columns.scales.is_none() && reflection.is_none();
        let view = (!is_plain).then(|| {
            let mut view =
                matrix.view(weights.as_deref(), columns.scales.as_deref(), reflection.clone());
            view.scale /= columns.unit;
            view
        });
        Self {
            columns,
            weights,
            weight_unit,
            projection,
            reflection,
            view,
            even: None,
            selection: OnceLock::new(),
        }
    }

    fn with_even(mut self, matrix: &Matrix) -> Self {
        if self.weights.iter().flatten().any(|&weight| weight != 0.0 && weight != 1.0) {
            let kept = (0..matrix.rows()).map(|m| f64::from(self.weight(m) > 0.0)).collect();
            self.even = Some(Arc::new(Self::of(matrix, self.columns.clone(), Some(kept), 1.0)));
        }
        self
    }

    /// With only the rows that are `kept`, of which there is one.
    pub fn selecting(&self, matrix: &Matrix, kept: &[bool]) -> Self {
        let weights = (0..kept.len()).map(|m| if kept[m] { self.weight(m) } else { 0.0 }).collect();
        Self::of(matrix, self.columns.clone(), Some(weights), self.weight_unit).with_even(matrix)
    }

    /// [`Self::selecting`], shared with any earlier vector that kept the same rows, and so with its
    /// factorisations.
    pub fn selecting_again(&self, matrix: &Matrix, kept: &[bool]) -> Arc<Self> {
        if let Some((_, design)) = self.selection.get().filter(|(rows, _)| rows == kept) {
            return design.clone();
        }
        let design = Arc::new(self.selecting(matrix, kept));
        self.selection.get_or_init(|| (kept.into(), design.clone()));
        design
    }

    /// With the weights of the rows' sites.
    pub fn reweighted(self: &Arc<Self>, matrix: &Matrix, weights: &[f64]) -> Self {
        let even = self.even.as_ref().unwrap_or(self).clone();
        Self {
            even: Some(even),
            ..Self::of(matrix, self.columns.clone(), Some(weights.into()), self.weight_unit)
        }
    }

    pub fn weight(&self, m: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights[m])
    }

    pub fn mean(&self, values: &[Complex64]) -> Complex64 {
        crate::value::weighted_mean(
            values.iter().enumerate().map(|(m, &value)| (value, self.weight(m))),
        )
    }

    /// The matrix of an ordinary problem, with white noise and no covariates.
    pub fn matrix<'a>(&'a self, whole: &'a Matrix) -> &'a Matrix {
        self.view.as_ref().unwrap_or(whole)
    }

    /// H's columns that are not zero, and of which the design leaves nothing.
    pub fn explained_columns<'a>(&'a self, whole: &'a Matrix) -> impl Iterator<Item = usize> {
        let [left, all] = [self.matrix(whole), whole].map(|own| &own.profile.energies.columns);
        let count = if self.view.is_some() { all.len() } else { 0 };
        (0..count).filter(move |&k| left[k] == 0.0 && all[k] > 0.0)
    }

    /// The matrix by which columns are correlated or not. Uneven weights do not trouble message
    /// passing.
    pub fn even_matrix<'a>(&'a self, whole: &'a Matrix) -> &'a Matrix {
        self.even.as_deref().unwrap_or(self).matrix(whole)
    }

    /// The measurements of that ordinary problem.
    pub fn whiten(&self, readings: &Arc<[Complex64]>) -> Arc<[Complex64]> {
        if self.view.is_none() {
            return readings.clone();
        }
        let weighted = readings.iter().enumerate().map(|(m, y)| y * self.weight(m).sqrt());
        match &self.reflection {
            Some(reflection) => reflection.reduce(weighted.collect()).into(),
            None => weighted.collect(),
        }
    }
}

impl Columns {
    fn plain(covariates: Vec<Column>) -> Self {
        Self { covariates, scales: None, centred_levels: Vec::new(), unit: 1.0, profile: None }
    }

    /// On the rows where `kept` is 1, or on all.
    fn set_profile(&mut self, whole: &Matrix, kept: Option<Vec<f64>>) {
        let scaled = self.scales.as_ref().map(|own| whole.view(kept.as_deref(), Some(own), None));
        let swept = scaled.as_ref().unwrap_or(whole);
        let on_kept = |column: &Column| match &kept {
            Some(kept) => column.iter().zip(kept).map(|(value, kept)| value * kept).collect(),
            None => column.clone(),
        };
        let covariates = Vec::from_iter(self.covariates.iter().map(on_kept));
        let centred =
            self.has_covariates().then(|| swept.profile.less(&*swept.operator, &covariates));
        self.profile = centred.or(scaled.map(|scaled| scaled.profile));
    }

    fn set_scales(&mut self, whole: &Matrix, unscaled: &Design, options: &Options) {
        let reduced = unscaled.matrix(whole);
        let groups = || Groups::new(options.groups.as_deref(), whole.cols());
        let categories = options.are_groups_categories.then(groups);
        let mut scales = vec![1.0; whole.cols()];
        if options.scales_columns() {
            (scales, self.unit) = (inverse_lengths(reduced, categories.as_ref()), whole.scale);
        }
        // Under a constraint on the values, a shift of all levels would change which are allowed.
        let may_shift = options.slab().domain != Domain::Nonnegative && !options.slab().is_discrete;
        if let Some(categories) = categories.as_ref().filter(|_| may_shift) {
            let weighted = whole.view(unscaled.weights.as_deref(), None, None);
            let conventions = Conventions::of(&weighted, reduced, categories);
            conventions.references.iter().for_each(|&k| scales[k] = 0.0);
            self.centred_levels = conventions.centred;
        }
        self.scales = Some(scales);
    }

    pub fn has_covariates(&self) -> bool {
        !self.covariates.is_empty()
    }

    /// Whether row `m` measures anything.
    pub fn sees(&self, whole: &Matrix, m: usize) -> bool {
        self.has_covariates() || whole.profile.energies.rows[m] > 0.0
    }

    /// On the covariates, with a weight for each row.
    pub fn projection(&self, weight: impl Fn(usize) -> f64) -> Projection {
        Projection::weighted(&self.covariates, weight)
    }

    pub fn profile<'a>(&'a self, whole: &'a Matrix) -> &'a Profile {
        self.profile.as_ref().unwrap_or(&whole.profile)
    }

    #[inline(always)]
    pub fn scale(&self, k: usize) -> f64 {
        self.scales.as_ref().map_or(1.0, |scales| scales[k])
    }

    /// One over column `k`'s length in the caller's units, or 1 if columns are not scaled.
    #[inline]
    pub fn unscale(&self, k: usize) -> f64 {
        self.scales.as_ref().map_or(1.0, |scales| scales[k] / self.unit)
    }

    /// H·x in H's own rows, for an x in the solver's entries.
    pub fn predict(
        &self,
        whole: &Matrix,
        x: &(dyn Fn(usize) -> Complex64 + Sync),
    ) -> Vec<Complex64> {
        whole.operator.apply(&|k| x(k) * self.scale(k))
    }
}

/// A column with no length is taken to be like the longest. The levels of a category are in one
/// unit, so they share a length, and a rare one is shrunk more than a common one.
fn inverse_lengths(matrix: &Matrix, categories: Option<&Groups>) -> Vec<f64> {
    let mut energies = matrix.profile.energies.columns.clone();
    for levels in categories.iter().flat_map(|own| own.iter()) {
        let energy = levels.iter().map(|&k| energies[k]).sum();
        levels.iter().for_each(|&k| energies[k] = energy);
    }
    let longest =
        energies.iter().copied().reduce(f64::max).filter(|&energy| energy > 0.0).unwrap_or(1.0);
    energies
        .iter()
        .map(|&energy| if energy > 0.0 { energy } else { longest }.sqrt().recip())
        .collect()
}
