//! Tells a table's values from its title, header and index. A row or column is skipped only on
//! evidence, and always with a note.

use super::cell::Cell;
use super::{Grid, categories, labels, names, real};
use crate::failure::{Result, quoted};
use crate::format::{Texts, Want, bad};
use std::collections::BTreeMap;
use std::ops::Range;

pub(super) struct Frame {
    pub rows: Range<usize>,
    pub columns: Range<usize>,
    /// Those of the columns that hold text, in order.
    text_columns: Vec<usize>,
    /// Those among them that are read as categories.
    pub categories: Vec<usize>,
    /// The row of names, if any row lies above the values.
    header: Option<usize>,
    pub notes: Vec<String>,
    /// The one of them that tells of the rows above the values.
    pub header_note: Option<String>,
}

impl Frame {
    pub fn find(grid: &Grid, want: Want, texts: Texts) -> Result<Self> {
        let has_number =
            |&row: &usize| (0..grid.width(row)).any(|column| grid.cell(row, column).is_number());
        let (width, body) = width_and_body(grid, (0..grid.height()).filter(has_number).collect());
        let reads_levels = texts == Texts::AsLevels;
        if reads_levels && body.is_empty() && grid.height() > 2 {
            return Ok(Self::of_text_alone(grid));
        }
        let mut label_columns = labels::text_columns(grid, &body, width);
        if reads_levels {
            let is_text = |&column: &usize| {
                label_columns.binary_search(&column).is_ok()
                    || categories::is_marked(grid, &body, column)
                    || categories::is_coded(grid, &body, column)
            };
            label_columns = (0..width).filter(is_text).collect();
        }
        let mut text_columns = label_columns.clone();
        // One row shows no column, and names at the left alone are an index.
        let is_index = |column: usize| {
            (0..column).all(|left| body.iter().all(|&row| grid.text(row, left).is_empty()))
                && !(reads_levels && categories::repeats(grid, body[0]..grid.height(), column))
        };
        if body.len() < 2
            || matches!(text_columns[..], [only] if is_index(only) && grid.cell(body[body.len() - 1], only) == Cell::Word)
        {
            text_columns.clear();
        }
        let has_only_labels = |&row: &usize| {
            (0..grid.width(row)).all(|column| label_columns.binary_search(&column).is_ok())
        };
        // Between the header and the values, a row with nothing but its labels has gaps.
        let lacks_values = |row: usize| {
            let next = || (row..grid.height()).find(|row| !has_only_labels(row));
            row > 0
                && grid.width(row - 1) == width
                && has_only_labels(&row)
                && next().as_ref().is_some_and(has_number)
        };
        let Some(top) = (0..grid.height())
            .find(|&row| lacks_values(row) || !is_heading(grid, row, width, &text_columns))
        else {
            let start = if grid.height() > 0 { grid.text(0, 0) } else { "" };
            return Err(bad(format!("it holds no numbers; it starts with {}", quoted(start))));
        };
        // R puts numeric names in quotes too, and gives the index none.
        let is_r_header = grid.width(top) + 1 == width
            && grid.quoted_labels > 0
            && grid.quoted_labels + top + 1 == grid.height();
        let top = top + usize::from(is_r_header);
        let mut frame = Self {
            rows: top..grid.height(),
            columns: 0..width,
            text_columns,
            categories: Vec::new(),
            header: None,
            notes: Vec::new(),
            header_note: None,
        };
        // A table need not start in a spreadsheet's first column.
        let unused = |column| {
            let first = names::row(grid, top, width).unwrap_or(0);
            (first..grid.height()).all(|row| grid.text(row, column).is_empty())
        };
        frame.columns.start = (0..width - 1).take_while(|&column| unused(column)).count();
        if frame.columns.start > 0 {
            frame.notes.push(format!("skipped {} empty columns at the left", frame.columns.start));
        }
        frame.skip_numbered_header(grid);
        frame.header = names::row(grid, frame.rows.start, width);
        if frame.may_start_with_header(grid) {
            let row = grid.number(frame.rows.start);
            frame.notes.push(format!(
                "read row {row} as values, though it looks like a header that numbers the columns"
            ));
        }
        if frame.rows.start > 0 {
            let (first, last) = (grid.number(0), grid.number(frame.rows.start - 1));
            let which = if first == last {
                format!("row {last}")
            } else {
                format!("rows {first} to {last}")
            };
            frame.header_note = Some(format!("skipped {which} as a title or header"));
            frame.notes.extend(frame.header_note.clone());
        }
        frame.sort_text_columns(grid, texts);
        if frame.value_columns().next() == Some(frame.columns.start) {
            frame.skip_index(grid, want);
        }
        // pandas adds an index to a frame that already holds an earlier one.
        while frame.value_columns().nth(1).is_some() && frame.is_named_index(grid) {
            frame.skip_first_column(grid);
        }
        frame.notes.extend(labels::note_on_total(grid));
        // A column that has a name and no values is missing data, not a trailing delimiter.
        if let Some(header) = frame.header().filter(|&row| grid.width(row) == width + 1)
            && (0..=width).all(|column| !grid.text(header, column).contains(' '))
            && width > 1
            && (frame.columns.start..width).all(|column| !grid.text(header, column).is_empty())
            && grid
                .text(header, width)
                .starts_with(grid.text(header, width - 1).trim_end_matches(char::is_numeric))
        {
            return Err(bad(format!(
                "row {}, column {} is empty",
                grid.number(frame.rows.start),
                width + 1
            )));
        }
        Ok(frame)
    }

    /// For a table with no number in it, whose first row is then its header.
    fn of_text_alone(grid: &Grid) -> Self {
        let columns = 0..grid.width(0);
        let mut frame = Self {
            rows: 1..grid.height(),
            text_columns: columns.clone().collect(),
            columns,
            categories: Vec::new(),
            header: Some(0),
            notes: Vec::new(),
            header_note: None,
        };
        frame.sort_text_columns(grid, Texts::AsLevels);
        frame
    }

    /// Into the categories that are read, and the others, which get a note.
    fn sort_text_columns(&mut self, grid: &Grid, texts: Texts) {
        let header = self.header.filter(|&row| grid.spans(row, self.columns.end));
        // R gives the index no name.
        let lacks_one = self.header.filter(|&row| grid.width(row) + 1 == self.columns.end);
        let is_named = |column: usize| match header {
            Some(row) => !grid.text(row, column).is_empty(),
            None => lacks_one.is_some() && column > 0,
        };
        let (categories, mut skipped): (Vec<_>, Vec<_>) = (self.text_columns.iter())
            .partition(|&&own| is_named(own) && categories::repeats(grid, self.rows.clone(), own));
        let mut advice = "";
        if texts == Texts::AsLevels {
            self.categories = categories;
        } else if !categories.is_empty() {
            skipped.clone_from(&self.text_columns);
            advice =
                "; to use those of categories, send the table with `categories` set to `encode`";
        }
        if !skipped.is_empty() {
            self.notes.push(labels::note(grid, &skipped, header) + advice);
        }
    }

    /// The columns of numbers and those of categories, in order.
    pub fn read_columns(&self) -> impl Iterator<Item = usize> + Clone {
        let is_among = |columns: &[usize], column| columns.binary_search(&column).is_ok();
        let is_read = move |&column: &usize| {
            !is_among(&self.text_columns, column) || is_among(&self.categories, column)
        };
        self.columns.clone().filter(is_read)
    }

    pub fn value_columns(&self) -> impl Iterator<Item = usize> + Clone {
        self.columns.clone().filter(|column| self.text_columns.binary_search(column).is_err())
    }

    pub fn header(&self) -> Option<usize> {
        self.header
    }

    /// Whether some value is written with a fraction or an exponent.
    pub fn has_fractions(
        &self,
        grid: &Grid,
        mut rows: Range<usize>,
        columns: Range<usize>,
    ) -> bool {
        let columns = self.value_columns().filter(|column| columns.contains(column));
        rows.any(|row| {
            columns.clone().any(|column| grid.text(row, column).contains(['.', ',', 'e', 'E']))
        })
    }

    /// A header may number the columns from 1, or by year or wavelength. So may a row of values.
    fn may_start_with_header(&self, grid: &Grid) -> bool {
        let top = self.rows.start;
        let is_number =
            |&column: &usize| column > self.columns.start || grid.cell(top, column).is_number();
        let first = self.value_columns().filter(is_number).map(|column| grid.text(top, column));
        let width = first.clone().count();
        let is_named = self.header().is_some_and(|row| grid.width(row) + 1 >= self.columns.end);
        let is_noted = counts(first.clone(), 0..1) && width == self.columns.len() && width > 2;
        if is_named || is_noted || self.rows.len() < 2 || width < 2 {
            return false;
        }
        let mut below = top + 1..self.rows.end;
        let has_fractions = |rows| self.has_fractions(grid, rows, self.columns.clone());
        if counts(first.clone(), 0..2) {
            return width > 3 || has_fractions(below);
        }
        // Three whole numbers rise by chance too often for one fraction below to tell.
        let stands_out = if width > 3 {
            has_fractions(below)
        } else {
            below.all(|row| has_fractions(row..row + 1))
        };
        width > 2 && ((stands_out && rises(first.clone())) || is_an_axis(first))
    }

    /// Whether the first row is like `0,1,2,y` or `octane,900,902,904`, which no values are.
    fn has_axis_and_names(&self, grid: &Grid) -> bool {
        let top = self.rows.start;
        let cells = || self.value_columns().map(|column| grid.text(top, column));
        let is_word = |text: &&str| Cell::parse(text) == Cell::Word;
        let axis = cells().filter(|text| !text.is_empty() && !is_word(text));
        let is_in_order = counts(axis.clone(), 0..2) || is_an_axis(axis.clone());
        grid.width(top) == self.columns.end
            && [cells().next(), cells().last()].iter().flatten().any(is_word)
            && axis.count() > 2
            && is_in_order
    }

    /// pandas names columns 0, 1, 2, …, after an empty corner if it writes the index too.
    fn skip_numbered_header(&mut self, grid: &Grid) {
        let (top, Range { start, end }) = (self.rows.start, self.columns.clone());
        let names = |from: usize| (from..end).map(move |column| grid.text(top, column));
        let corner = end - start > 1 && !grid.cell(top, start).is_number();
        let below = top + 1..self.rows.end;
        let is_header = if self.has_axis_and_names(grid) {
            true
        } else if corner {
            let labelled = grid.cell(top, start) == Cell::Word
                && below.clone().any(|row| grid.cell(row, start) == Cell::Word);
            let index_below = counts(below.clone().map(|row| grid.text(row, start)), 0..2)
                || below.clone().all(|row| grid.cell(row, start) == Cell::Word);
            (!labelled && counts(names(start + 1), 0..2) && (index_below || end - start > 3))
                || (grid.text(top, start).is_empty() && index_below && below.len() > 2)
        } else if end - start > 1 && counts(names(start), 0..1) {
            let last = (end - start - 1) as f64;
            let small = |row| {
                (start..end)
                    .all(|column| matches!(grid.cell(row, column), Cell::Real(v) if v.abs() < last))
            };
            let differs = self.has_fractions(grid, below.clone(), start..end)
                || (last > 2.0 && below.clone().all(small));
            if !differs && last > 1.0 {
                self.notes.push(format!(
                    "read row {} as values, though it counts 0, 1, 2, …",
                    grid.number(top)
                ));
            }
            differs
                && (last > 1.0
                    || below
                        .clone()
                        .all(|row| self.has_fractions(grid, row..row + 1, start..start + 1)))
        } else {
            false
        };
        self.rows.start += usize::from(is_header && !below.is_empty());
    }
}

/// The table's width, and which of the rows `with_numbers` show what its columns hold. That is the
/// most usual width, unless the last columns have a name and mostly gaps.
fn width_and_body(grid: &Grid, mut with_numbers: Vec<usize>) -> (usize, Vec<usize>) {
    let mut widths = BTreeMap::new();
    for &row in &with_numbers {
        *widths.entry(grid.width(row)).or_insert(0) += 1;
    }
    let widest = widths.keys().next_back().copied().unwrap_or(1);
    let usual = widths.into_iter().max_by_key(|&(_, count)| count).map_or(1, |(width, _)| width);
    let above = with_numbers.first().and_then(|first| first.checked_sub(1));
    let is_named = |row: usize| (usual..widest).all(|column| !grid.text(row, column).is_empty());
    if widest > usual && grid.drops_empty_ends() && above.is_some_and(is_named) {
        return (widest, with_numbers);
    }
    with_numbers.retain(|&row| grid.width(row) == usual);
    (usual, with_numbers)
}

/// Whether the texts are whole numbers that count up from one of `firsts`.
pub(super) fn counts<'a>(
    texts: impl Iterator<Item = &'a str> + Clone,
    mut firsts: Range<usize>,
) -> bool {
    firsts.any(|first| texts.clone().zip(first..).all(|(text, i)| text.parse() == Ok(i)))
}

/// Whether the texts are whole numbers, each above the last.
pub(super) fn rises<'a>(texts: impl Iterator<Item = &'a str>) -> bool {
    texts.map(|text| text.parse::<u64>().ok()).is_sorted_by(|a, b| a.is_some() && a < b)
}

/// Whether the texts go in even steps that are small beside them, as years or wavelengths do.
fn is_an_axis<'a>(texts: impl Iterator<Item = &'a str>) -> bool {
    let Some(values) = texts.map(real).collect::<Option<Vec<_>>>() else { return false };
    let [first, second, ..] = values[..] else { return false };
    let step = second - first;
    let is_even =
        values.windows(2).all(|pair| (pair[1] - pair[0] - step).abs() < 0.01 * step.abs());
    is_even && first >= 100.0 && step.abs() < first
}

/// A row of values with one bad cell must not pass for a heading.
fn is_heading(grid: &Grid, row: usize, width: usize, text_columns: &[usize]) -> bool {
    // Only a row of about the table's width has its cells in the table's columns.
    let is_text = |column: &usize| text_columns.binary_search(column).is_ok();
    let ends_in_gaps = grid.drops_empty_ends()
        && names::above(row).any(|above| grid.width(above) == width)
        && (0..grid.width(row)).any(|column| grid.cell(row, column).is_number());
    let is_aligned = grid.width(row) <= width
        && (ends_in_gaps || (grid.width(row)..width).all(|column| is_text(&column)));
    let (grid_width, width) = (width, if is_aligned { grid.width(row) } else { width });
    let cells = || {
        (0..grid.width(row))
            .filter(|column| !(is_aligned && is_text(column)))
            .map(|column| grid.cell(row, column))
            .filter(|cell| *cell != Cell::Empty)
    };
    let (filled, words) = (cells().count(), cells().filter(|cell| *cell == Cell::Word).count());
    let starts_with_word = cells().next() == Some(Cell::Word);
    let prose =
        filled == 1 && grid.text(row, grid.width(row) - 1).matches(char::is_alphabetic).count() > 3;
    let spelled_value = |text: &str| !text.contains(' ') && text.len() < 10;
    // A row of units may hold `-` or `1/s`.
    let may_be_units = row > 0
        && grid.width(row - 1) == grid_width
        && grid_width > 1
        && !cells().any(Cell::is_number);
    // A name may be spelt like a gap, as sodium's is.
    let is_mostly_words = 2 * words >= filled && !cells().any(Cell::is_number);
    is_mostly_words
        || (may_be_units && words > 0)
        || (prose
            && !cells().any(Cell::is_number)
            && !spelled_value(grid.text(row, grid.width(row) - 1)))
        || (starts_with_word && (words > 1 || grid.width(row) != width))
        || (words > 0 && grid.width(row) != width && 2 * words >= filled)
}
