//! Splits one line into its cells.

use super::number::{bracketed_len, spaced_sum_len};

/// Stands for any run of white space.
pub(super) const SPACES: char = ' ';

/// The csv crate cannot split at runs of spaces.
pub(super) fn cells(line: &str, delimiter: char) -> impl Iterator<Item = &str> {
    let at_spaces = delimiter == SPACES;
    let mut rest = Some(line);
    let cells = std::iter::from_fn(move || {
        let text = if at_spaces { rest?.trim_start() } else { rest? };
        let end = cell_len(text, delimiter);
        let mut after = text[end..].chars();
        rest = after.next().map(|_| after.as_str());
        Some(&text[..end])
    });
    cells.filter(move |cell| !at_spaces || !cell.is_empty()).map(|cell| {
        let cell = cell.trim();
        cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).map_or(cell, str::trim)
    })
}

/// Up to the first delimiter that lies neither in quotes nor within a complex number.
fn cell_len(text: &str, delimiter: char) -> usize {
    let at_spaces = delimiter == SPACES;
    let mut number_end = if at_spaces { spaced_sum_len(text).unwrap_or(0) } else { 0 };
    let mut in_quotes = false;
    for (at, c) in text.char_indices() {
        if c == '(' {
            number_end = number_end.max(at + bracketed_len(&text[at..]).unwrap_or(0));
        }
        in_quotes ^= c == '"';
        if (c == delimiter || (at_spaces && c.is_whitespace())) && !in_quotes && at >= number_end {
            return at;
        }
    }
    text.len()
}
