//! State evolution: for large K, each iteration sees every entry through Gaussian noise of the
//! variance τ = (σ² + mse)·K/M.

use super::Ensemble;
use crate::Error;
use std::f64::consts::{PI, SQRT_2};

/// Where Bayes-optimal message passing ends.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Prediction {
    /// The mean squared error of an entry.
    pub mse: f64,
    /// The share of the support that is decided wrongly.
    pub ser: f64,
}

/// Only within a hair of a phase transition does the recursion take longer.
const MOST_STEPS: usize = 1500;
const SPACING: f64 = 0.08;

impl Ensemble {
    /// The fixed point of state evolution.
    pub fn predict(&self) -> Prediction {
        let noise = |mse: f64| (self.sigma2 + mse) * self.k as f64 / self.m as f64;
        let mut mse = 1.0;
        for _ in 0..MOST_STEPS {
            let before = mse;
            mse = scalar_mmse(self.lambda, noise(before));
            if before - mse <= 1e-6 * mse {
                break;
            }
        }
        Prediction { mse, ser: scalar_ser(self.lambda, noise(mse)) }
    }

    /// The least M whose prediction is at most `target_mse`. This ensemble's own M plays no part.
    ///
    /// # Errors
    /// [`Error::Invalid`] unless the target is above 0 and 2⁵⁰ measurements reach it.
    pub fn least_measurements(&self, target_mse: f64) -> Result<usize, Error> {
        let reaches = |m| Self { m, ..*self }.predict().mse <= target_mse;
        let most = usize::try_from(1u64 << 50).unwrap_or(usize::MAX);
        if !(target_mse > 0.0 && reaches(most)) {
            let problem =
                format!("is {target_mse:?}, which no number of measurements reaches at this SNR");
            return Err(Error::invalid("target_mse", problem));
        }
        let (mut fails, mut enough) = (0, most);
        while enough - fails > 1 {
            // Halving the exponent first finds the scale in a few steps.
            let middle = match enough / fails.max(1) > 4 {
                true => (enough as f64 * fails.max(1) as f64).sqrt() as usize,
                false => fails.midpoint(enough),
            };
            *(if reaches(middle) { &mut enough } else { &mut fails }) = middle;
        }
        Ok(enough)
    }
}

/// The LLR of an observation √τ·t is `offset + gain·t²/2`.
fn llr_terms(lambda: f64, noise: f64) -> (f64, f64) {
    let snr = (lambda * noise).recip();
    ((lambda / (1.0 - lambda)).ln() - 0.5 * snr.ln_1p(), snr / (1.0 + snr))
}

/// λ·v + E[p·(1 − p)·u²], which unlike 1 − E[x̂²] does not cancel as the noise vanishes.
fn scalar_mmse(lambda: f64, noise: f64) -> f64 {
    let (offset, gain) = llr_terms(lambda, noise);
    let reach = (2.0 * offset.abs().min(150.0) + 50.0).sqrt();
    let integrand = |i: u32| {
        let square = (f64::from(i) * SPACING).powi(2);
        square * (-0.5 * square).exp() / (1.0 + (-offset - 0.5 * gain * square).exp())
    };
    let integral = (1..(reach / SPACING) as u32).map(integrand).sum::<f64>() * SPACING;
    noise * gain * (lambda + (1.0 - lambda) * gain * (2.0 / PI).sqrt() * integral)
}

fn scalar_ser(lambda: f64, noise: f64) -> f64 {
    let (offset, gain) = llr_terms(lambda, noise);
    let threshold = (-2.0 * offset / gain).max(0.0).sqrt() / SQRT_2;
    let narrowing = (noise / (noise + lambda.recip())).sqrt();
    (1.0 - lambda) * libm::erfc(threshold) + lambda * libm::erf(threshold * narrowing)
}
