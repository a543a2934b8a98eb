//! The cells of a table.

use super::cell::Cell;
use crate::failure::{Result, quoted};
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
    /// Line ends within cells.
    pub(super) joined_lines: usize,
    /// Whether spaces part the cells, and so the words of a title too.
    pub(super) is_spaced: bool,
    /// Whether it is a workbook's, which leaves out its empty cells.
    pub(in crate::format) is_sheet: bool,
    /// Rows with a first cell in quotes, and a number that is not.
    pub(super) quoted_labels: usize,
    /// Whether the first row is `""`, which may be a header or a missing value.
    pub(super) starts_with_gap: bool,
    /// What was skipped on the way here.
    pub(super) notes: Vec<String>,
    /// Rows that end in empty cells.
    pub(super) open_ended: usize,
    /// Set where the delimiter shows that `1,234` is not 1234.
    pub(super) commas_are_decimal: bool,
    /// The row that names the columns, and how many at the left it leaves out.
    pub(super) names: Option<(usize, usize)>,
    pub(super) lease: Lease,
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
            joined_lines: 0,
            is_spaced: false,
            is_sheet: false,
            quoted_labels: 0,
            starts_with_gap: false,
            notes: Vec::new(),
            open_ended: 0,
            commas_are_decimal: false,
            names: None,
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

    pub(super) fn cell_count(&self) -> usize {
        self.ends.len()
    }

    pub(super) fn height(&self) -> usize {
        self.rows.len()
    }

    pub(super) fn width(&self, row: usize) -> usize {
        self.rows.get(row + 1).map_or(self.ends.len(), |next| next.1) - self.rows[row].1
    }

    /// Whether a short row may have ended in empty cells, which are not kept.
    pub(super) fn drops_empty_ends(&self) -> bool {
        self.is_sheet || self.open_ended > 0
    }

    /// Whether the row has a cell for each of `width` columns, and others only over empty columns.
    pub(super) fn spans(&self, row: usize, width: usize) -> bool {
        self.width(row) == width || (self.width(row) > width && self.drops_empty_ends())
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

    /// For a message.
    pub(super) fn place(&self, row: usize, column: usize) -> String {
        let name = self
            .names
            .and_then(|(row, missing)| Some(self.text(row, column.checked_sub(missing)?)));
        place(self.number(row), column, name)
    }

    pub(super) fn cell(&self, row: usize, column: usize) -> Cell {
        crate::cancel::checkpoint();
        Cell::parse(self.text(row, column))
    }
}

/// `number` is the row's in the file, and `column` counts from 0.
pub(super) fn place(number: usize, column: usize, name: Option<&str>) -> String {
    let under =
        name.filter(|name| !name.is_empty()).map(|name| format!("under {}, ", quoted(name)));
    format!("{}row {number}, column {}", under.unwrap_or_default(), column + 1)
}
