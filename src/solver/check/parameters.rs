//! Whether the posterior bears out the noise and the prior probabilities that the request gave.

use super::posterior::Posterior;
use crate::solver::concern::{Concern, Finding};
use crate::solver::levels::DECISIVE;
use crate::solver::result::Suggested;
use crate::solver::state::State;
use crate::value::energy;

/// `is_determined` says that nothing else is wrong with the posterior.
pub(crate) fn check(posterior: &Posterior<'_>, is_determined: bool) -> Vec<Finding> {
    let Posterior { state, options, .. } = *posterior;
    if posterior.is_vacuous() || posterior.matrix.layout.is_image {
        return Vec::new();
    }
    let counts = (options.likelihood().has_fixed_variance && !options.likelihood().has_classes)
        .then(|| overdispersed(state, is_determined))
        .flatten();
    // With no scale in y and none given for x, σ² only sets the units.
    let is_testable = options.likelihood().determines_scale || options.fixed_slab().is_some();
    let noise = options
        .sigma2
        .filter(|_| is_testable)
        .and_then(|given| noise_mismatch(posterior, given, is_determined));
    let lambda = state.problem.lambda.and_then(|_| lambda_mismatch(posterior));
    let mut findings: Vec<_> = [counts, noise, lambda].into_iter().flatten().collect();
    findings.dedup_by_key(|finding| finding.concern);
    findings
}

/// How far the residual may be from the noise that is assumed. A factor of two does an answer
/// little harm, and their ratio scatters by √(2/freedom).
fn slack(state: &State) -> f64 {
    2.0 * (6.0 / (state.noise.variance * state.fit.trace).max(1.0).sqrt()).exp()
}

/// Whether a search found no sound answer under the given σ², and a better one under a larger.
fn has_left_given_noise(Posterior { state, sample, .. }: &Posterior<'_>) -> bool {
    let is_free = sample.is_some_and(|sample| sample.has_free_noise)
        || state.tones.as_ref().is_some_and(|tones| tones.has_free_noise);
    is_free && state.problem.noise.is_some()
}

fn overdispersed(state: &State, is_determined: bool) -> Option<Finding> {
    let ratio = state.fit.noise_ratio() * state.noise.variance / state.problem.noise?;
    (is_determined && ratio > slack(state)).then(|| {
        let message = format!("the readings scatter {ratio:.0} times as much as counts do, so they may have a gain or other noise; if they have a gain, divide y by it");
        Concern::ModelMismatch.because(message)
    })
}

fn noise_mismatch(posterior: &Posterior<'_>, given: f64, is_determined: bool) -> Option<Finding> {
    let Posterior { state, options, .. } = *posterior;
    let noise = state.noise.variance;
    let ratio = state.fit.noise_ratio();
    let slack = slack(state);
    let is_as_given = state.problem.restore_noise(noise) <= 2.0 * given;
    // The paper's rule overstates its own variances, so a small residual says nothing there.
    let is_too_large = ratio * slack < 1.0 && is_as_given && !options.algorithm.is_papers();
    let is_exact = posterior.fits_to_rounding();
    let seen =
        if ratio > slack || is_too_large || (is_determined && has_left_given_noise(posterior)) {
            format!(
                "the residual points to a noise variance near {:.2e}",
                state.problem.restore_noise(ratio * noise)
            )
        } else if is_determined && !is_exact && posterior.could_fit_anything() {
            "the estimate overfits y".into()
        } else {
            return None;
        };
    let message =
        format!("{seen}, and `sigma2` is {given:e}; leave `sigma2` out to have it learned");
    Some(Concern::NoiseMismatch.because(message).suggest("sigma2", Suggested::LeftOut))
}

/// The largest entries of a dense x, or enough wrong ones, can pass for a sparse fit.
fn lambda_mismatch(posterior: &Posterior<'_>) -> Option<Finding> {
    let Posterior { state, options, .. } = *posterior;
    let rows = state.fit.rows;
    let nonzeros = posterior.summary().nonzeros;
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
        let field = if options.lambda.is_some() { "lambda" } else { "support_prior" };
        let message = format!(
            "the estimate has {nonzeros:.0} non-zeros for {rows:.0} measurements, where `{field}` allows about \
             {allowed:.0}; leave `{field}` out to have it learned, or take more measurements"
        );
        Concern::LambdaMismatch.because(message).suggest(field, Suggested::LeftOut)
    })
}

/// For an entry that `support_prior` rules out, and whose column explains much of the residual.
pub(crate) fn ruled_out_entry(posterior: &Posterior<'_>) -> Option<Finding> {
    let Posterior { matrix, state, .. } = *posterior;
    let problem = &state.problem;
    let given = problem.support_prior.as_ref().filter(|_| state.noise.is_gaussian())?;
    let h = problem.matrix(matrix);
    let energies = &h.profile.energies.columns;
    let columns =
        Vec::from_iter((0..h.cols()).filter(|&k| given.rules_out(k) && energies[k] > 0.0));
    if columns.is_empty() || posterior.is_vacuous() || posterior.is_exact() {
        return None;
    }
    let residual = h.residual(&problem.y, &|k| state.beliefs[k].mean);
    let pulls = h.operator.adjoint_at(&residual, &|k| given.rules_out(k));
    let explained = |k: &usize| pulls[*k].norm_sqr() / energies[*k];
    let k = columns.iter().copied().max_by(|a, b| explained(a).total_cmp(&explained(b)))?;
    let left = (energy(&residual) - explained(&k)).max(f64::MIN_POSITIVE);
    let freedom = (state.noise.variance * state.fit.trace - 1.0).max(0.0);
    let gain = state.prior.family.field.exponent() * freedom * (explained(&k) / left).ln_1p();
    (gain > (columns.len() as f64).ln() + DECISIVE).then(|| {
        let message = format!(
            "`support_prior` is 0 at [{k}], but that column explains much of what the estimate leaves of y; \
             give such entries a small probability in place of 0"
        );
        Concern::ModelMismatch.because(message)
    })
}
