//! A lower triangular map of the rows, each from itself and a few before it.

use super::stored::Stored;
use super::{Layout, Matrix};
use crate::Error;
use num_complex::Complex64;

/// For each row, the rows that it is made of and their factors.
pub(crate) struct Filter(pub Vec<Vec<(usize, f64)>>);

impl Filter {
    /// A row with no taps becomes 0, whatever it held.
    pub fn apply(&self, values: &[Complex64]) -> Vec<Complex64> {
        self.0.iter().map(|taps| taps.iter().map(|&(m, tap)| values[m] * tap).sum()).collect()
    }

    pub fn adjoint(&self, values: &[Complex64]) -> Vec<Complex64> {
        let mut back = vec![Complex64::ZERO; values.len()];
        for (taps, value) in self.0.iter().zip(values) {
            taps.iter().for_each(|&(m, tap)| back[m] += value * tap);
        }
        back
    }

    /// An upper bound on the memory of one with so many `taps` in a row, and of an H under it.
    pub fn bytes(layout: &Layout, taps: usize) -> f64 {
        let (layout, taps) = (layout.with_entries(), taps as f64);
        // A sparse H gains entries, which are sorted in f64, and may then be stored as dense.
        let of_matrix = layout.nonzeros.map_or(layout.bytes(), |count| 200.0 * taps * count as f64);
        of_matrix + 32.0 * (taps + 2.0) * layout.rows as f64
    }
}

impl Matrix {
    /// A copy with its rows filtered. It is sparse if this one is and stays so.
    pub(crate) fn filtered(&self, Filter(taps): &Filter) -> Result<Self, Error> {
        let h = self.stored().ok_or_else(|| Error::invalid("noise", "needs the entries of H"))?;
        let mut copy = if h.layout.is_sparse() {
            let mut uses = vec![Vec::new(); taps.len()];
            for (row, own) in taps.iter().enumerate() {
                own.iter().for_each(|&(m, tap)| uses[m].push((row, tap)));
            }
            let column = |k: usize| {
                let mut entries = Vec::new();
                h.visit(k, |m, value| {
                    entries.extend(uses[m].iter().map(|&(row, tap)| (row, k, value * tap)));
                });
                entries
            };
            Stored::from_entries(h.layout, (0..self.cols()).flat_map(column))?
        } else {
            let entry =
                |row: usize, k| taps[row].iter().map(|&(m, tap)| h.dense_entry(m, k) * tap).sum();
            Stored::from_fn(h.layout, entry)?
        };
        copy.scale *= self.scale;
        Ok(Self { sampling: None, ..self.described(Self::of_stored(copy)) })
    }
}
