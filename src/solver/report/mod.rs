//! Turns a vector's best answer into its [`Recovery`], in the caller's units.

mod columns;
mod conventions;
mod credible;
mod entries;
mod warnings;

use super::answer::Answer;
use super::case::Case;
use super::check::scale;
use super::likelihood::logistic;
use super::options::Options;
use super::result::{CredibleSet, Model, Parameters, Recovery, Warning};
use super::state::State;
use crate::value::energy;
use crate::{Algorithm, Error, Matrix, NoiseModel, Value};
use entries::Entries;
use nalgebra::DVector;
use num_complex::Complex64;

/// What an answer says of itself beside its numbers. Vectors with one support have one.
#[derive(Clone)]
pub(super) struct Verdict {
    warnings: Vec<Warning>,
    credible_sets: Vec<CredibleSet>,
}

impl Verdict {
    fn of(matrix: &Matrix, case: &Case, answer: &Answer) -> Self {
        let credible_sets = credible::sets(&answer.posterior(matrix, &case.options));
        Self { warnings: warnings::of(matrix, case, answer, &credible_sets), credible_sets }
    }

    /// That of the first vector in doubt, or else of the first that reads anything.
    pub fn of_all(matrix: &Matrix, cases: &[&mut Case]) -> Option<Self> {
        let read = || {
            let cases = cases.iter().filter(|case| case.whole.power > 0.0);
            cases.filter_map(|case| Some((case, case.best.as_ref()?)))
        };
        let is_in_doubt = |(case, answer): &(&&mut Case, &Answer)| {
            answer.candidate(matrix, &case.options).doubt().is_some()
        };
        let (case, answer) = read().find(is_in_doubt).or_else(|| read().next())?;
        Some(Self::of(matrix, case, answer))
    }
}

/// `shared` is the verdict on all vectors that have this one's support.
pub(super) fn recovery<V: Value>(
    matrix: &Matrix,
    case: Case,
    shared: Option<&Verdict>,
) -> Result<Recovery<V>, Error> {
    let (matrix, options) = (case.matrix(matrix), &*case.options);
    let answer = case.best.as_ref().ok_or_else(|| diverged(&case))?;
    let solution = &answer.solution;
    let state = &solution.state;
    let State { problem, beliefs, .. } = state;
    let count = beliefs.len();
    let narrowed = |values: &[Complex64]| DVector::from_fn(count, |k, _| V::narrow(values[k]));
    let Entries { means, mse, llr, signal, tones } = Entries::of(matrix, state);
    let (true_mse, ser) = case.log.truth.as_ref().map(|truth| state.errors(truth)).unzip();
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
    let Verdict { mut warnings, credible_sets } =
        shared.cloned().unwrap_or_else(|| Verdict::of(matrix, &case, answer));
    warnings.extend(warnings::note_on_missing(&case.y).filter(|_| !options.are_gaps_noted));
    warnings.extend(columns::repeated_covariates(&case.whole.design, options));
    let prediction_error = case.prediction_error(matrix, answer);
    let coefficients = state.coefficients(&solution.fitted).into_iter();
    let coefficients = Vec::from_iter(coefficients.map(|own| V::narrow(own * problem.units.y)));
    let (intercept, of_covariates) = coefficients.split_at(options.intercept.into());
    let process = case.whitened.as_ref().map(|own| own.autoregression.clone());
    let autoregression = process.or_else(|| options.has_correlated_noise().then(Vec::new));
    let mut log = case.log;
    log.history.shrink_to_fit();
    let b_hat = llr.map(|llr| llr >= 0.0);
    let on_support = |k: usize| if b_hat[k] { means[k] } else { Complex64::ZERO };
    Ok(Recovery {
        x_hat: DVector::from_fn(count, |k, _| V::narrow(on_support(k))),
        x_mean: narrowed(&means),
        b_hat,
        mse,
        llr,
        expected_error,
        prediction_error,
        checks: answer.checks().map(|(name, outcome)| outcome.report(name)).into(),
        signal: signal.as_deref().map(narrowed),
        tones,
        algorithm: solution.method.algorithm,
        intercept: intercept.first().copied(),
        covariate_coefficients: options.covariates.as_ref().map(|_| of_covariates.to_vec().into()),
        outliers: options.likelihood().has_outliers.then(|| state.outliers()),
        model: Model {
            intercept: options.intercept,
            scale_columns: options.scales_columns(),
            prior: options.prior.unwrap_or_default(),
            noise: autoregression
                .as_ref()
                .map_or(options.noise_model(), |_| NoiseModel::Correlated),
            clip: options.saturation_limits().and(options.clip),
        },
        parameters: Parameters {
            noise_autoregression: autoregression,
            ..parameters(state, options)
        },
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
    let calibration = options
        .likelihood()
        .has_classes
        .then(|| logistic::calibration(&state.left_out_classes(), options.intercept));
    Parameters {
        lambda: problem.lambda.unwrap_or(mixture.lambda),
        sigma2: options.sigma2.unwrap_or(problem.restore_noise(state.noise.variance)),
        slab_variance: options
            .fixed_slab()
            .unwrap_or(problem.restore_variance(mixture.slab_variance())),
        slab_mixture: (components.iter())
            .map(|component| [component.weight, problem.restore_variance(component.variance)])
            .collect(),
        noise_autoregression: None,
        calibration_slope: calibration.map(|[slope, _]| slope),
        calibration_intercept: calibration.map(|[_, intercept]| intercept),
        background_variance: state.background.map(|variance| problem.restore_variance(variance)),
    }
}

fn diverged(Case { log, options, .. }: &Case) -> Error {
    let advice = match options.algorithm {
        Algorithm::Auto | Algorithm::Ep | Algorithm::Gibbs | Algorithm::Fista | Algorithm::Nomp => {
            "leave `lambda`, `sigma2` and `slab_variance` out to have them learned, and check H and y"
        }
        _ => "use the algorithm `auto` or `ep`, which handle 0/1 and correlated matrices",
    };
    Error::Diverged { algorithm: log.algorithm, iteration: log.history.len().max(1), advice }
}
