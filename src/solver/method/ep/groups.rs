//! The entries that share one variance: each band of a basis, or else all.

use crate::Matrix;
use crate::matrix::Structure;

/// One probe knows a group's variance to a quarter from this size. Smaller bands are joined.
const FEWEST: usize = 32;

pub(super) struct Groups {
    /// `None` for an entry that is not measured.
    of_entry: Vec<Option<u8>>,
    sizes: Vec<f64>,
}

impl Groups {
    pub fn new(matrix: &Matrix, is_measured: impl Fn(usize) -> bool) -> Self {
        // The exact step through orthogonal rows needs one variance for all.
        let is_orthogonal = matrix.layout.structure() == Some(Structure::Orthogonal);
        let basis = matrix.transform.as_ref().filter(|_| !is_orthogonal);
        let bands = basis.map_or_else(|| vec![0; matrix.cols()], |basis| basis.bands());
        let mut counts = [0; 256];
        let measured = (0..bands.len()).filter(|&k| is_measured(k));
        measured.for_each(|k| counts[usize::from(bands[k])] += 1);
        let mut left: usize = counts.iter().sum();
        let mut sizes = vec![0];
        let of_band = counts.map(|count| {
            if sizes[sizes.len() - 1] >= FEWEST && left >= FEWEST {
                sizes.push(0);
            }
            let group = sizes.len() - 1;
            sizes[group] += count;
            left -= count;
            group as u8
        });
        let group = |k: usize| is_measured(k).then_some(of_band[usize::from(bands[k])]);
        Self {
            of_entry: (0..bands.len()).map(group).collect(),
            sizes: sizes.into_iter().map(|size| size as f64).collect(),
        }
    }

    #[inline]
    pub fn of(&self, k: usize) -> Option<usize> {
        self.of_entry[k].map(usize::from)
    }

    pub fn measured(&self) -> f64 {
        self.sizes.iter().sum()
    }

    /// Of each group.
    pub fn means(&self, value: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.sizes.len()];
        for k in 0..self.of_entry.len() {
            if let Some(group) = self.of(k) {
                sums[group] += value(k);
            }
        }
        sums.iter().zip(&self.sizes).map(|(sum, size)| sum / size.max(1.0)).collect()
    }
}
