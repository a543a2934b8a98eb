//! Matrix Market: arrays and coordinates, with their symmetries.

use super::text::{lines, real};
use super::{Array, bad};
use crate::failure::{Result, quoted};
use crate::memory::Lease;
use num_complex::Complex64;

pub(super) fn is_market(text: &str) -> bool {
    let banner = text.trim_start().strip_prefix('%').map(|rest| rest.trim_start_matches('%'));
    banner
        .and_then(|rest| rest.get(..12))
        .is_some_and(|word| word.eq_ignore_ascii_case("matrixmarket"))
}

pub(super) fn read(text: &str, lease: &Lease) -> Result<Array> {
    let mut lines = lines(text).filter(|(_, line)| !line.trim().is_empty());
    let banner = lines.next().map_or("", |(_, line)| line);
    let lower = banner.chars().take(200).collect::<String>().to_lowercase();
    let words: Vec<_> = lower.split_whitespace().collect();
    let unknown = || bad(format!("the Matrix Market banner {} is not understood", quoted(banner)));
    let &[_, "matrix", storage @ ("array" | "coordinate"), field, symmetry] = &words[..] else {
        return Err(unknown());
    };
    let parts = match field {
        "pattern" if storage == "coordinate" => 0,
        "real" | "double" | "integer" | "unsigned-integer" => 1,
        "complex" => 2,
        _ => return Err(unknown()),
    };
    let mirror: Option<fn(Complex64) -> Complex64> = match symmetry {
        "general" => None,
        "symmetric" => Some(|value| value),
        "skew-symmetric" => Some(|value| -value),
        "hermitian" => Some(|value| value.conj()),
        _ => return Err(unknown()),
    };
    let indices = if storage == "coordinate" { 2 } else { 0 };

    let mut lines = lines.filter(|(_, line)| !line.trim_start().starts_with('%'));
    let first = lines.next().ok_or_else(|| bad("the line with the sizes is missing"))?;
    let [rows, cols, count, _] = numbers(first, 2 + indices / 2, 3)?.map(|size| size as usize);
    if mirror.is_some() && rows != cols {
        return Err(bad(format!("a {symmetry} matrix cannot be {rows}×{cols}")));
    }
    // An array lists each column, or of a symmetric one what lies on or below the diagonal.
    let skip = usize::from(symmetry == "skew-symmetric");
    let top = |k: usize| if mirror.is_some() { k + skip } else { 0 };
    let count = match (indices, mirror) {
        (2, _) => count as f64,
        (_, None) => rows as f64 * cols as f64,
        _ => rows as f64 * (rows as f64 + 1.0 - 2.0 * skip as f64) / 2.0,
    };
    let found = lines.clone().count();
    if found as f64 != count {
        return Err(bad(format!("the header promises {count} entries, and {found} lines follow")));
    }
    let mut places = (0..cols).flat_map(|k| (top(k)..rows).map(move |m| (m, k)));
    let entries = lines.map(|line| {
        let values = numbers(line, indices + parts, indices)?;
        let (m, k) = match indices {
            0 => places.next().unwrap_or_default(),
            _ => ((values[0] as usize).wrapping_sub(1), (values[1] as usize).wrapping_sub(1)),
        };
        let re = if parts == 0 { 1.0 } else { values[indices] };
        Ok((m, k, Complex64::new(re, values[indices + 1])))
    });
    let mirrored = entries.flat_map(|entry| {
        let twin = entry.as_ref().ok().zip(mirror).filter(|((m, k, _), _)| m != k);
        let twin = twin.map(|(&(m, k, value), mirror)| Ok((k, m, mirror(value))));
        std::iter::once(entry).chain(twin)
    });
    let most = found * (1 + usize::from(mirror.is_some()));
    Array::sparse((rows, cols), parts == 2, (most, mirrored), lease)
}

/// Exactly `count` numbers, of which the first `whole` are counts.
fn numbers((number, line): (usize, &str), count: usize, whole: usize) -> Result<[f64; 4]> {
    let (mut values, mut words) = ([0.0; 4], line.split_whitespace());
    let wrong = |what: &str| bad(format!("line {number}, {}, {what}", quoted(line.trim())));
    for (i, value) in values[..count].iter_mut().enumerate() {
        let word = words.next().ok_or_else(|| wrong(&format!("should have {count} numbers")))?;
        let fits = |value: &f64| i >= whole || (*value >= 0.0 && value.fract() == 0.0);
        *value = real(word)
            .filter(fits)
            .ok_or_else(|| wrong(&format!("has no valid number in column {}", i + 1)))?;
    }
    words.next().map_or(Ok(values), |_| Err(wrong(&format!("should have only {count} numbers"))))
}
