//! An answer as the checks see it, and what can be read from its beliefs alone.

use crate::Matrix;
use crate::solver::levels::{DECISIVE, MANY_ROWS, POOR, WIDE};
use crate::solver::method::Sample;
use crate::solver::options::Options;
use crate::solver::prior::{Belief, entropy};
use crate::solver::state::{State, Tones};
use crate::value::weighted_mean;

/// An error below this share of y's power is what an iteration's last steps and f32 leave.
pub(super) const ROUNDING: f64 = 1e-7;

#[derive(Clone, Copy)]
pub(crate) struct Posterior<'a> {
    pub matrix: &'a Matrix,
    pub options: &'a Options,
    pub state: &'a State,
    /// Present where the beliefs are an average over supports.
    pub sample: Option<&'a Sample>,
    /// Of all the vectors that have its support, which are judged as one.
    pub shared: Option<Summary>,
}

/// Sums over the entries that the shared prior is about and that some measurement touches.
#[derive(Clone, Copy)]
pub(crate) struct Summary {
    /// The expected count of non-zeros.
    pub nonzeros: f64,
    /// The expected squared error of x̂ over the expected energy of x.
    pub relative_error: f64,
}

impl Summary {
    /// Of one vector, or of several with one support, each in the units of its noise.
    pub fn of<'a>(states: impl IntoIterator<Item = &'a State>) -> Self {
        let [mut most, mut error, mut energy] = [0.0_f64; 3];
        for state in states {
            let [mut nonzeros, mut own_error, mut own_energy] = [0.0; 3];
            for (_, belief) in state.measured() {
                nonzeros += belief.probability;
                own_error += belief.variance + (belief.mean - belief.estimate()).norm_sqr();
                own_energy += belief.second_moment();
            }
            let of_tones = |tones: &Tones| tones.found.iter().map(|tone| tone.probability).sum();
            most = most.max(state.tones.as_ref().map_or(nonzeros, of_tones));
            error += own_error / state.noise.variance;
            energy += own_energy / state.noise.variance;
        }
        Self { nonzeros: most, relative_error: if energy > 0.0 { error / energy } else { 0.0 } }
    }

    /// The relative error if the error is larger by this `factor`, which adds to x's energy too.
    pub fn corrected_error(self, factor: f64) -> f64 {
        factor * self.relative_error / (1.0 + (factor - 1.0) * self.relative_error)
    }
}

impl<'a> Posterior<'a> {
    /// Of one vector's beliefs alone.
    pub fn of(matrix: &'a Matrix, options: &'a Options, state: &'a State) -> Self {
        Self { matrix, options, state, sample: None, shared: None }
    }

    pub fn summary(&self) -> Summary {
        self.shared.unwrap_or_else(|| Summary::of([self.state]))
    }

    /// Whether its support beats any that would fit y by chance, where a sampler has worked that out.
    /// Many vectors can prove one with more entries than H has rows.
    fn beats_chance(&self) -> Option<bool> {
        Some(self.sample?.gain_over_dense? >= DECISIVE)
    }

    pub fn support_size(&self) -> usize {
        self.state.beliefs.iter().filter(|belief| belief.is_active()).count()
    }

    /// Whether y or H is all zero, which leaves nothing to check.
    pub fn is_vacuous(&self) -> bool {
        self.state.problem.power == 0.0 || self.state.fit.rows == 0.0
    }

    /// Whether the prior has a spike, and so each x a support.
    pub fn has_support(&self) -> bool {
        self.matrix.layout.has_support()
    }

    /// Whether H has enough rows, and columns unrelated enough, for message passing to be exact.
    pub fn is_typical(&self) -> bool {
        self.state.problem.rows >= MANY_ROWS && !self.state.problem.is_correlated(self.matrix)
    }

    /// Whether it has little error, in few enough entries that no wrong support fits y as closely.
    pub fn is_narrow(&self) -> bool {
        let Summary { nonzeros, relative_error } = self.summary();
        relative_error <= WIDE
            && self.beats_chance().unwrap_or(2.0 * nonzeros <= self.state.problem.rows)
    }

    pub fn has_background(&self) -> bool {
        self.state.background.is_some()
    }

    /// Whether x has many entries too small to tell from zero, on a ladder or in a background. No
    /// support describes such an x.
    pub fn is_compressible(&self) -> bool {
        let state = self.state;
        let unsure =
            |(_, belief): (usize, &Belief)| belief.probability * belief.probability_of_zero();
        let nonzeros = || self.summary().nonzeros;
        self.has_background()
            || !state.prior.mixture().is_single()
                && (state.prior.bands.is_some()
                    || state.measured().map(unsure).sum::<f64>() > 0.15 * nonzeros()
                    || nonzeros() > 0.5 * state.problem.rows)
    }

    pub fn fits_to_rounding(&self) -> bool {
        self.state.fit.prediction_error() <= ROUNDING * self.state.problem.power
    }

    /// The same by an estimate that could not have fitted just any y.
    pub fn is_exact(&self) -> bool {
        self.fits_to_rounding() && !self.could_fit_anything()
    }

    /// Whether the estimate has so much freedom that it would have fitted any y as closely.
    pub fn could_fit_anything(&self) -> bool {
        let state = self.state;
        let rows = state.fit.rows;
        let is_wide = state.beliefs.len() as f64 > rows;
        // With a row for every entry, a full support only hides noise, and errs about ten times as
        // much as it says.
        let is_full = self.sample.is_some_and(|sample| sample.full > POOR)
            && (is_wide || 10.0 * self.summary().relative_error > POOR);
        if let Some(beats_chance) = self.beats_chance() {
            return is_full || !beats_chance;
        }
        // With a small residual the count of non-zeros tells the freedom, and otherwise the fit does.
        let is_exact = self.fits_to_rounding();
        let freedom = if is_exact {
            rows - self.summary().nonzeros
        } else {
            state.noise.variance * state.fit.trace
        };
        // Readings of 0 come free with a sparse H, so in a wide one only the others test the fit.
        let readings = || {
            state.problem.readings.iter().filter(|reading| reading.norm_sqr() > 0.0).count() as f64
        };
        let is_matched = || is_wide && self.summary().nonzeros > readings() + 0.5;
        is_full || freedom < 0.1 * rows || (is_exact && is_matched())
    }

    /// The expected squared error on a row that was left out, in the caller's units.
    pub fn left_out_error(&self) -> f64 {
        if self.options.likelihood().determines_scale {
            self.state.problem.restore_noise(self.state.fit.prediction_error())
        } else {
            self.error_of_readings()
        }
    }

    /// The same from the readings themselves, where the rows' sites are not on their scale.
    pub fn error_of_readings(&self) -> f64 {
        let State { problem, noise, .. } = self.state;
        let square = |(m, z)| problem.design.weight(m) * noise.residual_from(m, z).mean.norm_sqr();
        let left_out = self.state.left_out(self.options.likelihood().has_classes);
        problem.restore_noise(weighted_mean(left_out.map(|own| (square(own).into(), 1.0))).re)
    }
}

/// The nats that say which `count` of `all` are meant.
pub(crate) fn choosing(count: f64, all: f64) -> f64 {
    all * entropy(count / all)
}
