//! Columns of text among those of numbers, such as a sample's name and its group.

use super::cell::{Cell, is_gap};
use super::date::{is_compact, is_date};
use super::{Grid, categories, names};
use crate::failure::quoted;

/// Under one of these, 20240301 is no number.
const DATE_NAMES: [&str; 7] = ["date", "day", "time", "timestamp", "datum", "fecha", "yyyymmdd"];
/// Columns that a note lists.
const LISTED: usize = 8;

/// Those in which none of the `rows` has a number and most have a name or a date, or a few do among
/// values that repeat, as `Duplex` does beside `1Fam`. A number with a unit or a currency sign is
/// neither, so that its column is refused and not lost.
pub(super) fn text_columns(grid: &Grid, rows: &[usize], width: usize) -> Vec<usize> {
    let is_text = |&column: &usize| {
        let texts = || rows.iter().map(|&row| grid.text(row, column));
        let filled = || texts().filter(|text| !is_gap(text));
        let is_called_a_date = || {
            let above = names::above(rows.first().copied().unwrap_or(0));
            let mut names = above.map(|row| grid.text(row, column).to_lowercase());
            names.any(|name| {
                DATE_NAMES.iter().any(|known| name.split(['_', ' ']).any(|word| word == *known))
            })
        };
        let holds_compact_dates = filled().all(is_compact) && filled().next().is_some();
        (holds_compact_dates && is_called_a_date())
            || (!texts().any(|text| Cell::parse(text).is_number())
                && match filled().filter(|text| is_label(text)).count() {
                    0 => false,
                    labels => {
                        2 * labels > filled().count() || categories::is_coded(grid, rows, column)
                    }
                })
    };
    (0..width).filter(is_text).collect()
}

fn is_label(text: &str) -> bool {
    let is_name = text.starts_with(|c: char| c.is_alphabetic() || ['#', '_'].contains(&c));
    is_date(text) || (is_name && Cell::parse(text) == Cell::Word)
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
