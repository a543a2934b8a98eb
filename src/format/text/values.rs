//! The numbers and the names in a table's frame.

use super::cell::{Cell, is_gap};
use super::frame::Frame;
use super::{Grid, categories, grid, names, pair};
use crate::failure::{Result, quoted};
use crate::format::{Array, Gaps, Header, Texts, Variable, Want, bad};

impl Grid {
    pub fn into_variable(mut self, want: Want, gaps: Gaps, texts: Texts) -> Result<Variable> {
        let frame = Frame::find(&self, want, texts)?;
        self.names = frame.header().and_then(|row| Some((row, self.unnamed(&frame, row)?)));
        let rows = frame.rows.clone();
        let columns: Vec<_> = frame.read_columns().collect();
        let width = columns.len();
        if width == 0 {
            return Err(bad("it holds no numbers, and no column whose texts repeat"));
        }
        let header = self.header(&frame)?;
        let levels = |k: usize| header.as_ref()?.levels.get(k).filter(|own| !own.is_empty());
        if let (None, Some(&column)) = (&header, frame.categories.first()) {
            let advice = "give every column a name, in a header";
            return Err(bad(format!("column {} holds categories; {advice}", column + 1)));
        }
        let has_gaps = gaps == Gaps::AsNan;
        // A sheet's column starts right under its name, even if it starts with gaps.
        let above = rows.start.checked_sub(1).filter(|_| self.is_sheet && frame.columns.len() == 1);
        let first = above.map_or(self.number(rows.start), |above| self.number(above) + 1);
        let spanned = self.number(rows.end - 1) - first + 1;
        // In a single column, an empty cell is a blank line.
        let blanks_are_gaps = has_gaps && frame.columns.len() == 1 && self.comments == 0;
        let height = if blanks_are_gaps { spanned } else { rows.len() };
        self.check_widths(&frame, has_gaps)?;

        let (mut re, mut im) = (Vec::new(), Vec::new());
        let mut marks = Marks { are_commas_decimal: self.commas_are_decimal, ..Marks::default() };
        let may_lack_cells = has_gaps || !frame.categories.is_empty();
        let bytes =
            8.0 * self.cell_count().max(if may_lack_cells { height * width } else { 0 }) as f64;
        self.lease.take(bytes)?;
        for row in rows.clone() {
            crate::cancel::checkpoint();
            if blanks_are_gaps {
                re.resize(self.number(row) - first, f64::NAN);
            }
            let cells = columns.iter().copied().chain(frame.columns.end..self.width(row));
            for (k, column) in cells.enumerate() {
                let text = self.text(row, column);
                if let Some(levels) = levels(k) {
                    re.push(levels.partition_point(|level| level.as_str() < text) as f64);
                    continue;
                }
                let refuse =
                    |what: String| Err(bad(format!("{} is {what}", self.place(row, column))));
                match Cell::parse(text) {
                    Cell::Real(value) => re.push(value),
                    Cell::Complex(value) => {
                        if im.is_empty() {
                            self.lease.take(bytes)?;
                        }
                        im.resize(re.len(), 0.0);
                        re.push(value.re);
                        im.push(value.im);
                    }
                    _ if has_gaps && is_gap(text) => {
                        re.push(f64::NAN);
                        continue;
                    }
                    Cell::Empty => return refuse("empty".into()),
                    _ => return refuse(format!("{}, which is not a finite number", quoted(text))),
                }
                marks.see(text, (row, column));
            }
        }
        marks.check(&self)?;

        let mut notes = [&self.notes[..], &frame.notes].concat();
        if marks.comma.is_some() && frame.columns.end == 1 {
            notes.push("read the commas as decimal marks".into());
        }
        let has_spare_name = self.names.is_some_and(|(row, _)| self.width(row) > frame.columns.end);
        if self.open_ended >= rows.len() || has_spare_name {
            notes.push(format!(
                "skipped column {}, which is empty in every row",
                frame.columns.end + 1
            ));
        }
        if spanned > height + self.joined_lines {
            let what = if self.comments > 0 { "blank or comment" } else { "blank" };
            notes.push(format!("skipped {} {what} rows between the values", spanned - rows.len()));
        }
        if !im.is_empty() {
            im.resize(re.len(), 0.0);
        }
        let array =
            Array::dense((height, width), true, re.into(), (!im.is_empty()).then(|| im.into()))?;
        let numbers: Vec<_> = match blanks_are_gaps {
            true => (first..).take(height).collect(),
            false => rows.clone().map(|row| self.number(row)).collect(),
        };
        self.lease.take(8.0 * (numbers.len() + columns.len()) as f64)?;
        let names = header.as_ref().map(|header| header.names.clone());
        let is_bare = numbers.last() == Some(&height) && columns.last() == Some(&(width - 1));
        let place = move |m: usize, k: usize| {
            grid::place(numbers[m], columns[k], names.as_ref().map(|names| names[k].as_str()))
        };
        let array = if is_bare { array } else { array.with_places(place) };
        let is_bare_column = rows.start == 0 && frame.columns == (0..1);
        Ok(Variable {
            notes,
            may_start_with_header: is_bare_column
                && (self.text(0, 0) == "0" || self.starts_with_gap),
            header,
            ..Variable::new("", Ok(array))
        })
    }

    fn check_widths(&self, frame: &Frame, has_gaps: bool) -> Result<()> {
        let wanted = frame.columns.end;
        let least = frame.value_columns().last().map_or(1, |last| last + 1);
        // A category that is left empty still has its delimiter.
        let is_open = frame.categories.is_empty() || self.drops_empty_ends();
        let least =
            if is_open { least } else { frame.read_columns().last().map_or(1, |last| last + 1) };
        for row in frame.rows.clone().filter(|&row| !(least..=wanted).contains(&self.width(row))) {
            let width = self.width(row);
            let ends_in_gap = has_gaps && width < wanted && self.drops_empty_ends();
            // A damaged cell says more than the count does.
            let mut filled =
                frame.value_columns().chain(wanted..width).filter(|&column| column < width);
            if !ends_in_gap && filled.all(|column| self.cell(row, column).is_number()) {
                let what = if width < wanted { "is empty" } else { "is one too many" };
                let at = self.place(row, width.min(wanted));
                return Err(bad(format!(
                    "{at} {what}: the row has {width} cells, and others have {wanted}"
                )));
            }
        }
        Ok(())
    }

    /// How many columns at the left have no cell in this `row` above the values, if it lines up with
    /// the others. R gives the index none.
    fn unnamed(&self, frame: &Frame, row: usize) -> Option<usize> {
        let lacks_the_index = self.width(row) + frame.columns.start == frame.columns.end;
        self.spans(row, frame.columns.end)
            .then_some(0)
            .or(lacks_the_index.then_some(frame.columns.start))
    }

    /// This `row` above the values, if it names each of their columns and does not just count them.
    fn names_in(&self, frame: &Frame, row: usize) -> Result<Option<Vec<String>>> {
        let Some(missing) = self.unnamed(frame, row) else { return Ok(None) };
        let names = || frame.read_columns().map(|column| self.text(row, column - missing));
        if names().any(str::is_empty) || names().all(|name| name.parse::<u64>().is_ok()) {
            return Ok(None);
        }
        self.lease.take(names().map(|name| 5.0 * (name.len() + 32) as f64).sum())?;
        Ok(Some(names().map(|name| name.replace("\"\"", "\"")).collect()))
    }

    fn header(&self, frame: &Frame) -> Result<Option<Header>> {
        let Some(row) = frame.header() else { return Ok(None) };
        let Some(names) = self.names_in(frame, row)? else { return Ok(None) };
        let others = names::above(frame.rows.start).rev().filter(|&other| other != row);
        let others = others.filter_map(|other| self.names_in(frame, other).transpose());
        let note = frame.header_note.clone().filter(|_| frame.rows.start == 1);
        let levels = |column| match frame.categories.binary_search(&column) {
            Ok(_) => categories::levels(self, frame.rows.clone(), column),
            Err(_) => Ok(Vec::new()),
        };
        let levels = frame.read_columns().map(levels).collect::<Result<_>>()?;
        Ok(Some(Header { names, levels, other_rows: others.collect::<Result<_>>()?, note }))
    }
}

/// The first row and column of each way of writing a number. Some cannot be told apart in one table.
#[derive(Default)]
struct Marks {
    comma: Option<(usize, usize)>,
    point: Option<(usize, usize)>,
    /// `(1,5)`, and any number that is not written so.
    pair: Option<(usize, usize)>,
    single: Option<(usize, usize)>,
    are_commas_decimal: bool,
}

impl Marks {
    fn see(&mut self, text: &str, place: (usize, usize)) {
        if pair(text).is_some() {
            self.pair.get_or_insert(place);
            return;
        }
        self.single.get_or_insert(place);
        if let Some((whole, fraction)) = text.split_once(',') {
            let whole = whole.trim_start_matches(['-', '+']);
            self.are_commas_decimal |=
                fraction.len() != 3 || whole.len() > 3 || whole.starts_with('0');
            self.comma.get_or_insert(place);
        } else if self.point.is_none() && text.contains('.') {
            self.point = Some(place);
        }
    }

    fn check(&self, grid: &Grid) -> Result<()> {
        let at = |(row, column)| {
            format!("{} is {}", grid.place(row, column), quoted(grid.text(row, column)))
        };
        let advice = "save it with decimal points and no thousands separators";
        // Accountants write a negative number in parentheses.
        if let Some((pair, single)) = self.pair.zip(self.single) {
            return Err(bad(format!(
                "{}, but {}; write every value as (re,im) if they are complex, and negative ones with a minus sign",
                at(pair),
                at(single)
            )));
        }
        match (self.comma, self.point) {
            (Some(comma), Some((row, column))) => Err(bad(format!(
                "{}, but {} has a point; {advice}",
                at(comma),
                grid.place(row, column)
            ))),
            (Some(comma), None) if !self.are_commas_decimal => Err(bad(format!(
                "{}, whose comma may mark decimals or thousands; {advice}",
                at(comma)
            ))),
            _ => Ok(()),
        }
    }
}
