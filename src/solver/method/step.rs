//! All that the driver asks of a method.

use super::chains::Disagreement;
use crate::cancel::Cancel;
use crate::solver::options::Options;
use crate::solver::prepare::Problem;
use crate::solver::state::{Estimate, Start, State};
use crate::{Error, Matrix};
use std::sync::Arc;

/// A method only steps, and keeps its own state. Stopping, damping, learning and reporting are the
/// driver's.
pub(crate) trait Step: Send {
    /// One iteration of each live state: new beliefs and a new fit.
    fn step(&mut self, states: &mut [State], cancel: Cancel<'_>) -> Result<Status, Error>;

    /// A last change to the beliefs, once all runs have ended. Returns whether it made one.
    fn polish(&mut self, _states: &mut [State]) -> bool {
        false
    }

    /// The supports behind the beliefs, if the method draws any.
    fn finish(&mut self) -> Option<Sample> {
        None
    }
}

/// What a method starts from.
pub(crate) struct Launch<'a, 'b> {
    pub matrix: &'a Matrix,
    /// Those of the `states`.
    pub problems: &'a [Arc<Problem>],
    pub states: &'b [State],
    pub options: &'b Options,
    /// The most iterations.
    pub limit: usize,
    pub earlier: Earlier<'b>,
}

/// What is already known of the first vector.
#[derive(Clone, Copy, Default)]
pub(crate) struct Earlier<'a> {
    /// The supports of other answers, the latest last.
    pub starts: &'a [Start],
    /// Whether one of them holds x, but for a few small entries.
    pub is_located: bool,
    /// A posterior under another prior, for a sampler to average its own with.
    pub to_blend: Option<&'a Estimate>,
    /// Its answer, where this run only repeats that on fewer rows.
    pub on_all_rows: Option<&'a State>,
}

/// What a method says of itself after a step.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Status {
    pub phase: Phase,
    /// `None` leaves it to the driver to see that the run is getting nowhere.
    pub is_stalled: Option<bool>,
    pub learning: Learn,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Phase {
    /// The driver's stopping rule decides.
    Iterating,
    /// No lull counts as the end.
    Searching,
    /// Only a given tolerance or target ends it.
    Averaging,
    /// More steps would change little.
    Settled,
    /// It has met the request's tolerance, and takes no more steps.
    Ended,
}

/// What the driver is to learn from the beliefs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Learn {
    All,
    /// The beliefs say nothing yet of the slab's shape.
    OneSlab,
    /// A mixture is to be tried now, out of turn.
    MixtureNow,
    /// The method learns by itself.
    Nothing,
}

impl Status {
    /// Of a method that leaves everything to the driver.
    pub const ITERATING: Self =
        Self { phase: Phase::Iterating, is_stalled: None, learning: Learn::All };

    /// Of a method that learns and ends by itself.
    pub fn unaided(phase: Phase) -> Self {
        Self { phase, is_stalled: Some(false), learning: Learn::Nothing }
    }
}

/// Draws from the posterior over supports.
pub(crate) struct Sample {
    /// In two sets that are independent, or as nearly as the sampler can give.
    pub supports: [Vec<Vec<u32>>; 2],
    /// Where there were several chains: the squared error that chance leaves in their mean, over the
    /// posterior variance, and where they differ.
    pub sampling_error: f64,
    pub disagreement: Option<Disagreement>,
    /// The share of rounds in which the support was as large as it may be.
    pub full: f64,
    /// Whether σ² was drawn too.
    pub has_free_noise: bool,
    /// The most that any support had.
    pub log_evidence: f64,
    /// The variance of each entry of a background that was not adopted, times its probability.
    pub possible_background: f64,
    /// The log of its evidence over that of an x that is Gaussian in every column, where the support is
    /// shared. It is infinite for a support too small to fit by chance.
    pub gain_over_dense: Option<f64>,
}

/// A solver for each state. They have the status of the first that is still searching, or else the last's.
pub(super) struct Each<S>(pub Vec<S>);

impl<S: Step> Step for Each<S> {
    fn step(&mut self, states: &mut [State], cancel: Cancel<'_>) -> Result<Status, Error> {
        let mut status = Status::ITERATING;
        for (solver, state) in self.0.iter_mut().zip(states).filter(|(_, state)| state.live) {
            let own = solver.step(std::slice::from_mut(state), cancel)?;
            status = if status.phase == Phase::Searching { status } else { own };
        }
        Ok(status)
    }

    fn polish(&mut self, states: &mut [State]) -> bool {
        let each = self.0.iter_mut().zip(states.chunks_mut(1));
        each.fold(false, |any, (solver, state)| solver.polish(state) | any)
    }
}
