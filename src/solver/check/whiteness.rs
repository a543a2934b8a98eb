//! Whiteness: the residual's correlation between neighbouring rows.
//!
//! Correlated residuals harm an estimate only as far as H's neighbouring rows are correlated too.
//! With both first-order autoregressive, its variance grows by (1 + ρ·ρ_H)/(1 − ρ·ρ_H). A fit makes
//! its own residual correlate against H's rows, and that gives a factor below 1.

use super::drift;
use super::fit::Standardised;
use super::outcome::Outcome;
use super::posterior::Posterior;
use crate::matrix::implicit::Sampling;
use crate::matrix::probe::signs;
use crate::solver::concern::{Concern, Finding};
use crate::solver::levels::{FEWEST_ROWS, SIGNIFICANT, WIDE};
use crate::solver::state::Fitted;
use crate::{ConvolutionMode, OperatorKind};
use num_complex::Complex64;

/// The check fails from this factor on the variance.
const HARMFUL: f64 = 1.5;
/// The standard errors from which a matrix's residuals count as correlated. A fit takes up much of the
/// correlation in a short series, and a false alarm matters only where H's rows are correlated too.
const OF_SERIES: f64 = 2.0;
/// From this correlation, half of the noise is predictable from the row before.
const PREDICTABLE: f64 = 0.7;
/// A standardised residual whose mean square is below this is rounding.
const ROUNDING: f64 = 1e-2;

/// `all` are the residuals of the vectors that have one support, and the `posterior` is the first's.
pub(crate) fn check(posterior: &Posterior<'_>, all: &[Standardised], fitted: &Fitted) -> Outcome {
    if posterior.options.likelihood().has_classes {
        return Outcome::Skipped(
            "a residual has the sign of its class, and tables are often sorted by class",
        );
    }
    let residuals = &all[0];
    let axes = posterior.matrix.neighbouring_rows();
    let measure = |pairs| Some((pairs, correlation(pairs, all)?));
    let measured: Vec<_> = axes.iter().map(Vec::as_slice).filter_map(measure).collect();
    if posterior.is_vacuous() || measured.is_empty() {
        return Outcome::Skipped("too few readings have a neighbour");
    }
    let rows = residuals.iter().flatten();
    if posterior.is_exact()
        && rows.clone().map(Complex64::norm_sqr).sum::<f64>() < ROUNDING * rows.count() as f64
    {
        return Outcome::Skipped("y is fitted to rounding, which leaves no residual");
    }
    let signed = |own: Complex64| own.norm().copysign(own.re);
    let strongest = measured
        .iter()
        .map(|(_, (own, _))| signed(*own))
        .max_by(|a, b| a.abs().total_cmp(&b.abs()));
    let value = strongest.unwrap_or(0.0);
    if let Some((understatement, failure)) = drift::check(posterior, residuals) {
        return Outcome::Measured { value, understatement, failure: Some(failure) };
    }
    let least = if posterior.matrix.sampling.is_some() { SIGNIFICANT } else { OF_SERIES };
    let is_significant =
        |&&(_, (own, count)): &&(_, (Complex64, f64))| own.norm() * count.sqrt() > least;
    let significant: Vec<_> = measured.iter().filter(is_significant).collect();
    if significant.is_empty() {
        return Outcome::passed(value);
    }
    let errors = typical_error(posterior, fitted).into_iter().zip(residuals);
    let errors = [Vec::from_iter(errors.map(|(error, row)| row.map(|_| error)))];
    let inflation = |&&(pairs, (own, _)): &&(&[[u32; 2]], (Complex64, f64))| {
        let of_rows = correlation(pairs, &errors).map_or(Complex64::ZERO, |(own, _)| own);
        let product = (own * of_rows.conj()).re.min(0.99);
        (1.0 + product) / (1.0 - product)
    };
    let understatement = significant.iter().map(inflation).fold(1.0, f64::max);
    // Noise that its neighbours predict could be taken out, whatever H is. A fit through a smooth
    // operator leaves a residual that alternates by itself.
    let predictable = if posterior.matrix.sampling.is_some() { value } else { value.abs() };
    let is_avoidable = predictable > PREDICTABLE
        && posterior.summary().relative_error > WIDE
        && !is_sorted(posterior);
    let failure = (understatement > HARMFUL || is_avoidable).then(|| structured(posterior, value));
    Outcome::Measured { value, understatement, failure }
}

/// The correlation of the second of each pair with the first, and the count of pairs that have both.
fn correlation(pairs: &[[u32; 2]], vectors: &[Standardised]) -> Option<(Complex64, f64)> {
    let both = || {
        vectors.iter().flat_map(|values| {
            pairs.iter().filter_map(|&[a, b]| values[a as usize].zip(values[b as usize]))
        })
    };
    let count = both().count();
    let mean = both().map(|(a, b)| a + b).sum::<Complex64>() / (2 * count) as f64;
    let (mut across, mut power) = (Complex64::ZERO, 0.0);
    for (a, b) in both().map(|(a, b)| (a - mean, b - mean)) {
        across += a.conj() * b;
        power += 0.5 * (a.norm_sqr() + b.norm_sqr());
    }
    (count >= FEWEST_ROWS && power > 0.0).then(|| (across / power, count as f64))
}

/// Whether the rows are in the order of y, which correlates any residual.
pub(crate) fn is_sorted(Posterior { state, .. }: &Posterior<'_>) -> bool {
    let problem = &state.problem;
    let readings = || {
        (0..problem.readings.len())
            .filter(|&m| problem.design.weight(m) > 0.0)
            .map(|m| problem.readings[m].re)
    };
    readings().is_sorted() || readings().rev().is_sorted()
}

/// What H makes of an error that the posterior allows. An image's errors are as smooth as it is.
fn typical_error(posterior: &Posterior<'_>, fitted: &Fitted) -> Vec<Complex64> {
    let Posterior { matrix, state, .. } = *posterior;
    let is_spectrum = matrix.sampling.as_ref().is_some_and(|own| own.is_spectrum());
    if !posterior.has_support() && !is_spectrum {
        return fitted.rows.clone();
    }
    let signs = signs(matrix.cols(), 20);
    let deviation =
        |k: usize| if posterior.has_support() { state.beliefs[k].variance.sqrt() } else { 1.0 };
    state.problem.design.columns.predict(matrix, &|k| (signs[k] * deviation(k)).into())
}

fn structured(Posterior { matrix, .. }: &Posterior<'_>, correlation: f64) -> Finding {
    let has_frame = |own: &Sampling| {
        own.kind == OperatorKind::Convolution
            && own.mode != ConvolutionMode::Full
            && own.shapes.output.long_axes().count() > 1
    };
    let cause = match matrix.sampling.as_deref() {
        Some(sampling) if has_frame(sampling) => {
            "the scene may go on beyond the frame, which `mode` does not allow for, so pad y on every side and give a `mask` that is 0 there; or else the kernel is not the one that blurred it"
        }
        Some(_) => {
            "the operator may not be the one that measured y, or the baseline may drift; check the operator, and give any drift as `covariates`"
        }
        None => {
            "the noise may be serially correlated, or y may hold a drift that H lacks; give a drift as `covariates`, or set `noise` to `correlated`"
        }
    };
    Concern::StructuredResidual.because(format!(
        "neighbouring residuals are correlated {correlation:.2}, so y holds more than H·x and white noise, and the estimate may have fitted some of that; {cause}"
    ))
}
