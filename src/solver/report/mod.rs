//! Turns a vector's best answer into its [`Recovery`], in the caller's units.

mod columns;
mod conventions;
mod credible;
mod warnings;

use super::case::Case;
use super::check::scale;
use super::options::Options;
use super::result::{Model, Parameters, Recovery};
use super::state::State;
use crate::matrix::Direction;
use crate::value::energy;
use crate::{Algorithm, Error, Matrix, Value};
use nalgebra::DVector;
use num_complex::Complex64;

pub(super) fn recovery<V: Value>(matrix: &Matrix, case: Case) -> Result<Recovery<V>, Error> {
    let options = &*case.options;
    let answer = case.best.as_ref().ok_or_else(|| diverged(&case))?;
    let solution = &answer.solution;
    let state = &solution.state;
    let State { problem, beliefs, .. } = state;
    let count = beliefs.len();
    let narrowed = |values: &[Complex64]| DVector::from_fn(count, |k, _| V::narrow(values[k]));
    let restore = |k: usize, value| problem.restore(k, value) * problem.unscale(k);
    let means: Vec<_> = (0..count).map(|k| restore(k, beliefs[k].mean)).collect();
    let signal = matrix.transform.as_ref().map(|basis| basis.apply(&means, Direction::Synthesis));
    let signal = signal.or_else(|| matrix.image.map(|_| means.clone()));
    let (true_mse, ser) = case.log.truth.as_ref().map(|truth| state.errors(truth)).unzip();
    let credible_sets = credible::sets(&answer.posterior(matrix, options));
    let mse = DVector::from_fn(count, |k, _| state.variance(k));
    // No check has anything to say of an entry that no row sees.
    let checked: f64 = (0..count)
        .filter(|&k| beliefs[k].is_measured() || matrix.layout.is_image)
        .map(|k| mse[k])
        .sum();
    let of_length = scale::error(&answer.posterior(matrix, options)) * energy(&means);
    let variance =
        (mse.sum() + (answer.understatement(matrix, options) - 1.0) * checked + of_length)
            .min(f64::MAX / 2.0);
    let expected_error = if variance > 0.0 { variance / (variance + energy(&means)) } else { 0.0 };
    let warnings = warnings::of(matrix, &case, answer, &credible_sets);
    let prediction_error = case.prediction_error(matrix, answer);
    let mut log = case.log;
    log.history.shrink_to_fit();
    Ok(Recovery {
        x_hat: DVector::from_fn(count, |k, _| V::narrow(restore(k, beliefs[k].estimate()))),
        x_mean: narrowed(&means),
        b_hat: DVector::from_fn(count, |k, _| beliefs[k].is_active()),
        mse,
        llr: DVector::from_fn(count, |k, _| beliefs[k].llr),
        expected_error,
        prediction_error,
        checks: answer.checks().map(|(name, outcome)| outcome.report(name)).into(),
        signal: signal.as_deref().map(narrowed),
        algorithm: solution.method.algorithm,
        intercept: options
            .intercept
            .then(|| V::narrow((problem.level + solution.fitted.intercept) * problem.units.y)),
        outliers: options.likelihood().has_outliers.then(|| state.outliers()),
        model: Model {
            intercept: options.intercept,
            scale_columns: options.scale_columns == Some(true),
            prior: options.prior.unwrap_or_default(),
            noise: options.noise_model(),
            clip: options.saturation_limits().and(options.clip),
        },
        parameters: parameters(state, options),
        stop_reason: solution.stop_reason,
        warnings,
        credible_sets,
        history: log.history,
        switches: log.switches,
        true_mse,
        ser,
    })
}

fn parameters(state: &State, options: &Options) -> Parameters {
    let problem = &state.problem;
    let mixture = state.prior.mixture();
    let components = if mixture.is_single() { &[] } else { mixture.components() };
    Parameters {
        lambda: options.lambda.unwrap_or(mixture.lambda),
        sigma2: options.sigma2.unwrap_or(problem.restore_noise(state.noise.variance)),
        slab_variance: options
            .fixed_slab()
            .unwrap_or(problem.restore_variance(mixture.slab_variance())),
        slab_mixture: (components.iter())
            .map(|component| [component.weight, problem.restore_variance(component.variance)])
            .collect(),
        background_variance: state.background.map(|variance| problem.restore_variance(variance)),
    }
}

fn diverged(Case { log, options, .. }: &Case) -> Error {
    let advice = match options.algorithm {
        Algorithm::Auto | Algorithm::Ep | Algorithm::Gibbs | Algorithm::Fista => {
            "leave `lambda`, `sigma2` and `slab_variance` out to have them learned, and check H and y"
        }
        _ => "use the algorithm `auto` or `ep`, which handle 0/1 and correlated matrices",
    };
    Error::Diverged { algorithm: log.algorithm, iteration: log.history.len().max(1), advice }
}
