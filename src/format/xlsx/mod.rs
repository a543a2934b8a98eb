//! Excel workbooks. Each sheet that holds anything is a variable, read as a text table is.

mod hidden;

use super::inflate::Archive;
use super::text::{DATE, Grid};
use super::{Gaps, MOST_VARIABLES, Texts, Variable, Want, bad, xml};
use crate::failure::{Failure, Result};
use crate::memory::Lease;
use bytes::Bytes;
use calamine::{DataRef, Reader, Xlsx};
use std::io::Cursor;

pub(super) fn read(
    bytes: Bytes,
    archive: &mut Archive,
    gaps: Gaps,
    texts: Texts,
    lease: &Lease,
) -> Result<Vec<Variable>> {
    // calamine trusts the sizes in the archive, so they are checked first.
    (0..archive.names.len()).try_for_each(|index| archive.copy(index, &mut std::io::sink()))?;
    lease.take(archive.claimed)?;
    let zeros_are_placeholders = awaits_calculation(archive)?;
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(damaged)?;
    let mut variables = Vec::new();
    for name in workbook.sheet_names().into_iter().take(MOST_VARIABLES + 1) {
        let mut cells = match workbook.worksheet_cells_reader(&name) {
            Err(calamine::XlsxError::NotAWorksheet(_)) => continue,
            cells => cells.map_err(damaged)?,
        };
        let (mut grid, mut place, mut uncomputed) = (Grid::new(lease), None, None);
        grid.is_sheet = true;
        let mut width = 0;
        while let Some(cell) = cells.next_cell_with_formula_metadata().map_err(damaged)? {
            let (row, column) = cell.pos;
            let is_placeholder = match &cell.value {
                DataRef::Empty => true,
                DataRef::Int(0) | DataRef::Float(0.0) => zeros_are_placeholders,
                _ => false,
            };
            if is_placeholder && cell.formula.is_some() {
                uncomputed = uncomputed.or(Some(cell.pos));
                continue;
            }
            let text = match &cell.value {
                DataRef::Empty => continue,
                DataRef::Int(value) => value.to_string(),
                DataRef::Float(value) => format!("{value:?}").trim_end_matches(".0").into(),
                DataRef::Bool(value) => value.to_string(),
                DataRef::String(text) => text.trim().into(),
                DataRef::SharedString(text) => text.trim().into(),
                DataRef::Error(error) => error.to_string(),
                _ => DATE.into(),
            };

            if place.is_some_and(|before| before >= (row, column)) || column >= 1 << 14 {
                return Err(damaged("its cells are out of order"));
            }
            let filled = place.filter(|(before, _)| *before == row).map(|(_, column)| column + 1);
            if filled.is_none() {
                grid.start_row(row as usize + 1);
            }
            (filled.unwrap_or(0)..column).try_for_each(|_| grid.push(""))?;
            grid.push(&text)?;
            place = Some((row, column));
            width = width.max(column as usize + 1);
        }
        if let Some((row, column)) = uncomputed {
            let why = format!(
                "row {row}, column {} is a formula that was never computed (cell {}{row}); open the workbook, recalculate it and save it again",
                u64::from(column) + 1,
                column_name(column),
                row = u64::from(row) + 1,
            );
            variables.push(Variable::new(&name, Err(bad(why))));
        } else if place.is_some() {
            let table = grid.into_variable(Want::Matrix, gaps, texts);
            let mut table = table.unwrap_or_else(|why| Variable::new("", Err(why)));
            table.notes.extend(hidden::notes(archive, &name, width)?);
            variables.push(Variable { name, ..table });
        }
    }
    Ok(variables)
}

/// XlsxWriter and its like cannot compute a formula. They save 0, and ask the spreadsheet to do it.
fn awaits_calculation(archive: &mut Archive) -> Result<bool> {
    let workbook = archive.member("xl/workbook.xml")?;
    let asks = |settings: xml::Tag<'_>| {
        settings.flag("fullCalcOnLoad") == Some(true) || settings.flag("calcOnSave") == Some(false)
    };
    Ok(xml::tags(&workbook).find(|tag| tag.is("calcPr")).is_some_and(asks))
}

/// A, B, …, Z, AA, and so on.
fn column_name(column: u32) -> String {
    let before = (column / 26).checked_sub(1).map_or(String::new(), column_name);
    format!("{before}{}", char::from(b'A' + (column % 26) as u8))
}

fn damaged(error: impl std::fmt::Display) -> Failure {
    bad(format!("the workbook is damaged ({error})"))
}
