//! Tells comments from rows whose label starts with `#`.

use super::cell::{Cell, is_spreadsheet_error};
use super::line::{SPACES, cells};

/// Which lines that start with `#` are rows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Hashes {
    None,
    /// Those numbered like `#1`, among rows with other labels.
    Numbered,
    /// All that look like rows, since no other line has a number.
    All,
}

/// Lines that are looked at to decide.
const SAMPLE: usize = 64;

impl Hashes {
    pub fn of<'a>(lines: impl Iterator<Item = &'a str> + Clone) -> Self {
        let has_number = |line: &&str| words(line).any(Cell::is_number);
        let mut plain =
            lines.filter(|line| !is_comment(line)).take(SAMPLE).filter(has_number).peekable();
        // A header that numbers the columns has an empty corner.
        plain.next_if(|first| first.trim_start_matches('"').starts_with([',', ';', '\t']));
        let starts_with_number = |line: &str| words(line).next().is_some_and(Cell::is_number);
        if plain.clone().any(starts_with_number) {
            Self::None
        } else if plain.next().is_some() {
            Self::Numbered
        } else {
            Self::All
        }
    }

    /// The line without any comment at its end, or `None` if it is all one.
    pub fn strip(self, line: &str) -> Option<&str> {
        let is_row = match self {
            _ if !is_comment(line) => true,
            Self::None => false,
            Self::Numbered => is_numbered_row(line),
            Self::All => is_numbered_row(line) || is_labelled_row(line),
        };
        is_row.then(|| line.split_once(" # ").map_or(line, |parts| parts.0))
    }
}

fn start(line: &str) -> &str {
    line.trim_start_matches([' ', '\t', '"', '\u{feff}'])
}

pub(super) fn is_comment(line: &str) -> bool {
    // Quotes make a label of it, unless they hold a whole comment that a spreadsheet saved again.
    let after_quotes = line.strip_prefix('"').and_then(|rest| rest.split_once('"'));
    let has_more_cells = after_quotes.is_some_and(|(_, rest)| {
        rest.starts_with([',', ';', '\t']) && rest.contains(char::is_alphanumeric)
    });
    let start = start(line);
    (start.starts_with(['#', '%']) || start.starts_with("//"))
        && !is_spreadsheet_error(start)
        && !has_more_cells
}

/// The first cells of a line, whatever its delimiter is.
fn words(line: &str) -> impl Iterator<Item = Cell> {
    let words = line.split([',', ';', '|']).flat_map(|part| cells(part, SPACES));
    words.take(SAMPLE).map(|word| Cell::parse(word.trim_matches('"')))
}

/// A label such as `#12`, and some number after it.
pub(super) fn is_numbered_row(line: &str) -> bool {
    let Some(label) = start(line).strip_prefix('#') else { return false };
    let after = label.trim_start_matches(|c: char| c.is_ascii_digit());
    after.len() < label.len() && !after.starts_with('.') && words(line).skip(1).any(Cell::is_number)
}

/// A label of `#` and more, and then only numbers.
fn is_labelled_row(line: &str) -> bool {
    let label =
        start(line).strip_prefix('#').filter(|rest| rest.starts_with(char::is_alphanumeric));
    let mut values = words(line).skip(1).peekable();
    label.is_some() && values.peek().is_some() && values.all(|cell| cell != Cell::Word)
}

/// Whether a comment could be a row of `width` cells that was taken out.
pub(super) fn looks_like_row(line: &str, delimiter: char, width: usize) -> bool {
    let values = || cells(line, delimiter).skip(1).map(Cell::parse);
    values().count() + 1 == width && values().any(Cell::is_number)
}
