//! Stability: how far the estimate moves when it is found again without a tenth of the rows.
//!
//! If the posterior is right, the squared move is a small part of its variance. Any error that it does
//! not know of moves with the rows too, and in about the same proportion.

use super::outcome::Outcome;
use super::posterior::Posterior;
use super::tail;
use crate::Algorithm;
use crate::solver::concern::Concern;
use crate::solver::state::State;
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use std::collections::{BTreeMap, BTreeSet};

const LEFT_OUT: f64 = 0.1;
/// No other row predicts this share of a picture's spectrum, the strongest, so it is never left out.
const STRONG: f64 = 0.2;
/// An entry whose column keeps less than this share of its energy is expected to move.
const STILL_SEEN: f64 = 0.5;
/// A right posterior's squared move stays below this share of its variance.
const USUAL_MOVE: f64 = 0.25;
/// The real error was about this many times the squared move, on problems of working size and on
/// scans.
const ERROR_PER_MOVE: f64 = 3.0;
/// An error that grows by more than this factor has crossed the phase transition.
const COLLAPSE: f64 = 10.0;
/// The check fails where the error is this many times what was claimed, and then this share of x's
/// energy. A smaller error needs correcting, but no warning.
const FAILS: [(f64, f64); 2] = [(3.0, 0.05), (10.0, 0.02)];
/// With this standard error, a second solve could well move a probability by a half.
const UNCERTAIN: f64 = 0.2;

/// Which rows to solve with again, or `None` if there are too few. All vectors have one design.
pub(crate) fn kept_rows(posterior: &Posterior<'_>) -> Option<Vec<bool>> {
    let Posterior { matrix, state, .. } = *posterior;
    let problem = &state.problem;
    let groups = matrix.row_groups();
    let counts = |m: usize| problem.design.weight(m) > 0.0;
    let mut energies = BTreeMap::<usize, f64>::new();
    for m in (0..groups.len()).filter(|&m| counts(m)) {
        *energies.entry(groups[m]).or_default() += problem.readings[m].norm_sqr();
    }
    let is_picture = !posterior.has_support() || matrix.transform.is_some();
    let has_centre = is_picture && matrix.sampling.as_ref().is_some_and(|own| own.is_spectrum());
    let mut candidates: Vec<_> = energies.keys().copied().collect();
    let count = (LEFT_OUT * candidates.len() as f64) as usize;
    if has_centre {
        // Its lines differ so much in power that a few at random would say little of the rest.
        candidates.sort_by(|a, b| energies[b].total_cmp(&energies[a]));
        let weak = &candidates[(STRONG * candidates.len() as f64).ceil() as usize..];
        candidates = (0..count).map(|i| weak[i * weak.len() / count]).collect();
    } else {
        candidates.shuffle(&mut ChaCha8Rng::seed_from_u64(0x57ab));
    }
    let out: BTreeSet<_> = candidates.into_iter().take(count).collect();
    (count > 0).then(|| (0..groups.len()).map(|m| counts(m) && !out.contains(&groups[m])).collect())
}

/// Fails where the sampler's independent chains ended far apart on some probability.
pub(crate) fn of_chains(&Posterior { sample, options, .. }: &Posterior<'_>) -> Option<Outcome> {
    let found = sample?.disagreement.filter(|own| own.standard_error > UNCERTAIN)?;
    let (column, [least, most]) = (options.column(found.entry), found.range);
    let advice = if options.algorithm == Algorithm::Auto {
        "; the algorithm `gibbs` samples for longer"
    } else {
        ""
    };
    let failure = Concern::Unstable.because(format!(
        "independent chains of the sampler had not come to agree when its budget ended: they give {column} \
         probabilities from {least:.2} to {most:.2}, so `llr` is only rough{advice}"
    ));
    Some(Outcome::Measured {
        value: found.standard_error,
        understatement: 1.0,
        failure: Some(failure),
    })
}

/// Each pair is a vector's answer and the one from fewer rows. Several have one support, and one
/// outcome. Two samplers move by the share `by_chance` of the variance on the same rows too.
pub(crate) fn check(pairs: &[(Posterior<'_>, &State)], by_chance: f64) -> Outcome {
    let [mut moved, mut variance, mut variance_after, mut energy] = [0.0; 4];
    for (Posterior { matrix, state, .. }, after) in pairs {
        let [whole, left] =
            [state, after].map(|own| &own.problem.matrix(matrix).profile.energies.columns);
        // Where some pixels must be told from their neighbours, so may one that has lost its row.
        let is_interpolated = state.tones.is_some()
            || (matrix.layout.is_image && state.problem.rows < matrix.cols() as f64);
        let unit = state.problem.restore_variance(1.0);
        for (k, (own, other)) in state.beliefs.iter().zip(&after.beliefs).enumerate() {
            energy += state.problem.restore(k, own.mean).norm_sqr();
            if whole[k] == 0.0 && matrix.layout.has_support() {
                continue;
            }
            variance += own.variance * unit;
            if left[k] >= STILL_SEEN * whole[k] || is_interpolated {
                moved += (own.mean - other.mean).norm_sqr() * unit;
                variance_after += other.variance * unit;
            } else {
                variance_after += own.variance * unit;
            }
        }
    }
    let variance = f64::max(variance, f64::MIN_POSITIVE);
    let value = moved / variance;
    // Near the fewest rows that determine a sparse x, a tenth fewer lose it altogether.
    let growth = |(own, after): &(Posterior<'_>, &State)| {
        after.fit.prediction_error() / own.state.fit.prediction_error()
    };
    let growth = pairs.iter().map(growth).fold(variance_after / variance, f64::max);
    let may_collapse =
        pairs.iter().any(|(own, _)| !own.matrix.layout.is_image && !own.is_compressible());
    let collapse = if may_collapse { (growth / COLLAPSE).max(1.0).powi(2) } else { 1.0 };
    // A sparse x can be lost entry by entry, which the second variance allows for. The error of a
    // compressible one changes smoothly with the rows.
    let is_smooth = pairs.iter().any(|(own, _)| own.is_compressible() || tail::has_tail(own));
    let admitted = if is_smooth { 0.0 } else { 2.0 * (variance_after / variance - 1.0) };
    let of_move = error_per_move(&pairs[0].0)
        * (value - by_chance - admitted.max(USUAL_MOVE)).max(0.0)
        / collapse;
    let understatement = 1.0 + of_move;
    let error = understatement * variance / (understatement * variance + energy);
    let matters = FAILS.iter().any(|&(factor, share)| understatement > factor && error > share);
    let failure = matters.then(|| {
        Concern::Unstable.because(format!(
            "without a tenth of the measurements the estimate moves by {value:.1} times its own variance, so they do \
             not pin x down as it claims, and the error is about {:.0}% of its energy; check that H describes how y was \
             measured, or take more measurements",
            100.0 * error
        ))
    });
    Outcome::Measured { value, understatement, failure }
}

/// An image's error lies in the rows that are missing, and the move shows it for those left out.
fn error_per_move(Posterior { matrix, state, .. }: &Posterior<'_>) -> f64 {
    let missing = matrix.cols() as f64 - state.problem.rows;
    if matrix.layout.is_image && missing > 0.0 {
        ERROR_PER_MOVE.min(missing / (LEFT_OUT * state.problem.rows))
    } else {
        ERROR_PER_MOVE
    }
}
