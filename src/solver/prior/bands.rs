//! A prior for each band of a basis. A real signal's coefficients shrink as they get finer, so each
//! band has its own weights on the ladder that all share.

use super::mixture::{Mixture, Odds};

#[derive(Debug, Clone)]
pub(crate) struct Bands {
    of_entry: Vec<u8>,
    /// `None` while one prior serves all bands.
    priors: Vec<Option<(Mixture, Odds)>>,
}

impl Bands {
    pub fn new(of_entry: Vec<u8>) -> Self {
        let count = of_entry.iter().max().map_or(0, |&last| usize::from(last) + 1);
        Self { of_entry, priors: vec![None; count] }
    }

    /// Entry `k`'s band.
    #[inline]
    pub fn of(&self, k: usize) -> usize {
        usize::from(self.of_entry[k])
    }

    #[inline]
    pub fn odds(&self, k: usize) -> Option<&Odds> {
        self.priors[self.of(k)].as_ref().map(|(_, odds)| odds)
    }

    pub fn mixture(&self, band: usize) -> Option<&Mixture> {
        self.priors[band].as_ref().map(|(mixture, _)| mixture)
    }

    pub fn set(&mut self, mixtures: impl Iterator<Item = Mixture>) {
        let each = self.priors.iter_mut().zip(mixtures);
        each.for_each(|(prior, mixture)| *prior = Some((mixture, mixture.odds())));
    }

    pub fn forget(&mut self) {
        self.priors.fill(None);
    }

    pub fn len(&self) -> usize {
        self.priors.len()
    }
}
