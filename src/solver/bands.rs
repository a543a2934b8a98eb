//! A prior for each band of a basis. A real signal's coefficients shrink as they get finer, so each
//! band learns how often it draws from each Gaussian of the mixture, whose variances all share.

use super::prior::{COMPONENTS, Slab};

/// A band is pulled toward the whole vector's weights as if it had this many more entries.
const PULL: f64 = 2.0;

#[derive(Debug, Clone)]
pub(crate) struct Bands {
    of_entry: Vec<u8>,
    bands: Vec<Band>,
}

#[derive(Debug, Clone, Copy, Default)]
struct Band {
    /// Entries seen since the last estimate, and how many of them each Gaussian explains.
    count: f64,
    masses: [f64; COMPONENTS],
    slab: Option<Slab>,
}

impl Bands {
    pub fn new(of_entry: Vec<u8>) -> Self {
        let count = of_entry.iter().max().map_or(0, |&last| usize::from(last) + 1);
        Self { of_entry, bands: vec![Band::default(); count] }
    }

    /// `None` while one prior serves all bands.
    #[inline]
    pub fn slab(&self, k: usize) -> Option<Slab> {
        self.bands[usize::from(self.of_entry[k])].slab
    }

    pub fn count(&mut self, k: usize, masses: [f64; COMPONENTS]) {
        let band = &mut self.bands[usize::from(self.of_entry[k])];
        band.count += 1.0;
        band.masses = std::array::from_fn(|j| band.masses[j] + masses[j]);
    }

    /// Turns the counts into each band's slab, given the whole vector's model.
    pub fn estimate(
        &mut self,
        share: f64,
        share_is_given: bool,
        components: [[f64; 2]; COMPONENTS],
        half: f64,
    ) {
        for band in &mut self.bands {
            let Band { count, masses, .. } = std::mem::take(band);
            let masses: [f64; COMPONENTS] =
                std::array::from_fn(|j| masses[j] + PULL * share * components[j][0]);
            let active: f64 = masses.iter().sum();
            let own: [_; COMPONENTS] =
                std::array::from_fn(|j| [masses[j] / active, components[j][1]]);
            let share = if share_is_given { share } else { active / (count + PULL) };
            band.slab = Some(Slab::new(share, &own, half));
        }
    }

    pub fn forget(&mut self) {
        self.bands.fill(Band::default());
    }

    pub fn len(&self) -> usize {
        self.bands.len()
    }
}
