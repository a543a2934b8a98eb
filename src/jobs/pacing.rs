//! How many vectors a batch's next part gets. Only a solve shows how long a vector takes.

use super::store::Part;
use std::time::Duration;

/// Long against what it takes to claim and store a part, and short for a job that waits behind it.
const TARGET: Duration = Duration::from_millis(600);
/// A part runs at least this many times as long as it took to begin, with H and its factorisations.
const SETUPS: f64 = 8.0;
/// A batch's first vectors may be its easiest.
const MOST_GROWTH: f64 = 4.0;

/// After a `part` that took `effort`, of which `setup` passed before its first iteration.
pub(super) fn next_part(part: &Part, setup: Duration, effort: Duration) -> usize {
    let target = TARGET.max(setup.mul_f64(SETUPS));
    let growth = target.div_duration_f64(effort.saturating_sub(setup)).min(MOST_GROWTH);
    let groups = (part.vectors.len() as f64 * growth / part.sizes.least as f64).round() as usize;
    (groups * part.sizes.least).clamp(part.sizes.least, part.sizes.most)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::request::PartSizes;

    #[test]
    fn parts_move_towards_their_time_within_their_sizes() {
        // The part's vectors, its setup and its effort in milliseconds, and the next part's vectors.
        let cases = [
            (256, 0, 300, 512),
            (256, 0, 1200, 128),
            (64, 0, 60_000, 64),
            (64, 0, 0, 256),
            (1024, 0, 1, 2048),
            (128, 1000, 5000, 256),
        ];
        for (vectors, setup, effort, expected) in cases {
            let sizes = PartSizes { least: 64, most: 2048 };
            let part = Part { vectors: 640..640 + vectors, sizes, spent: Duration::ZERO };
            let [setup, effort] = [setup, effort].map(Duration::from_millis);
            assert_eq!(next_part(&part, setup, effort), expected, "{vectors} in {effort:?}");
        }
    }
}
