//! Octave's default text format: `# key: value` lines before each variable's numbers.

use super::structs::{CELL, STRUCT_ARRAY, Structs};
use super::text::{lines, pair, real};
use super::{Array, MOST_VARIABLES, Variable, bad, too_many_variables};
use crate::failure::{Result, quoted};
use crate::memory::Lease;
use num_complex::Complex64;

fn keyword<'a>(line: &'a str, key: &str) -> Option<&'a str> {
    Some(
        line.trim_start()
            .strip_prefix(['#', '%'])?
            .trim_start()
            .strip_prefix(key)?
            .strip_prefix(':')?
            .trim(),
    )
}

pub(super) fn is_octave(text: &str) -> bool {
    let start: Vec<_> =
        lines(text).map(|(_, line)| line).filter(|line| !line.is_empty()).take(8).collect();
    start.windows(2).any(|pair| keyword(pair[0], "name").and(keyword(pair[1], "type")).is_some())
}

#[derive(Default)]
struct Block<'a> {
    name: &'a str,
    keys: Vec<&'a str>,
    /// Each line of values, with its number.
    values: Vec<(usize, &'a str)>,
}

pub(super) fn read(text: &str, lease: &Lease) -> Result<Vec<Variable>> {
    lease.take(96.0 * lines(text).count() as f64)?;
    let blocks = blocks(text);
    let structs = Structs::default();
    let mut rest = &blocks[..];
    let mut variables = Vec::new();
    let mut count = 0;
    while let Some((block, members)) = next(&mut rest) {
        // A nested function's handle is followed by cells that it does not count.
        if block.name != "<cell-element>" {
            variables.extend(block.variables(members, &structs, lease));
            count += 1;
        }
        if count > MOST_VARIABLES {
            return Err(too_many_variables());
        }
    }
    Ok(variables)
}

fn blocks(text: &str) -> Vec<Block<'_>> {
    let mut blocks: Vec<Block<'_>> = Vec::new();
    // The bytes still to come of a string, whose lines may look like anything.
    let mut in_string = 0usize;
    let mut is_string = false;
    for (number, line) in lines(text) {
        if in_string > 0 || line.trim().is_empty() {
            in_string = in_string.saturating_sub(line.len() + 1);
            continue;
        }
        is_string = keyword(line, "type").map_or(is_string, |kind| kind.ends_with("string"));
        match (keyword(line, "name"), blocks.last_mut()) {
            (Some(name), _) => blocks.push(Block { name, ..Block::default() }),
            (_, Some(block)) if line.trim_start().starts_with(['#', '%']) => block.keys.push(line),
            (_, Some(block)) => block.values.push((number, line)),
            (_, None) => {}
        }
        let length = keyword(line, "length").filter(|_| is_string);
        in_string = length.and_then(|length| length.parse().ok()).unwrap_or(0);
    }
    blocks
}

/// Takes the first block, with all that follow it as its members or as theirs.
fn next<'b, 'a>(blocks: &mut &'b [Block<'a>]) -> Option<(&'b Block<'a>, &'b [Block<'a>])> {
    let (first, rest) = blocks.split_first()?;
    let mut owed = first.members();
    let mut len = 0;
    while owed > 0 && len < rest.len() {
        owed = (owed - 1).saturating_add(rest[len].members());
        len += 1;
    }
    *blocks = &rest[len..];
    Some((first, &rest[..len]))
}

impl Block<'_> {
    fn key(&self, key: &str) -> Option<&str> {
        self.keys.iter().find_map(|line| keyword(line, key))
    }

    fn members(&self) -> usize {
        match self.key("type").unwrap_or_default() {
            kind if kind.ends_with("cell") => {
                self.sizes().iter().fold(1, |a, &b| b.saturating_mul(a))
            }
            // A handle holds the variables that it captured, as they were then.
            kind if ["struct", "class", "function handle"]
                .iter()
                .any(|end| kind.ends_with(end)) =>
            {
                self.key("length").and_then(|n| n.parse().ok()).unwrap_or(0)
            }
            _ => 0,
        }
    }

    /// The variable, or a struct's fields.
    fn variables(&self, mut members: &[Self], structs: &Structs, lease: &Lease) -> Vec<Variable> {
        let kind = self.key("type").unwrap_or_default();
        let array = if kind.ends_with("scalar struct") {
            return structs.open(self.name, || {
                let mut fields = Vec::new();
                while let Some((field, inner)) = next(&mut members) {
                    structs.count_field()?;
                    fields.extend(field.variables(inner, structs, lease));
                }
                Ok(fields)
            });
        } else if kind.ends_with("struct") {
            Err(bad(STRUCT_ARRAY))
        } else if kind.ends_with("cell") {
            Err(bad(CELL))
        } else {
            self.array(lease)
        };
        vec![Variable::new(self.name, array)]
    }

    /// None for a scalar. A size that cannot be read is 0, and so refused as empty.
    fn sizes(&self) -> Vec<usize> {
        let sizes: Vec<_> = match (self.key("ndims"), self.values.first()) {
            (Some(_), Some((_, line))) => line.split_whitespace().take(64).collect(),
            _ => ["rows", "columns"].iter().filter_map(|key| self.key(key)).collect(),
        };
        sizes.iter().map(|size| size.parse().unwrap_or(0)).collect()
    }

    fn array(&self, lease: &Lease) -> Result<Array> {
        let kind = self.key("type").unwrap_or_default();
        let numeric = ["matrix", "scalar", "bool", "range"].iter().any(|end| kind.ends_with(end));
        if !numeric || kind.contains("permutation") {
            return Err(bad(format!("it is of the type {}, not a numeric matrix", quoted(kind))));
        }
        let (complex, listed) = (kind.contains("complex"), self.key("ndims").is_some());
        let lines = self.values.get(usize::from(listed)..).unwrap_or_default();
        let words = || {
            lines.iter().flat_map(|&(n, line)| line.split_whitespace().map(move |word| (n, word)))
        };
        lease.take(16.0 * words().count() as f64)?;
        let values = words().map(value).collect::<Result<Vec<_>>>()?;
        let sizes = self.sizes();
        let (rows, cols) = if let [rows, cols] = sizes[..] { (rows, cols) } else { (1, 1) };
        let expect = |count: Option<usize>| match count == Some(values.len()) {
            true => Ok(()),
            false => Err(bad("it holds another count of values than its header says")),
        };
        if kind.ends_with("range") {
            let [first, last, step, ..] = values[..] else {
                return Err(bad("its range is damaged"));
            };
            let len = ((last.re - first.re) / step.re + 1.0 + 1e-10) as usize;
            Array::from_fn((1, len), false, lease, |_, k| first + step * k as f64)
        } else if kind.contains("sparse") {
            expect(self.key("nnz").and_then(|count| count.parse::<usize>().ok()?.checked_mul(3)))?;
            let place = |value: Complex64| (value.re as usize).wrapping_sub(1);
            let entries = values.as_chunks().0.iter().map(|&[m, k, v]| Ok((place(m), place(k), v)));
            Array::sparse((rows, cols), complex, (values.len() / 3, entries), lease)
        } else if kind.contains("diagonal") {
            expect(Some(rows.min(cols)))?;
            let entries = values.iter().enumerate().map(|(i, &value)| Ok((i, i, value)));
            Array::sparse((rows, cols), complex, (values.len(), entries), lease)
        } else {
            lease.take(if complex { 16.0 } else { 8.0 } * values.len() as f64)?;
            let part = |pick: fn(&Complex64) -> f64| Vec::from_iter(values.iter().map(pick)).into();
            Array::with_axes(&sizes, !listed, part(|v| v.re), complex.then(|| part(|v| v.im)))
        }
    }
}

/// A number, or `(re,im)`.
fn value((line, word): (usize, &str)) -> Result<Complex64> {
    let value = real(word).map(Complex64::from).or_else(|| pair(word));
    value.ok_or_else(|| {
        bad(format!("line {line} has {}, which is not a finite number", quoted(word)))
    })
}
