//! Solves under each model that is proposed, and adopts or suggests it only if that proves it better.

use super::diagnostics::ResidualDiagnostics;
use super::methods;
use super::proposal::{AlternativeModel, Proposal};
use crate::solver::answer::Answer;
use crate::solver::case::Case;
use crate::solver::compare::{self, Entrant};
use crate::solver::driver::Driver;
use crate::solver::levels::{DECISIVE, MANY_ROWS, POOR};
use crate::solver::log::Log;
use crate::solver::options::Options;
use crate::solver::plan::Plan;
use crate::solver::prepare::Design;
use crate::{Error, Matrix};
use std::sync::Arc;

/// With no evidence to go by, the error or the noise must differ by this factor, since a freer model
/// would win a little by overfitting.
const FAR_APART: f64 = 2.0;

/// Outliers or saturation defeat every method alike. So on a large problem they are tried before any
/// costly repair, and adopted if the first method then finds x. Returns whether one was.
pub(super) fn adopt_early(driver: &mut Driver<'_>, case: &mut Case) -> Result<bool, Error> {
    let matrix = driver.matrix;
    let is_lost = case.doubt.is_some() && !is_narrow(matrix, case);
    let has_costly_repairs = matrix.layout.implicit.is_none() && case.whole.rows >= MANY_ROWS;
    if !(is_lost && has_costly_repairs && may_try(driver, case)) {
        return Ok(false);
    }
    let early = [AlternativeModel::Clip, AlternativeModel::Robust];
    let Some((model, proposal)) = next(matrix, case, &early) else { return Ok(false) };
    let Some(trial) = run(driver, case, model, proposal.options, |own| is_narrow(matrix, own))?
    else {
        return Ok(false);
    };
    let wins = is_narrow(matrix, &trial) && proves_itself(matrix, model, &trial, case);
    if wins {
        *case = trial;
    } else {
        go_back(driver, case, trial, "earlier_answer_better");
    }
    Ok(wins)
}

fn is_narrow(matrix: &Matrix, case: &Case) -> bool {
    case.best.as_ref().is_some_and(|best| best.posterior(matrix, &case.options).is_narrow())
}

/// Vectors with one support must keep one model, and a target ends the work when it is met.
fn may_try(driver: &Driver<'_>, case: &Case) -> bool {
    let options = driver.options;
    !options.joint_support && options.target_mse.is_none() && driver.allowance(&case.log) > 0
}

fn go_back(driver: &mut Driver<'_>, case: &mut Case, trial: Case, reason: &'static str) {
    case.log = trial.log;
    let kept = case.best.as_ref().map_or(case.log.algorithm, |best| best.solution.method.algorithm);
    case.log.switch(kept, reason, driver.observer);
}

/// Each model is tried once at most. One that is adopted may uncover the need for another.
pub(super) fn challenge(driver: &mut Driver<'_>, case: &mut Case) -> Result<(), Error> {
    let matrix = driver.matrix;
    let mut untried = AlternativeModel::ALL.to_vec();
    while let Some((model, proposal)) = next(matrix, case, &untried) {
        untried.retain(|&other| other != model);
        let Proposal { options, suggestion, otherwise } = proposal;
        let trial =
            if may_try(driver, case) { run(driver, case, model, options, |_| true)? } else { None };
        let wins = trial.as_ref().is_some_and(|trial| proves_itself(matrix, model, trial, case));
        match trial {
            Some(trial) if wins && suggestion.is_none() => {
                *case = trial;
                continue;
            }
            Some(trial) => {
                let reason = if wins { "model_mismatch" } else { "earlier_answer_better" };
                go_back(driver, case, trial, reason);
            }
            None => {}
        }
        // Under a model that is known to be wrong, no other diagnostic can be believed.
        if let Some(warning) = if wins { suggestion } else { otherwise } {
            case.remarks.push(warning);
            break;
        }
    }
    Ok(())
}

fn diagnostics<'a>(matrix: &'a Matrix, case: &'a Case) -> Option<ResidualDiagnostics<'a>> {
    ResidualDiagnostics::of(matrix, &case.y, case.best.as_ref()?, &case.options)
}

fn next(
    matrix: &Matrix,
    case: &Case,
    untried: &[AlternativeModel],
) -> Option<(AlternativeModel, Proposal)> {
    let best = case.best.as_ref()?;
    let seen =
        diagnostics(matrix, case).filter(|seen| matrix.layout.is_image || !seen.is_exact())?;
    untried.iter().find_map(|&model| Some((model, model.proposal(matrix, case, best, &seen)?)))
}

/// Whether the trial passes its checks and the diagnostic that called for it, and wins the comparison.
fn proves_itself(matrix: &Matrix, model: AlternativeModel, trial: &Case, case: &Case) -> bool {
    let Some((own, other)) = trial.best.as_ref().zip(case.best.as_ref()) else { return false };
    let wins_by = |margin: f64| {
        let entrant = |answer, options| Entrant { answer, options };
        compare::model_wins(
            matrix,
            &case.y,
            entrant(own, &trial.options),
            entrant(other, &case.options),
            margin,
        )
    };
    let has_growing_noise =
        || diagnostics(matrix, trial).is_some_and(|seen| seen.has_growing_noise());
    let is_clear = || {
        own.solution.settled && own.candidate(matrix, &trial.options).findings(&[], 1.0).is_empty()
    };
    let has_outliers = || !own.solution.state.outliers().is_empty();
    let noise = |answer: &Answer| {
        answer.solution.state.problem.restore_noise(answer.solution.state.noise.variance)
    };
    // A second search can find a better support by chance, the more so the larger that is.
    let nonzeros = own.posterior(matrix, &trial.options).summary().nonzeros;
    let by_chance = DECISIVE + 0.5 * nonzeros;
    let is_sparse = || 2.0 * nonzeros <= trial.whole.rows;
    !own.fit.has_failed()
        && match model {
            AlternativeModel::PooledTests => is_clear(),
            AlternativeModel::Sign => {
                trial.prediction_error(matrix, own) < case.prediction_error(matrix, other)
            }
            // Ties are strong evidence by themselves, so the fit need only bear them out.
            // At both ends they are a converter's, and a rough comparison need not favour the other.
            AlternativeModel::Clip => match trial.options.clip {
                Some([Some(_), Some(_)]) => wins_by(-compare::ROUGH_PER_ROW * case.whole.rows),
                _ => wins_by(0.0),
            },
            // Noise that grows with the reading makes the largest true readings look like outliers.
            AlternativeModel::Robust => {
                wins_by(if is_clear() && is_sparse() { DECISIVE } else { by_chance })
                    && has_outliers()
                    && !has_growing_noise()
            }
            AlternativeModel::RobustImage => has_outliers(),
            AlternativeModel::ScaleColumns => wins_by(DECISIVE),
            AlternativeModel::Intercept if trial.options.likelihood().has_classes => {
                let left_out =
                    |answer: &Answer| answer.solution.state.noise.left_out_log_evidence(1.0);
                left_out(own) > left_out(other) + DECISIVE
            }
            // Without the columns' shared direction the sampler moves more freely.
            AlternativeModel::Intercept => wins_by(by_chance),
            AlternativeModel::Unconstrained => {
                is_clear()
                    && FAR_APART * trial.prediction_error(matrix, own)
                        < case.prediction_error(matrix, other)
            }
            AlternativeModel::Gaussian => is_clear() && noise(own) > FAR_APART * noise(other),
            // Among the many supports of a wide posterior, some have one sign by chance.
            AlternativeModel::Nonnegative => {
                wins_by(DECISIVE) && is_clear() && !own.evidence.outcome.has_failed()
            }
            AlternativeModel::GrowingNoise => !has_growing_noise(),
        }
}

/// The case under other `options`, with its log. `None` if y or the request is out of range under
/// them. It gets the rest of its plan if it `goes_on` after the first method.
fn run(
    driver: &mut Driver<'_>,
    case: &mut Case,
    model: AlternativeModel,
    options: Options,
    goes_on: impl Fn(&Case) -> bool,
) -> Result<Option<Case>, Error> {
    let matrix = driver.matrix;
    let now = &case.options;
    let keeps_design = (options.intercept, options.scale_columns, &options.weights)
        == (now.intercept, now.scale_columns, &now.weights);
    if options.check().is_err() {
        return Ok(None);
    }
    let options = Arc::new(options);
    let design = if keeps_design {
        case.whole.design.clone()
    } else {
        Arc::new(Design::new(matrix, &options))
    };
    let blank = Log::new(0, None, case.log.algorithm);
    let Ok(mut trial) = Case::new(matrix, &design, case.y.clone(), options.clone(), blank) else {
        return Ok(None);
    };
    let mut plan = Plan::for_matrix(design.even_matrix(matrix), 1, &options)?;
    if let Some(best) = &case.best {
        plan.keep_within_cost_of(best.solution.method, &matrix.layout);
        let posterior = best.posterior(matrix, now);
        trial.starts.push(posterior.state.as_start_for(&trial.whole));
        trial.is_located = posterior.sample.is_some()
            && posterior.summary().relative_error <= POOR
            && !(posterior.has_background() || posterior.could_fit_anything());
    }
    std::mem::swap(&mut trial.log, &mut case.log);
    trial.log.switch(plan.first().algorithm, model.reason(), driver.observer);
    let mut driver =
        Driver { matrix, options: &options, observer: driver.observer, started: driver.started };
    methods::follow(&mut driver, &plan, 0..1, &mut [&mut trial])?;
    if goes_on(&trial) {
        methods::finish(&mut driver, &plan, &mut [&mut trial])?;
    }
    Ok(Some(trial))
}
