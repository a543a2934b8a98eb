//! What only an answer made of tones can get wrong.

use super::outcome::Outcome;
use super::posterior::Posterior;
use crate::solver::concern::{Concern, Finding};
use crate::solver::levels::{DECISIVE, FEWEST_ROWS, POOR};
use crate::solver::state::{State, Tones};
use num_complex::Complex64;

/// Whether other tones have as much evidence. The value is the share of the variance that they make.
pub(super) fn evidence(state: &State, tones: &Tones) -> Outcome {
    let variance: f64 = state.beliefs.iter().map(|belief| belief.variance).sum();
    let failure = if let Some((place, other)) = &tones.alias {
        let own = &tones.found[*place].frequency;
        Some(Concern::IndistinguishableColumns.because(format!(
            "the tone at {own:.4?} cycles a sample would give nearly the same y at {other:.4?}, so it may be an \
             alias; sample at irregular places, or add measurements that tell the two apart"
        )))
    } else {
        tones.is_full.then(|| {
            Concern::ModelMismatch.because(format!(
                "more tones stand out from the noise than the {} that could be fitted, and the rest count as noise; \
                 cut the signal into shorter pieces, or set `basis` to `fourier`",
                tones.found.len()
            ))
        })
    };
    let value = tones.alias_variance / variance.max(f64::MIN_POSITIVE);
    Outcome::Measured { value, understatement: 1.0, failure }
}

/// For a reading that is much of the `residuals` by itself. Tones have no robust model to try, and
/// the noise that it adds hides the weaker ones.
pub(super) fn outlier(residuals: &[Option<Complex64>]) -> Option<Finding> {
    let squares =
        || residuals.iter().enumerate().filter_map(|(m, own)| Some((m, (*own)?.norm_sqr())));
    let (row, largest) = squares().max_by(|a, b| a.1.total_cmp(&b.1))?;
    let (count, all) = (squares().count() as f64, squares().map(|own| own.1).sum::<f64>());
    // Real noise has the heavier tail: half of its square is exponential.
    let by_chance = 2.0 * (count.ln() + 2.0 * DECISIVE) * (all - largest) / (count - 1.0);
    (count >= FEWEST_ROWS as f64 && largest > by_chance.max(POOR * all).max(1.0)).then(|| {
        Concern::PoorFit.because(format!(
            "reading [{row}] lies far from the tones, and makes the noise seem larger than it is; if it is an outlier, give it `weights` of 0"
        ))
    })
}

/// `understatement` is the factor by which the other checks found its error too small.
pub(super) fn determinacy(
    posterior: &Posterior<'_>,
    tones: &Tones,
    understatement: f64,
) -> Option<Finding> {
    let rows = posterior.state.fit.rows;
    let error = posterior.summary().corrected_error(understatement);
    let message = if tones.found.is_empty() {
        format!(
            "no tone stands out from the noise in {rows:.0} measurements; check `shape` and that y belongs to H, \
             take more measurements, or lower the noise"
        )
    } else if error > POOR && tones.alias.is_none() {
        format!(
            "{rows:.0} measurements do not pin down the signal: it seems to have {} tones or more, and the error is \
             about {:.0}% of its energy; take more measurements, spread them over the whole signal and all its frequencies, or lower the noise",
            tones.found.len(),
            100.0 * error
        )
    } else {
        return None;
    };
    Some(Concern::TooFewMeasurements.because(message))
}
