//! `nomp`: a signal as a sum of sinusoids at any frequencies. A pursuit finds them by FFTs, Newton
//! steps move them off the grid, and the evidence decides how many there are. Vectors with one support
//! have the same frequencies, and amplitudes of their own.

mod draws;
mod error;
mod fit;
mod periodogram;
mod prior;
mod publish;
mod pursuit;
mod restarts;
mod sensing;
mod wave;

use super::snapshots::{MOST_EVENINGS, Snapshots};
use super::step::{Phase, Status, Step};
use crate::cancel::Cancel;
use crate::matrix::{Layout, Shape};
use crate::solver::evidence::BRIEF;
use crate::solver::levels::{DECISIVE, MOST_WORK};
use crate::solver::prepare::Problem;
use crate::solver::state::State;
use crate::{Error, Matrix};
use draws::{DRAWS, Scatter};
use fit::Fit;
use prior::Odds;
use pursuit::Pursuit;
use restarts::Restart;
use sensing::Sensing;
use std::ops::RangeInclusive;
use std::sync::Arc;

/// The atoms and their slopes have about this many entries at most, and this many columns.
const ENTRIES: f64 = 1e7;
const COLUMNS: RangeInclusive<usize> = 64..=1024;
/// The same in a trial against the `fourier` grid, for which every such request holds the memory.
const ENTRIES_IN_TRIAL: f64 = 5e5;
const COLUMNS_IN_TRIAL: RangeInclusive<usize> = 16..=128;
/// The search ends after this many rounds that gain less than a nat.
const PATIENCE: usize = 3;
/// Many tones of one size each pass for noise beside the others. So where more than this share of y
/// is left, a greedy path goes on whatever the odds, for this many tones beyond twice those found.
const UNEXPLAINED: f64 = 0.25;
const BEYOND: usize = 64;
/// In cells.
const COINCIDING: f64 = 0.1;
/// No trial of a merger starts after all have taken this much work.
const MERGING_WORK: f64 = 5e8;
/// Few samples leave a search the most ways to end too early. One that has taken no more work than this
/// also tries other starts, and follows a greedy path for as long as each round halves the noise.
const QUICK: f64 = 2e8;

fn columns(layout: &Layout) -> usize {
    let (entries, range) =
        if layout.has_tones { (ENTRIES, COLUMNS) } else { (ENTRIES_IN_TRIAL, COLUMNS_IN_TRIAL) };
    let affordable = ((entries / layout.rows as f64) as usize).clamp(*range.start(), *range.end());
    affordable.min(layout.rows.saturating_mul(3))
}

/// Upper bounds on the working memory of each vector, and on what all share.
pub(crate) fn bytes(layout: &Layout) -> [f64; 2] {
    let (rows, cols, columns) = (layout.rows as f64, layout.cols as f64, columns(layout) as f64);
    // The grid has up to ten frequencies for each sample, unless it is a fine one.
    let periodogram = 60.0 * (10.0 * cols).max((32.0 * cols).min(periodogram::FINEST as f64))
        + 2.0 * layout.product_bytes();
    [
        160.0 * rows + 32.0 * cols + (200 + 8 * DRAWS) as f64 * columns,
        16.0 * columns * (4.0 * rows + 5.0 * columns) + periodogram,
    ]
}

/// An upper bound on the memory of one result's list of tones.
#[cfg(feature = "embed")]
pub(crate) fn result_bytes(layout: &Layout) -> f64 {
    if layout.has_tones { 80.0 * columns(layout) as f64 } else { 0.0 }
}

/// The squared error with which tones predict a new measurement, in the caller's units, after a
/// search of about this `work` at most. The unknowns of `matrix` are a basis for a signal of this `shape`.
pub(crate) fn prediction_error(
    matrix: &Matrix,
    shape: Shape,
    problem: Problem,
    work: f64,
    cancel: Cancel<'_>,
) -> Result<f64, Error> {
    let problems = [Arc::new(problem)];
    let mut search = Nomp::new(matrix, shape, &problems);
    while search.pursuit.work <= work && search.advance(cancel)? {}
    let square = search.pursuit.snapshots.scales[0].powi(2);
    let fit = publish::residual_fit(&search.pursuit, square, search.pursuit.fit.noise * square);
    Ok(problems[0].restore_noise(fit.prediction_error()))
}

pub(super) struct Nomp<'a> {
    problems: &'a [Arc<Problem>],
    pursuit: Pursuit<'a>,
    /// The most evidence so far, with its tones, and the rounds since that gained a nat.
    best: (f64, Fit, Vec<Odds>),
    idle: usize,
    merging_work: f64,
    evenings: usize,
    is_done: bool,
}

impl<'a> Nomp<'a> {
    pub fn new(matrix: &'a Matrix, shape: Shape, problems: &'a [Arc<Problem>]) -> Self {
        let snapshots = Snapshots::new(matrix, problems, false);
        let sensing = Sensing::new(problems[0].matrix(matrix), shape, snapshots.rows.clone());
        let pursuit = Pursuit::new(sensing, snapshots, columns(&matrix.layout));
        let best = (pursuit.log_evidence(), pursuit.fit.clone(), Vec::new());
        Self { problems, pursuit, best, idle: 0, merging_work: 0.0, evenings: 0, is_done: false }
    }

    /// One round, and what follows the last. Returns whether the search goes on.
    fn advance(&mut self, cancel: Cancel<'_>) -> Result<bool, Error> {
        let has_changed = self.pursuit.round(false, cancel)?;
        let gain = self.pursuit.log_evidence() - self.best.0;
        self.idle = if gain > 1.0 { 0 } else { self.idle + 1 };
        // A round that has lost a little has still moved the frequencies to their best.
        if gain > -DECISIVE {
            self.keep(self.best.0 + gain.max(0.0));
        }
        let is_exhausted = self.pursuit.work > MOST_WORK;
        if has_changed && self.idle < PATIENCE && !is_exhausted {
            return Ok(true);
        }
        self.pursuit.is_full |= is_exhausted && self.idle == 0;
        self.go_back();
        self.idle = 0;
        Ok(!is_exhausted
            && (self.even_out()
                || self.merge(cancel)?
                || self.restart(cancel)?
                || self.force(cancel)?))
    }

    fn keep(&mut self, log_evidence: f64) {
        self.best = (log_evidence, self.pursuit.fit.clone(), self.pursuit.odds.clone());
    }

    fn go_back(&mut self) {
        (self.pursuit.fit, self.pursuit.odds) = (self.best.1.clone(), self.best.2.clone());
    }

    /// Puts the vectors on scales that make their noise even. Returns whether they needed it.
    fn even_out(&mut self) -> bool {
        let Pursuit { snapshots, fit, .. } = &self.pursuit;
        let freedom = snapshots.y.nrows() as f64 - self.pursuit.degrees_of_freedom();
        let even = (self.evenings < MOST_EVENINGS)
            .then(|| snapshots.evened(self.problems, fit.residual.as_ref(), freedom, fit.noise));
        let Some(even) = even.flatten() else { return false };
        self.evenings += 1;
        self.pursuit.snapshots = even;
        self.pursuit.refit(self.pursuit.fit.tones.clone());
        self.keep(self.pursuit.log_evidence());
        true
    }

    /// Tries to do without each tone that has a neighbour. Given where the others are, each of two
    /// halves of one tone has the odds. Returns whether the evidence was higher without some.
    fn merge(&mut self, cancel: Cancel<'_>) -> Result<bool, Error> {
        let (mut has_merged, mut untried) = (false, self.pursuit.crowded().into_iter());
        while let Some(j) = untried.next().filter(|_| self.merging_work < MERGING_WORK) {
            // Two tones that coincide are one signal, so they stay apart only on far more evidence.
            let margin = if self.pursuit.has_neighbour(j, COINCIDING) { DECISIVE } else { 0.0 };
            let before = self.pursuit.work;
            self.pursuit.merge(j, cancel)?;
            self.merging_work += self.pursuit.work - before;
            let log_evidence = self.pursuit.log_evidence();
            if log_evidence > self.best.0 - margin {
                self.keep(log_evidence);
                (has_merged, untried) = (true, self.pursuit.crowded().into_iter());
            } else {
                self.go_back();
            }
        }
        Ok(has_merged)
    }

    /// Returns whether another start reached more evidence.
    fn restart(&mut self, cancel: Cancel<'_>) -> Result<bool, Error> {
        for restart in Restart::all(&self.pursuit) {
            if self.pursuit.work > QUICK {
                break;
            }
            self.pursuit.restart(restart.applied_to(&self.pursuit.fit.tones), cancel)?;
            if self.keep_if_better() {
                return Ok(true);
            }
            self.go_back();
        }
        Ok(false)
    }

    /// More tones than before must have far more evidence.
    fn keep_if_better(&mut self) -> bool {
        let log_evidence = self.pursuit.log_evidence();
        let has_grown = self.pursuit.fit.tones.len() > self.best.1.tones.len();
        let is_better = log_evidence > self.best.0 + if has_grown { DECISIVE } else { 1.0 };
        if is_better {
            self.keep(log_evidence);
        }
        is_better
    }

    /// Follows a greedy path. Returns whether that reached more evidence.
    fn force(&mut self, cancel: Cancel<'_>) -> Result<bool, Error> {
        let Pursuit { snapshots, fit, capacity, work, .. } = &self.pursuit;
        let is_unexplained = fit.noise >= UNEXPLAINED * snapshots.power();
        if !is_unexplained && *work > QUICK {
            return Ok(false);
        }
        let (longest, until) = ((2 * fit.tones.len() + BEYOND).min(*capacity), work + 0.1 * BRIEF);
        let mut goes_on = true;
        while goes_on && self.pursuit.fit.tones.len() < longest && self.pursuit.work < until {
            let (size, noise) = (self.pursuit.fit.tones.len(), self.pursuit.fit.noise);
            self.pursuit.round(true, cancel)?;
            let Fit { tones, noise: left, .. } = &self.pursuit.fit;
            goes_on = tones.len() > size && (is_unexplained || *left < 0.5 * noise);
            if self.keep_if_better() {
                return Ok(true);
            }
        }
        self.go_back();
        Ok(false)
    }
}

impl Step for Nomp<'_> {
    fn step(&mut self, states: &mut [State], cancel: Cancel<'_>) -> Result<Status, Error> {
        if !self.is_done {
            self.is_done = !self.advance(cancel)?;
            let scatter =
                self.is_done.then(|| draws::centre(&mut self.pursuit, cancel)).transpose()?;
            publish::publish(&self.pursuit, scatter.as_ref(), states);
        }
        Ok(Status::unaided(if self.is_done { Phase::Settled } else { Phase::Searching }))
    }

    fn polish(&mut self, states: &mut [State]) -> bool {
        if !self.is_done {
            publish::publish(&self.pursuit, Some(&Scatter::default()), states);
        }
        !self.is_done
    }
}
