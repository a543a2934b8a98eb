//! What one cell of a table holds.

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

/// A finite number, with Fortran's `D` for an exponent too.
pub fn real(text: &str) -> Option<f64> {
    let fortran = || text.contains(['D', 'd']).then(|| text.replace(['D', 'd'], "e"));
    let value = fast_float2::parse::<f64, _>(text).ok();
    value.or_else(|| fast_float2::parse(fortran()?).ok()).filter(|value| value.is_finite())
}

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

/// `(1+2j)` as NumPy writes it, with its occasional `+-`, or `1 + 2i` as MATLAB does.
fn complex(text: &str) -> Option<Complex64> {
    let inside = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')).unwrap_or(text);
    let text = inside.trim().strip_suffix(['i', 'j'])?;
    let Ok((re, len)) = fast_float2::parse_partial::<f64, _>(text) else { return None };
    let im = match text[len..].trim_start().split_at_checked(1) {
        Some(("+", im)) => real(im.trim_start())?,
        Some(("-", im)) => -real(im.trim_start())?,
        _ => return real(text).map(|im| Complex64::new(0.0, im)),
    };
    re.is_finite().then_some(Complex64::new(re, im))
}
