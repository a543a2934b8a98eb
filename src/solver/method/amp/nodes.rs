//! AMP's variable nodes, for some neighbouring columns.

use super::sweep::Sweep;
use crate::solver::prior::{Belief, Message, SignalPrior};
use num_complex::Complex64;

pub(super) struct Nodes<'a> {
    pub first: usize,
    pub beliefs: &'a mut [Belief],
    sent: &'a mut [Complex64],
    prior: &'a SignalPrior,
    step: f64,
    energy: &'a [f64],
    unexplained: Option<&'a [f64]>,
    scales: Option<&'a [f64]>,
    /// For a separable H, a column's precision over its energy.
    mean_precision: Option<f64>,
    /// The sum of the columns' energies times their variances.
    pub variance_sum: f64,
}

impl<'a> Nodes<'a> {
    pub fn new<T>(
        sweep: &'a Sweep<'_, T>,
        mean_precision: f64,
        prior: &'a SignalPrior,
        step: f64,
        first: usize,
        beliefs: &'a mut [Belief],
        sent: &'a mut [Complex64],
    ) -> Self {
        let energy = &sweep.column_energy[first..];
        let scales = sweep.scales.map(|scales| &scales[first..]);
        let mean_precision = sweep.separable.then_some(mean_precision);
        Self {
            first,
            beliefs,
            sent,
            prior,
            step,
            energy,
            unexplained: sweep.unexplained.as_ref().map(|shares| &shares[first..]),
            scales,
            mean_precision,
            variance_sum: 0.0,
        }
    }

    /// Updates node `i` from hᴴ·r and, unless H is separable, its precision.
    /// Returns its mean and variance. Both ways, h is the stored column.
    #[inline(always)]
    pub fn update(&mut self, i: usize, correlation: Complex64, precision: f64) -> (Complex64, f64) {
        let scale = self.scales.map_or(1.0, |scales| scales[i]);
        let precision = precision * self.unexplained.map_or(1.0, |shares| shares[i]);
        let precision =
            self.mean_precision.map_or(precision * scale * scale, |mean| mean * self.energy[i]);
        let sent = &mut self.sent[i];
        let message = Message { precision, shift: correlation * scale + *sent * precision };
        let belief = self.prior.at(self.first + i).posterior(message);
        *sent += (belief.mean - *sent) * self.step;
        self.variance_sum += self.energy[i] * belief.variance;
        self.beliefs[i] = belief;
        let (mean, variance) = belief.flushed();
        (mean * scale, variance * scale * scale)
    }
}
