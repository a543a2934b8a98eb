//! What one cell of a table holds.

use super::number::{complex, pair, real};
use num_complex::Complex64;
use std::borrow::Cow;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Cell {
    Empty,
    Real(f64),
    Complex(Complex64),
    /// Meant as a value, but not a finite number: `NaN`, `#N/A`, `1.2.3`.
    Broken,
    /// A name or a label.
    Word,
}

const MISSING: [&str; 12] =
    ["nan", "na", "n/a", "<na>", "null", "none", "inf", "infinity", "-", "--", "?", "."];

/// Whether a cell says that it has no value, where another that is no number may be a mistake.
pub(super) fn is_gap(text: &str) -> bool {
    ["", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none"]
        .iter()
        .any(|word| text.eq_ignore_ascii_case(word))
}

/// `#N/A` and the like, which are not comments.
pub(super) fn is_spreadsheet_error(text: &str) -> bool {
    let name = text.split([',', ';', '\t', ' ']).next().unwrap_or_default();
    let shouted = name.len() > 2 && !name.contains(char::is_lowercase);
    name.starts_with('#')
        && shouted
        && (name.ends_with(['!', '?']) || ["#N/A", "#NV"].contains(&name))
}

impl Cell {
    /// A comma is read as a decimal mark. The caller checks that the file means it as one.
    pub fn parse(text: &str) -> Self {
        if let Some(value) = real(text) {
            return Self::Real(value);
        }
        if let Some(value) = pair(text) {
            return Self::Complex(value);
        }
        let plain = match text.contains([',', '−']) {
            true => Cow::Owned(text.replace(',', ".").replace('−', "-")),
            false => Cow::Borrowed(text),
        };
        let is = |word: &str| text.eq_ignore_ascii_case(word);
        let unsigned = plain.trim_start_matches(['(', '+', '-']);
        if text.is_empty() {
            Self::Empty
        } else if let Some(value) = real(&plain) {
            Self::Real(value)
        } else if let Some(value) = complex(&plain) {
            Self::Complex(value)
        } else if is("true") || is("false") {
            Self::Real(is("true").into())
        } else if MISSING.iter().any(|word| is(word) || unsigned.eq_ignore_ascii_case(word))
            || is_spreadsheet_error(text)
            || unsigned.trim_start_matches('.').starts_with(|c: char| c.is_ascii_digit())
            || unsigned.starts_with("nan+")
        {
            Self::Broken
        } else {
            Self::Word
        }
    }

    pub fn is_number(self) -> bool {
        matches!(self, Self::Real(_) | Self::Complex(_))
    }
}
