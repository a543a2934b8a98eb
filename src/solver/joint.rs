//! Pooling the evidence for the support across vectors that share one.

use super::track::Track;

/// Gives each vector, as prior log-odds, what all the others have seen.
pub(super) fn pool(tracks: &mut [Track]) {
    for k in 0..tracks[0].beliefs.len() {
        let total: f64 = tracks.iter().map(|track| own_evidence(track, k)).sum();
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
pub(super) fn settle(tracks: &mut [Track]) {
    let prior = tracks.iter().map(prior_odds).sum::<f64>() / tracks.len() as f64;
    for k in 0..tracks[0].beliefs.len() {
        let total: f64 = tracks.iter().map(|track| own_evidence(track, k)).sum();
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
