//! A regression's one table: y is a named column, and H is the others.

use super::choose::Input;
use super::settings::Settings;
use crate::failure::{Failure, Result, quoted};
use crate::format::{Array, Header, Variable};
use crate::memory::Lease;

/// The names that a message lists.
const LISTED: usize = 20;

/// H and y, if `data` is such a table. y's column is `y_variable`, or else is called `y`.
pub(super) fn split(
    data: &Input,
    settings: &Settings,
    lease: &Lease,
) -> Result<Option<[Variable; 2]>> {
    let wanted = settings.y_variable.as_deref();
    let table = match (&data.variables[..], &settings.h_variable) {
        (all, _) if all.iter().any(|variable| Some(&*variable.name) == wanted) => None,
        ([only], None) => Some(only),
        (all, Some(name)) if wanted.is_some() => all.iter().find(|variable| variable.name == *name),
        _ => None,
    };
    let Some(table @ Variable { array: Ok(array), header: Some(header), .. }) = table else {
        return Ok(None);
    };
    let is_y = |&k: &usize| {
        wanted.map_or_else(
            || header.names[k].eq_ignore_ascii_case("y"),
            |name| header.names[k] == name,
        )
    };
    let column = match (&Vec::from_iter((0..array.cols).filter(is_y))[..], wanted) {
        (&[column], _) if array.cols > 1 => column,
        (found, _) => return Err(undecided(found.len(), wanted, &header.names)),
    };
    let mut names = header.names.clone();
    let y_name = names.remove(column);
    let other = |m: usize, k: usize| array.get(m, k + usize::from(k >= column));
    let h = Variable {
        array: Ok(Array::from_fn((array.rows, array.cols - 1), array.complex, lease, other)?),
        notes: table
            .notes
            .iter()
            .filter(|&note| Some(note) != header.note.as_ref())
            .cloned()
            .collect(),
        header: Some(Header { names, note: None }),
        ..table.clone()
    };
    let y = Array::from_fn((array.rows, 1), array.complex, lease, |m, _| array.get(m, column))?;
    Ok(Some([h, Variable::new(y_name, Ok(y))]))
}

fn undecided(found: usize, wanted: Option<&str>, names: &[String]) -> Failure {
    let listed: Vec<_> = names.iter().take(LISTED).map(|name| quoted(name)).collect();
    let listing = listed.join(", ") + if names.len() > LISTED { " and more" } else { "" };
    let given = wanted.map_or("is not given".into(), |name| format!("is {}", quoted(name)));
    let problem = match found {
        0 => format!("{given}; it must name y among the table's columns: {listing}"),
        1 => format!("{given}, and the table has no other column to serve as H"),
        _ => format!("{given}, and {found} of the table's columns have that name; rename them"),
    };
    Failure::field("y_variable", problem)
}
