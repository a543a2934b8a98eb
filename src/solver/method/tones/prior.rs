//! The odds of one tone: its amplitude under a learned prior of powers, and its frequency under a
//! density that is flat, but for a learned share that lies near the other tones. Paths come in
//! clusters, and a decaying peak takes several tones.

use super::fit::{Fit, LOCAL_PRECISION};
use super::sensing::Sensing;
use super::wave::{Frequency, offset};
use crate::matrix::Shape;
use crate::solver::prior::{Mode, Observed, PowerPrior, Span, typical_power};
use std::f64::consts::TAU;

/// The deviation of a cluster along each side, in cells.
const CLUSTER: f64 = 1.0;
/// Steps of expectation-maximisation for the clusters' share.
const STEPS: usize = 8;
/// The least power that the prior allows, in standard errors of a zero tone's estimate.
const RESOLUTION: f64 = 3.0;
/// Where all tones lie in clusters, one stays down to these log-odds, since it then stands for several
/// faint ones. Elsewhere it must be more likely than not.
const FAINTEST: f64 = -3.5;

pub(super) struct TonePrior {
    shape: Shape,
    frequencies: Vec<Frequency>,
    clustered: f64,
    powers: PowerPrior,
    /// The least and the most energy that a tone may put into one vector.
    energies: [f64; 2],
    /// Of the columns at all frequencies.
    mean_energy: f64,
    vectors: f64,
}

/// One tone's posterior given the others.
#[derive(Clone, Copy)]
pub(super) struct Odds {
    pub llr: f64,
    pub power: f64,
    /// What the `llr` has beyond the log Bayes factor at that power and frequency, and Laplace's volume.
    pub occam: f64,
}

impl TonePrior {
    /// For the tones of a `fit` to so many `vectors`, which have this `energy` together.
    pub fn new(sensing: &Sensing<'_>, fit: &Fit, vectors: f64, energy: f64) -> Self {
        let mut prior = Self {
            shape: sensing.shape,
            mean_energy: sensing.mean_energy(),
            frequencies: fit.frequencies(),
            clustered: 0.5,
            powers: PowerPrior::new(None, fit.tones.iter().map(|tone| tone.power)),
            energies: [RESOLUTION * fit.noise / vectors.sqrt(), 10.0 * energy / vectors],
            vectors,
        };
        let count = fit.tones.len();
        let near = Vec::from_iter((0..count).map(|j| prior.near(prior.frequencies[j], Some(j))));
        for _ in 0..STEPS {
            let share = |&near: &f64| prior.clustered * near / prior.density(near);
            prior.clustered = (near.iter().map(share).sum::<f64>() + 0.1) / (count as f64 + 2.0);
        }
        prior
    }

    /// The density of the clusters around all tones `but` one, for each cell.
    fn near(&self, frequency: Frequency, but: Option<usize>) -> f64 {
        let others = || (0..self.frequencies.len()).filter(|&j| Some(j) != but);
        let kernel = |j: usize| {
            let apart = offset(self.shape, frequency, self.frequencies[j]);
            let squares: f64 = apart.iter().map(|own| (own / CLUSTER).powi(2)).sum();
            if squares < 60.0 { (-0.5 * squares).exp() } else { 0.0 }
        };
        let width = |axis: usize| (TAU.sqrt() * CLUSTER).min(self.shape.sides[axis] as f64);
        let volume: f64 = self.shape.long_axes().map(width).product();
        others().map(kernel).sum::<f64>() / (volume * others().count().max(1) as f64)
    }

    fn density(&self, near: f64) -> f64 {
        self.clustered * near + (1.0 - self.clustered) / self.shape.len() as f64
    }

    /// The log-odds from which a tone is kept.
    pub fn threshold(&self) -> f64 {
        FAINTEST * self.crowding()
    }

    /// From 0 where at most half of the tones lie in clusters, to 1 where all do.
    pub fn crowding(&self) -> f64 {
        (2.0 * self.clustered - 1.0).max(0.0)
    }

    fn observed<'m>(&self, modes: &'m [Mode]) -> Observed<'m> {
        Observed { modes, vectors: self.vectors, exponent: 1.0 }
    }

    /// The log-odds for each cell of a tone at this `frequency` against none, and its power there. Its
    /// column has this `energy`. It is the `member` at a place and with a power, or new.
    pub fn posterior(
        &self,
        frequency: Frequency,
        mode: Mode,
        energy: f64,
        member: Option<(usize, f64)>,
    ) -> (f64, f64) {
        let least = self.energies[0] / energy.max(1e-100);
        // A column that is hardly measured is no reason to expect a huge amplitude.
        let most = self.energies[1] / energy.max(self.mean_energy);
        let span = Span { least, least_of_others: least, most };
        let powers = member.map_or(self.powers, |(_, power)| self.powers.without(power));
        let mut nodes = Vec::new();
        let log_bayes_factor = powers.integrate(self.observed(&[mode]), span, &mut nodes);
        let expected = (self.frequencies.len() + 1 - usize::from(member.is_some())) as f64;
        let density = self.density(self.near(frequency, member.map(|(j, _)| j)));
        (log_bayes_factor + (expected * density).ln(), typical_power(&nodes))
    }

    /// The same for a tone anywhere near that frequency.
    pub fn odds(
        &self,
        frequency: Frequency,
        mode: Mode,
        energy: f64,
        member: Option<(usize, f64)>,
    ) -> Odds {
        let (log_density, power) = self.posterior(frequency, mode, energy, member);
        // Laplace's volume, for a tone by itself whose samples are spread over each side.
        let explained = power * mode.energy / (1.0 + power * mode.precision) - self.vectors;
        let precision = explained.max(0.0) * TAU * TAU / 6.0 + LOCAL_PRECISION;
        let log_volume = 0.5 * self.shape.long_axes().count() as f64 * (TAU / precision).ln();
        let occam = log_density - self.observed(&[mode]).log_bayes_factor(power);
        Odds { llr: log_density + log_volume, power, occam }
    }
}
