//! The prior of the whole vector.

use super::bands::Bands;
use super::belief::Belief;
use super::entry::EntryPrior;
use super::family::Family;
use super::given::SupportPrior;
use super::mixture::{Mixture, Odds};
use crate::solver::levels::{CERTAIN, LEAST_FREEDOM};

#[derive(Clone)]
pub(crate) struct SignalPrior {
    pub family: Family,
    mixture: Mixture,
    odds: Odds,
    /// With a basis, what takes the place of `odds` once the slab is a mixture.
    pub bands: Option<Bands>,
    /// The request's probability for each entry, whose mean is the mixture's λ.
    pub given: Option<SupportPrior>,
    /// What a shared support or a search adds to each entry's log-odds; else empty.
    pub pooled: Vec<f64>,
    /// Entries that are surely non-zero and are estimated apart from the rest, with their odds.
    apart: Vec<(usize, Odds)>,
    /// What such an entry draws from: it corrects a first estimate, and so may have either sign.
    correction: Family,
}

impl SignalPrior {
    pub fn new(family: Family, mixture: Mixture) -> Self {
        Self {
            correction: Family::new(Default::default(), family.field),
            family,
            mixture,
            odds: mixture.odds(),
            bands: None,
            given: None,
            pooled: Vec::new(),
            apart: Vec::new(),
        }
    }

    pub fn mixture(&self) -> &Mixture {
        &self.mixture
    }

    pub fn set_mixture(&mut self, mixture: Mixture) {
        self.mixture = mixture;
        self.odds = mixture.odds();
    }

    pub fn set_apart(&mut self, k: usize, variance: f64) {
        // At λ = 1 its log-odds would not be finite.
        self.apart.push((k, Mixture::single(1.0 - LEAST_FREEDOM, variance).odds()));
    }

    pub fn is_apart(&self, k: usize) -> bool {
        self.apart.iter().any(|(column, _)| *column == k)
    }

    #[inline(always)]
    pub fn at(&self, k: usize) -> EntryPrior<'_> {
        if let Some((_, odds)) = self.apart.iter().find(|(column, _)| *column == k) {
            return EntryPrior::new(&self.correction, odds);
        }
        let own = self.unpooled(k);
        EntryPrior { offset: own.offset + self.pooled.get(k).copied().unwrap_or(0.0), ..own }
    }

    /// Entry `k`'s prior before the entries that share its support have their say.
    #[inline(always)]
    pub fn unpooled(&self, k: usize) -> EntryPrior<'_> {
        let of_band = self.bands.as_ref().and_then(|bands| bands.odds(k));
        let offset = self.given.as_ref().map_or(0.0, |given| given.offset(k));
        EntryPrior { family: &self.family, odds: of_band.unwrap_or(&self.odds), offset }
    }

    /// Entry `k`'s given offset as learning takes it, where a fixed one would hide the evidence.
    pub(super) fn bounded_offset(&self, k: usize) -> f64 {
        self.unpooled(k).offset.clamp(-CERTAIN, CERTAIN)
    }

    /// The prior of every entry, if they all have the same one and its slab is of Gaussians.
    pub fn shared_gaussian(&self) -> Option<EntryPrior<'_>> {
        let is_shared = self.apart.is_empty()
            && self.pooled.is_empty()
            && self.bands.is_none()
            && self.given.is_none();
        (is_shared && self.family.is_gaussian()).then(|| self.unpooled(0))
    }

    /// The beliefs that the mixture is about and that some measurement touches.
    pub fn measured<'b>(
        &self,
        beliefs: &'b [Belief],
    ) -> impl Iterator<Item = (usize, &'b Belief)> + Clone {
        beliefs.iter().enumerate().filter(|&(k, belief)| belief.is_measured() && !self.is_apart(k))
    }
}
