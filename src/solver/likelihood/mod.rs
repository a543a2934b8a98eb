//! How the readings arise from z = Hx.
//!
//! An algorithm sees every row as Gaussian: a reading with the variance σ²/weight. Under another
//! likelihood those are the rows' sites, which are matched to it after each iteration.

mod fit;
mod gaussian;
mod seam;

pub(super) use fit::Fit;
pub(super) use gaussian::Gaussian;
pub(super) use seam::{Likelihood, Normal, Row};

use num_complex::Complex64;

/// A site's weight stays within this factor of 1, so that f32 holds what is computed from it.
const WEIGHT_RANGE: f64 = 1e8;
/// A cavity narrower than this share of σ² would lose its site to rounding.
const NARROWEST_CAVITY: f64 = 1e-6;

/// One vector's noise, as given or learned so far.
pub(super) struct Noise {
    /// σ².
    pub variance: f64,
    likelihood: Box<dyn Likelihood>,
    readings: Vec<Complex64>,
    weights: Option<Vec<f64>>,
    /// What the other rows say of each. Empty under Gaussian noise.
    cavities: Vec<Option<Normal>>,
}

impl Noise {
    pub fn new(
        likelihood: Box<dyn Likelihood>,
        y: &[Complex64],
        weights: Option<Vec<f64>>,
        variance: f64,
    ) -> Self {
        let has_sites = !likelihood.is_gaussian();
        Self {
            variance,
            likelihood,
            readings: y.to_vec(),
            weights: weights.or_else(|| has_sites.then(|| vec![1.0; y.len()])),
            cavities: vec![None; if has_sites { y.len() } else { 0 }],
        }
    }

    /// Whether the readings and weights stay as they are.
    pub fn is_gaussian(&self) -> bool {
        self.cavities.is_empty()
    }

    pub fn readings(&self) -> &[Complex64] {
        &self.readings
    }

    /// `None` if all rows have the same noise.
    pub fn weights(&self) -> Option<&[f64]> {
        self.weights.as_deref()
    }

    #[inline(always)]
    fn weight(&self, m: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights[m])
    }

    /// The readings times the roots of their weights, which gives all the noise σ².
    pub fn whitened(&self) -> Vec<Complex64> {
        self.readings.iter().enumerate().map(|(m, y)| y * self.weight(m).sqrt()).collect()
    }

    /// Takes in what the other rows predict of row `m`: its reading less that, and its variance.
    #[inline(always)]
    pub fn observe(&mut self, m: usize, residual: Complex64, variance: f64, fit: &mut Fit) {
        let weight = self.weight(m);
        let variance = variance.max(0.0);
        if weight == 0.0 {
            return;
        }
        fit.add(weight * residual.norm_sqr(), self.variance + weight * variance);
        if let Some(cavity) = self.cavities.get_mut(m) {
            *cavity = Some(Normal { mean: self.readings[m] - residual, variance });
        }
    }

    /// The same for a whitened row, whose `variance` holds the noise.
    pub fn observe_whitened(&mut self, m: usize, residual: Complex64, variance: f64) {
        let weight = self.weight(m);
        let of_signal = (variance - self.variance) / weight;
        self.observe(m, residual / weight.sqrt(), of_signal, &mut Fit::default());
    }

    /// Learns from an iteration on the readings `y`. `choose` has the last word on σ².
    pub fn update(&mut self, y: &[Complex64], fit: &Fit, step: f64, choose: impl Fn(f64) -> f64) {
        let before = self.variance;
        let row = |m: usize, cavity: Normal, noise_variance: f64| {
            let variance = cavity.variance.max(NARROWEST_CAVITY * noise_variance);
            Row { reading: y[m], noise_variance, cavity: Normal { variance, ..cavity } }
        };
        let known =
            || self.cavities.iter().enumerate().filter_map(|(m, cavity)| Some((m, (*cavity)?)));
        let mut rows = known().map(|(m, cavity)| row(m, cavity, before));
        self.variance = choose(self.likelihood.learn(&mut rows, fit, before, step));

        let Some(weights) = &mut self.weights else { return };
        for (m, cavity) in known() {
            let row = row(m, cavity, self.variance);
            let site = site(self.likelihood.posterior(row), row);
            let kept = (1.0 - step) * weights[m];
            let added = step * self.variance / site.variance;
            weights[m] = kept + added;
            self.readings[m] = (self.readings[m] * kept + site.mean * added) / weights[m];
        }
    }
}

/// The Gaussian that, times the row's cavity, has the moments of `posterior`.
fn site(posterior: Normal, Row { noise_variance, cavity, .. }: Row) -> Normal {
    let precision = posterior.variance.recip() - cavity.variance.recip();
    let weight = (precision * noise_variance).clamp(WEIGHT_RANGE.recip(), WEIGHT_RANGE);
    let variance = noise_variance / weight;
    let mean = posterior.mean + (posterior.mean - cavity.mean) * (variance / cavity.variance);
    Normal { mean, variance }
}
