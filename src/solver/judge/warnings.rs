//! Reasons not to trust an answer, from evidence that needs no ground truth.

use super::concern::{Concern, Finding};
use crate::solver::options::Options;
use crate::solver::report::StopReason;
use crate::solver::state::State;
use crate::{Algorithm, Matrix};

/// Past this share of error, in the estimate or in predicting y, a recovery has failed.
const POOR: f64 = 0.15;

pub(super) fn not_converged(stop_reason: StopReason, options: &Options) -> Finding {
    let advice = match (stop_reason, options.algorithm) {
        (StopReason::Stalled, _) => {
            "had stopped improving, and no other algorithm did better; more iterations will not help, \
             so check H and y, or take more measurements"
        }
        (_, Algorithm::Auto) => "had run out of iterations; raise `max_iterations`",
        _ => "had run out of iterations; raise `max_iterations`, or use the algorithm `auto`",
    };
    Concern::NotConverged.because(format!("the estimate was still moving when it {advice}"))
}

/// What is wrong with the fit of the model. Another algorithm might mend these.
pub(super) fn about_fit(state: &State, options: &Options, settled: bool) -> Vec<Finding> {
    let mut warnings = Vec::new();
    if state.fit.rows == 0.0 {
        let message = "every entry of H is zero, so y says nothing about x; check H";
        warnings.push(Concern::TooFewMeasurements.because(message));
    }
    if state.problem.power == 0.0 {
        return warnings;
    }
    let (mut active, mut variance, mut square) = (0.0, 0.0, 0.0);
    for (_, belief) in state.measured() {
        active += belief.probability;
        variance += belief.variance;
        square += belief.variance + belief.mean.norm_sqr();
    }
    let fit = state.fit;
    let uncertain = if square > 0.0 { variance / square } else { 1.0 };
    let unexplained = fit.prediction_error() / state.problem.power;
    // With hardly a degree of freedom left to the residual, any y would have been fitted.
    let interpolates = state.noise.variance * fit.trace < 0.1 * fit.rows
        && unexplained > 1e-7
        && (state.prior.mixture().is_single() || options.sigma2.is_some());
    let noise_explains =
        options.sigma2.is_some() && 2.0 * state.noise.variance > POOR * state.problem.power;
    let poor = uncertain > POOR || (unexplained > POOR && !noise_explains);

    if let Some(given) = options.sigma2 {
        let ratio = fit.noise_ratio();
        let slack = 2.0 * (6.0 / (state.noise.variance * fit.trace).max(1.0).sqrt()).exp();
        // The paper's rule overstates its own variances, so a small residual says nothing there.
        let too_large = ratio * slack < 1.0
            && state.noise.variance > 10.0 * state.problem.noise_floor
            && !options.algorithm.is_papers();
        let seen = if settled && (ratio > slack || too_large) {
            let implied = state.problem.restore_noise(ratio * state.noise.variance);
            Some(format!("the residual points to a noise variance near {implied:.2e}"))
        } else {
            (interpolates && !poor).then(|| "the estimate fits y too closely to predict it".into())
        };
        if let Some(seen) = seen {
            let message =
                format!("{seen}, and `sigma2` is {given:e}; leave `sigma2` out to have it learned");
            warnings.push(Concern::NoiseMismatch.because(message));
        }
    }
    // The largest entries of a dense x, or enough wrong ones, can pass for a sparse fit.
    let expected = state.prior.mixture().lambda * state.beliefs.len() as f64;
    let crowded = match unexplained > 0.005 {
        true => active > (0.2 * fit.rows).max(1.5 * expected + 1.0),
        false => active > (0.5 * fit.rows).max(2.0 * expected + 4.0),
    };
    if crowded && !poor {
        let message = format!(
            "the estimate has {active:.0} non-zeros for {} measurements, where `lambda` allows about \
             {expected:.0}; leave `lambda` out to have it learned, or take more measurements",
            fit.rows
        );
        warnings.push(Concern::LambdaMismatch.because(message));
    }
    if poor || (interpolates && options.sigma2.is_none()) {
        let message = format!(
            "{} measurements do not pin down x: it seems to have {active:.0} non-zeros or more, and \
             the error is about {:.0}% of the signal's energy; take more measurements, lower the \
             noise, or name a `basis` in which x is sparser",
            fit.rows,
            100.0 * uncertain.max(unexplained).min(1.0),
        );
        warnings.push(Concern::TooFewMeasurements.because(message));
    }
    warnings
}

/// For an answer that took the columns to be unrelated, when they are not.
pub(super) fn correlated_columns() -> Finding {
    let message = "H is ill-conditioned or its columns are correlated, so this algorithm can settle on \
                   a wrong answer; use `auto` or `ep`, with enough memory to factorise H";
    Concern::CorrelatedColumns.because(message)
}

/// For an H that never touches much of x, as when a signal is sampled and no basis is named.
pub(super) fn about_empty_columns(matrix: &Matrix) -> Option<Finding> {
    let empty = matrix.profile.energies.columns.iter().filter(|&&energy| energy == 0.0).count();
    (empty as f64 > POOR * matrix.cols() as f64 && empty > 1 && empty < matrix.cols()).then(|| {
        let message = format!(
            "{empty} columns of H are all zero, so those entries of x are not measured and get \
             the prior; if H picks samples of a signal, name a `basis` in which it is sparse"
        );
        Concern::TooFewMeasurements.because(message)
    })
}

/// Columns that are the same, where that matters to this answer.
pub(super) fn about_columns(matrix: &Matrix, state: &State) -> Option<Finding> {
    let in_play = |k: usize| state.beliefs[k].probability > 0.2;
    let mut pairs = matrix.duplicate_columns().iter().filter(|&&(a, b)| in_play(a) || in_play(b));
    let (a, b) = pairs.next()?;
    let others = match pairs.count() {
        0 => String::new(),
        count => format!(", as are {count} more pairs"),
    };
    let message = format!(
        "columns {a} and {b} of H (from 0) are multiples of each other, or nearly{others}, so \
         only their combined effect is known; merge them, add a measurement that tells them \
         apart, or scale down any row that dwarfs the rest"
    );
    Some(Concern::IndistinguishableColumns.because(message))
}
