//! Whether the measurements pin x down, by the posterior's own account.

use super::posterior::{Posterior, choosing};
use super::tones;
use crate::solver::concern::{Concern, Finding};
use crate::solver::levels::{MANY_ROWS, POOR};
use crate::solver::result::CredibleSet;
use crate::value::weighted_mean;

/// An answer is of use for prediction from this R².
const PREDICTS: f64 = 0.05;

/// `understatement` is the factor by which the other checks found its error too small.
pub(crate) fn check(
    posterior: &Posterior<'_>,
    sets: &[CredibleSet],
    understatement: f64,
) -> Option<Finding> {
    if posterior.state.fit.rows == 0.0 {
        let is_zero = posterior.matrix.profile.energies.columns.iter().all(|&own| own == 0.0);
        return Some(Concern::TooFewMeasurements.because(if is_zero {
            "every entry of H is zero, so y says nothing about x; check H"
        } else {
            "nothing of H is left in the rows that are read, once any intercept and covariates are fitted, so y says nothing about x; check H"
        }));
    }
    if posterior.is_vacuous() {
        None
    } else if let Some(found) = &posterior.state.tones {
        tones::determinacy(posterior, found, understatement)
    } else if posterior.has_support() {
        of_support(posterior, sets, understatement)
    } else {
        of_image(posterior, understatement)
    }
}

/// Whether an alphabet's gain in log-likelihood is below the log of the number of candidates. By
/// counting, no wrong x gains much more.
fn proves_nothing(
    &Posterior { matrix, state, options, .. }: &Posterior<'_>,
    nonzeros: f64,
) -> bool {
    let values = options.alphabet.as_ref().map_or(1, Vec::len) as f64;
    let cost = choosing(nonzeros, state.beliefs.len() as f64) + nonzeros * values.ln();
    let saved = state.prior.family.field.exponent()
        * state.fit.rows
        * (state.problem.power / state.fit.prediction_error()).ln();
    // Correlated columns make y easier to describe than its power says.
    let margin = if state.problem.is_correlated(matrix) { 1.6 } else { 1.3 };
    options.likelihood().is_additive && saved < margin * cost
}

fn of_support(
    posterior: &Posterior<'_>,
    sets: &[CredibleSet],
    understatement: f64,
) -> Option<Finding> {
    let Posterior { matrix, state, options, sample, .. } = *posterior;
    let rows = state.fit.rows;
    let summary = posterior.summary();
    let nonzeros = summary.nonzeros;
    // On few rows a correction is too rough to warn by, and so is a small share of error.
    let (factor, of_sets) =
        if rows < MANY_ROWS { (1.0, POOR) } else { (understatement, POOR / 2.0) };
    let mut error = summary.corrected_error(factor);
    let is_discrete = options.slab().is_discrete;
    // On few rows, and with no sampler to tell, what passes for noise may be the rest of x.
    if sample.is_none() && !is_discrete && rows < MANY_ROWS && matrix.cols() as f64 > rows {
        let known = if state.problem.noise.is_some() { 2.0 * state.noise.variance } else { 0.0 };
        error = error.max((state.fit.prediction_error() - known) / state.problem.power);
    }
    if is_discrete && error <= POOR && proves_nothing(posterior, nonzeros) {
        return Some(Concern::TooFewMeasurements.because(format!(
            "{rows:.0} measurements do not pin down x: among so many choices from the alphabet, a wrong one would fit y as well as this; take more measurements, or lower the noise"
        )));
    }
    let percent = 100.0 * error.min(1.0);
    let variance = |k: &usize| state.beliefs[*k].variance;
    let in_sets: f64 = sets.iter().flat_map(|set| &set.entries).map(variance).sum();
    // Sets say exactly what is open, so they are worth a warning sooner.
    if error > of_sets && in_sets > 0.5 * state.measured().map(|(k, _)| variance(&k)).sum::<f64>() {
        return Some(Concern::IndistinguishableColumns.because(format!(
            "some columns of H are so correlated that only their groups are certain, and the error is about \
             {percent:.0}% of the signal's energy; `credible_sets` lists the groups; merge each, or add \
             measurements that tell its columns apart"
        )));
    }
    if error <= POOR {
        // A mixture's small entries take the place of noise, and its error bars allow for that.
        let is_mixture =
            (posterior.has_background() || !state.prior.mixture().is_single()) && error > 1e-4;
        // Neither signs nor an alphabet leave the estimate free to fit.
        let is_free = options.sigma2.is_none() && !is_discrete && options.likelihood().is_additive;
        return (is_free && !is_mixture && posterior.could_fit_anything()).then(|| {
            Concern::TooFewMeasurements.because(format!(
                "with {nonzeros:.0} non-zeros for {rows:.0} measurements the estimate could have fitted any \
                 y, so its error bars mean nothing; x may not be sparse, or y may hold an offset that H \
                 lacks; give `sigma2` if you know it, or take more measurements"
            ))
        });
    }
    let noise = options.likelihood();
    let explained = if noise.has_classes {
        1.0 - posterior.error_of_readings() / variance_of_classes(posterior)
    } else {
        1.0 - state.fit.prediction_error() / state.problem.power
    };
    // Chance gives an R² of about 1/√M.
    let predicts =
        (noise.is_additive || noise.has_classes) && explained > PREDICTS.max(rows.sqrt().recip());
    let is_empty = state.measured().all(|(_, belief)| !belief.is_active());
    // The R² of classes counts what the covariates predict.
    let predicts = predicts && !(is_empty && noise.has_classes && options.covariates.is_some());
    let message = if predicts && (is_empty || posterior.has_background()) {
        format!(
            "`x_mean` predicts y well, with an R² of about {explained:.2} on new rows, but {rows:.0} measurements do \
             not determine the entries of x: many small effects add up, and `x_hat` leaves them out; use `x_mean` \
             to predict, and take more measurements to tell which entries matter"
        )
    } else if is_empty {
        format!(
            "no entry of x stands out from the noise in {rows:.0} measurements; check that y belongs to H, \
             take more measurements, or lower the noise"
        )
    } else {
        let advice = if state.problem.is_correlated(matrix) {
            "H's columns are correlated, so add measurements that tell them apart, or lower the noise"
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

/// In the units of [`Posterior::error_of_readings`].
fn variance_of_classes(Posterior { state, .. }: &Posterior<'_>) -> f64 {
    let problem = &state.problem;
    let share = problem.design.mean(&problem.readings).re * problem.units.y;
    let weights = state.noise.cavities().map(|(m, _)| (problem.design.weight(m).into(), 1.0));
    share * (1.0 - share) * problem.design.weight_unit * weighted_mean(weights).re
}

/// An image's mean is easy to measure, so it earns no credit.
fn of_image(&Posterior { state, .. }: &Posterior<'_>, understatement: f64) -> Option<Finding> {
    let pixels = || state.beliefs.iter();
    let mean = weighted_mean(pixels().map(|pixel| (pixel.mean, 1.0)));
    let variance = understatement * pixels().map(|pixel| pixel.variance).sum::<f64>();
    let contrast: f64 = pixels().map(|pixel| (pixel.mean - mean).norm_sqr()).sum();
    // A flat image has no contrast to be wrong about.
    let rounding = 1e-8 * pixels().map(|pixel| pixel.mean.norm_sqr()).sum::<f64>();
    let error = variance / (variance + contrast + rounding);
    (error > POOR).then(|| {
        Concern::TooFewMeasurements.because(format!(
            "{:.0} measurements do not pin down the image: the error is about {:.0}% of its contrast; check \
             `shape` and that y belongs to H, take more measurements, or lower the noise",
            state.fit.rows,
            100.0 * error
        ))
    })
}
