//! Compares finished answers, says which are in doubt, and words the warnings.

mod concern;
mod warnings;

pub(super) use concern::Concern;

use super::algorithm::Method;
use super::driver::Solution;
use super::options::Options;
use super::report::Warning;
use super::state::State;
use crate::{Algorithm, Matrix};

/// Why an answer is not yet to be accepted, or `None` if it is.
pub(super) fn doubt(
    matrix: &Matrix,
    method: Method,
    state: &State,
    options: &Options,
    settled: bool,
) -> Option<Concern> {
    if !settled {
        return Some(Concern::NotConverged);
    }
    let of_fit =
        warnings::about_fit(state, options, settled).first().map(|finding| finding.concern);
    let is_approximate = method != Method::FullEp && !is_exact(state);
    of_fit
        .or_else(|| (is_approximate && matrix.is_coherent()).then_some(Concern::CorrelatedColumns))
}

/// Lower is better, among answers that were all doubted: the error of predicting a measurement.
pub(super) fn score(solution: &Solution) -> f64 {
    // The cheaper methods understate how much they have fitted, and so this error too.
    let optimism = if solution.method == Method::FullEp { 1.0 } else { 1.5 };
    solution.state.fit.prediction_error() * optimism * if solution.settled { 1.0 } else { 1.2 }
}

/// All that the final answer must warn of.
pub(super) fn warnings(matrix: &Matrix, solution: &Solution, options: &Options) -> Vec<Warning> {
    let Solution { method, state, stop_reason, settled } = solution;
    let mut findings =
        Vec::from_iter((!settled).then(|| warnings::not_converged(*stop_reason, options)));
    findings.extend(warnings::about_fit(state, options, *settled));
    let is_unsuited =
        method.algorithm() != Algorithm::Ep && !is_exact(state) && matrix.coherence() > 2.25;
    findings.extend(is_unsuited.then(warnings::correlated_columns));
    findings.extend(warnings::about_columns(matrix, state));
    findings.extend(warnings::about_empty_columns(matrix));
    findings.into_iter().map(Warning::from).collect()
}

fn is_exact(state: &State) -> bool {
    state.fit.prediction_error() <= 1e-8 * state.problem.power
}
