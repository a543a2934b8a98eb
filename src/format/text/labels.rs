//! Columns of text among those of numbers, such as a sample's name and its group.

use super::Grid;
use super::cell::{Cell, is_gap};
use crate::failure::quoted;

/// What stands for a workbook's cell that holds one.
pub const DATE: &str = "(a date)";
/// Columns that a note lists.
const LISTED: usize = 8;

/// Those in which none of the `rows` has a number and most have a name or a date. A number with a
/// unit or a currency sign is neither, so that its column is refused and not lost.
pub(super) fn text_columns(grid: &Grid, rows: &[usize], width: usize) -> Vec<usize> {
    let is_text = |&column: &usize| {
        let texts = || rows.iter().map(|&row| grid.text(row, column));
        let filled = || texts().filter(|text| !is_gap(text));
        !texts().any(|text| Cell::parse(text).is_number())
            && 2 * filled().filter(|text| is_label(text)).count() > filled().count()
    };
    (0..width).filter(is_text).collect()
}

fn is_label(text: &str) -> bool {
    let is_date = matches!(text.as_bytes(), [b'1' | b'2', _, _, _, b'-', _, _, b'-', _, _, ..]);
    let is_name = text.starts_with(|c: char| c.is_alphabetic() || ['#', '_'].contains(&c));
    is_date || text == DATE || (is_name && Cell::parse(text) == Cell::Word)
}

pub(super) fn note(grid: &Grid, columns: &[usize], header: Option<usize>) -> String {
    let describe = |&column: &usize| match header.map(|row| grid.text(row, column)) {
        None | Some("") => (column + 1).to_string(),
        Some(name) => format!("{} ({})", column + 1, quoted(name)),
    };
    let listed = columns.iter().take(LISTED).map(describe).collect::<Vec<_>>().join(", ");
    match columns.len() {
        1 => format!("skipped column {listed}, which holds text"),
        2..=LISTED => format!("skipped columns {listed}, which hold text"),
        count => format!("skipped columns {listed} and {} more, which hold text", count - LISTED),
    }
}

/// A spreadsheet often ends in a row that sums up the others.
pub(super) fn note_on_total(grid: &Grid) -> Option<String> {
    let last = grid.height().checked_sub(1)?;
    let label = (0..grid.width(last))
        .map(|column| grid.text(last, column))
        .find(|text| !text.is_empty())?;
    let name = label.trim_end_matches([':', 's']).to_lowercase();
    ["total", "grand total", "sum", "mean", "average"].contains(&name.as_str()).then(|| {
        format!("read row {} as values, though it is labelled {}", grid.number(last), quoted(label))
    })
}
