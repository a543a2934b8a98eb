//! The cells of a table, and the numbers in them.

use super::cell::{Cell, is_gap};
use super::frame::Frame;
use crate::failure::{Result, quoted};
use crate::format::{Array, Gaps, Header, Variable, Want, bad};
use crate::memory::Lease;

/// Rows with no text are left out, and so are the empty cells that end a row.
pub struct Grid {
    text: String,
    /// Where each cell ends in `text`.
    ends: Vec<usize>,
    /// Each row's number in the file, and its first cell.
    rows: Vec<(usize, usize)>,
    /// The row that is being filled, until it has text, and its empty cells since any.
    pending: (Option<usize>, usize),
    pub(super) comments: usize,
    /// Rows that end in empty cells.
    open_ended: usize,
    /// Set where the delimiter shows that `1,234` is not 1234.
    pub(super) commas_are_decimal: bool,
    lease: Lease,
    leased: usize,
}

impl Grid {
    pub fn new(lease: &Lease) -> Self {
        let (text, ends, rows, pending) = Default::default();
        Self {
            text,
            ends,
            rows,
            pending,
            comments: 0,
            open_ended: 0,
            commas_are_decimal: false,
            lease: lease.clone(),
            leased: 0,
        }
    }

    pub fn start_row(&mut self, number: usize) {
        self.pending = (Some(number), 0);
    }

    pub fn push(&mut self, cell: &str) -> Result<()> {
        if cell.is_empty() {
            self.open_ended += usize::from(self.pending == (None, 0));
            self.pending.1 += 1;
            return Ok(());
        }
        let (row, empty) = std::mem::take(&mut self.pending);
        self.open_ended -= usize::from(row.is_none() && empty > 0);
        let size =
            self.text.len() + cell.len() + 8 * (self.ends.len() + empty) + 16 * self.rows.len();
        if size > self.leased {
            let more = size - self.leased + (size / 8).min(1 << 20);
            self.lease.take(more as f64)?;
            self.leased += more;
        }
        self.rows.extend(row.map(|number| (number, self.ends.len())));
        self.ends.extend(std::iter::repeat_n(self.text.len(), empty));
        self.text.push_str(cell);
        self.ends.push(self.text.len());
        Ok(())
    }

    pub(super) fn height(&self) -> usize {
        self.rows.len()
    }

    pub(super) fn width(&self, row: usize) -> usize {
        self.rows.get(row + 1).map_or(self.ends.len(), |next| next.1) - self.rows[row].1
    }

    /// A row's number in the file, from 1.
    pub(super) fn number(&self, row: usize) -> usize {
        self.rows[row].0
    }

    pub(super) fn text(&self, row: usize, column: usize) -> &str {
        let i = self.rows[row].1 + column;
        if column >= self.width(row) {
            ""
        } else {
            &self.text[i.checked_sub(1).map_or(0, |i| self.ends[i])..self.ends[i]]
        }
    }

    pub(super) fn cell(&self, row: usize, column: usize) -> Cell {
        Cell::parse(self.text(row, column))
    }

    pub fn into_variable(self, want: Want, gaps: Gaps) -> Result<Variable> {
        let frame = Frame::find(&self, want)?;
        let header = self.header(&frame)?;
        let Frame { rows, columns, mut notes, .. } = frame;
        let has_gaps = gaps == Gaps::AsNan;
        let spanned = self.number(rows.end - 1) - self.number(rows.start) + 1;
        // In a single column, an empty cell is a blank line.
        let blanks_are_gaps = has_gaps && columns.len() == 1 && self.comments == 0;
        let shape = (if blanks_are_gaps { spanned } else { rows.len() }, columns.len());
        let place = |row, column: usize| format!("row {}, column {}", self.number(row), column + 1);
        for row in rows.clone().filter(|&row| self.width(row) != columns.end) {
            let (width, wanted) = (self.width(row), columns.end);
            // A damaged cell says more than the count does.
            let ends_in_gap = has_gaps && width < wanted && self.open_ended > 0;
            if !ends_in_gap
                && (columns.start..width).all(|column| self.cell(row, column).is_number())
            {
                let what = if width < wanted { "is empty" } else { "is one too many" };
                let at = place(row, width.min(wanted));
                return Err(bad(format!(
                    "{at} {what}: the row has {width} cells, and others have {wanted}"
                )));
            }
        }

        let (mut re, mut im) = (Vec::new(), Vec::new());
        let (mut comma, mut point, mut surely_decimal) = (None, None, self.commas_are_decimal);
        self.lease
            .take(8.0 * self.ends.len().max(if has_gaps { shape.0 * shape.1 } else { 0 }) as f64)?;
        for row in rows.clone() {
            if blanks_are_gaps {
                re.resize(self.number(row) - self.number(rows.start), f64::NAN);
            }
            for column in columns.start..columns.end.max(self.width(row)) {
                let text = self.text(row, column);
                match Cell::parse(text) {
                    Cell::Real(value) => re.push(value),
                    Cell::Complex(value) => {
                        if im.is_empty() {
                            self.lease.take(8.0 * self.ends.len() as f64)?;
                        }
                        im.resize(re.len(), 0.0);
                        re.push(value.re);
                        im.push(value.im);
                    }
                    _ if has_gaps && is_gap(text) => re.push(f64::NAN),
                    Cell::Empty => return Err(bad(format!("{} is empty", place(row, column)))),
                    _ => {
                        let at = place(row, column);
                        return Err(bad(format!(
                            "{at} is {}, which is not a finite number",
                            quoted(text)
                        )));
                    }
                }
                if let Some((whole, fraction)) = text.split_once(',') {
                    let whole = whole.trim_start_matches(['-', '+']);
                    surely_decimal |=
                        fraction.len() != 3 || whole.len() > 3 || whole.starts_with('0');
                    comma = comma.or(Some((row, column)));
                } else if point.is_none() && text.contains('.') {
                    point = Some((row, column));
                }
            }
        }
        if let Some((row, column)) = comma {
            let at = format!("{} is {}", place(row, column), quoted(self.text(row, column)));
            let advice = "save it with decimal points and no thousands separators";
            if let Some((row, column)) = point {
                return Err(bad(format!("{at}, but {} has a point; {advice}", place(row, column))));
            }
            if !surely_decimal {
                return Err(bad(format!(
                    "{at}, whose comma may mark decimals or thousands; {advice}"
                )));
            }
            notes.extend((columns.end == 1).then(|| "read the commas as decimal marks".into()));
        }
        if self.open_ended >= rows.len() {
            notes.push(format!("skipped column {}, which is empty in every row", columns.end + 1));
        }
        if spanned > shape.0 {
            let what = if self.comments > 0 { "blank or comment" } else { "blank" };
            notes.push(format!("skipped {} {what} rows between the values", spanned - rows.len()));
        }
        if !im.is_empty() {
            im.resize(re.len(), 0.0);
        }
        let array = Array::dense(shape, true, re.into(), (!im.is_empty()).then(|| im.into()))?;
        let starts_with_zero = rows.start == 0 && columns == (0..1) && self.text(0, 0) == "0";
        Ok(Variable { name: String::new(), array: Ok(array), notes, starts_with_zero, header })
    }

    /// The row above the values, if it names each of their columns and does not just count them.
    fn header(&self, frame: &Frame) -> Result<Option<Header>> {
        let Some(row) = frame.rows.start.checked_sub(1) else { return Ok(None) };
        // R gives the index no cell in the header.
        let first = self
            .width(row)
            .checked_sub(frame.columns.len())
            .filter(|&first| first == 0 || first == frame.columns.start);
        let Some(first) = first else { return Ok(None) };
        let names = || (first..self.width(row)).map(|column| self.text(row, column));
        if names().any(str::is_empty) || names().all(|name| name.parse::<u64>().is_ok()) {
            return Ok(None);
        }
        self.lease.take(names().map(|name| 4.0 * (name.len() + 32) as f64).sum())?;
        let note = frame.header_note.clone().filter(|_| row == 0);
        Ok(Some(Header { names: names().map(|name| name.replace("\"\"", "\"")).collect(), note }))
    }
}
