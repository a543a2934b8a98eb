//! Reads a variable as vectors that must each match one side of H.

use super::choose;
use super::settings::VectorsIn;
use crate::failure::{Failure, Result};
use crate::format::{Array, Variable};
use crate::memory::Lease;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Count {
    One,
    /// With the way that the vectors lie, if that is known.
    Batch(Option<VectorsIn>),
}

/// A field of vectors, and the side of H that each must match.
pub(super) struct Side {
    pub field: &'static str,
    pub len: Option<usize>,
    /// `rows` or `columns`, for messages.
    pub name: &'static str,
}

impl Side {
    /// The vectors, one in each row.
    pub fn vectors(
        &self,
        variable: &Variable,
        count: Count,
        lease: &Lease,
        notes: &mut Vec<String>,
    ) -> Result<Array> {
        let Self { field, len, name } = *self;
        let (array, _) = choose::finite(field, variable, notes)?;
        let in_rows = self.layout(&array, count)? == VectorsIn::Rows;
        let (vectors, found) =
            if in_rows { (array.rows, array.cols) } else { (array.cols, array.rows) };
        let has_header = variable.may_start_with_header && len == Some(found - 1);
        if has_header {
            notes
                .push(format!("`{field}`: skipped the first row as the header that pandas writes"));
        } else if let Some(len) = len.filter(|&len| len != found) {
            let each = if count == Count::One { "" } else { " a vector" };
            let read =
                if notes.is_empty() { String::new() } else { format!(" ({})", notes.join("; ")) };
            let problem = format!("has {found} values{each}, but H has {len} {name}{read}");
            return Err(Failure::field(field, problem));
        } else if variable.may_start_with_header && len.is_none() {
            notes.push(format!(
                "`{field}`: read the first row as a value; if pandas wrote it as a header, remove it"
            ));
        }
        if let Some(rows) = array.as_own_rows().filter(|_| in_rows && !has_header) {
            return Ok(rows);
        }
        let skip = usize::from(has_header);
        let entry = |i, j| if in_rows { array.get(i, j + skip) } else { array.get(j + skip, i) };
        Array::from_fn((vectors, found - skip), array.complex, lease, entry)
    }

    fn layout(&self, array: &Array, count: Count) -> Result<VectorsIn> {
        let Array { rows, cols, .. } = *array;
        let refuse = |why| Err(Failure::field(self.field, format!("is {rows}×{cols}{why}")));
        let is_ambiguous = self.len.is_none_or(|len| len == rows && len == cols);
        match count {
            Count::One if !array.is_vector() => {
                refuse("; it must be one row or column (several vectors go in `ys`)")
            }
            Count::Batch(Some(layout)) => Ok(layout),
            Count::Batch(None) if is_ambiguous && !array.is_vector() => {
                refuse(", which could be read either way; set `ys_layout` to `rows` or `columns`")
            }
            Count::Batch(None) if self.len == Some(cols) => Ok(VectorsIn::Rows),
            Count::Batch(None) if self.len == Some(rows) => Ok(VectorsIn::Columns),
            _ if cols == 1 && rows > 1 => Ok(VectorsIn::Columns),
            _ => Ok(VectorsIn::Rows),
        }
    }
}
