//! Serially correlated noise. Its autoregression is fitted to an answer's residual, and the problem is
//! solved again on whitened rows, until the two agree (Cochrane and Orcutt, "Application of least
//! squares regression to relationships containing auto-correlated error terms", 1949).

use crate::matrix::{Filter, Layout, combination};
use crate::solver::answer::Answer;
use crate::solver::case::{Case, Whitened};
use crate::solver::check::whiteness;
use crate::solver::covariates::Covariates;
use crate::solver::driver::Driver;
use crate::solver::levels::POOR;
use crate::solver::likelihood::{Autoregression, NoiseModel, Residual};
use crate::solver::log::Log;
use crate::solver::options::Options;
use crate::solver::plan::Plan;
use crate::solver::prepare::Design;
use crate::solver::prior::Field;
use crate::solver::state::State;
use crate::{Algorithm, Error, Matrix};
use num_complex::Complex64;
use std::sync::Arc;

/// The most times that the rows are whitened.
const MOST_ROUNDS: usize = 5;
/// A new filter is worth another solve if it gains this many nats on the residual.
const WORTHWHILE: f64 = 1.0;
/// The columns that the autoregression allows for hold at most this many values. On more rows, the noise
/// that a fit takes up is too little to matter.
const MOST_FITTED: usize = 200_000;

/// Solves one vector under Gaussian noise, with every repair.
pub(super) type Solve = fn(&mut Driver<'_>, &Plan, &mut Case) -> Result<(), Error>;

/// Thirteen covers a year of months and a lag on that. Each order adds to the entries of a sparse H.
fn most_order(layout: &Layout) -> usize {
    if layout.is_sparse() { 3 } else { 13 }
}

fn most_fitted(layout: &Layout) -> usize {
    (MOST_FITTED / layout.rows).min(layout.rows / 2).min(layout.cols)
}

fn of_learning(layout: &Layout, options: &Options) -> f64 {
    192.0 * layout.rows as f64 * (most_fitted(layout) + options.free_count() + 1) as f64
}

/// An upper bound on the memory of the whitened problem, whose solve takes `of_solve`, where the request
/// asks for one or allows `auto` to try it.
pub(in crate::solver) fn bytes(layout: &Layout, options: &Options, of_solve: f64) -> Option<f64> {
    let bytes =
        Filter::bytes(layout, most_order(layout) + 1) + of_solve + of_learning(layout, options);
    let is_open = options.noise.is_none()
        && options.algorithm == Algorithm::Auto
        && !options.joint_support
        && options.target_mse.is_none()
        && layout.implicit.is_none()
        && layout.has_support()
        && options.memory_limit.is_none_or(|limit| bytes <= limit as f64 / 2.0);
    (options.has_correlated_noise() || is_open).then_some(bytes)
}

/// Whether the answer's residual calls for it. Through an operator, a wrong kernel would pass for
/// such noise.
pub(super) fn is_called_for(driver: &Driver<'_>, case: &Case) -> bool {
    let Driver { matrix, options, .. } = *driver;
    let Some(best) = &case.best else { return false };
    let of_solve = best.solution.method.bytes(&matrix.layout, 1, options);
    options.has_correlated_noise()
        || (best.whiteness.has_failed()
            && bytes(&matrix.layout, options, of_solve).is_some()
            && matrix.sampling.is_none()
            && case.options.has_gaussian_noise()
            && !whiteness::is_sorted(&best.posterior(matrix, &case.options))
            && residual(matrix, case, case).is_some_and(|own| own.rises_and_falls()))
}

/// Replaces the `case` by the one on whitened rows, if that was asked for or passes the checks.
pub(super) fn whiten(driver: &mut Driver<'_>, case: &mut Case, solve: Solve) -> Result<(), Error> {
    let Driver { matrix, options, .. } = *driver;
    let (mut trial, switches) = (None::<Case>, case.log.switches.len());
    let mut process = Autoregression::white();
    for _ in 0..MOST_ROUNDS {
        let Some(residual) = residual(matrix, case, trial.as_ref().unwrap_or(case)) else { break };
        let gain;
        (process, gain) = residual.learn(&process, most_order(&matrix.layout));
        if gain < WORTHWHILE || driver.allowance(&case.log) == 0 {
            break;
        }
        // The last copy of H goes before the next is made.
        drop(trial.take());
        if !process.coefficients.is_empty() {
            let filter = process.filter(&residual.weights);
            trial =
                Some(run(driver, case, &process, &filter, solve)?).filter(|own| own.best.is_some());
        }
        if trial.is_none() {
            break;
        }
    }
    let passes = |own: &Case| {
        own.best.as_ref().is_some_and(|best| {
            best.solution.settled && !(best.whiteness.has_failed() || best.fit.has_failed())
        })
    };
    match trial.filter(|own| options.has_correlated_noise() || passes(own)) {
        Some(mut trial) => {
            std::mem::swap(&mut trial.log, &mut case.log);
            // Whitening hides a fault such as a missing intercept, and does not mend it.
            let has_failed = |best: &Answer| {
                best.posterior(trial.matrix(matrix), &trial.options).summary().relative_error > POOR
            };
            if trial.remarks.is_empty() && trial.best.as_ref().is_some_and(has_failed) {
                trial.remarks = std::mem::take(&mut case.remarks);
            }
            *case = trial;
        }
        None if case.log.switches.len() > switches => {
            let kept = case.best.as_ref().map(|best| best.solution.method.algorithm);
            case.log.switch(
                kept.unwrap_or(case.log.algorithm),
                "earlier_answer_better",
                driver.observer,
            );
        }
        None => {}
    }
    Ok(())
}

/// What the answer of the `solved` case leaves of the `original` y, in that case's units. `None` if
/// that is only rounding.
fn residual(matrix: &Matrix, original: &Case, solved: &Case) -> Option<Residual> {
    let best = solved.best.as_ref()?;
    let posterior = best.posterior(solved.matrix(matrix), &solved.options);
    let State { problem, beliefs, .. } = posterior.state;
    if posterior.is_exact() || posterior.is_vacuous() {
        return None;
    }
    // The entries that are likely zero have taken up some noise, which belongs in the residual.
    let x = |k: usize| problem.restore(k, beliefs[k].estimate()) * problem.unscale(k);
    let of_x = matrix.operator.apply(&|k| x(k) * matrix.scale);
    let design = &original.whole.design;
    let covariates = &design.columns.covariates;
    let coefficients = posterior.state.coefficients(&best.solution.fitted);
    let levels = combination(covariates, &coefficients, of_x.len());
    let rows = || 0..of_x.len();
    let left = |m: usize| (original.y[m] - of_x[m]) / problem.units.y - levels[m];
    let support = posterior.state.as_start().columns.into_iter().take(most_fitted(&matrix.layout));
    let support = support.map(|k| matrix.operator.column(k).into());
    Some(Residual {
        values: rows()
            .map(|m| if design.weight(m) > 0.0 { left(m) } else { Complex64::ZERO })
            .collect(),
        weights: rows().map(|m| design.weight(m) * design.weight_unit).collect(),
        fitted: covariates.iter().cloned().chain(support).collect(),
        field: Field::of(matrix.layout.complex),
    })
}

/// The problem on filtered rows, solved. Its iterations join the `case`'s log.
fn run(
    driver: &mut Driver<'_>,
    case: &mut Case,
    process: &Autoregression,
    filter: &Filter,
    solve: Solve,
) -> Result<Case, Error> {
    let matrix = driver.matrix.filtered(filter)?;
    let options = Arc::new(on_filtered_rows(driver.options, case, filter));
    let mut y = filter.apply(&case.y);
    // A gap stays one, for the note on it.
    y.iter_mut().zip(&*case.y).filter(|(_, own)| own.is_nan()).for_each(|(y, own)| *y = *own);
    let design = Arc::new(Design::new(&matrix, &options));
    let plan = Plan::for_matrix(design.even_matrix(&matrix), 1, &options)?;
    let blank = Log::new(0, None, case.log.algorithm);
    let mut trial = Case::new(&matrix, &design, y.into(), options.clone(), blank)?;
    std::mem::swap(&mut trial.log, &mut case.log);
    trial.log.switch(plan.first().algorithm, "model_correlated", driver.observer);
    let (observer, started) = (&mut *driver.observer, driver.started);
    solve(
        &mut Driver { matrix: &matrix, options: &options, observer, started },
        &plan,
        &mut trial,
    )?;
    std::mem::swap(&mut trial.log, &mut case.log);
    let variance_of_y = case.variance_of_y(&[]);
    trial.whitened = Some(Box::new(Whitened {
        matrix,
        autoregression: process.coefficients.clone(),
        variance_of_y,
    }));
    Ok(trial)
}

/// The filter has taken in the weights, and mixes any outlier or saturated reading into its neighbours.
fn on_filtered_rows(given: &Options, case: &Case, filter: &Filter) -> Options {
    let filtered =
        |columns: &[_]| columns.iter().map(|own: &Arc<[_]>| filter.apply(own).into()).collect();
    let ones = vec![Complex64::ONE; filter.0.len()];
    Options {
        noise: Some(NoiseModel::Gaussian),
        clip: Some([None; 2]),
        weights: Some(filter.0.iter().map(|taps| f64::from(!taps.is_empty())).collect())
            .filter(|kept: &Vec<_>| kept.contains(&0.0)),
        covariates: given
            .covariates
            .as_ref()
            .map(|own| Covariates { columns: filtered(&own.columns) }),
        filtered_ones: Some(filter.apply(&ones).into()),
        support_prior: case.options.support_prior.clone(),
        ..given.clone()
    }
}
