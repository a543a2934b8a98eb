//! A result as CSV, with a row for each entry or, of `support` and `values`, for each non-zero.

use super::{LONG_ARRAYS, Results, SPARSE_ARRAYS, Values, Vector, arrays, not_written};
use crate::failure::{Failure, Result};
use crate::request::ResultFields;
use num_complex::Complex64;
use std::io::Write;

/// Fails unless a table has a column for each of these `fields`.
pub fn check_table(fields: ResultFields) -> Result<()> {
    let fits = |columns: &[&str]| {
        let has_entries = columns == LONG_ARRAYS || fields.has("support");
        let is_beside = |name| name == "intercept" || (name == "names" && has_entries);
        fields.names().any(|name| columns.contains(&name))
            && fields.names().all(|name| columns.contains(&name) || is_beside(name))
    };
    if fits(&LONG_ARRAYS) || fits(&SPARSE_ARRAYS) {
        return Ok(());
    }
    let problem = format!(
        "is {fields}, which a .csv cannot hold; it takes `support` and `values`, or some of {}, with `intercept` and `names`",
        LONG_ARRAYS.join(", ")
    );
    Err(Failure::field("fields", problem))
}

/// A batch has a first column `vector`, and no rows for one that failed.
pub fn table(results: &dyn Results, out: impl Write) -> Result<()> {
    let mut out = csv::Writer::from_writer(out);
    let is_batch = results.is_batch();
    let recovered = || {
        (0..results.count()).filter_map(|place| {
            let vector = results.vector(place).map(Result::ok).transpose()?;
            Some(vector.map(|vector| (results.first() + place, vector)))
        })
    };
    // `auto` may find one for only some of the vectors. The others' is 0.
    let mut intercepts = recovered().map(|one| Result::<_>::Ok(one?.1.summary()?.intercept));
    let any_intercept = intercepts.find_map(Result::transpose).transpose()?;
    for (written, one) in recovered().enumerate() {
        let (place, vector) = one?;
        let mut columns = Vec::new();
        for name in arrays() {
            columns.extend(vector.values(name)?.map(|values| (name.to_owned(), values)));
        }
        if let Some(any) = any_intercept.filter(|_| !columns.is_empty()) {
            let own = vector.summary()?.intercept.map_or(Complex64::ZERO, |own| own.widen());
            columns.push(("intercept".into(), repeated(own, any.is_complex())));
        }
        if !columns.is_empty() {
            columns.extend(covariates(&*vector)?);
        }
        let names = vector.names()?;
        if written == 0 {
            let headings = columns.iter().flat_map(|(name, values)| {
                let ends: &[_] = if values.is_complex { &["_re", "_im"] } else { &[""] };
                ends.iter().map(move |end| format!("{name}{end}"))
            });
            let (first, last) =
                (is_batch.then(|| "vector".into()), names.as_ref().map(|_| "name".into()));
            out.write_record(first.into_iter().chain(headings).chain(last)).map_err(not_written)?;
        }
        for k in 0.. {
            let row: Option<Result<Vec<_>>> =
                columns.iter_mut().map(|(_, values)| values.each.next()).collect();
            let Some(row) = row.transpose()?.filter(|row| !row.is_empty()) else { break };
            let entry = if columns[0].0 == "support" { row[0].re as usize } else { k };
            let numbers = row.iter().zip(&columns).flat_map(|(value, (_, values))| {
                [value.re, value.im].into_iter().take(1 + usize::from(values.is_complex))
            });
            let numbers =
                numbers.map(|value| format!("{value:?}").trim_end_matches(".0").to_owned());
            let name = names.as_ref().map(|names| as_text(&names[entry]));
            let place = is_batch.then(|| place.to_string());
            out.write_record(place.into_iter().chain(numbers).chain(name)).map_err(not_written)?;
        }
    }
    out.flush().map_err(not_written)
}

fn repeated(value: Complex64, is_complex: bool) -> Values<'static> {
    Values { is_complex, each: Box::new(std::iter::repeat(Ok(value))) }
}

/// A column for each coefficient, headed by its covariate's name or place.
fn covariates(vector: &dyn Vector) -> Result<Vec<(String, Values<'static>)>> {
    let Some(Values { is_complex, each }) = vector.values("covariate_coefficients")? else {
        return Ok(Vec::new());
    };
    let names = vector.covariate_names()?.unwrap_or_default();
    let column = |(j, value): (usize, Result<Complex64>)| {
        let name = names.get(j).cloned().unwrap_or_else(|| j.to_string());
        Ok((format!("covariate_{name}"), repeated(value?, is_complex)))
    };
    each.enumerate().map(column).collect()
}

/// A spreadsheet would run a cell that starts like a formula, unless an apostrophe comes first.
fn as_text(name: &str) -> String {
    if name.trim_start().starts_with(['=', '+', '-', '@']) {
        format!("'{name}")
    } else {
        name.into()
    }
}
