//! The form in which an array is kept. Equal values give equal bytes, so their hash names them.
//!
//! Little-endian throughout: `BGMPARR`, the version (one byte), then five u64: rows, columns, parts
//! (1 real, 2 complex), bytes a part (4 or 8), and the count of non-zeros, or 2⁶⁴ − 1 if dense.
//! Dense values follow by rows. A sparse entry is a u32 row, a u32 column and a value.

use super::plane::{Encoding, Kind, Plane};
use super::write::{Chunks, dense_chunks, entry_chunks, push_value};
use super::{Array, Survey, bad, take};
use crate::failure::Result;
use crate::memory::Lease;
use bytes::{Buf, Bytes};
use num_complex::Complex64;
use sha2::{Digest, Sha256};
use std::ops::Range;

const MAGIC: &[u8] = b"BGMPARR";
const VERSION: u8 = 1;
const DENSE: u64 = u64::MAX;

/// An array with at most this share of non-zeros is written as sparse. It is part of the format,
/// and never follows the solver's choice: the bytes, and so every id, depend on it.
const SPARSE_UP_TO: f64 = 0.1;

/// The count of non-zeros, if the array is kept as sparse.
fn sparse_count(array: &Array, survey: Survey) -> Option<usize> {
    let most = SPARSE_UP_TO * array.rows as f64 * array.cols as f64;
    (survey.nonzeros as f64 <= most).then_some(survey.nonzeros)
}

pub fn encoded_len(array: &Array, survey: Survey) -> usize {
    let value = (1 + usize::from(array.complex)) * if survey.single { 4 } else { 8 };
    48 + sparse_count(array, survey)
        .map_or_else(|| array.rows * array.cols * value, |n| n * (8 + value))
}

pub fn encode(array: Array, survey: Survey) -> Chunks {
    let (count, complex, single) = (sparse_count(&array, survey), array.complex, survey.single);
    let sizes = [array.rows, array.cols, 1 + usize::from(complex), if single { 4 } else { 8 }];
    let sizes =
        sizes.map(|size| size as u64).into_iter().chain([count.map_or(DENSE, |n| n as u64)]);
    let header = MAGIC.iter().copied().chain([VERSION]).chain(sizes.flat_map(u64::to_le_bytes));
    let values = match count {
        None => dense_chunks(array, move |out, _, value| push_value(out, value, complex, single)),
        Some(_) => entry_chunks(array, move |out, (m, k, value)| {
            out.extend([m, k].map(u32::to_le_bytes).as_flattened());
            push_value(out, value, complex, single);
        }),
    };
    Box::new(std::iter::once(header.collect()).chain(values))
}

/// The numbers after the version.
fn sizes(mut header: Bytes) -> Result<[usize; 5]> {
    match header.split_to(8).strip_prefix(MAGIC) {
        Some([VERSION]) => {}
        Some(_) => return Err(bad("it was stored by a newer release of bgmp; upgrade this one")),
        None => return Err(bad("it is not a stored array")),
    }
    match [(); 5].map(|()| header.get_u64_le() as usize) {
        sizes @ [_, _, 1 | 2, 4 | 8, _] => Ok(sizes),
        _ => Err(bad("its header is damaged")),
    }
}

fn dense(bytes: &mut Bytes, [rows, cols, parts, size]: [usize; 4]) -> Result<Array> {
    let len = rows.checked_mul(cols).and_then(|len| len.checked_mul(parts));
    let all = Plane::take(bytes, Encoding { kind: Kind::Float, size, big_endian: false }, len)?;
    Array::dense((rows, cols), true, all.every(parts, 0), (parts == 2).then(|| all.every(2, 1)))
}

/// Some `rows` of a dense array, of which `read` gives any range of bytes. Also returns how many rows
/// it has in all.
pub fn decode_rows(
    read: impl Fn(Range<u64>) -> Result<Bytes>,
    rows: Range<usize>,
) -> Result<(Array, usize)> {
    let [height, cols, parts, size, count] = sizes(take(&mut read(0..48)?, Some(48))?)?;
    if count as u64 != DENSE || rows.end > height || u32::try_from(cols).is_err() {
        return Err(bad("its header is damaged"));
    }
    let start_of = |row: usize| 48 + row as u64 * (cols * parts * size) as u64;
    let mut bytes = read(start_of(rows.start)..start_of(rows.end))?;
    Ok((dense(&mut bytes, [rows.len(), cols, parts, size])?, height))
}

/// Takes one array from the front of `bytes`.
pub fn decode(bytes: &mut Bytes, lease: &Lease) -> Result<Array> {
    let [rows, cols, parts, size, count] = sizes(take(bytes, Some(48))?)?;
    if count as u64 == DENSE {
        return dense(bytes, [rows, cols, parts, size]);
    }
    let table = take(bytes, count.checked_mul(8 + parts * size))?;
    let entries = table.chunks_exact(8 + parts * size).map(|mut entry| {
        let (m, k) = (entry.get_u32_le() as usize, entry.get_u32_le() as usize);
        let mut part = || if size == 4 { entry.get_f32_le().into() } else { entry.get_f64_le() };
        Ok((m, k, Complex64::new(part(), if parts == 2 { part() } else { 0.0 })))
    });
    Array::sparse((rows, cols), parts == 2, (count, entries), lease)
}

/// The SHA-256 of some chunks, in hexadecimal.
pub fn digest(chunks: impl IntoIterator<Item = impl AsRef<[u8]>>) -> String {
    let hash = chunks.into_iter().fold(Sha256::new(), Sha256::chain_update).finalize();
    hash.iter().map(|byte| format!("{byte:02x}")).collect()
}
