//! Tells a date or a time of day, in the usual spellings, from a number that is miswritten.

use std::ops::RangeInclusive;

/// What stands for a workbook's cell that holds one.
pub const DATE: &str = "(a date)";

const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
/// Chinese, Japanese and Korean write these after the year, the month and the day.
const UNITS: [char; 6] = ['年', '月', '日', '년', '월', '일'];

pub(super) fn is_date(text: &str) -> bool {
    if text == DATE {
        return true;
    }
    if !text.starts_with(|c: char| c.is_ascii_digit()) {
        return false;
    }
    let numbers: Vec<_> = runs(text, |c| c.is_ascii_digit()).take(3).collect();
    let words: Vec<_> = runs(text, |c| c.is_alphabetic() && !UNITS.contains(&c)).take(3).collect();
    let mark = text[numbers[0].len()..].chars().next().unwrap_or_default();
    let is_parted = ['/', '-', '.'].contains(&mark) || UNITS.contains(&mark);
    let is_month = |word: &&str| MONTHS.iter().any(|month| word.to_lowercase().starts_with(month));
    // In any language, if a year follows.
    let has_name = words.iter().any(|word| word.chars().count() >= 3);
    match numbers[..] {
        [hour, minute, ..] if mark == ':' => within(hour, 0..=24) && minute.len() == 2,
        [day, ..] if is_compact(day) => matches!(mark, 'T' | '_' | ' ' | '-'),
        [a, b, c] if is_parted && is_year(a) => {
            within(b, 1..=12) && within(c, 1..=31) || words.first() == Some(&"W") || has_name
        }
        [a, b, c] if is_parted && is_day_and_month(a, b) && (is_year(c) || c.len() == 2) => true,
        [a, b, c] if is_parted && a.len() == 2 && within(b, 1..=12) && within(c, 1..=31) => true,
        [year, part, ..] if is_year(year) && matches!(words[..], ["Q" | "W" | "M"]) => {
            within(part, 1..=53)
        }
        [a, b] if is_parted && mark != '.' && words.is_empty() => {
            (is_year(a) && within(b, 1..=12)) || (within(a, 1..=12) && is_year(b))
        }
        [a, b, ..] if has_name && within(a, 1..=31) && is_year(b) => true,
        [a, ..] => (within(a, 1..=31) || is_year(a)) && words.iter().any(is_month),
        [] => false,
    }
}

/// Such as 20240301, which is a number too.
pub(super) fn is_compact(text: &str) -> bool {
    text.len() == 8
        && text.is_ascii()
        && is_year(&text[..4])
        && within(&text[4..6], 1..=12)
        && within(&text[6..], 1..=31)
}

fn runs(text: &str, belongs: impl Fn(char) -> bool) -> impl Iterator<Item = &str> {
    text.split(move |c| !belongs(c)).filter(|run| !run.is_empty())
}

fn within(digits: &str, range: RangeInclusive<u8>) -> bool {
    digits.len() <= 2 && digits.parse().is_ok_and(|number| range.contains(&number))
}

fn is_year(digits: &str) -> bool {
    digits.len() == 4 && digits.parse().is_ok_and(|year: u16| (1600..2300).contains(&year))
}

/// In either order.
fn is_day_and_month(a: &str, b: &str) -> bool {
    within(a, 1..=31) && within(b, 1..=31) && (within(a, 1..=12) || within(b, 1..=12))
}
