//! Columns that lie mostly along the covariates, as a year does along the intercept.
//!
//! A sweep holds the covariates' coefficients still, so it would find such an entry pinned where it is,
//! and be sure of it. These entries are left out of the sweep, and move together with the covariates.

use crate::Matrix;
use crate::cancel::checkpoint;
use crate::matrix::Projection;
use crate::scalar::add_scaled;
use crate::solver::prior::{Belief, Message};
use crate::solver::state::State;
use num_complex::Complex64;

/// A column is offset if the covariates leave less than this share of its energy.
const LEFT: f64 = 0.6;
/// They take no account of each other's variances, which holds for up to this share of the rows.
const MOST_PER_ROW: f64 = 0.25;

pub(super) struct OffsetColumns<'a> {
    whole: &'a Matrix,
    pub beliefs: Vec<(usize, Belief)>,
    /// Their part of each reading, or nothing if there are none.
    part: Vec<Complex64>,
}

impl<'a> OffsetColumns<'a> {
    pub fn of(whole: &'a Matrix, state: &State) -> Self {
        let design = &state.problem.design;
        let profile = design.columns.profile(whole);
        let measured = &design.matrix(whole).profile.energies.columns;
        let (left, all) = (&profile.centred_energies().columns, &profile.energies.columns);
        let count = if design.columns.has_covariates() { whole.cols() } else { 0 };
        let columns = (0..count).filter(|&k| measured[k] > 0.0 && left[k] < LEFT * all[k]);
        let mut beliefs = Vec::from_iter(columns.map(|k| (k, Belief::default())));
        if beliefs.len() as f64 > MOST_PER_ROW * state.problem.rows {
            beliefs.clear();
        }
        let part = vec![Complex64::ZERO; if beliefs.is_empty() { 0 } else { whole.rows() }];
        Self { whole, beliefs, part }
    }

    /// The columns' scales for a sweep, in which these are 0.
    pub fn scales(&self, state: &State) -> Option<Vec<f64>> {
        let ones = || (!self.beliefs.is_empty()).then(|| vec![1.0; self.whole.cols()]);
        let mut scales = state.problem.design.columns.scales.clone().or_else(ones)?;
        self.beliefs.iter().for_each(|&(k, _)| scales[k] = 0.0);
        Some(scales)
    }

    /// Updates each in turn, and adds their part to the other columns' `prediction`. The `projection` is
    /// on the covariates, under the rows' `precision`.
    pub fn update(
        &mut self,
        state: &State,
        prediction: &mut [Complex64],
        (projection, precision): (&Projection, impl Fn(usize) -> f64),
    ) {
        let rows = 0..self.part.len();
        let precisions = Vec::from_iter(rows.clone().map(precision));
        let left = |m: usize| state.noise.readings()[m] - prediction[m] - self.part[m];
        let mut residual = Vec::from_iter(rows.clone().map(left));
        for (k, belief) in &mut self.beliefs {
            checkpoint();
            let scale = state.problem.design.columns.scale(*k);
            let column = Vec::from_iter(self.whole.operator.column(*k).iter().map(|h| h * scale));
            let mut reduced = column.clone();
            projection.take_out(&mut reduced);
            let precision: f64 = rows.clone().map(|m| precisions[m] * reduced[m].norm_sqr()).sum();
            let pull = rows.clone().map(|m| precisions[m] * reduced[m].conj() * residual[m]);
            let shift = pull.sum::<Complex64>() + belief.mean * precision;
            let new = state.prior.at(*k).posterior(Message { precision, shift });
            add_scaled(&mut residual, &reduced, belief.mean - new.mean);
            add_scaled(&mut self.part, &column, new.mean - belief.mean);
            *belief = new;
        }
        prediction.iter_mut().zip(&self.part).for_each(|(value, own)| *value += own);
    }
}
