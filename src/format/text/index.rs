//! Tells a first column that names or counts the rows from one of values.

use super::Grid;
use super::cell::Cell;
use super::frame::{Frame, counts, rises};
use crate::failure::quoted;
use crate::format::Want;
use std::collections::HashSet;
use std::ops::Range;

const INDEX_NAMES: [&str; 10] =
    ["index", "idx", "id", "row", "no", "no.", "nr", "#", "unnamed: 0", "level_0"];

impl Frame {
    pub fn skip_index(&mut self, grid: &Grid, want: Want) {
        let Range { start, end } = self.columns;
        if self.value_columns().nth(1).is_none() {
            return;
        }
        let first = || self.rows.clone().map(|row| grid.text(row, start));
        let labels = first().all(|text| Cell::parse(text) == Cell::Word)
            && (self.rows.len() > 1 || self.header().is_some());
        let counting = counts(first(), 0..2);
        let are_distinct = || {
            let mut seen = HashSet::new();
            first().all(|text| text.parse::<u64>().is_ok_and(|name| seen.insert(name)))
        };
        let named =
            self.header().filter(|&row| grid.width(row) == end).map(|row| grid.text(row, start));
        // R's write.table leaves the index without a header cell, and puts its names in quotes.
        let short_header = self.header().filter(|&row| grid.width(row) + 1 == end);
        let lacks_a_name = short_header.is_some_and(|row| !is_title(grid, row));
        let by_header = match named {
            Some(name) => name.is_empty() || self.is_named_index(grid),
            None if grid.quoted_labels >= self.rows.len() => {
                short_header.is_some() || are_distinct()
            }
            None if end == 2 && self.rows.len() <= 3 => false,
            None => {
                (short_header.is_some() && counting) || (lacks_a_name && end > 2 && are_distinct())
            }
        };
        let beside_vector = want == Want::Vector && end - start == 2 && self.rows.len() > 1;
        let stands_out =
            self.rows.len() > 3 && self.has_fractions(grid, self.rows.clone(), start + 1..end);
        if labels || by_header || (counting && (beside_vector || (stands_out && named.is_none()))) {
            self.skip_first_column(grid);
        } else if (counting && self.rows.len() > 3)
            || (stands_out && rises(first()))
            || (lacks_a_name && (end > 2 || are_distinct()))
        {
            self.notes.push(format!(
                "read column {} as values, though it looks like an index{}",
                start + 1,
                self.first_name(grid)
            ));
        }
    }

    pub fn skip_first_column(&mut self, grid: &Grid) {
        let (number, name) = (self.columns.start + 1, self.first_name(grid));
        self.notes.push(format!("skipped column {number} as an index{name}"));
        self.columns.start += 1;
    }

    /// That of the first column, to end a note with.
    fn first_name(&self, grid: &Grid) -> String {
        let header = self.header().filter(|&row| grid.width(row) == self.columns.end);
        let name = header.map(|row| grid.text(row, self.columns.start));
        name.filter(|name| !name.is_empty())
            .map_or(String::new(), |name| format!(" ({})", quoted(name)))
    }

    /// Whether the first column holds whole numbers under no name, or one of an index's usual ones.
    pub fn is_named_index(&self, grid: &Grid) -> bool {
        let Range { start, end } = self.columns;
        let name =
            self.header().filter(|&row| grid.width(row) == end).map(|row| grid.text(row, start));
        let is_usual =
            |name: &str| INDEX_NAMES.iter().any(|known| name.eq_ignore_ascii_case(known));
        name.is_some_and(|name| name.is_empty() || is_usual(name))
            && self.rows.clone().all(|row| grid.text(row, start).parse::<u64>().is_ok())
    }
}

/// A title can be one word short of the table by chance. Unlike names, its words differ in case.
fn is_title(grid: &Grid, row: usize) -> bool {
    let is_lower = |column| grid.text(row, column).chars().all(char::is_lowercase);
    let is_capitalised = grid.text(row, 0).starts_with(char::is_uppercase);
    grid.is_spaced && is_capitalised && (1..grid.width(row)).any(is_lower)
}
