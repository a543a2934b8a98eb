//! The rows of an active set under noise that is not Gaussian, where each is its site.
//!
//! New weights need new columns of HᴴH. So the old ones serve while they are close, and the readings
//! are moved to pull as hard as the sites do.

use crate::Matrix;
use crate::solver::likelihood::{Fit, Noise};
use crate::solver::prepare::{Design, Problem};
use crate::solver::search::factor_for_freedom;
use num_complex::Complex64;
use std::sync::Arc;

/// The weights are renewed when they have changed by this share of their sum, or one has grown by
/// this factor, past which a step would overshoot.
const CHANGED: f64 = 0.05;
const GROWN: f64 = 1.8;

pub(super) struct SiteRows {
    pub design: Design,
    /// In H's own rows: the readings that go with the design's weights, and the last fit to them.
    readings: Arc<[Complex64]>,
    fitted: Vec<Complex64>,
}

impl SiteRows {
    pub fn new(whole: &Matrix, problem: &Problem, noise: &Noise) -> Self {
        let weights = Vec::from_iter((0..whole.rows()).map(|m| noise.weight(m)));
        let design = problem.design.reweighted(whole, &weights);
        Self { design, readings: noise.readings().into(), fitted: noise.readings().into() }
    }

    pub fn is_stale(&self, noise: &Noise) -> bool {
        let pairs = || (0..self.fitted.len()).map(|m| (self.design.weight(m), noise.weight(m)));
        let total: f64 = pairs().map(|(old, _)| old).sum();
        pairs().any(|(old, new)| new > GROWN * old)
            || pairs().map(|(old, new)| (new - old).abs()).sum::<f64>() > CHANGED * total
    }

    /// The sites' readings, in the rows of the design's matrix.
    pub fn load(&mut self, noise: &Noise) -> Arc<[Complex64]> {
        let moved = |(m, (reading, fitted)): (usize, (&Complex64, &Complex64))| {
            let used = self.design.weight(m);
            if used > 0.0 {
                fitted + (reading - fitted) * (noise.weight(m) / used)
            } else {
                *reading
            }
        };
        self.readings = noise.readings().iter().zip(&self.fitted).enumerate().map(moved).collect();
        self.design.whiten(&self.readings)
    }

    /// Takes the fit of `x`, which has so many `parameters`, and tells the `noise` what the other rows
    /// predict of each. Returns that fit, and the variance of a row of weight 1 that it leaves.
    pub fn observe(
        &mut self,
        whole: &Matrix,
        x: &(dyn Fn(usize) -> Complex64 + Sync),
        parameters: f64,
        noise: &mut Noise,
    ) -> (Fit, f64) {
        let design = &self.design;
        self.fitted = design.columns.predict(whole, x);
        design.projection.complete(&mut self.fitted, &self.readings);
        let energies = &design.columns.profile(whole).centred_energies().rows;
        let counted = || (0..whole.rows()).filter(|&m| design.weight(m) > 0.0 && energies[m] > 0.0);
        // Each row's prediction has a variance in proportion to its energy, here in units of σ².
        let count = counted().count() as f64;
        let total: f64 = counted().map(|m| design.weight(m) * energies[m]).sum();
        let spreads: Vec<_> =
            counted().map(|m| count * design.weight(m) * energies[m] / total).collect();
        let factor = factor_for_freedom(
            spreads.iter().map(|&own| [1.0, own]),
            count - parameters - design.projection.rank() as f64,
        );
        let pull = |m: usize| (self.readings[m] - self.fitted[m]) * design.weight(m);
        let freedom =
            counted().zip(&spreads).map(|(m, own)| noise.weight(m) / (1.0 + factor * own));
        let seen = counted().map(|m| pull(m).norm_sqr()).sum::<f64>() / freedom.sum::<f64>();
        // What the set does not yet explain is a part of each row's z, and no noise of the instrument.
        let mean_weight = counted().map(|m| design.weight(m)).sum::<f64>() / count;
        let unexplained = (seen - super::EXPLAINED * noise.variance).max(0.0) / mean_weight;
        let mut fit = Fit::default();
        for (m, spread) in counted().zip(&spreads) {
            let share = factor * spread / design.weight(m);
            let error = noise.readings()[m] - self.fitted[m] + pull(m) * share;
            noise.observe(m, error, share * seen + unexplained, &mut fit);
        }
        (fit, seen)
    }
}
