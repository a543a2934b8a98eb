//! Columns whose texts repeat, such as a treatment or a region. Those of names and dates do not.

use super::Grid;
use super::cell::{Cell, is_gap};
use super::date::is_date;
use crate::failure::Result;
use std::collections::BTreeMap;
use std::ops::Range;

/// Values that are no names, such as `5 mg` or `3+`, are categories if there are this few kinds.
const FEW: usize = 30;
/// Before each value of a column, it makes them texts whatever they look like, as in a spreadsheet.
const MARK: char = '\'';

/// Whether a level says that the value is missing. "None" is more often an answer.
pub fn is_missing_level(level: &str) -> bool {
    is_gap(level) && !level.eq_ignore_ascii_case("none")
}

pub fn is_number(text: &str) -> bool {
    Cell::parse(text).is_number()
}

/// One of a column's sorted `levels`, as its writer meant it.
pub fn level_name(levels: &[String], place: usize) -> String {
    let mut filled = levels.iter().filter(|own| !is_missing_level(own));
    let are_marked =
        [filled.next(), filled.next_back()].iter().flatten().all(|own| own.starts_with(MARK));
    let level = &levels[place];
    level.strip_prefix(MARK).filter(|_| are_marked).unwrap_or(level).replace("\"\"", "\"")
}

/// Whether the column has values in these `rows`, and each is marked as a text.
pub(super) fn is_marked(grid: &Grid, rows: &[usize], column: usize) -> bool {
    let texts = rows.iter().map(|&row| grid.text(row, column));
    let mut filled = texts.filter(|text| !is_missing_level(text)).peekable();
    filled.peek().is_some() && filled.all(|text| text.starts_with(MARK))
}

/// How often each text of a column occurs.
pub(super) fn tally(
    grid: &Grid,
    rows: impl Iterator<Item = usize>,
    column: usize,
    most: usize,
) -> Option<BTreeMap<&str, usize>> {
    let mut counts = BTreeMap::new();
    for row in rows {
        crate::cancel::checkpoint();
        *counts.entry(grid.text(row, column)).or_insert(0) += 1;
        if counts.len() > most {
            return None;
        }
    }
    Some(counts)
}

/// For a column of text: whether its rows share their texts, two or more to one on average.
pub(super) fn repeats(grid: &Grid, rows: Range<usize>, column: usize) -> bool {
    let most = (rows.len() / 2).max(2).min(rows.len().saturating_sub(1));
    tally(grid, rows, column, most).is_some_and(|counts| !counts.keys().any(|text| is_date(text)))
}

/// Whether a column has few kinds of value, of which some are no numbers. Each of those must occur
/// again, so that a mistyped number is still refused.
pub(super) fn is_coded(grid: &Grid, rows: &[usize], column: usize) -> bool {
    let Some(counts) = tally(grid, rows.iter().copied(), column, FEW.min(rows.len() / 3)) else {
        return false;
    };
    let least = if counts.keys().any(|text| is_number(text)) { 2 } else { 1 };
    let mut codes = counts.iter().filter(|(text, _)| !is_gap(text) && !is_number(text)).peekable();
    codes.peek().is_some() && codes.all(|(_, &count)| count >= least)
}

/// The texts of a column of categories, in order.
pub(super) fn levels(grid: &Grid, rows: Range<usize>, column: usize) -> Result<Vec<String>> {
    let counts = tally(grid, rows, column, usize::MAX).unwrap_or_default();
    grid.lease.take(counts.keys().map(|text| 4.0 * (text.len() + 32) as f64).sum())?;
    Ok(counts.into_keys().map(String::from).collect())
}
