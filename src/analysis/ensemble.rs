//! A family of random problems, and the errors of its linear estimators in closed form.

use crate::{Error, Options};

/// Problems of one size, sparsity and SNR.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Ensemble {
    pub(crate) k: usize,
    pub(crate) m: usize,
    pub(crate) lambda: f64,
    pub(crate) sigma2: f64,
}

impl Ensemble {
    /// `k` unknowns, `m` measurements, and a share `lambda` of non-zeros.
    ///
    /// # Errors
    /// [`Error::Invalid`] if `k` or `m` is 0, `lambda` is not between 10⁻¹² and 1, or `snr_db` is
    /// outside −100 to 300.
    pub fn new(k: usize, m: usize, lambda: f64, snr_db: f64) -> Result<Self, Error> {
        Options { lambda: Some(lambda), ..Options::default() }.check()?;
        if k.min(m) == 0 {
            return Err(Error::invalid(
                if k == 0 { "k" } else { "m" },
                "is 0; it must be 1 or more",
            ));
        }
        if lambda < 1e-12 {
            return Err(Error::invalid(
                "lambda",
                format!("is {lambda:?}; it must be 1e-12 or more"),
            ));
        }
        if !(-100.0..=300.0).contains(&snr_db) {
            return Err(Error::invalid(
                "snr_db",
                format!("is {snr_db:?}; it must be from -100 to 300"),
            ));
        }
        Ok(Self { k, m, lambda, sigma2: 10f64.powf(-snr_db / 10.0) })
    }

    /// The genie-aided MMSE: the error, an entry, of one who is told the support. None does better.
    pub fn ga_mmse(&self) -> f64 {
        gaussian_mmse(self.lambda * self.k as f64 / self.m as f64, self.sigma2)
    }

    /// The error of the best linear estimator, which makes no use of sparsity.
    pub fn lmmse(&self) -> f64 {
        gaussian_mmse(self.k as f64 / self.m as f64, self.sigma2)
    }
}

/// With `load` Gaussian unknowns a measurement, the error e solves e² + (σ² + 1/load − 1)·e = σ².
/// This is the paper's closed form, with the root taken in whichever way does not cancel.
fn gaussian_mmse(load: f64, sigma2: f64) -> f64 {
    let b = sigma2 + (load.recip() - 1.0);
    let root = b.hypot(2.0 * sigma2.sqrt());
    if b > 0.0 { 2.0 * sigma2 / (b + root) } else { (root - b) / 2.0 }
}
