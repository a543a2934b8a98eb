//! Fit: the residual's mean square over the noise variance. A posterior mean leaves 1 or less.

use super::outcome::Outcome;
use super::posterior::{Posterior, ROUNDING};
use super::{outliers, tones};
use crate::solver::concern::{Concern, Finding};
use crate::solver::levels::WIDE;
use crate::solver::state::Fitted;
use num_complex::Complex64;

/// The fit fails from this ratio, and from more where few rows leave it to chance.
const TOO_LARGE: f64 = 3.0;

/// Each row's residual over its noise's deviation. `None` for a row that is left out or discarded.
pub(crate) type Standardised = Vec<Option<Complex64>>;

pub(crate) fn standardised(posterior: &Posterior<'_>, fitted: &Fitted) -> Standardised {
    let floor = ROUNDING * posterior.state.problem.reference_power;
    let residuals = posterior.state.residuals(posterior.matrix, fitted).into_iter();
    residuals
        .map(|row| row.variance.is_finite().then(|| row.mean / (row.variance + floor).sqrt()))
        .collect()
}

/// `y` is as the caller gave it.
pub(crate) fn check(
    posterior: &Posterior<'_>,
    residuals: &Standardised,
    y: &[Complex64],
) -> Outcome {
    let count = residuals.iter().flatten().count() as f64;
    if posterior.is_vacuous() || count == 0.0 {
        return Outcome::Skipped("y or H is all zero");
    }
    let value = residuals.iter().flatten().map(Complex64::norm_sqr).sum::<f64>() / count;
    if let Some((share, failure)) = outliers::check(posterior, y) {
        let claimed = posterior.summary().relative_error.max(f64::MIN_POSITIVE);
        // An error of this share of x's energy is this multiple of the part that was found.
        let understatement = (share / (1.0 - share).max(1e-6) / claimed).min(1e30);
        return Outcome::Measured { value, understatement, failure: Some(failure) };
    }
    let may_hide_tones =
        posterior.state.tones.is_some() && posterior.summary().relative_error > WIDE;
    if let Some(failure) = may_hide_tones.then(|| tones::outlier(residuals)).flatten() {
        return Outcome::Measured { value, understatement: 1.0, failure: Some(failure) };
    }
    if value <= TOO_LARGE * (4.0 / count.sqrt()).exp() {
        return Outcome::passed(value);
    }
    Outcome::Measured { value, understatement: value, failure: Some(too_large(posterior, value)) }
}

fn too_large(Posterior { matrix, .. }: &Posterior<'_>, ratio: f64) -> Finding {
    let unseen = matrix.profile.energies.columns.iter().filter(|&&energy| energy == 0.0).count();
    let has_coils = matrix.sampling.as_ref().is_some_and(|sampling| sampling.shapes.coils > 1);
    let cause = if has_coils && unseen > 0 {
        format!("`coils` is 0 in {unseen} pixels, so check that the object lies outside them")
    } else {
        "check that H describes how y was measured, and look for outliers or rows with more noise than the rest".into()
    };
    let ratio = if ratio < 1e6 { format!("{ratio:.0}") } else { format!("{ratio:.0e}") };
    Concern::PoorFit.because(format!(
        "the estimate does not fit y: the residual has {ratio} times the variance of the noise; {cause}"
    ))
}
