//! Octave's default text format: `# key: value` lines before each variable's numbers.

use super::array::matrix_shape;
use super::text::{lines, real};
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
    lease.take(48.0 * lines(text).count() as f64)?;
    let mut blocks: Vec<Block<'_>> = Vec::new();
    for (number, line) in lines(text).filter(|(_, line)| !line.trim().is_empty()) {
        match (keyword(line, "name"), blocks.last_mut()) {
            (Some(name), _) => blocks.push(Block { name, ..Block::default() }),
            (_, Some(block)) if line.trim_start().starts_with(['#', '%']) => block.keys.push(line),
            (_, Some(block)) => block.values.push((number, line)),
            (_, None) => {}
        }
        if blocks.len() > MOST_VARIABLES {
            return Err(too_many_variables());
        }
    }
    // The members of a struct or a cell follow it, and must not pass for variables.
    let (mut variables, mut members) = (Vec::new(), 0usize);
    for block in &blocks {
        match members.checked_sub(1) {
            Some(left) => members = left,
            None => variables.push(Variable::new(block.name, block.array(lease))),
        }
        members = members.saturating_add(block.members());
    }
    Ok(variables)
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
            kind if kind.ends_with("struct") => {
                self.key("length").and_then(|n| n.parse().ok()).unwrap_or(0)
            }
            _ => 0,
        }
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
        let (rows, cols) = matrix_shape(&self.sizes())?;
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
            expect(rows.checked_mul(cols))?;
            let at = |m, k| values[if listed { k * rows + m } else { m * cols + k }];
            Array::from_fn((rows, cols), complex, lease, at)
        }
    }
}

/// A number, or `(re,im)`.
fn value((line, word): (usize, &str)) -> Result<Complex64> {
    let pair = word.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')?.split_once(','));
    let (re, im) = pair.unwrap_or((word, "0"));
    let value = real(re).zip(real(im)).map(|(re, im)| Complex64::new(re, im));
    value.ok_or_else(|| {
        bad(format!("line {line} has {}, which is not a finite number", quoted(word)))
    })
}
