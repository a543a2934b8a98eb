//! One chain with its average: a search, and then the rounds that count.

use super::average::Average;
use super::chain::Chain;
use crate::Error;
use crate::cancel::Cancel;
use crate::scalar::Scalar;
use crate::solver::levels::new_mode;

/// A search ends after this many rounds that reach no new mode, or this many in all.
const PATIENCE: usize = 3;
const MOST_SEARCHED: usize = 80;

pub(super) struct Run<F> {
    pub chain: Chain<F>,
    pub average: Average<F>,
    /// The most evidence that it has reached.
    pub best: f64,
    /// The rounds of its search, and those since the last new mode.
    pub searched: usize,
    idle: usize,
}

impl<F: Scalar> Run<F> {
    pub fn new(chain: Chain<F>) -> Self {
        let average = Average::new(chain.powers.len());
        Self { chain, average, best: f64::NEG_INFINITY, searched: 0, idle: 0 }
    }

    fn forget(&mut self) {
        self.average = Average::new(self.chain.powers.len());
    }

    /// Returns whether the search goes on.
    pub fn search_round(&mut self, cancel: Cancel<'_>) -> Result<bool, Error> {
        self.forget();
        self.chain.round(&mut self.average, cancel)?;
        let evidence = self.chain.log_evidence;
        let is_new = evidence > self.best + new_mode(self.average.mean(|round| round.size));
        self.idle = if is_new { 0 } else { self.idle + 1 };
        (self.best, self.searched) = (self.best.max(evidence), self.searched + 1);
        Ok(self.idle < PATIENCE && self.searched <= MOST_SEARCHED)
    }

    /// One round takes out the faint members that only the search's prior allowed.
    pub fn end_search(&mut self, cancel: Cancel<'_>) -> Result<(), Error> {
        self.chain.end_search();
        self.chain.round(&mut self.average, cancel)?;
        self.forget();
        Ok(())
    }

    /// The average starts again in a mode that has far more evidence than any before it.
    pub fn sample_round(&mut self, cancel: Cancel<'_>) -> Result<(), Error> {
        let margin = new_mode(self.chain.members().len() as f64);
        if self.chain.log_evidence > self.best + margin {
            self.best = self.chain.log_evidence;
            self.forget();
        }
        self.chain.round(&mut self.average, cancel)
    }

    pub fn mean_evidence(&self) -> f64 {
        self.average.mean(|round| round.log_evidence)
    }
}
