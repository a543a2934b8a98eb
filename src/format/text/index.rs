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
        let named = self.first_name(grid);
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
                self.name_for_note(grid)
            ));
        }
    }

    pub fn skip_first_column(&mut self, grid: &Grid) {
        let (number, name) = (self.columns.start + 1, self.name_for_note(grid));
        self.notes.push(format!("skipped column {number} as an index{name}"));
        self.columns.start += 1;
    }

    /// The header's cell over the first column, if it has one.
    fn first_name<'a>(&self, grid: &'a Grid) -> Option<&'a str> {
        let header = self.header().filter(|&row| grid.spans(row, self.columns.end));
        header.map(|row| grid.text(row, self.columns.start))
    }

    /// That of the first column, to end a note with.
    fn name_for_note(&self, grid: &Grid) -> String {
        let name = self.first_name(grid).filter(|name| !name.is_empty());
        name.map_or(String::new(), |name| format!(" ({})", quoted(name)))
    }

    /// Whether the first column holds whole numbers under no name, or one of an index's usual ones.
    pub fn is_named_index(&self, grid: &Grid) -> bool {
        let start = self.columns.start;
        let is_usual =
            |name: &str| INDEX_NAMES.iter().any(|known| name.eq_ignore_ascii_case(known));
        self.first_name(grid).is_some_and(|name| name.is_empty() || is_usual(name))
            && self.rows.clone().all(|row| grid.text(row, start).parse::<u64>().is_ok())
    }
}

/// A title can be one word short of the table by chance. Unlike names, its words differ in case.
fn is_title(grid: &Grid, row: usize) -> bool {
    let is_lower = |column| grid.text(row, column).chars().all(char::is_lowercase);
    let is_capitalised = grid.text(row, 0).starts_with(char::is_uppercase);
    grid.is_spaced && is_capitalised && (1..grid.width(row)).any(is_lower)
}
