//! Reasons not to trust an answer, from its posterior and with no ground truth.

use super::compare::choosing;
use super::concern::{Concern, Finding};
use crate::solver::likelihood::NoiseModel;
use crate::solver::options::{DEFAULT_ITERATIONS, ITERATION_LIMIT, Options};
use crate::solver::report::{CredibleSet, StopReason, Suggested};
use crate::solver::state::State;
use crate::value::weighted_mean;
use crate::{Algorithm, Matrix};
use num_complex::Complex64;

/// A recovery has failed when x̂ is expected to be off by this share of x's energy. That leaves an
/// error of a quarter, which no one would call a recovery, a small chance.
pub(super) const POOR: f64 = 0.15;
/// From this many rows, message passing's beliefs are as good as their state evolution says.
pub(crate) const MANY_ROWS: f64 = 256.0;

/// Sums over the entries that the shared prior is about and that some measurement touches.
pub(super) struct Posterior {
    /// The expected count of non-zeros.
    pub nonzeros: f64,
    /// The expected squared error of x̂ over the expected energy of x.
    pub error: f64,
}

impl Posterior {
    pub fn of(state: &State) -> Self {
        let [mut nonzeros, mut error, mut energy] = [0.0; 3];
        for (_, belief) in state.measured() {
            nonzeros += belief.probability;
            error += belief.variance + (belief.mean - belief.estimate()).norm_sqr();
            energy += belief.second_moment();
        }
        Self { nonzeros, error: if energy > 0.0 { error / energy } else { 0.0 } }
    }
}

pub(super) fn not_converged(stop_reason: StopReason, options: &Options) -> Finding {
    let seen = "the estimate was still moving when it";
    if stop_reason == StopReason::Stalled {
        return Concern::NotConverged.because(format!(
            "{seen} stopped improving, and no other algorithm did better; more iterations will not \
             help, so check H and y, or take more measurements"
        ));
    }
    let finding = Concern::NotConverged;
    if options.algorithm != Algorithm::Auto && options.max_iterations.is_none() {
        let message = format!(
            "{seen} ran out of iterations; use the algorithm `auto`, or raise `max_iterations`"
        );
        return finding.because(message).suggest("algorithm", Suggested::Name("auto"));
    }
    let more = (5 * options.max_iterations.unwrap_or(DEFAULT_ITERATIONS))
        .clamp(DEFAULT_ITERATIONS, ITERATION_LIMIT);
    finding
        .because(format!("{seen} ran out of iterations; raise `max_iterations`"))
        .suggest("max_iterations", Suggested::Count(more))
}

/// What is wrong with the posterior. Another algorithm might mend these.
pub(super) fn about_posterior(
    matrix: &Matrix,
    state: &State,
    options: &Options,
    sets: &[CredibleSet],
) -> Vec<Finding> {
    if state.fit.rows == 0.0 {
        return vec![
            Concern::TooFewMeasurements
                .because("every entry of H is zero, so y says nothing about x; check H"),
        ];
    }
    if state.problem.power == 0.0 {
        return Vec::new();
    }
    let posterior = Posterior::of(state);
    let undetermined = undetermined(matrix, state, options, &posterior, sets);
    let noise = options
        .sigma2
        .and_then(|given| noise_mismatch(state, options, given, undetermined.is_none()));
    let lambda = options.lambda.and_then(|_| lambda_mismatch(state, options, &posterior));
    let counts = (options.noise_model() == NoiseModel::Poisson)
        .then(|| overdispersed(state, undetermined.is_none()))
        .flatten();
    let mut findings: Vec<_> =
        [counts, noise, lambda, undetermined].into_iter().flatten().collect();
    findings.dedup_by_key(|finding| finding.concern);
    findings
}

/// Whether the estimate has so much freedom that it would have fitted any y as closely.
pub(super) fn could_fit_anything(state: &State) -> bool {
    let rows = state.fit.rows;
    let is_full = state.sample.as_ref().is_some_and(|sample| sample.full > POOR)
        // With a row for every entry, a full support only hides noise, and errs about ten times as much as it says.
        && (state.beliefs.len() as f64 > rows || 10.0 * Posterior::of(state).error > POOR);
    // With a small residual the count of non-zeros tells the freedom, and otherwise the fit does.
    let is_exact = state.fit.prediction_error() <= 1e-7 * state.problem.power;
    let freedom = if is_exact {
        rows - Posterior::of(state).nonzeros
    } else {
        state.noise.variance * state.fit.trace
    };
    // Readings of 0 come free with a sparse H, so in a wide one only the others test the fit.
    let readings =
        || state.problem.readings.iter().filter(|reading| reading.norm_sqr() > 0.0).count() as f64;
    let is_matched =
        || state.beliefs.len() as f64 > rows && Posterior::of(state).nonzeros > readings() + 0.5;
    is_full || freedom < 0.1 * rows || (is_exact && is_matched())
}

/// Whether an alphabet's fit to y saves fewer nats than it takes to name that x. By counting, no
/// wrong x saves much more.
fn proves_nothing(matrix: &Matrix, state: &State, options: &Options, nonzeros: f64) -> bool {
    let values = options.alphabet.as_ref().map_or(1, Vec::len) as f64;
    let cost = choosing(nonzeros, state.beliefs.len() as f64) + nonzeros * values.ln();
    let saved = state.prior.family.field.exponent()
        * state.fit.rows
        * (state.problem.power / state.fit.prediction_error()).ln();
    // Alike columns make y easier to describe than its power says.
    let margin = if state.problem.is_coherent(matrix) { 1.6 } else { 1.3 };
    options.noise_model().is_additive() && saved < margin * cost
}

fn undetermined(
    matrix: &Matrix,
    state: &State,
    options: &Options,
    posterior: &Posterior,
    sets: &[CredibleSet],
) -> Option<Finding> {
    let rows = state.fit.rows;
    let Posterior { nonzeros, mut error } = *posterior;
    // On few rows, and with no sampler to tell, what passes for noise may be the rest of x.
    if state.sample.is_none()
        && options.alphabet.is_none()
        && rows < MANY_ROWS
        && matrix.cols() as f64 > rows
    {
        let known = if state.problem.noise.is_some() { 2.0 * state.noise.variance } else { 0.0 };
        error = error.max((state.fit.prediction_error() - known) / state.problem.power);
    }
    if options.alphabet.is_some()
        && error <= POOR
        && proves_nothing(matrix, state, options, nonzeros)
    {
        return Some(Concern::TooFewMeasurements.because(format!(
            "{rows:.0} measurements do not pin down x: among so many choices from the alphabet, a wrong one would fit y as well as this; take more measurements, or lower the noise"
        )));
    }
    let percent = 100.0 * error.min(1.0);
    if error <= POOR {
        // A mixture's small entries take the place of noise, and its error bars allow for that.
        let is_mixture = !state.prior.mixture().is_single() && error > 1e-4;
        // Neither signs nor an alphabet leave the estimate free to fit.
        let is_free = options.sigma2.is_none()
            && options.alphabet.is_none()
            && options.noise_model().is_additive();
        return (is_free && !is_mixture && could_fit_anything(state)).then(|| {
            Concern::TooFewMeasurements.because(format!(
                "with {nonzeros:.0} non-zeros for {rows:.0} measurements the estimate could have fitted any \
                 y, so its error bars mean nothing; x may not be sparse, or y may hold an offset that H \
                 lacks; give `sigma2` if you know it, or take more measurements"
            ))
        });
    }
    let variance = |k: &usize| state.beliefs[*k].variance;
    let in_sets: f64 = sets.iter().flat_map(|set| &set.entries).map(variance).sum();
    if in_sets > 0.5 * state.measured().map(|(k, _)| variance(&k)).sum::<f64>() {
        return Some(Concern::IndistinguishableColumns.because(format!(
            "some columns of H are so alike that only their groups are certain, and the error is about \
             {percent:.0}% of the signal's energy; `credible_sets` lists the groups; merge each, or add \
             measurements that tell its columns apart"
        )));
    }
    let message = if state.measured().all(|(_, belief)| !belief.is_active()) {
        format!(
            "no entry of x stands out from the noise in {rows:.0} measurements; check that y belongs to H, \
             take more measurements, or lower the noise"
        )
    } else {
        let advice = if state.problem.is_coherent(matrix) {
            "H's columns are alike, so add measurements that tell them apart, or lower the noise"
        } else if matrix.cols() as f64 <= rows || matrix.transform.is_some() {
            "take more measurements, or lower the noise"
        } else {
            "take more measurements, lower the noise, or name a `basis` in which x is sparser"
        };
        format!(
            "{rows:.0} measurements do not pin down x: it seems to have {nonzeros:.0} non-zeros or more, and \
             the error is about {percent:.0}% of the signal's energy; {advice}"
        )
    };
    Some(Concern::TooFewMeasurements.because(message))
}

/// For pixels under the wavelet prior. An image's mean is easy to measure, so it earns no credit.
pub(super) fn about_image(state: &State) -> Option<Finding> {
    let pixels = || state.beliefs.iter();
    let mean = weighted_mean(pixels().map(|pixel| (pixel.mean, 1.0)));
    let variance: f64 = pixels().map(|pixel| pixel.variance).sum();
    let contrast: f64 = pixels().map(|pixel| (pixel.mean - mean).norm_sqr()).sum();
    // A flat image has no contrast to be wrong about.
    let rounding = 1e-8 * pixels().map(|pixel| pixel.mean.norm_sqr()).sum::<f64>();
    let error = variance / (variance + contrast + rounding);
    (state.problem.power > 0.0 && error > POOR).then(|| {
        Concern::TooFewMeasurements.because(format!(
            "{:.0} measurements do not pin down the image: the error is about {:.0}% of its contrast; check \
             `shape` and that y belongs to H, take more measurements, or lower the noise",
            state.fit.rows,
            100.0 * error
        ))
    })
}

/// For an image whose mean adds the same to every reading, as an intercept does.
pub(super) fn about_image_mean(matrix: &Matrix, state: &State) -> Option<Finding> {
    let design = &state.problem.design;
    let has_intercept = design.columns.has_intercept;
    let of_mean = has_intercept.then(|| matrix.operator.apply(&|_| Complex64::ONE))?;
    let level = design.mean(&of_mean);
    let scatter: Vec<Complex64> = of_mean.iter().map(|z| (z - level).norm_sqr().into()).collect();
    (design.mean(&scatter).re < 1e-8 * level.norm_sqr()).then(|| {
        let message = "every row sees the image's mean alike, so that mean cannot be told from the intercept; take the offset out of y, and leave `intercept` out";
        Concern::IndistinguishableColumns.because(message).suggest("intercept", Suggested::LeftOut)
    })
}

/// For a support with less evidence than a dense x has.
pub(super) fn could_be_chance(state: &State) -> Finding {
    let rows = state.fit.rows;
    let nonzeros = Posterior::of(state).nonzeros;
    Concern::TooFewMeasurements.because(format!(
        "{rows:.0} measurements do not pin down x: among the many supports of {nonzeros:.0} non-zeros, a wrong \
         one could fit y as well as this, so the error bars may be far too narrow; take more measurements, or lower the noise"
    ))
}

/// How far the residual may be from the noise that is assumed. A factor of two does an answer
/// little harm, and their ratio scatters by √(2/freedom).
fn slack(state: &State) -> f64 {
    2.0 * (6.0 / (state.noise.variance * state.fit.trace).max(1.0).sqrt()).exp()
}

/// Whether the sampler found no sound support under the given σ², and a better one under a larger.
fn has_left_given_noise(state: &State) -> bool {
    state.sample.as_ref().is_some_and(|sample| sample.has_free_noise)
        && state.problem.noise.is_some()
}

fn overdispersed(state: &State, is_determined: bool) -> Option<Finding> {
    let ratio = state.fit.noise_ratio() * state.noise.variance / state.problem.noise?;
    (is_determined && ratio > slack(state)).then(|| {
        let message = format!("the readings scatter {ratio:.0} times as much as counts do, so they may have a gain or other noise; divide y by the gain, or set `noise` to `gaussian`");
        Concern::ModelMismatch.because(message).suggest("noise", Suggested::Name("gaussian"))
    })
}

/// `is_determined` says that nothing else is wrong with the posterior.
fn noise_mismatch(
    state: &State,
    options: &Options,
    given: f64,
    is_determined: bool,
) -> Option<Finding> {
    let noise = state.noise.variance;
    let ratio = state.fit.noise_ratio();
    let slack = slack(state);
    let is_as_given = state.problem.restore_noise(noise) <= 2.0 * given;
    // The paper's rule overstates its own variances, so a small residual says nothing there.
    let is_too_large = ratio * slack < 1.0 && is_as_given && !options.algorithm.is_papers();
    let is_exact = state.fit.prediction_error() <= 1e-7 * state.problem.power;
    let seen = if ratio > slack || is_too_large || (is_determined && has_left_given_noise(state)) {
        format!(
            "the residual points to a noise variance near {:.2e}",
            state.problem.restore_noise(ratio * noise)
        )
    } else if is_determined && !is_exact && could_fit_anything(state) {
        "the estimate fits y too closely to predict it".into()
    } else {
        return None;
    };
    let message =
        format!("{seen}, and `sigma2` is {given:e}; leave `sigma2` out to have it learned");
    Some(Concern::NoiseMismatch.because(message).suggest("sigma2", Suggested::LeftOut))
}

/// The largest entries of a dense x, or enough wrong ones, can pass for a sparse fit.
fn lambda_mismatch(state: &State, options: &Options, posterior: &Posterior) -> Option<Finding> {
    let rows = state.fit.rows;
    let nonzeros = posterior.nonzeros;
    let allowed = state.prior.mixture().lambda * state.beliefs.len() as f64;
    // A fit to within 23 dB vouches for more entries than a loose one.
    let is_close = state.fit.prediction_error() <= 0.005 * state.problem.power;
    let most = if is_close {
        (0.5 * rows).max(2.0 * allowed + 4.0)
    } else {
        (0.2 * rows).max(1.5 * allowed + 1.0)
    };
    (nonzeros > most).then(|| {
        let mut squares: Vec<_> = state.measured().map(|(_, belief)| belief.second_moment()).collect();
        squares.sort_by(|a, b| b.total_cmp(a));
        let of_excess: f64 = squares.iter().skip((2.0 * allowed).ceil() as usize).sum();
        if options.sigma2.is_some() && of_excess < 0.01 * squares.iter().sum::<f64>() {
            let message = "the estimate needs many tiny entries to fit y as closely as `sigma2` asks; leave `sigma2` out to have it learned";
            return Concern::NoiseMismatch.because(message).suggest("sigma2", Suggested::LeftOut);
        }
        let message = format!(
            "the estimate has {nonzeros:.0} non-zeros for {rows:.0} measurements, where `lambda` allows about \
             {allowed:.0}; leave `lambda` out to have it learned, or take more measurements"
        );
        Concern::LambdaMismatch.because(message).suggest("lambda", Suggested::LeftOut)
    })
}

/// For an answer whose algorithm assumed more of H than holds. `seen` says how that showed.
pub(super) fn unsuited(seen: &str, matrix: &Matrix, options: &Options) -> Finding {
    let concern = Concern::CorrelatedColumns;
    if options.algorithm == Algorithm::Auto && matrix.layout.implicit.is_some() {
        return concern.because(format!(
            "{seen}; cut the signal into smaller pieces, which `auto` can search exactly, or for a picture set `basis` to `wavelet`"
        ));
    }
    if options.algorithm == Algorithm::Auto {
        return concern.because(format!(
            "{seen}; allow the iterations and the memory for `auto` to try another"
        ));
    }
    concern
        .because(format!("{seen}; use the algorithm `auto`"))
        .suggest("algorithm", Suggested::Name("auto"))
}

/// For an H that never touches much of x, as when a signal is sampled and no basis is named.
pub(super) fn about_empty_columns(matrix: &Matrix) -> Option<Finding> {
    let empty = matrix.profile.energies.columns.iter().filter(|&&energy| energy == 0.0).count();
    (empty as f64 > POOR * matrix.cols() as f64 && empty > 1 && empty < matrix.cols()).then(|| {
        let seen = format!("{empty} columns of H are all zero, so those entries of x are not measured and get the prior");
        if matrix.transform.is_some() {
            return Concern::TooFewMeasurements.because(format!("{seen}; take more measurements, or name another `basis`"));
        }
        let message = format!("{seen}; if H picks samples of a signal, name a `basis` in which it is sparse");
        Concern::TooFewMeasurements.because(message).suggest("basis", Suggested::Name("dct"))
    })
}

/// Columns that are the same, where that matters to this answer.
pub(super) fn about_duplicate_columns(matrix: &Matrix, state: &State) -> Option<Finding> {
    // Five equal columns that share one non-zero still reach this.
    let matters = |k: usize| state.beliefs[k].probability > 0.2;
    // With no entries each pair costs products, so only the strongest entry is looked at.
    let strongest =
        || state.measured().max_by(|a, b| a.1.second_moment().total_cmp(&b.1.second_moment()));
    let found: Vec<_> = match matrix.layout.implicit {
        Some(_) => strongest().and_then(|(k, _)| matrix.duplicate_of(k)).into_iter().collect(),
        None => matrix.duplicate_columns().into(),
    };
    let mut pairs = found.iter().filter(|&&(a, b)| matters(a) || matters(b));
    let (a, b) = pairs.next()?;
    let others = match pairs.count() {
        0 => String::new(),
        count => format!(", as are {count} more pairs"),
    };
    Some(Concern::IndistinguishableColumns.because(format!(
        "columns {a} and {b} of H (from 0) are multiples of each other, or nearly{others}, so \
         only their combined effect is known; merge them, add a measurement that tells them \
         apart, or scale down any row that dwarfs the rest"
    )))
}
