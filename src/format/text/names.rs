//! Which of the rows above a table's values names its columns, where another gives their units.

use super::Grid;
use std::collections::HashSet;
use std::ops::Range;

/// A logger writes names, units and how each was sampled.
pub(super) const MOST_ROWS: usize = 3;

const UNITS: &str = "m mm cm km nm um s ms us ns sec min h hr d days years yr g mg ug kg l ml mol \
    mmol v mv a ma w kw db dbm hz khz mhz pa kpa hpa bar mmhg k c degc deg rad ppm ppb bpm counts \
    units - 1";

/// The last row before `top`, unless that holds units under a row of names.
pub(super) fn row(grid: &Grid, top: usize, width: usize) -> Option<usize> {
    let last = top.checked_sub(1)?;
    let is_full = |row: usize| {
        grid.spans(row, width) && (0..width).all(|column| !grid.text(row, column).is_empty())
    };
    let lacks_a_corner = last > 0 && grid.text(last, 0).is_empty() && is_full(last - 1);
    if !lacks_a_corner && !holds_units(grid, last, width) {
        return Some(last);
    }
    let is_names = |&row: &usize| grid.spans(row, width) && !holds_units(grid, row, width);
    let above = above(top).rev().skip(1).find(is_names);
    above.or((last > 0 && is_full(last - 1) && !is_full(last)).then(|| last - 1)).or(Some(last))
}

/// The rows that may hold names.
pub(super) fn above(top: usize) -> Range<usize> {
    top.saturating_sub(MOST_ROWS)..top
}

/// Whether most of its cells are empty, repeated, or look like a unit.
fn holds_units(grid: &Grid, row: usize, width: usize) -> bool {
    let mut seen = HashSet::new();
    let mut is_unit = |text| {
        let is_known = || UNITS.split_whitespace().any(|unit| unit.eq_ignore_ascii_case(text));
        !seen.insert(text)
            || text.is_empty()
            || text.starts_with(['[', '('])
            || (!text.contains(['[', '('])
                && text.contains(['/', '%', '°', '^', 'µ', 'μ', '²', '³']))
            || is_known()
    };
    2 * (0..width).filter(|&column| is_unit(grid.text(row, column))).count() > width
}
