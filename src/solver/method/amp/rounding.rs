//! Lets AMP read the rounded copy Ĥ to the end, however small the noise is.
//!
//! (H − Ĥ)·x₀ is taken out of y, for an x₀ near the estimate. The rounding then acts only on
//! x − x₀, and x₀ moves up whenever that would begin to matter. In Hᵀ·r it never does.

use super::rows::Rows;
use super::sweep::Sweep;
use crate::matrix::Profile;
use crate::matrix::stored::rounded::Rounded;
use crate::simd::{Real, Simd};
use crate::solver::state::State;
use rayon::prelude::*;

/// The rounding is kept below this share of the error of prediction, where it adds 0.02 dB.
const HIDDEN: f64 = 0.002;
/// The copy is of no use where it has lost more than this share of some row's energy.
const COARSE: f64 = 2e-3;
/// The rows are corrected in this many parts, each long enough to stream well.
const PARTS: usize = 4;

pub(super) fn is_fine_enough(copy: &Rounded, profile: &Profile) -> bool {
    let lost: f64 = (0..copy.units.len()).map(|k| copy.variance(k)).sum();
    let rows = &profile.centred_energies().rows;
    rows.iter().all(|&energy| energy == 0.0 || lost <= COARSE * energy)
}

pub(super) struct Correction<T> {
    /// x₀, for the stored columns.
    anchor: Vec<f64>,
    /// (H − Ĥ)·x₀.
    loss: Vec<T>,
}

impl<T: Real> Correction<T> {
    pub fn new(sweep: &Sweep<'_, T>) -> Self {
        Self { anchor: vec![0.0; sweep.h.cols], loss: vec![T::ZERO; sweep.h.stride] }
    }

    pub fn renew<const C: bool>(
        &mut self,
        copy: &Rounded,
        sweep: &Sweep<'_, T>,
        state: &State,
        rows: &mut Rows<T, C>,
    ) {
        let entry = |k: usize| state.beliefs[k].mean.re * state.problem.design.columns.scale(k);
        let rounding = |k: usize, change: f64| copy.variance(k) * change * change;
        let allowed = HIDDEN * state.fit.prediction_error();
        let anchors = self.anchor.iter().enumerate();
        if anchors.map(|(k, anchor)| rounding(k, entry(k) - anchor)).sum::<f64>() <= allowed {
            return;
        }
        // Entries near zero lose next to nothing, so their columns need not be read.
        let negligible = 0.01 * allowed / self.anchor.len() as f64;
        for (k, anchor) in self.anchor.iter_mut().enumerate() {
            *anchor = if rounding(k, entry(k)) > negligible { entry(k) } else { 0.0 };
        }
        let height = self.loss.len().div_ceil(PARTS);
        self.loss.par_chunks_mut(height).enumerate().for_each(|(i, sums)| {
            sums.fill(T::ZERO);
            Simd::default().vectorise(
                #[inline(always)]
                || {
                    for (k, &anchor) in self.anchor.iter().enumerate().filter(|(_, x)| **x != 0.0) {
                        let exact = sweep.h.slice(sweep.h.span(k));
                        copy.add_loss(k, exact, T::of(anchor), i * height, sums);
                    }
                },
            );
        });
        rows.load(sweep, &state.noise, &self.loss);
    }
}
