//! Finds a table's delimiter, and splits its lines into cells.

use super::cell::Cell;
use super::comment::{Hashes, is_comment, is_numbered_row, looks_like_row};
use super::date::is_date;
use super::line::{SPACES, cells};
use super::{Grid, lines};
use crate::failure::Result;
use crate::format::{Gaps, Want, bad};
use crate::memory::Lease;

pub(super) fn into_grid(text: &str, want: Want, gaps: Gaps, lease: &Lease) -> Result<Grid> {
    // Excel reads and some programs write a first line that names the delimiter.
    let first = lines(text).next().map_or("", |(_, line)| line.trim_matches('"'));
    let declared = first.strip_prefix("sep=").and_then(|rest| rest.chars().next());
    let rows = records(text.trim_end_matches('\x1a')).skip(usize::from(declared.is_some()));
    let hashes = Hashes::of(rows.clone().map(|(_, line)| line));
    let filled = rows
        .clone()
        .filter_map(|(_, line)| hashes.strip(line).filter(|line| !line.trim().is_empty()));
    let delimiter = match declared {
        Some(delimiter) => delimiter,
        None => detect(filled, want)?,
    };

    let mut grid = Grid::new(lease);
    grid.commas_are_decimal = delimiter == ';';
    grid.is_spaced = delimiter == SPACES;
    for (number, line) in rows.clone() {
        grid.start_row(number);
        match hashes.strip(line) {
            // In a single column, pandas writes both a missing value and an empty header like this.
            Some("\"\"") if gaps == Gaps::AsNan => {
                grid.starts_with_gap |= grid.height() == 0;
                grid.push("NA")?;
            }
            Some("\"\"")
                if grid.notes.is_empty()
                    && (0..grid.height()).all(|row| grid.cell(row, 0) == Cell::Word) =>
            {
                grid.notes.push(format!("skipped row {number}, which is empty, as a header"));
            }
            Some("\"\"") => {
                let header = (0..grid.height()).take_while(|&row| grid.cell(row, 0) == Cell::Word);
                let name = header.last().map(|row| grid.text(row, 0));
                return Err(bad(format!("{} is empty", super::grid::place(number, 0, name))));
            }
            Some(line) => {
                grid.joined_lines += line.matches('\n').count();
                grid.quoted_labels += usize::from(has_quoted_label(line, delimiter));
                cells(line, delimiter).try_for_each(|cell| grid.push(cell))?;
            }
            None => grid.comments += 1,
        }
    }
    if let Some(last) =
        grid.height().checked_sub(1).filter(|_| grid.comments > 0 || hashes == Hashes::Numbered)
    {
        let width = grid.width(last);
        let is_doubtful = |&(_, line): &(usize, &str)| {
            is_comment(line)
                && (hashes != Hashes::None || is_numbered_row(line))
                && looks_like_row(line, delimiter, width)
        };
        let doubtful = rows.filter(is_doubtful);
        if let Some((number, _)) = doubtful.clone().find(|(_, line)| hashes.strip(line).is_none()) {
            grid.notes
                .push(format!("skipped row {number} as a comment, though it looks like values"));
        } else if let Some((number, _)) =
            doubtful.clone().next().filter(|_| hashes == Hashes::Numbered)
        {
            grid.notes.push(format!("read row {number} as values, though it starts with #"));
        }
    }
    Ok(grid)
}

/// The lines, with those joined that a cell in quotes runs across, as a remark may.
fn records(text: &str) -> impl Iterator<Item = (usize, &str)> + Clone {
    const MOST_LINES: usize = 64;
    let is_odd = |line: &str| memchr::memchr_iter(b'"', line.as_bytes()).count() % 2 == 1;
    let offset = move |line: &str| line.as_ptr().addr() - text.as_ptr().addr();
    let mut rest = lines(text);
    std::iter::from_fn(move || {
        let (number, line) = rest.next()?;
        // A mark for inches opens no cell.
        let opens = || {
            line.starts_with('"')
                || [",\"", ";\"", "\t\"", " \""].iter().any(|start| line.contains(start))
        };
        if !(is_odd(line) && opens() && !is_comment(line)) {
            return Some((number, line));
        }
        let closing = rest.clone().take(MOST_LINES).enumerate().find(|(_, (_, line))| is_odd(line));
        let Some((between, (_, last))) = closing else { return Some((number, line)) };
        rest.nth(between);
        Some((number, &text[offset(line)..offset(last) + last.len()]))
    })
}

/// Whether the first cell is in quotes and a number is not, as R writes a row's name. A decimal comma
/// needs them too.
fn has_quoted_label(line: &str, delimiter: char) -> bool {
    let Some((label, rest)) = line.strip_prefix('"').and_then(|rest| rest.split_once('"')) else {
        return false;
    };
    let has_bare_number = || rest.split(delimiter).any(|cell| Cell::parse(cell.trim()).is_number());
    !label.contains(',') && rest.starts_with(delimiter) && has_bare_number()
}

/// The delimiter under which most of the text is numbers.
fn detect<'a>(lines: impl Iterator<Item = &'a str> + Clone, want: Want) -> Result<char> {
    let count = lines.clone().count();
    let sample: Vec<_> = lines.clone().skip(count.saturating_sub(16)).collect();
    let is_number = |cell: &str| Cell::parse(cell).is_number();
    let score = |delimiter: char| {
        let share = |line: &&str| {
            let filled = cells(line, delimiter).take(64).filter(|cell| !cell.is_empty());
            let (numbers, all) =
                filled.fold((0, 0), |(n, all), cell| (n + u32::from(is_number(cell)), all + 1));
            numbers * 1000 / all.max(1)
        };
        sample.iter().map(share).sum::<u32>()
    };
    let present = |&delimiter: &char| {
        2 * sample.iter().filter(|line| cells(line, delimiter).nth(1).is_some()).count()
            >= sample.len()
    };
    // Beside a tab or a semicolon, a comma is a decimal mark or part of a label.
    let strong = ['\t', ';', '|'].into_iter().find(|c| present(c) && score(*c) > 0);
    let spaced = sample.iter().any(|line| line.contains(", ") || line.contains(" ,"));
    let has_comma = sample.iter().any(|line| cells(line, ',').nth(1).is_some());
    // `1 Mar 2024` is one cell, and so is `sample 1` in a column that has a name.
    let spaces_are_text = || {
        let width = |line: &str| cells(line, '\t').count();
        let is_header = |line: &str| !cells(line, SPACES).any(is_number);
        let is_named = |row: &str| {
            lines.clone().take_while(|line| is_header(line)).any(|line| width(line) == width(row))
        };
        sample.last().is_some_and(|row| {
            let spaced: Vec<_> =
                cells(row, '\t').take(64).filter(|cell| cell.contains(' ')).collect();
            let is_label = |cell| !cells(cell, SPACES).all(is_number) && is_named(row);
            !spaced.is_empty() && spaced.into_iter().all(|cell| is_date(cell) || is_label(cell))
        })
    };
    match strong {
        Some('\t') if score(SPACES) > score('\t') && !has_comma && !spaces_are_text() => Ok(SPACES),
        Some('\t') if sample.iter().any(|line| line.contains(",\t")) => Ok(','),
        Some(delimiter) => Ok(delimiter),
        None if !has_comma => {
            Ok(if present(&SPACES) && score(SPACES) >= score(',') { SPACES } else { ',' })
        }
        None if !spaced && present(&SPACES) && score(SPACES) > score(',') => Ok(SPACES),
        None if want == Want::Vector && is_one_column(lines)? => Ok('\t'),
        None => Ok(','),
    }
}

/// Whether lines such as `1,5` are one number each, and not an index and a whole number.
fn is_one_column<'a>(lines: impl Iterator<Item = &'a str> + Clone) -> Result<bool> {
    let is_head = |line: &&str| {
        cells(line, ',').all(|cell| matches!(Cell::parse(cell), Cell::Word | Cell::Empty))
    };
    let header = lines.clone().take_while(is_head).last();
    let values = lines.skip_while(is_head);
    let decimal =
        |line: &str| !line.trim().starts_with(',') && Cell::parse(line.trim()).is_number();
    let count = values.clone().count();
    // One damaged value must not turn the rest into two columns.
    let mostly = 4 * values.clone().filter(|line| decimal(line)).count() >= 3 * count;
    if count < 2
        || !mostly
        || values.clone().next().is_some_and(|line| line.starts_with([',', '"']))
    {
        return Ok(false);
    }
    let counts_from = |first: usize| {
        let mut numbered = values.clone().zip(first..);
        numbered.all(|(line, i)| {
            line.split_once(',').is_some_and(|(index, _)| index.trim().parse() == Ok(i))
        })
    };
    match (header.map(|line| cells(line, ',').count()), counts_from(0) || counts_from(1)) {
        (Some(2), _) => Ok(false),
        (None, true) => {
            Err(bad("each line could be one number with a decimal comma, or an index and \
                                 a whole number; add a header, or use decimal points"))
        }
        _ => Ok(true),
    }
}
