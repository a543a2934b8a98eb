//! `ep`: expectation propagation, with all sum nodes merged into one exact Gaussian step.
//!
//! Each entry's prior is replaced by a Gaussian, its site. The Gaussian step says what the
//! measurements make of an entry without its own site; the site is then chosen so that it gives
//! the same mean and variance as the true prior does. With one variance for all sites, this is VAMP.

mod gaussian;
mod system;

use super::method::Step;
use super::prior::Evidence;
use super::track::{Fit, Track};
use crate::{Matrix, Value};
use faer::Col;
use gaussian::Gaussian;
use num_complex::Complex64;
use system::{Rotated, System};

/// `f64` or `Complex64`, as faer computes with it.
pub(super) trait Scalar:
    Value
    + faer::traits::ComplexField<Real = f64>
    + std::ops::Mul<Output = Self>
    + std::ops::AddAssign
    + std::ops::MulAssign
{
    fn real(value: f64) -> Self {
        Self::narrow(value.into())
    }
}

impl Scalar for f64 {}
impl Scalar for Complex64 {}

pub(super) struct Ep<'a, F> {
    system: &'a System<F>,
    shared: bool,
    gaussian: Gaussian<F>,
    sites: Vec<Sites<F>>,
}

/// One vector's sites, for columns of unit length.
struct Sites<F> {
    measured: Rotated<F>,
    means: Col<F>,
    variances: Vec<f64>,
}

/// A site can only add precision. Where the posterior is wider than the evidence alone, the site
/// is made this much wider than the evidence.
const WIDEST: f64 = 20.0;

impl<'a, F: Scalar> Ep<'a, F> {
    pub fn new(matrix: &'a Matrix, tracks: &[Track], shared: bool) -> Self {
        let system = System::of(matrix);
        let sites = |track: &Track| {
            let scaled = track.beliefs.iter().zip(&system.norms);
            let mut variances: Vec<_> = scaled.map(|(b, norm)| b.variance * norm * norm).collect();
            if shared {
                let mean = variances.iter().sum::<f64>() / variances.len() as f64;
                variances.fill(mean);
            }
            Sites { measured: system.rotate(&track.y), means: Col::zeros(matrix.cols()), variances }
        };
        let sites = tracks.iter().map(sites).collect();
        Self { system, shared, gaussian: Gaussian::new(system, shared), sites }
    }

    fn step_one(&mut self, index: usize, track: &mut Track) {
        let (system, gaussian, sites) = (self.system, &mut self.gaussian, &mut self.sites[index]);
        let Rotated { y, rest, rest_rows } = &sites.measured;
        gaussian::multiply(&mut gaussian.residual, system.h.as_ref(), sites.means.as_ref());
        for (residual, y) in gaussian.residual.iter_mut().zip(y.iter()) {
            *residual = F::narrow(y.widen() - residual.widen());
        }
        let noise = track.noise;
        let trace = match self.shared {
            true => gaussian.shared(system, sites.variances[0], noise),
            false => gaussian.full(system, &sites.variances, noise),
        };
        crate::simd::leave_wide_registers();
        track.fit = Fit {
            misfit: gaussian.residual.squared_norm_l2() + rest / (noise * noise),
            trace: trace + rest_rows / noise,
            rows: y.nrows() as f64 + rest_rows,
        };

        let measured = || system.norms.iter().copied().enumerate().filter(|&(_, norm)| norm > 0.0);
        let (mut count, mut variance) = (0.0, 0.0);
        for (k, norm) in measured() {
            let own = (1.0 - gaussian.leverage[k]).max(1e-13);
            let weight = gaussian.leverage[k] / (sites.variances[k] * own);
            let pull = gaussian.correlation[k].widen() / own + sites.means[k].widen() * weight;
            let evidence = Evidence { weight: weight * norm * norm, pull: pull * norm };
            track.beliefs[k] = track.prior.at(k).posterior(evidence);
            (count, variance) = (count + 1.0, variance + track.beliefs[k].variance * norm * norm);
        }
        let mut shared_variance = sites.variances[0];
        for (k, norm) in measured() {
            let belief = track.beliefs[k];
            let (weight, pull) =
                (belief.evidence.weight / (norm * norm), belief.evidence.pull / norm);
            let variance =
                if self.shared { variance / count } else { belief.variance * norm * norm };
            // The floor keeps the leverage, and with it the evidence, well above rounding.
            let site = (variance / (1.0 - variance * weight).max(variance * weight / WIDEST))
                .max(1e-9 / weight);
            let mean = belief.mean * norm;
            let mean = mean + (mean * weight - pull) * site;
            let old = sites.means[k].widen();
            sites.means[k] = F::narrow(old + (mean - old) * track.step);
            sites.variances[k] += (site - sites.variances[k]) * track.step;
            shared_variance = sites.variances[k];
        }
        if self.shared {
            sites.variances[0] = shared_variance;
        }
        for (k, _) in system.norms.iter().enumerate().filter(|(_, norm)| **norm == 0.0) {
            track.beliefs[k] = track.prior.at(k).posterior(Evidence::default());
        }
    }
}

impl<F: Scalar> Step for Ep<'_, F> {
    fn step(&mut self, tracks: &mut [Track]) {
        let live = tracks.iter_mut().enumerate().filter(|(_, track)| track.live);
        live.for_each(|(index, track)| self.step_one(index, track));
    }
}
