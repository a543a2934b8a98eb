//! One vector on its way through the plan, under one model.

use crate::solver::algorithm::Method;
use crate::solver::judge::{Answer, Concern, about_conventions, about_spikes};
use crate::solver::log::Log;
use crate::solver::options::Options;
use crate::solver::prepare::{Design, Problem};
use crate::solver::report::Warning;
use crate::solver::state::{Start, State};
use crate::{Algorithm, Error, Matrix};
use num_complex::Complex64;
use std::sync::Arc;

pub(crate) struct Case {
    /// As the caller gave it.
    pub(super) y: Arc<[Complex64]>,
    pub options: Arc<Options>,
    /// With no entry apart, and as message passing takes it.
    pub(super) whole: Arc<Problem>,
    pub(super) problem: Arc<Problem>,
    pub log: Log,
    pub best: Option<Answer>,
    /// Why the last method's answer was not accepted.
    pub(super) doubt: Option<Concern>,
    /// Where each method ended, for the sampler to search from.
    pub(super) starts: Vec<Start>,
    /// Warnings that are about y, whichever answer is kept.
    pub remarks: Vec<Warning>,
}

impl Case {
    /// `design` is that of the `options`.
    pub fn new(
        matrix: &Matrix,
        design: &Arc<Design>,
        y: Arc<[Complex64]>,
        options: Arc<Options>,
        log: Log,
    ) -> Result<Self, Error> {
        let whole = Arc::new(Problem::new(matrix, design, &y, &options)?);
        let problem =
            whole.with_dominant_apart(matrix, &options).map_or_else(|| whole.clone(), Arc::new);
        let slip = about_conventions(matrix, &y).or_else(|| about_spikes(matrix, &y, &options));
        let remarks = slip.into_iter().chain(note_on_missing(&y)).collect();
        Ok(Self {
            y,
            options,
            whole,
            problem,
            log,
            best: None,
            doubt: None,
            starts: Vec::new(),
            remarks,
        })
    }

    pub(super) fn state(&self, matrix: &Matrix, method: Method) -> State {
        if method.algorithm() != Algorithm::Gibbs {
            return State::new(matrix, self.problem.clone(), &self.options);
        }
        let with_sites = self
            .best
            .as_ref()
            .map(|best| &best.solution.state)
            .filter(|state| !state.noise.is_gaussian());
        let problem = with_sites.map_or_else(
            || self.whole.clone(),
            |state| Arc::new(state.stand_in(matrix, &self.whole, &self.options)),
        );
        State { starts: self.starts.clone(), ..State::new(matrix, problem, &self.options) }
    }
}

fn note_on_missing(y: &[Complex64]) -> Option<Warning> {
    let mut rows = (0..y.len()).filter(|&m| y[m].is_nan());
    let first = rows.next()?;
    let message = match rows.count() {
        0 => format!("skipped row [{first}], which has no reading"),
        more => format!("skipped row [{first}] and {more} more, which have no reading"),
    };
    Some(Warning::input_note(message))
}
