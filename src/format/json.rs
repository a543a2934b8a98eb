//! JSON arrays of numbers, parsed row by row in parallel and straight into their place.

use super::array::MOST_AXES;
use super::{Array, Gaps, MOST_VARIABLES, Variable, too_many_variables};
use crate::failure::{Code, Failure, Result, quoted};
use crate::memory::Lease;
use rayon::prelude::*;

/// A table's header may start with a bracket too, as `[V],[A]` does. There the first line closes
/// its brackets, and the last does not end with one.
pub(super) fn is_json(text: &str) -> bool {
    let text = text.trim();
    let first_line = text.split(['\n', '\r']).next().unwrap_or_default();
    let count = |brackets: [char; 2]| first_line.matches(brackets).count();
    let is_header = first_line.len() < text.len()
        && !text.ends_with([']', '}'])
        && count(['[', '{']) == count([']', '}']);
    text.starts_with(['[', '{']) && !is_header
}

/// An array, `{"re", "im"}`, or an object of named ones.
pub(super) fn read(text: &[u8], gaps: Gaps, lease: &Lease) -> Result<Vec<Variable>> {
    let text = text.trim_ascii();
    if text.starts_with(b"{") {
        let members = members(text)?;
        if !members.iter().any(|(name, _)| name == "re" || name == "im") {
            let variable = |(name, value)| Variable::new(name, array(value, gaps, lease));
            return Ok(members.into_iter().map(variable).collect());
        }
    }
    Ok(vec![Variable::new("", Ok(array(text, gaps, lease)?))])
}

/// The names of an object's members, with the text of each value.
pub fn members(text: &[u8]) -> Result<Vec<(String, &[u8])>> {
    let mut members: Vec<(String, _)> = Vec::new();
    items(text, *b"{}", |rest| {
        let (key, after) = rest.split_at(value_len(rest));
        let name: String = serde_json::from_slice(key)
            .map_err(|_| syntax(text, rest, "a name in double quotes"))?;
        let after = after.trim_ascii_start();
        let value =
            after.strip_prefix(b":").ok_or_else(|| syntax(text, after, "`:`"))?.trim_ascii_start();
        if members.iter().any(|(other, _)| *other == name) {
            return Err(Code::InvalidJson.because(format!("{} is given twice", quoted(&name))));
        }
        let (value, after) = value.split_at(value_len(value));
        members.push((name, value));
        if members.len() > MOST_VARIABLES { Err(too_many_variables()) } else { Ok(after) }
    })?;
    Ok(members)
}

/// Calls `each` at the start of every item between `brackets`; it returns what follows the item.
fn items<'a>(
    text: &'a [u8],
    brackets: [u8; 2],
    mut each: impl FnMut(&'a [u8]) -> Result<&'a [u8]>,
) -> Result<()> {
    let [open, close] = brackets.map(char::from);
    let start = text.trim_ascii_start();
    let inside = start
        .strip_prefix(&brackets[..1])
        .ok_or_else(|| syntax(text, start, &format!("`{open}`")))?;
    let mut rest = inside.trim_ascii_start();
    if !rest.starts_with(&brackets[1..]) {
        rest = each(rest)?.trim_ascii_start();
        while let Some(next) = rest.strip_prefix(b",") {
            rest = each(next.trim_ascii_start())?.trim_ascii_start();
        }
    }
    match rest.strip_prefix(&brackets[1..]).map(<[u8]>::trim_ascii_start) {
        Some([]) => Ok(()),
        Some(more) => Err(syntax(text, more, "nothing more")),
        None => Err(syntax(text, rest, &format!("`,` or `{close}`"))),
    }
}

/// Finds a value's end by its brackets and quotes alone. Whoever parses it checks the rest.
fn value_len(text: &[u8]) -> usize {
    let (open, close) = match text.first() {
        Some(b'[') => (b'[', b']'),
        Some(b'{') => (b'{', b'}'),
        Some(b'"') => (b'"', b'"'),
        _ => {
            return text
                .iter()
                .take_while(|b| !b",:]}".contains(b) && !b.is_ascii_whitespace())
                .count();
        }
    };
    let (mut depth, mut in_string) = (0, false);
    for at in memchr::memchr3_iter(open, close, b'"', text) {
        match text[at] {
            b'"' if text[..at].iter().rev().take_while(|&&b| b == b'\\').count() % 2 == 1 => {}
            b'"' => in_string = !in_string,
            _ if in_string => {}
            byte => depth += if byte == open { 1 } else { -1i64 },
        }
        if depth == 0 && !in_string {
            return at + 1;
        }
    }
    text.len()
}

fn syntax(text: &[u8], rest: &[u8], expected: &str) -> Failure {
    let found = if rest.is_empty() { "the end".into() } else { excerpt(rest) };
    let at = text.len() - rest.len();
    Code::InvalidJson
        .because(format!("the JSON should have {expected} at byte {at}, and has {found}"))
}

fn excerpt(text: &[u8]) -> String {
    quoted(&String::from_utf8_lossy(&text[..value_len(text).max(1).min(text.len()).min(24)]))
}

fn invalid(detail: impl Into<String>) -> Failure {
    Code::InvalidField.because(detail)
}

/// A list of numbers (one row), a list of rows or of deeper lists, `{"re", "im"}` of either, or a list of complex rows.
pub fn array(text: &[u8], gaps: Gaps, lease: &Lease) -> Result<Array> {
    if text.starts_with(b"{") {
        let [re, im] = complex_parts(text)?;
        let part = |text| nested(rows(text, lease)?, gaps, lease);
        return part(re)?.with_imaginary(part(im)?);
    }
    let rows = rows(text, lease)?;
    if !rows[0].starts_with(b"{") {
        return nested(rows, gaps, lease);
    }
    let parts = rows.into_iter().map(complex_parts).collect::<Result<Vec<_>>>()?;
    let part = |i: usize| nested(parts.iter().map(|both| both[i]).collect(), gaps, lease);
    part(0)?.with_imaginary(part(1)?)
}

fn complex_parts(text: &[u8]) -> Result<[&[u8]; 2]> {
    let members = members(text)?;
    let find = |part| members.iter().find(|member| member.0 == part).map(|member| member.1);
    match (find("re"), find("im"), members.len()) {
        (Some(re), Some(im), 2) => Ok([re, im]),
        _ => Err(invalid(
            "an array is a list, or if complex an object with only `re` and `im`; from pandas, write to_json(orient=\"values\")",
        )),
    }
}

/// The text of each row; there is at least one.
fn rows<'a>(text: &'a [u8], lease: &Lease) -> Result<Vec<&'a [u8]>> {
    if !matches!(text.strip_prefix(b"[").map(<[u8]>::trim_ascii_start), Some([b'[' | b'{', ..])) {
        return Ok(vec![text]);
    }
    let mut rows = Vec::new();
    items(text, *b"[]", |rest| {
        if rows.len().is_power_of_two() {
            lease.take(64.0 * rows.len() as f64)?;
        }
        let (row, after) = rest.split_at(value_len(rest));
        rows.push(row);
        Ok(after)
    })?;
    Ok(rows)
}

/// Opens lists of lists until they hold numbers.
fn nested(mut lists: Vec<&[u8]>, gaps: Gaps, lease: &Lease) -> Result<Array> {
    let mut axes = vec![lists.len()];
    while lists[0]
        .strip_prefix(b"[")
        .is_some_and(|inside| inside.trim_ascii_start().starts_with(b"["))
    {
        if axes.len() + 1 == MOST_AXES {
            return Err(invalid(format!("it has more than {MOST_AXES} dimensions")));
        }
        let mut inner = Vec::new();
        let mut len = None;
        for (m, list) in lists.iter().enumerate() {
            let items = rows(list, lease)?;
            let first = *len.get_or_insert(items.len());
            if items.len() != first || items[0].len() == list.len() {
                let place = position(m, &axes);
                return Err(invalid(format!(
                    "it is ragged: {place} is not a list of {first} lists"
                )));
            }
            inner.extend(items);
        }
        axes.extend(len);
        lists = inner;
    }
    numbers(&lists, axes, gaps, lease)
}

/// Such as `[2][0]`, for the `m`-th in C order.
fn position(mut m: usize, axes: &[usize]) -> String {
    let mut text = String::new();
    for size in axes.iter().rev() {
        text = format!("[{}]{text}", m % size);
        m /= size;
    }
    text
}

/// `axes` are those that the `rows` lie along.
fn numbers(rows: &[&[u8]], mut axes: Vec<usize>, gaps: Gaps, lease: &Lease) -> Result<Array> {
    let name = |m: usize| if rows.len() > 1 { position(m, &axes) } else { String::new() };
    let count = |m: usize| match rows[m] {
        [b'[', inside @ .., b']'] if inside.trim_ascii().is_empty() => Ok(0),
        [b'[', inside @ .., b']'] => Ok(memchr::memchr_iter(b',', inside).count() + 1),
        other => Err(invalid(format!(
            "{} should be a list of numbers",
            format!("{} {}", name(m), excerpt(other)).trim()
        ))),
    };
    let cols = count(0)?;
    if cols == 0 {
        return Err(invalid("it is empty"));
    }
    // Ragged rows are found before their count times the first one's length is allocated.
    for m in 1..rows.len() {
        if count(m)? != cols {
            let len = count(m)?;
            return Err(invalid(format!(
                "it is ragged: row {} has {len} values, and row {} has {cols}",
                name(m),
                name(0)
            )));
        }
    }
    lease.take(8.0 * rows.len() as f64 * cols as f64)?;
    let mut values = vec![0.0; rows.len() * cols];
    let fill = |(m, values): (usize, &mut [f64])| {
        let (k, rest) = parse_row(rows[m], values, gaps)?;
        Some(invalid(format!(
            "{}[{k}] is {}, which is not a finite number",
            name(m),
            excerpt(rest)
        )))
    };
    let each = values.par_chunks_mut(cols).enumerate().with_min_len(1 + 4096 / cols);
    if let Some(failure) = each.find_map_first(fill) {
        return Err(failure);
    }
    axes.push(cols);
    Array::with_axes(&axes, true, values.into(), None)
}

/// Returns the place and the text of the first thing that is not a finite number.
fn parse_row<'a>(row: &'a [u8], values: &mut [f64], gaps: Gaps) -> Option<(usize, &'a [u8])> {
    let (mut rest, last) = (&row[1..], values.len() - 1);
    for (k, value) in values.iter_mut().enumerate() {
        let start = rest.trim_ascii_start();
        let null = || start.starts_with(b"null").then_some((f64::NAN, 4));
        let parsed = fast_float2::parse_partial::<f64, _>(start).ok().or_else(null);
        let is_valid = |&(number, _): &(f64, usize)| {
            number.is_finite() || (number.is_nan() && gaps == Gaps::AsNan)
        };
        let Some((number, len)) = parsed.filter(is_valid) else {
            return Some((k, start));
        };
        match start[len..].trim_ascii_start() {
            [b',', after @ ..] => rest = after,
            [b']'] if k == last => {}
            _ => return Some((k, start)),
        }
        *value = number;
    }
    None
}
