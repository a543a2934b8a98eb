//! The values of the non-zeros under the non-negative prior, which cannot be integrated out.
//!
//! An entry moves along the line on which the others make up for it as best they can. On that line
//! it has its Gaussian posterior, cut off where it or another would turn negative.

use super::truncated;
use crate::scalar::Scalar;
use crate::solver::prior::Moments;
use rand_chacha::ChaCha8Rng;

/// The steps along `direction` that keep all `values` at 0 or more, without regard to member `own`.
pub(super) fn feasible<F: Scalar>(
    values: &[F],
    direction: impl Iterator<Item = F>,
    own: Option<usize>,
) -> (f64, f64) {
    let mut low = f64::NEG_INFINITY;
    let mut high = f64::INFINITY;
    for (_, (value, slope)) in
        values.iter().zip(direction).enumerate().filter(|(i, _)| Some(*i) != own)
    {
        let slope = slope.widen().re;
        let wall = -value.widen().re.max(0.0) / slope;
        if slope > 0.0 {
            low = low.max(wall);
        } else if slope < 0.0 {
            high = high.min(wall);
        }
    }
    (low, high)
}

/// The values that an entry can take on its line.
pub(super) struct Line {
    /// Its posterior on the whole line.
    gaussian: Moments,
    low: f64,
    high: f64,
}

impl Line {
    /// `steps` are the feasible ones from its value `now`.
    pub fn new(gaussian: Moments, now: f64, steps: (f64, f64)) -> Self {
        Self { gaussian, low: now + steps.0, high: now + steps.1 }
    }

    pub fn reaches_zero(&self) -> bool {
        self.low <= 0.0
    }

    fn standardised(&self) -> [f64; 2] {
        [self.low.max(0.0), self.high]
            .map(|end| (end - self.gaussian.mean.re) / self.gaussian.variance.sqrt())
    }

    /// The log of its evidence over that under the whole Gaussian slab.
    pub fn log_share(&self) -> f64 {
        let [low, high] = self.standardised();
        std::f64::consts::LN_2 + truncated::log_mass(low, high)
    }

    pub fn draw(&self, random: &mut ChaCha8Rng) -> f64 {
        let [low, high] = self.standardised();
        (self.gaussian.mean.re + self.gaussian.variance.sqrt() * truncated::draw(low, high, random))
            .max(0.0)
    }
}
