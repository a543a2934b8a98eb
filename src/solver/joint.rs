//! Pooling the evidence for the support across vectors that share one.

use super::track::Track;
use crate::matrix::{Matrix, project};
use crate::value::energy;
use num_complex::Complex64;

/// Past this squared correlation, two vectors in part repeat each other.
const ALIKE: f64 = 0.4;
/// A vector is compared with about this many others at most.
const SAMPLE: usize = 256;

/// The weight of each vector's evidence. Measurements of one x make the same mistakes, so they
/// share one vote.
pub(super) fn votes(matrix: &Matrix, tracks: &[Track]) -> Vec<f64> {
    let direction = |track: &Track| {
        let mut y = track.y.clone();
        if let Some(centred) = &matrix.profile().centred {
            project(&mut y, &centred.direction);
        }
        let length = energy(&y).sqrt().max(f64::MIN_POSITIVE);
        y.iter_mut().for_each(|value| *value /= length);
        y
    };
    let (all, stride) =
        (Vec::from_iter(tracks.iter().map(direction)), tracks.len().div_ceil(SAMPLE));
    let overlap = |i: usize, j: usize| {
        let dot: Complex64 = all[i].iter().zip(&all[j]).map(|(a, b)| a.conj() * b).sum();
        ((dot.norm_sqr() - ALIKE) / (1.0 - ALIKE)).max(0.0)
    };
    let vote = |i: usize| {
        let others = (0..all.len()).step_by(stride).filter(|&j| j != i);
        (1.0 + stride as f64 * others.map(|j| overlap(i, j)).sum::<f64>()).recip()
    };
    (0..all.len()).map(vote).collect()
}

fn all_evidence(tracks: &[Track], votes: &[f64], k: usize) -> f64 {
    tracks.iter().zip(votes).map(|(track, vote)| vote * own_evidence(track, k)).sum()
}

/// Gives each vector, as prior log-odds, what all the others have seen.
pub(super) fn pool(tracks: &mut [Track], votes: &[f64]) {
    for k in 0..tracks[0].beliefs.len() {
        let total = all_evidence(tracks, votes, k);
        for track in tracks.iter_mut() {
            let others = (total - own_evidence(track, k)).clamp(-CERTAIN, CERTAIN);
            let pooled = &mut track.prior.pooled[k];
            // Half a step, since every vector reacts to the same news at once.
            *pooled += 0.5 * (others - *pooled);
        }
    }
}

/// Log-odds past this change no estimate, and would only slow a change of mind.
const CERTAIN: f64 = 30.0;

/// Makes the vectors agree on every LLR, which until now each saw half a step late.
pub(super) fn settle(tracks: &mut [Track], votes: &[f64]) {
    let prior = tracks.iter().map(prior_odds).sum::<f64>() / tracks.len() as f64;
    for k in 0..tracks[0].beliefs.len() {
        let total = all_evidence(tracks, votes, k);
        for track in tracks.iter_mut().filter(|track| !track.prior.is_outlier(k)) {
            track.beliefs[k].llr = prior + total;
        }
    }
}

fn prior_odds(track: &Track) -> f64 {
    (track.prior.share / (1.0 - track.prior.share)).ln()
}

fn own_evidence(track: &Track, k: usize) -> f64 {
    // A vector of zeros fits any support, however loudly it would vote for an empty one.
    if track.power == 0.0 {
        return 0.0;
    }
    track.prior.slab.split(track.beliefs[k].evidence).0 - prior_odds(track)
}
