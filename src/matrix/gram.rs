//! The columns of HᴴH, each computed when it is first wanted and kept for later vectors.

use super::layout::Layout;
use super::operator::Operator;
use crate::scalar::Scalar;
use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// Even a small H may keep this much, which holds all columns up to K = 1000.
const LEAST_BYTES: f64 = 8e6;
/// And no H keeps more than this: a search comes back to few of a large one's columns.
const MOST_BYTES: f64 = 64e6;
/// The vectors that share a pass over H take at most this much, and their tiles fit the cache.
const PASS_BYTES: usize = 8 << 20;
const MOST_IN_A_PASS: usize = 96;

impl Layout {
    /// The most memory that the kept columns take.
    pub fn gram_bytes(&self) -> f64 {
        let whole = 8.0 * self.parts() * (self.cols as f64).powi(2);
        whole.min(self.bytes().clamp(LEAST_BYTES, MOST_BYTES))
    }

    /// How many vectors to give [`Operator::adjoint_each`] at once.
    pub(super) fn vectors_in_a_pass(&self) -> usize {
        (PASS_BYTES / (24 * (self.rows + self.cols))).clamp(1, MOST_IN_A_PASS)
    }
}

/// With `F` real and H complex, it holds the real parts, which are all that a real x needs.
pub(crate) struct Gram<F>(Mutex<HashMap<usize, Arc<[F]>>>);

impl<F> Default for Gram<F> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<F: Scalar> Gram<F> {
    /// Hᴴ·h_k for each k. It has the same bits whether or not it was kept.
    pub(super) fn of(&self, h: &dyn Operator, layout: &Layout, wanted: &[usize]) -> Vec<Arc<[F]>> {
        let mut found: Vec<_> = {
            let kept = self.columns();
            wanted.iter().map(|k| kept.get(k).cloned()).collect()
        };
        let missing: Vec<_> = (0..wanted.len()).filter(|&i| found[i].is_none()).collect();
        for places in missing.chunks(layout.vectors_in_a_pass()) {
            let columns = h.adjoint_each(places.iter().map(|&i| h.column(wanted[i])).collect());
            for (&i, column) in places.iter().zip(columns) {
                let column: Arc<[F]> = column.into_iter().map(F::narrow).collect();
                self.keep(layout, wanted[i], &column);
                found[i] = Some(column);
            }
        }
        found.into_iter().flatten().collect()
    }

    fn keep(&self, layout: &Layout, k: usize, column: &Arc<[F]>) {
        let fitting = (layout.gram_bytes() / size_of_val(&**column) as f64) as usize;
        let mut columns = self.columns();
        // Keeping only the columns that a solve holds follows those in use, with no order to keep.
        if columns.len() >= fitting {
            columns.retain(|_, kept| Arc::strong_count(kept) > 1);
        }
        if columns.len() < fitting {
            columns.insert(k, column.clone());
        }
    }

    pub(super) fn bytes(&self) -> usize {
        let columns = self.columns();
        columns.values().next().map_or(0, |column| columns.len() * size_of_val(&**column))
    }

    /// A panic cannot leave the map half-changed.
    fn columns(&self) -> MutexGuard<'_, HashMap<usize, Arc<[F]>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
