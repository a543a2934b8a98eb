//! The independent chains beside the first, which start from parts of its support.

use super::average::Average;
use super::run::Run;
use crate::Error;
use crate::cancel::Cancel;
use crate::scalar::Scalar;
use crate::solver::levels::new_mode;
use crate::solver::method::chains::{APART, Disagreement, dispersed};

pub(super) struct Ensemble<F> {
    /// How many there are to be.
    count: usize,
    runs: Vec<Run<F>>,
    /// How often a chain was found in a mode of no weight, and the work of those chains.
    failures: usize,
    lost: f64,
}

impl<F: Scalar> Ensemble<F> {
    pub fn new(count: usize) -> Self {
        Self { count, runs: Vec::new(), failures: 0, lost: 0.0 }
    }

    pub fn is_complete(&self) -> bool {
        self.runs.len() == self.count
    }

    pub fn work(&self) -> f64 {
        self.lost + self.runs.iter().map(|run| run.chain.work).sum::<f64>()
    }

    /// Gives the `first` chain and each other so many `rounds`. A missing one starts if the `spare` work
    /// allows, and one that ends far behind is dropped.
    pub fn sample(
        &mut self,
        first: &mut Run<F>,
        rounds: usize,
        spare: f64,
        cancel: Cancel<'_>,
    ) -> Result<(), Error> {
        let until = self.work() + spare;
        while !self.is_complete() && self.work() < until {
            let seed = 1 + self.runs.len() + self.count * self.failures;
            let mut run = Run::new(first.chain.dispersed(dispersed(self.failures), seed as u64));
            while run.search_round(cancel)? && self.work() + run.chain.work < until {}
            run.end_search(cancel)?;
            self.runs.push(run);
        }
        for run in std::iter::once(&mut *first).chain(&mut self.runs) {
            (0..rounds).try_for_each(|_| run.sample_round(cancel))?;
        }
        for run in &mut self.runs {
            if is_behind(first, run) {
                std::mem::swap(first, run);
            }
        }
        for run in self.runs.extract_if(.., |run| is_behind(run, first)) {
            (self.failures, self.lost) = (self.failures + 1, self.lost + run.chain.work);
        }
        Ok(())
    }

    /// Of all chains, where there are several.
    pub fn pooled(&self, first: &Run<F>) -> Option<Average<F>> {
        let mut pooled = self.runs.first().map(|_| first.average.clone())?;
        self.runs.iter().for_each(|run| pooled.merge(&run.average));
        Some(pooled)
    }

    pub fn disagreement(&self, first: &Run<F>) -> Option<Disagreement> {
        self.runs.first()?;
        let blocks = &first.chain.blocks;
        let of_block = |block: usize| {
            let runs = std::iter::once(first).chain(&self.runs);
            let entry = blocks.entries[blocks.all[block].columns.start];
            (entry, runs.map(move |run| run.average.probability(block)))
        };
        let size = first.average.mean(|round| round.size);
        Disagreement::among((0..blocks.all.len()).map(of_block), size)
    }
}

/// Whether the `other` is in a mode of far more weight.
fn is_behind<F: Scalar>(own: &Run<F>, other: &Run<F>) -> bool {
    let [own_size, size] = [own, other].map(|run| run.average.mean(|round| round.size));
    other.mean_evidence() > own.mean_evidence() + APART * new_mode(size.max(own_size))
}
