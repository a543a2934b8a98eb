//! Whether signal was discarded as outliers, or an outlier fitted as signal. The residual of the rows
//! that were kept cannot tell.

use super::posterior::Posterior;
use crate::solver::concern::{Concern, Finding};
use crate::solver::levels::{POOR, SIGNIFICANT};
use crate::value::quantile;
use num_complex::Complex64;

/// No Gaussian reading has this many times its neighbours' power.
pub(crate) const PEAK: f64 = 200.0;
/// One that is this near to the outliers in power, and this far above its neighbours, is like them.
const AS_LARGE: f64 = 0.25;
const ABOVE: f64 = 5.0;
/// True outliers leave the other rows predicted to within this share of their power.
const EXPLAINED: f64 = 0.05;
/// With more than this share of a signal's samples discarded, the rest were chosen for fitting well.
const MOST: f64 = 0.3;

/// The share of y's energy that seems to have been misjudged, if that is much.
pub(super) fn check(posterior: &Posterior<'_>, y: &[Complex64]) -> Option<(f64, Finding)> {
    let Posterior { matrix, state, .. } = *posterior;
    let outliers = state.outliers();
    if outliers.is_empty() {
        return None;
    }
    let mut is_outlier = vec![false; y.len()];
    outliers.iter().for_each(|&m| is_outlier[m] = true);
    let baseline = state.problem.baseline();
    let level = |m: usize| baseline[m] * state.problem.units.y;
    let is_read = |m: usize| is_outlier[m] || state.problem.design.weight(m) > 0.0;
    let squares: Vec<_> = (0..y.len())
        .map(|m| if is_read(m) { (y[m] - level(m)).norm_sqr() } else { f64::NAN })
        .collect();
    let others = || (0..y.len()).filter(|&m| is_read(m) && !is_outlier[m]);
    let of_others: f64 = others().map(|m| squares[m]).sum();

    // A tall H cannot make just any y, and a code such as −9999 is no signal.
    let may_be_signal =
        matrix.cols() >= matrix.rows() && outliers.iter().any(|&m| y[m] != y[outliers[0]]);
    let has_basis = matrix.layout.is_image || matrix.transform.is_some();
    let (suspects, how) =
        match matrix.sampling.as_deref().filter(|own| has_basis && own.is_spectrum()) {
            Some(sampling) => {
                let around = sampling.surroundings(&squares, 0.0);
                let typical = quantile(outliers.iter().map(|&m| squares[m]).collect(), 0.5)?;
                let is_like_them = |&m: &usize| {
                    squares[m] > (AS_LARGE * typical).max(ABOVE * around[m])
                        && squares[m] < typical / AS_LARGE
                        && sampling.output(m) != sampling.origin()
                };
                if let Some(found) =
                    overlooked(others().filter(is_like_them).collect(), &squares, of_others)
                {
                    return Some(found);
                }
                let blends_in = |&m: &usize| {
                    sampling.output(m) == sampling.origin()
                        || (around[m].is_finite() && squares[m] < PEAK * around[m])
                };
                (
                    outliers.iter().copied().filter(blends_in).collect(),
                    "are no larger than the spectrum around them",
                )
            }
            None if !may_be_signal => return None,
            None if has_basis
                && outliers.len() as f64 > MOST * (outliers.len() + others().count()) as f64 =>
            {
                (outliers.clone(), "are too many to be faults")
            }
            None => {
                let power = of_others / others().count() as f64;
                let is_explained = posterior.left_out_error() < EXPLAINED * power;
                (
                    if is_explained { Vec::new() } else { in_runs(posterior, &is_outlier) },
                    "come in runs, as the events of a signal do",
                )
            }
        };
    let lost: f64 = suspects.iter().map(|&m| squares[m]).sum();
    let share = lost / (lost + of_others);
    (share > POOR).then(|| {
        let message = format!(
            "{} of the readings that were discarded as outliers {how}, and hold {:.0}% of the energy; if they \
             are signal, set `noise` to `gaussian`, and give any true outliers `weights` of 0",
            suspects.len(),
            100.0 * share
        );
        (share, Concern::PoorFit.because(message))
    })
}

/// For kept `rows` that look like the outliers, among kept rows of this `energy`.
fn overlooked(rows: Vec<usize>, squares: &[f64], energy: f64) -> Option<(f64, Finding)> {
    let share = rows.iter().map(|&m| squares[m]).sum::<f64>() / energy;
    (share > POOR).then(|| {
        let message = format!(
            "the readings {rows:?} are as large as the outliers, but lie where the image is strong, and were \
             fitted as part of it; if they are outliers too, give them `weights` of 0"
        );
        (share, Concern::PoorFit.because(message))
    })
}

/// The outliers that lie beside another, unless chance would put as many there.
fn in_runs(posterior: &Posterior<'_>, is_outlier: &[bool]) -> Vec<usize> {
    let pairs = posterior.matrix.neighbouring_rows().concat();
    let rate = is_outlier.iter().filter(|&&own| own).count() as f64 / is_outlier.len() as f64;
    let by_chance = rate * rate * pairs.len() as f64;
    let both = pairs.iter().filter(|pair| pair.iter().all(|&m| is_outlier[m as usize]));
    let mut rows: Vec<_> = both.flatten().map(|&m| m as usize).collect();
    if rows.len() as f64 / 2.0 <= by_chance + SIGNIFICANT * (by_chance + 1.0).sqrt() * (1.0 - rate)
    {
        return Vec::new();
    }
    rows.sort_unstable();
    rows.dedup();
    rows
}
