//! A dense background under the sparse part: x = s + u, with every entry of u from N(0, ρ·σ²). This
//! is the model of Zhou, Carbonetto and Stephens, "Polygenic modeling with Bayesian sparse linear
//! mixed models" (2013).
//!
//! With u integrated out, the rows have the covariance σ²·(I + ρ·H·Hᴴ). Whitened by that, they are an
//! ordinary problem for s.

use crate::cancel::Cancel;
use crate::matrix::Layout;
use crate::matrix::factor::{self, Factored, Reduced, Ridge, Rotated};
use crate::scalar::dot;
use crate::solver::evidence::{BRIEF, Model};
use crate::solver::levels::LOG_SNRS;
use crate::solver::options::Options;
use crate::solver::prior::{Belief, Domain};
use crate::solver::search::{boundary, greatest};
use crate::solver::state::Estimate;
use crate::{Error, Matrix};
use num_complex::Complex64;
use std::sync::Arc;

/// The background fits at most this share of the rows, so that some noise is left.
const OF_ROWS: f64 = 0.95;
/// And this share of the columns. An entry that y resolves better is a non-zero, and no background.
const OF_COLUMNS: f64 = 0.5;

/// Whether the request leaves x free to have one.
pub(crate) fn is_allowed(layout: &Layout, options: &Options) -> bool {
    options.lambda.or(options.fixed_slab()).or(options.sigma2).is_none()
        && options.support_prior.is_none()
        && options.shared_support().is_none()
        && !options.likelihood().has_fixed_variance
        && options.slab().domain != Domain::Nonnegative
        && options.has_complex_entries(layout) == layout.complex
}

/// The memory that it takes. `None` where the model rules it out, or the budget does.
pub(crate) fn bytes(layout: &Layout, options: &Options) -> Option<f64> {
    let bytes = factor::bytes(layout, 4.0) + layout.gram_bytes();
    let fits = options.memory_limit.is_none_or(|limit| 2.0 * bytes <= limit as f64);
    let is_cheap = layout.implicit.is_none() && factor::cost(layout) <= BRIEF;
    (is_allowed(layout, options) && fits && is_cheap).then_some(bytes)
}

/// The likeliest background in what a sparse part leaves of y.
#[derive(Clone, Copy)]
pub(super) struct Likeliest {
    /// ρ and σ².
    pub ratio: f64,
    pub noise: f64,
    /// Each entry's, given y.
    pub variance: f64,
    /// Over no background.
    pub log_bayes_factor: f64,
    pub log_evidence: f64,
}

/// H's factors.
pub(super) struct Factors<'a, F> {
    reduced: &'a Reduced<F>,
    ridge: &'a Ridge<F>,
}

impl<'a, F: Factored> Factors<'a, F> {
    pub fn of(matrix: &'a Matrix, cancel: Cancel<'_>) -> Result<Self, Error> {
        Ok(Self { reduced: matrix.reduced(cancel)?, ridge: matrix.ridge(cancel)? })
    }

    /// `plain` is the model with no background.
    pub fn estimate(&self, plain: &Model<'_, F>, residual: &[Complex64]) -> Likeliest {
        let spectrum = &self.ridge.spectrum;
        let Rotated { y, unexplained } = self.reduced.rotate(residual);
        let mut y: Vec<_> = y.iter().copied().collect();
        spectrum.rotate(&mut y);
        let outside = unexplained.squared_norm_l2();
        let evidence = |ratio: f64| {
            let (log_determinant, energy) = spectrum.whitened(ratio, &y);
            let noise = ((energy + outside) / plain.rows).max(plain.least_noise);
            (-plain.exponent() * (log_determinant + plain.rows * noise.ln()), noise)
        };
        let ratio_at = |log_power: f64| log_power.exp() * plain.rows / spectrum.trace();
        let most = (OF_ROWS * plain.rows).min(OF_COLUMNS * plain.candidates as f64);
        let leaves_enough = |log_power| spectrum.leverage(ratio_at(log_power)) < most;
        let ends = [LOG_SNRS[0], boundary(LOG_SNRS, leaves_enough)];
        let ratio = ratio_at(greatest(ends, |own| evidence(ratio_at(own)).0).0);
        let (log_evidence, noise) = evidence(ratio);
        let log_bayes_factor = log_evidence - evidence(0.0).0;
        Likeliest {
            ratio,
            noise,
            variance: ratio * noise * (1.0 - spectrum.leverage(ratio) / plain.candidates as f64),
            log_bayes_factor,
            log_evidence: log_evidence - plain.exponent() * plain.rows,
        }
    }

    /// The posterior if x is a background alone, and the log of its evidence.
    pub fn ridge(&self, plain: &Model<'_, F>) -> (Estimate, f64) {
        let Likeliest { ratio, noise, variance, log_evidence, .. } = self.estimate(plain, &plain.y);
        let spectrum = &self.ridge.spectrum;
        let mut solved: Vec<_> = self.reduced.rotate(&plain.y).y.iter().copied().collect();
        let mut pivots = vec![0.0; solved.len()];
        spectrum.rotate(&mut solved);
        let leverage = spectrum.solve(1.0, ratio, &mut solved, &mut pivots).leverage;
        spectrum.rotate_back(&mut solved);
        let mean = |(k, norm): (usize, &f64)| {
            dot(self.reduced.h.col_as_slice(k), &solved).widen() * norm * ratio
        };
        let estimate = Estimate {
            means: self.reduced.norms.iter().enumerate().map(mean).collect(),
            variances: vec![variance; self.reduced.norms.len()],
            noise,
            prediction_error: noise / (1.0 - leverage / plain.rows),
        };
        (estimate, log_evidence)
    }

    /// The `plain` model on whitened rows. `None` if rounding leaves them no factor.
    pub fn whiten(
        &self,
        plain: &Model<'a, F>,
        ratio: f64,
        cancel: Cancel<'_>,
    ) -> Result<Option<(Model<'a, F>, Background)>, Error> {
        let Rotated { y, unexplained } = self.reduced.rotate(&plain.y);
        let mut y: Vec<_> = y.iter().copied().collect();
        let Some(h) = self.ridge.whiten(self.reduced, ratio, &mut y, cancel)? else {
            return Ok(None);
        };
        let (log_determinant, _) = self.ridge.spectrum.whitened(ratio, &y);
        // One more row, which is empty, holds the part of y that no x explains.
        let rank = y.len();
        let Layout { cols, complex, precision, .. } = plain.matrix.layout;
        let entry = |m, k| if m < rank { h.entry(m, k).widen() } else { Complex64::ZERO };
        let matrix = Matrix::of_entries(Layout::dense(rank + 1, cols, complex, precision), entry);
        let y = y.iter().map(|value| value.widen()).chain([unexplained.norm_l2().into()]);
        let background = Background {
            ratio,
            log_jacobian: -plain.exponent() * log_determinant,
            freedom: 1.0 - self.ridge.spectrum.leverage(ratio) / plain.rows,
        };
        Ok(Some((plain.with_rows(Arc::new(matrix), y.collect()), background)))
    }
}

#[derive(Clone, Copy)]
pub(super) struct Background {
    pub ratio: f64,
    /// What turns the evidence of the whitened y into that of y.
    pub log_jacobian: f64,
    /// The share of the rows that it leaves unfitted.
    pub freedom: f64,
}

impl Background {
    /// Turns the `beliefs` about the sparse part into those about x. The LLRs stay the sparse
    /// part's. `residual` is what its mean leaves of the `whitened` y.
    pub fn add_to<F: Factored>(
        &self,
        beliefs: &mut [Belief],
        whitened: &Model<'_, F>,
        residual: &[Complex64],
        noise: f64,
    ) {
        let correlation = whitened.matrix.operator.adjoint(residual);
        for (k, belief) in beliefs.iter_mut().enumerate() {
            // The background makes up for this much less of a change in the sparse part.
            let left = (1.0 - self.ratio * whitened.energies[k]).max(0.0);
            belief.mean += correlation[k] * self.ratio;
            belief.variance = left * (left * belief.variance + self.ratio * noise);
        }
    }
}
