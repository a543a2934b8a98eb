//! A result as CSV, with a row for each entry.

use super::{LONG_ARRAYS, solved};
use crate::request::{Number, Reply};
use num_complex::Complex64;
use std::io::{self, Write};

/// A batch has a first column `vector`, and no rows for one that failed.
pub fn table(reply: &Reply, out: impl Write) -> io::Result<()> {
    let mut out = csv::Writer::from_writer(out);
    let is_batch = matches!(reply, Reply::Batch(_));
    let recovered = || reply.each().enumerate().filter_map(|(i, answer)| Some((i, answer.ok()?)));
    // `auto` may find one for only some of the vectors. The others' is 0.
    let any_intercept = recovered().find_map(|(_, answer)| answer.rest.intercept.as_ref());
    for (place, (vector, answer)) in recovered().enumerate() {
        let array = |name| Some((name, solved::values(answer, name)?));
        let mut columns: Vec<_> = LONG_ARRAYS.into_iter().filter_map(array).collect();
        columns.extend(any_intercept.map(|any| {
            let own = answer.rest.intercept.as_ref().map_or(Complex64::ZERO, Number::widen);
            let each = Box::new(std::iter::repeat(Ok(own)));
            ("intercept", super::Values { is_complex: matches!(any, Number::Complex { .. }), each })
        }));
        let names = answer.rest.names.as_ref();
        if place == 0 {
            let headings = columns.iter().flat_map(|(name, values)| {
                let ends: &[_] = if values.is_complex { &["_re", "_im"] } else { &[""] };
                ends.iter().map(move |end| format!("{name}{end}"))
            });
            let first = is_batch.then(|| "vector".into());
            out.write_record(
                first.into_iter().chain(headings).chain(names.map(|_| "name".into())),
            )?;
        }
        for k in 0..answer.mse.len() {
            let numbers = columns.iter_mut().flat_map(|(_, values)| {
                let value = values.each.next().and_then(Result::ok).unwrap_or_default();
                [value.re, value.im].into_iter().take(1 + usize::from(values.is_complex))
            });
            let numbers =
                numbers.map(|value| format!("{value:?}").trim_end_matches(".0").to_owned());
            let name = names.map(|names| as_text(&names[k]));
            let vector = is_batch.then(|| vector.to_string());
            out.write_record(vector.into_iter().chain(numbers).chain(name))?;
        }
    }
    out.flush()
}

/// A spreadsheet would run a cell that starts like a formula, unless an apostrophe comes first.
fn as_text(name: &str) -> String {
    if name.trim_start().starts_with(['=', '+', '-', '@']) {
        format!("'{name}")
    } else {
        name.into()
    }
}
