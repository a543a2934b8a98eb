//! A result as CSV, with a row for each entry.

use super::Results;
use std::io::{self, Write};

/// A batch has a first column `vector`, and no rows for one that failed.
pub fn table(results: &Results, out: impl Write) -> io::Result<()> {
    let mut out = csv::Writer::from_writer(out);
    for (place, (vector, answer)) in results.recovered().enumerate() {
        let columns = answer.columns();
        let mut parts = Vec::new();
        for (name, re, im) in &columns {
            match im {
                Some(im) => {
                    parts.extend([(format!("{name}_re"), &re[..]), (format!("{name}_im"), im)])
                }
                None => parts.push(((*name).into(), re)),
            }
        }
        let constants = match answer.intercept() {
            Some((re, Some(im))) => vec![("intercept_re", re), ("intercept_im", im)],
            Some((re, None)) => vec![("intercept", re)],
            None => Vec::new(),
        };
        let names: Option<Vec<String>> = answer.field("names");
        if place == 0 {
            let numbers = parts
                .iter()
                .map(|part| part.0.as_str())
                .chain(constants.iter().map(|constant| constant.0));
            let name = names.is_some().then_some("name");
            out.write_record(
                results.is_batch.then_some("vector").into_iter().chain(numbers).chain(name),
            )?;
        }
        for k in 0..answer.mse.len() {
            let numbers = parts
                .iter()
                .map(|(_, values)| values[k])
                .chain(constants.iter().map(|constant| constant.1));
            let numbers =
                numbers.map(|value| format!("{value:?}").trim_end_matches(".0").to_owned());
            let name = names.as_ref().map(|names| as_text(&names[k]));
            let vector = results.is_batch.then(|| vector.to_string());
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
