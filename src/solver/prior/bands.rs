//! A prior for each band of a basis. A real signal's coefficients shrink as they get finer, so each
//! band learns how often it draws from each component of the mixture, whose variances all share.

use super::mixture::{COMPONENTS, Component, Mixture, Odds};

/// A band is drawn toward the whole vector's weights as if it had this many more entries, so that
/// a band of one entry does not fit itself.
const PSEUDO_COUNT: f64 = 2.0;

#[derive(Debug, Clone)]
pub(crate) struct Bands {
    of_entry: Vec<u8>,
    bands: Vec<Band>,
}

#[derive(Debug, Clone, Copy, Default)]
struct Band {
    /// Entries seen since the last estimate, and how many of them each component explains.
    count: f64,
    masses: [f64; COMPONENTS],
    odds: Option<Odds>,
}

impl Bands {
    pub fn new(of_entry: Vec<u8>) -> Self {
        let count = of_entry.iter().max().map_or(0, |&last| usize::from(last) + 1);
        Self { of_entry, bands: vec![Band::default(); count] }
    }

    /// `None` while one prior serves all bands.
    #[inline]
    pub fn odds(&self, k: usize) -> Option<Odds> {
        self.bands[usize::from(self.of_entry[k])].odds
    }

    pub fn count(&mut self, k: usize, masses: [f64; COMPONENTS]) {
        let band = &mut self.bands[usize::from(self.of_entry[k])];
        band.count += 1.0;
        band.masses = std::array::from_fn(|j| band.masses[j] + masses[j]);
    }

    /// Turns the counts into each band's odds, given the whole vector's mixture and any fixed λ.
    pub fn estimate(&mut self, whole: &Mixture, lambda: Option<f64>) {
        let shared = whole.components();
        for band in &mut self.bands {
            let Band { count, masses, .. } = std::mem::take(band);
            let masses: [f64; COMPONENTS] =
                std::array::from_fn(|j| masses[j] + PSEUDO_COUNT * whole.lambda * shared[j].weight);
            let active: f64 = masses.iter().sum();
            let own: [_; COMPONENTS] =
                std::array::from_fn(|j| Component { weight: masses[j] / active, ..shared[j] });
            let lambda = lambda.unwrap_or(active / (count + PSEUDO_COUNT));
            band.odds = Some(Mixture::new(lambda, &own).odds());
        }
    }

    pub fn forget(&mut self) {
        self.bands.fill(Band::default());
    }

    pub fn len(&self) -> usize {
        self.bands.len()
    }
}
