//! Writes an array a chunk at a time, so that no second copy of it is held.

use super::array::Entry;
use super::{Array, npy};
use num_complex::Complex64;
use std::iter::once;

pub type Chunks = Box<dyn Iterator<Item = Vec<u8>> + Send>;

/// Values in a chunk.
const CHUNK: usize = 1 << 17;

/// Calls `push` with the column and value of every entry, row by row.
pub(super) fn dense_chunks(
    array: Array,
    push: impl Fn(&mut Vec<u8>, (usize, usize), Complex64) + Send + 'static,
) -> Chunks {
    let (len, cols) = (array.rows * array.cols, array.cols);
    Box::new((0..len).step_by(CHUNK).map(move |first| {
        let (count, mut m, mut k) = (CHUNK.min(len - first), first / cols, first % cols);
        let mut out = Vec::with_capacity(8 * count);
        for _ in 0..count {
            push(&mut out, (m, k), array.get(m, k));
            (m, k) = if k + 1 == cols { (m + 1, 0) } else { (m, k + 1) };
        }
        out
    }))
}

pub(super) fn entry_chunks(
    array: Array,
    push: impl Fn(&mut Vec<u8>, Entry) + Send + 'static,
) -> Chunks {
    let mut entries = array.into_nonzeros();
    Box::new(std::iter::from_fn(move || {
        let mut out = Vec::new();
        entries.by_ref().take(CHUNK).for_each(|entry| push(&mut out, entry));
        (!out.is_empty()).then_some(out)
    }))
}

#[inline]
pub fn push_value(out: &mut Vec<u8>, value: Complex64, complex: bool, single: bool) {
    for &part in &[value.re, value.im][..1 + usize::from(complex)] {
        match single {
            true => out.extend_from_slice(&(part as f32).to_le_bytes()),
            false => out.extend_from_slice(&part.to_le_bytes()),
        }
    }
}

/// As float64 or complex128.
pub fn as_npy(array: Array) -> Chunks {
    let complex = array.complex;
    let header = npy::header(if complex { "<c16" } else { "<f8" }, &[array.rows, array.cols]);
    Box::new(
        once(header)
            .chain(dense_chunks(array, move |out, _, v| push_value(out, v, complex, false))),
    )
}

/// A list of rows, or `{"re", "im"}`.
pub fn as_json(array: Array) -> Chunks {
    let part = |pick: fn(Complex64) -> f64| {
        let values = dense_chunks(array.clone(), move |out, place, value| {
            let before: &[u8] = match place {
                (0, 0) => b"[[",
                (_, 0) => b"],[",
                _ => b",",
            };
            out.extend(before);
            // Writing to a vector cannot fail.
            let _ = serde_json::to_writer(out, &pick(value));
        });
        values.chain(once(b"]]".to_vec()))
    };
    if !array.complex {
        return Box::new(part(|value| value.re));
    }
    let re = once(br#"{"re":"#.to_vec()).chain(part(|value| value.re));
    let im = once(br#","im":"#.to_vec()).chain(part(|value| value.im));
    Box::new(re.chain(im).chain(once(b"}".to_vec())))
}

/// Matrix Market coordinates.
pub fn as_market(array: Array, nonzeros: usize) -> Chunks {
    let Array { rows, cols, complex, .. } = array;
    let field = if complex { "complex" } else { "real" };
    let header =
        format!("%%MatrixMarket matrix coordinate {field} general\n{rows} {cols} {nonzeros}\n");
    let entries = entry_chunks(array, move |out, (m, k, value)| {
        let im = if complex { format!(" {:?}", value.im) } else { String::new() };
        out.extend(format!("{} {} {:?}{im}\n", m + 1, k + 1, value.re).bytes());
    });
    Box::new(once(header.into_bytes()).chain(entries))
}
