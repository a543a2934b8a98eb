//! A regression's one table: y is a named column, and H is the others.

use super::choose::Input;
use super::settings::Settings;
use crate::failure::{Code, Failure, Result, quoted};
use crate::format::{Array, Header, Variable, listing};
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
    if let [Variable { array: Ok(array), header: None, name, .. }] = &data.variables[..]
        && name.is_empty()
    {
        let advice = "give each column a name, in a row that does not start with # or %, or send `h` and `y` apart";
        return Err(Code::InvalidFile.because(format!(
            "`data` is one {} array, with no names to find y by; {advice}",
            array.shape()
        )));
    }
    let Some(table @ Variable { array: Ok(array), header: Some(header), .. }) =
        choose(data, settings)?
    else {
        return Ok(None);
    };
    let mut names = row_with(header, wanted).unwrap_or(&header.names).clone();
    let found = Vec::from_iter((0..array.cols).filter(|&k| is_y(&names[k], wanted)));
    let column = match found[..] {
        [column] if array.cols > 1 => column,
        _ => return Err(undecided(found.len(), wanted, &names)),
    };
    let y_name = names.remove(column);
    let mut levels = header.levels.clone();
    let of_y = Header {
        names: vec![y_name.clone()],
        levels: vec![levels.remove(column)],
        other_rows: Vec::new(),
        note: None,
    };
    let mut notes = table.notes.clone();
    notes.retain(|note| Some(note) != header.note.as_ref());
    let others = move |k: usize| k + usize::from(k >= column);
    let h = Variable {
        array: Ok(columns(array, array.cols - 1, others, lease)?),
        notes,
        header: Some(Header { names, levels, other_rows: Vec::new(), note: None }),
        ..table.clone()
    };
    let y = Variable::new(y_name, Ok(columns(array, 1, move |_| column, lease)?));
    Ok(Some([h, Variable { header: Some(of_y), ..y }]))
}

/// Of a workbook, the sheet that `h_variable` names, or else the one that has y's column.
fn choose<'a>(data: &'a Input, settings: &Settings) -> Result<Option<&'a Variable>> {
    let (all, wanted) = (&data.variables, settings.y_variable.as_deref());
    if all.iter().any(|variable| Some(&*variable.name) == wanted) {
        return Ok(None);
    }
    if let Some(name) = &settings.h_variable {
        return Ok(all.iter().find(|variable| variable.name == *name && wanted.is_some()));
    }
    let has_y = |variable: &&Variable| {
        variable.header.as_ref().is_some_and(|header| row_with(header, wanted).is_some())
    };
    let with_numbers = Vec::from_iter(all.iter().filter(|variable| variable.array.is_ok()));
    match (&with_numbers[..], &Vec::from_iter(all.iter().filter(has_y))[..]) {
        (&[only], _) => Ok(Some(only)),
        // Sheets may also be H and y themselves.
        _ if wanted.is_none() => Ok(None),
        (_, &[only]) => Ok(Some(only)),
        (_, []) => Ok(None),
        _ => Err(Failure::field(
            "y_variable",
            format!(
                "names a column in several sheets; choose with `h_variable` among {}",
                listing(all)
            ),
        )),
    }
}

fn is_y(name: &str, wanted: Option<&str>) -> bool {
    wanted.map_or_else(|| name.eq_ignore_ascii_case("y"), |wanted| name == wanted.trim())
}

/// The row of the header that has y's name.
fn row_with<'a>(header: &'a Header, wanted: Option<&str>) -> Option<&'a Vec<String>> {
    let mut rows = std::iter::once(&header.names).chain(&header.other_rows);
    rows.find(|names| names.iter().any(|name| is_y(name, wanted)))
}

/// So many of the `table`'s, each from the one that `source` gives.
fn columns(
    table: &Array,
    count: usize,
    source: impl Fn(usize) -> usize + Send + Sync + 'static,
    lease: &Lease,
) -> Result<Array> {
    let part =
        Array::from_fn((table.rows, count), table.complex, lease, |m, k| table.get(m, source(k)))?;
    Ok(part.with_places_of(table, move |m, k| (m, source(k))))
}

/// For a message. A long list keeps its last name, which is often y's.
pub(super) fn listed(names: &[impl AsRef<str>]) -> String {
    let quote =
        |names: &[_]| Vec::from_iter(names.iter().map(AsRef::as_ref).map(quoted)).join(", ");
    match names.len() {
        count if count > LISTED + 1 => {
            let (first, last) = (quote(&names[..LISTED]), quote(&names[count - 1..]));
            format!("{first}, {} more, and {last}", count - LISTED - 1)
        }
        _ => quote(names),
    }
}

fn undecided(found: usize, wanted: Option<&str>, names: &[String]) -> Failure {
    let listing = listed(names);
    let given = wanted.map_or("is not given".into(), |name| format!("is {}", quoted(name)));
    let problem = match found {
        0 => format!("{given}; it must name y among the table's columns: {listing}"),
        1 => format!("{given}, and the table has no other column to serve as H"),
        _ => format!("{given}, and {found} of the table's columns have that name; rename them"),
    };
    Failure::field("y_variable", problem)
}
