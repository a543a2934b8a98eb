//! One vector's noise, as given or learned so far.

use super::fit::Fit;
use super::seam::Normal;
use super::sites::Sites;
use crate::solver::levels::{LARGEST_CHANGE, LEAST_UNFITTED};
use num_complex::Complex64;
use std::sync::Arc;

/// A noise below this share of the error that remains lets the estimate fit it, and never let go.
const LEAST_SHARE: f64 = 0.02;
/// The site of a reading at a saturation limit lies within this many deviations of the prediction.
const USUAL_DEVIATIONS: f64 = 3.0;
/// The cavity of a row that no algorithm has reported on.
const UNKNOWN: Normal = Normal { mean: Complex64::ZERO, variance: f64::INFINITY };

pub(crate) struct Noise {
    /// σ².
    pub variance: f64,
    readings: Arc<[Complex64]>,
    weights: Option<Vec<f64>>,
    /// What the other rows say of each.
    cavities: Vec<Normal>,
    /// Present unless the noise is Gaussian.
    sites: Option<Sites>,
}

impl Noise {
    pub fn gaussian(readings: Arc<[Complex64]>, weights: Option<Vec<f64>>, variance: f64) -> Self {
        Self { variance, cavities: vec![UNKNOWN; readings.len()], readings, weights, sites: None }
    }

    /// The first sites are matched to one `cavity` for all rows.
    pub fn with_sites(sites: Sites, variance: f64, cavity: Normal) -> Self {
        let first = |m: usize| {
            if sites.weights[m] > 0.0 {
                sites.site(m, cavity, variance)
            } else {
                Default::default()
            }
        };
        let (readings, weights): (Vec<_>, _) = (0..sites.weights.len()).map(first).unzip();
        Self { sites: Some(sites), ..Self::gaussian(readings.into(), Some(weights), variance) }
    }

    /// Whether the readings and weights stay as they are.
    pub fn is_gaussian(&self) -> bool {
        self.sites.is_none()
    }

    pub fn readings(&self) -> &[Complex64] {
        &self.readings
    }

    /// `None` if all rows have the same noise.
    pub fn weights(&self) -> Option<&[f64]> {
        self.weights.as_deref()
    }

    #[inline(always)]
    pub fn weight(&self, m: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights[m])
    }

    /// The rows that the algorithm has reported on.
    pub fn cavities(&self) -> impl Iterator<Item = (usize, Normal)> {
        self.cavities.iter().copied().enumerate().filter(|(_, cavity)| cavity.variance.is_finite())
    }

    /// Row `m`'s reading less the one that z = `mean` predicts, and the variance that noise gives
    /// that.
    pub fn residual(&self, m: usize, mean: Complex64) -> Normal {
        let variance = Some(self.cavities[m].variance).filter(|own| own.is_finite()).unwrap_or(0.0);
        self.residual_from(m, Normal { mean, variance })
    }

    /// The same for a prediction `z` with a variance of its own.
    pub fn residual_from(&self, m: usize, z: Normal) -> Normal {
        match &self.sites {
            Some(sites) => sites.likelihood.residual(sites.row(m, z, self.variance)),
            None => {
                Normal { mean: self.readings[m] - z.mean, variance: self.variance / self.weight(m) }
            }
        }
    }

    /// The log-probability of each reading given the others, summed, if σ² were `factor` times as
    /// large.
    pub fn left_out_log_evidence(&self, factor: f64) -> f64 {
        let Some(sites) = &self.sites else { return 0.0 };
        let row = |(m, cavity)| sites.row(m, cavity, factor * self.variance);
        self.cavities().map(|own| sites.likelihood.posterior(row(own)).log_evidence).sum()
    }

    pub fn is_saturated(&self, m: usize) -> bool {
        self.sites.as_ref().is_some_and(|sites| sites.likelihood.is_saturated(sites.observed[m]))
    }

    pub fn outliers(&self) -> Vec<usize> {
        let Some(sites) = &self.sites else { return Vec::new() };
        let outliers = self.cavities().filter(|&(m, cavity)| {
            sites.likelihood.is_outlier(sites.row(m, cavity, self.variance))
        });
        outliers.map(|(m, _)| m).collect()
    }

    /// Each site's reading and weight, as a row whose residual evidence may count.
    ///
    /// Where it is open whether a reading is an outlier, its site has almost no weight and makes up
    /// for that by lying absurdly far out. It is brought in to the reading, and keeps its pull.
    pub fn as_rows(&self) -> (Vec<Complex64>, Vec<f64>) {
        let mut readings = self.readings.to_vec();
        let mut weights = Vec::from_iter((0..readings.len()).map(|m| self.weight(m)));
        let Some(sites) = self.sites.as_ref().filter(|sites| sites.is_additive) else {
            return (readings, weights);
        };
        for (m, cavity) in self.cavities() {
            let row = sites.row(m, cavity, self.variance);
            let usual = USUAL_DEVIATIONS * (row.noise_variance + cavity.variance).sqrt();
            let farthest = (row.reading - row.cavity.mean).norm().max(usual);
            let excess = (readings[m] - cavity.mean).norm() / farthest;
            if excess > 1.0 {
                readings[m] = cavity.mean + (readings[m] - cavity.mean) / excess;
                weights[m] *= excess;
            }
        }
        (readings, weights)
    }

    /// Takes in what the other rows predict of row `m`: its reading less that, and its variance.
    #[inline(always)]
    pub fn observe(&mut self, m: usize, residual: Complex64, variance: f64, fit: &mut Fit) {
        let weight = self.weight(m);
        let variance = variance.max(0.0);
        if weight == 0.0 {
            return;
        }
        self.cavities[m] = Normal { mean: self.readings[m] - residual, variance };
        let expected = self.variance + weight * variance;
        let Some(sites) = &self.sites else {
            return fit.add(weight * residual.norm_sqr(), expected);
        };
        // Every likelihood of z + noise has a Gaussian's slope in σ², with the site in place of the
        // row.
        let relative = weight / sites.weights[m];
        let information = relative * (self.variance + sites.weights[m] * variance) / expected;
        fit.misfit += relative * weight * residual.norm_sqr() / (expected * expected);
        fit.trace += relative / expected;
        fit.rows += if sites.is_additive { information.min(1.0) } else { 1.0 };
    }

    /// The same where the covariates have been fitted to that `residual` too, with this `leverage`.
    pub fn observe_projected(
        &mut self,
        m: usize,
        residual: Complex64,
        variance: f64,
        leverage: f64,
        fit: &mut Fit,
    ) {
        let freedom = 1.0 - leverage;
        if freedom > LEAST_UNFITTED && self.weight(m) > 0.0 {
            let of_covariates = leverage * self.variance / self.weight(m);
            self.observe(m, residual / freedom, (variance + of_covariates) / freedom, fit);
        }
    }

    /// The same for a row times the root of its weight, whose `variance` holds the noise.
    pub fn observe_whitened(
        &mut self,
        m: usize,
        residual: Complex64,
        variance: f64,
        fit: &mut Fit,
    ) {
        let weight = self.weight(m);
        self.observe(m, residual / weight.sqrt(), (variance - self.variance) / weight, fit);
    }

    /// MacKay's step, which has the fixed point of EM and reaches it far sooner.
    pub fn learn_variance(&mut self, fit: &Fit, step: f64, floor: f64) {
        self.move_variance(fit.noise_ratio(), fit, step, floor);
    }

    /// Multiplies σ² by the share `step` of this `factor`, within what the `fit` so far allows.
    pub fn move_variance(&mut self, factor: f64, fit: &Fit, step: f64, floor: f64) {
        let change = factor.clamp(LARGEST_CHANGE.recip(), LARGEST_CHANGE);
        self.variance = (self.variance * change.powf(step))
            .max(LEAST_SHARE * fit.prediction_error())
            .max(floor);
    }

    /// Learns the likelihood's own parameters, and moves the sites by the share `step`.
    pub fn match_sites(&mut self, fit: &Fit, step: f64) {
        let Self { variance, readings, weights: Some(weights), cavities, sites: Some(sites) } =
            self
        else {
            return;
        };
        let known = || {
            cavities.iter().copied().enumerate().filter(|(_, cavity)| cavity.variance.is_finite())
        };
        let rows: Vec<_> = known().map(|(m, cavity)| sites.row(m, cavity, *variance)).collect();
        sites.likelihood.learn(&rows, fit.prediction_error().max(*variance));
        let readings = Arc::make_mut(readings);
        for (m, cavity) in known() {
            let (reading, weight) = sites.site(m, cavity, *variance);
            let kept = (1.0 - step) * weights[m];
            let added = step * weight;
            weights[m] = kept + added;
            readings[m] = (readings[m] * kept + reading * added) / weights[m];
        }
    }
}
