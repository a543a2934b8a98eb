//! Other starts for a search that has ended, from which Newton steps may reach more evidence.

use super::fit::Sinusoid;
use super::pursuit::Pursuit;

/// The halves of a tone start this many cells to either side of it.
const SPLIT: f64 = 0.2;

/// The tone at a place gives way to one at each of some offsets along an axis, in cells.
pub(super) struct Restart {
    place: usize,
    axis: usize,
    offsets: &'static [f64],
}

impl Restart {
    pub fn all(pursuit: &Pursuit<'_>) -> Vec<Self> {
        let Pursuit { fit, sensing, capacity, .. } = pursuit;
        let along_axes =
            |(place, offsets)| sensing.axes.iter().map(move |&axis| Self { place, axis, offsets });
        // A tone that H sees through a sidelobe looks much the same through the next one.
        let hops = pursuit.uneven().into_iter().flat_map(|j| [(j, &[-1.0][..]), (j, &[1.0])]);
        // What one tone leaves of two is taken up by a false one farther off, so the residual has no peak.
        let splits = pursuit.crowded().into_iter().rev().map(|j| (j, &[-SPLIT, SPLIT][..]));
        hops.chain(splits.filter(|_| fit.tones.len() < *capacity)).flat_map(along_axes).collect()
    }

    pub fn applied_to(&self, tones: &[Sinusoid]) -> Vec<Sinusoid> {
        let moved = |offset: &f64| {
            let mut tone = tones[self.place];
            tone.frequency[self.axis] += offset;
            tone
        };
        let mut changed = tones.to_vec();
        changed.splice(self.place..=self.place, self.offsets.iter().map(moved));
        changed
    }
}
