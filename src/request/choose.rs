//! Which of a file's variables is meant.

use crate::failure::{Code, Failure, Result, quoted};
use crate::format::{self, Array, Survey, Variable, Want};
use crate::memory::Lease;
use bytes::Bytes;

/// Which of `y` and `ys` a caller takes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Expect {
    One,
    Batch,
    Either,
}

/// The arrays in one field.
pub(super) struct Input {
    pub variables: Vec<Variable>,
    /// In a JSON request, `ys` is a list of vectors. In a file, they may lie either way.
    pub from_file: bool,
}

/// The shape by which a variable can fill a role when its name does not say.
#[derive(Clone, Copy)]
enum Form {
    Matrix,
    Vector,
    Vectors,
    None,
}

pub(super) struct Role<'a> {
    what: &'static str,
    usual: &'static [&'static str],
    /// The field that names the variable, and its value.
    option: (&'static str, Option<&'a str>),
    form: Form,
}

impl<'a> Role<'a> {
    pub fn matrix(option: &'static str, named: Option<&'a str>) -> Self {
        Self { what: "H", usual: &["h", "a", "phi"], option: (option, named), form: Form::Matrix }
    }

    pub fn measurements(expect: Expect, named: Option<&'a str>) -> Self {
        let usual: &[_] =
            if expect == Expect::One { &["y", "b", "kspace"] } else { &["ys", "y", "b", "kspace"] };
        Self {
            what: "y",
            usual,
            option: ("y_variable", named),
            form: if expect == Expect::Batch { Form::Vectors } else { Form::Vector },
        }
    }

    pub fn truth() -> Self {
        Self::unnamed("x_true", &["x_true", "x", "x0"], Form::Vectors)
    }

    pub fn weights() -> Self {
        Self::unnamed("the weights", &["weights", "w"], Form::Vector)
    }

    pub fn support_prior() -> Self {
        Self::unnamed("the prior", &["support_prior", "prior"], Form::Vectors)
    }

    pub fn groups() -> Self {
        Self::unnamed("the groups", &["groups"], Form::Vector)
    }

    pub fn covariates() -> Self {
        Self::unnamed("the covariates", &["covariates", "z"], Form::Vectors)
    }

    pub fn alphabet() -> Self {
        Self::unnamed("the alphabet", &["alphabet"], Form::Vector)
    }

    /// Of an operator's array, which only its name or being alone can tell.
    pub fn named(what: &'static str, usual: &'static [&'static str]) -> Self {
        Self::unnamed(what, usual, Form::None)
    }

    pub fn is_usual(&self, variable: &Variable) -> bool {
        !variable.is_coordinate
            && self.usual.iter().any(|name| variable.own_name().eq_ignore_ascii_case(name))
    }

    /// One that no field can name a variable for.
    fn unnamed(what: &'static str, usual: &'static [&'static str], form: Form) -> Self {
        Self { what, usual, option: ("", None), form }
    }

    /// The variables that could fill it, and whether only their shape speaks for them.
    fn candidates<'v>(&self, input: &'v Input, reach: Reach) -> Result<(Vec<&'v Variable>, bool)> {
        let all = input.variables.iter();
        if let (option, Some(name)) = self.option {
            // HDF5 writes a path where MATLAB writes dots.
            let dotted = name.trim_start_matches('/').replace('/', ".");
            let find = |name: &str| all.clone().find(|variable| variable.name == name);
            let named = find(name).or_else(|| find(&dotted)).ok_or_else(|| {
                let listing = format::listing(&input.variables);
                Failure::field(option, format!("is {}, but the file holds {listing}", quoted(name)))
            })?;
            return Ok((vec![named], false));
        }
        let all = all.filter(|variable| !variable.is_coordinate || input.variables.len() == 1);
        if all.clone().count() == 1 {
            return Ok((all.collect(), false));
        }
        let all = all.filter(|variable| reach == Reach::Fields || !variable.is_field);
        let named: Vec<_> = all.clone().filter(|variable| self.is_usual(variable)).collect();
        if !named.is_empty() {
            return Ok((named, false));
        }
        let shaped = |(rows, cols): (usize, usize)| match self.form {
            Form::None => false,
            Form::Matrix => rows.min(cols) > 1,
            Form::Vector => rows.min(cols) == 1 && rows.max(cols) > 1,
            Form::Vectors => rows.max(cols) > 1,
        };
        Ok((all.filter(|variable| variable.matrix_sides().is_some_and(shaped)).collect(), true))
    }
}

/// The fields of structs are looked at only where a file's own variables do not decide.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Reach {
    Variables,
    Fields,
}

fn sides(variable: &Variable) -> Option<(usize, usize)> {
    let read = variable.array.as_ref().ok().map(|array| (array.rows, array.cols));
    read.or_else(|| variable.matrix_sides())
}

fn has_side(variable: &Variable, len: usize) -> bool {
    sides(variable).is_some_and(|(rows, cols)| rows == len || cols == len)
}

fn undecided(what: &str, input: &Input, options: &str) -> Failure {
    let advice =
        if options.is_empty() { "save it alone".into() } else { format!("choose with {options}") };
    Code::InvalidFile.because(format!(
        "cannot tell {what} in a file that holds {}; {advice}",
        format::listing(&input.variables)
    ))
}

/// The variable for one role. Its vectors must have `len` values, if that is known.
pub(super) fn one<'v>(
    input: &'v Input,
    role: &Role<'_>,
    len: Option<usize>,
) -> Result<&'v Variable> {
    let fits = |variable: &&Variable| len.is_none_or(|len| has_side(variable, len));
    let outer = one_within(input, role, len, Reach::Variables);
    if outer.as_ref().is_ok_and(fits) {
        return outer;
    }
    one_within(input, role, len, Reach::Fields).or_else(|failure| outer.map_err(|_| failure))
}

fn one_within<'v>(
    input: &'v Input,
    role: &Role<'_>,
    len: Option<usize>,
    reach: Reach,
) -> Result<&'v Variable> {
    let (mut candidates, _) = role.candidates(input, reach)?;
    if let (Some(len), 2..) = (len, candidates.len()) {
        candidates.retain(|variable| has_side(variable, len));
    }
    let option =
        if role.option.0.is_empty() { String::new() } else { format!("`{}`", role.option.0) };
    let &[only] = &candidates[..] else { return Err(undecided(role.what, input, &option)) };
    Ok(only)
}

/// H and y by their names, or else the only pair whose shapes fit.
pub(super) fn pair<'v>(
    h: (&'v Input, &Role<'_>),
    y: (&'v Input, &Role<'_>),
    notes: &mut Vec<String>,
) -> Result<(&'v Variable, &'v Variable)> {
    pair_within(h, y, Reach::Variables, notes).or_else(|_| pair_within(h, y, Reach::Fields, notes))
}

fn pair_within<'v>(
    (h_input, h_role): (&'v Input, &Role<'_>),
    (y_input, y_role): (&'v Input, &Role<'_>),
    reach: Reach,
    notes: &mut Vec<String>,
) -> Result<(&'v Variable, &'v Variable)> {
    let (hs, h_guessed) = h_role.candidates(h_input, reach)?;
    let (ys, y_guessed) = y_role.candidates(y_input, reach)?;
    let certain = hs.len() == 1 && ys.len() == 1 && !h_guessed && !y_guessed;
    let fit = |(h, y): &(&Variable, &Variable)| {
        !std::ptr::eq(*h, *y)
            && (certain || sides(h).map_or(!h_guessed, |(rows, _)| has_side(y, rows)))
    };
    let mut pairs = hs.iter().flat_map(|&h| ys.iter().map(move |&y| (h, y))).filter(fit);
    match (pairs.next(), pairs.next()) {
        (Some((h, y)), None) => {
            if (h_guessed || y_guessed) && std::ptr::eq(h_input, y_input) {
                notes.push(format!(
                    "took {} as H and {} as y, by their shapes",
                    quoted(&h.name),
                    quoted(&y.name)
                ));
            }
            Ok((h, y))
        }
        _ => {
            let input =
                if hs.len() == 1 && y_input.variables.len() > 1 { y_input } else { h_input };
            Err(undecided(
                "H and a y with a value for each of its rows",
                input,
                "`h_variable` and `y_variable`",
            ))
        }
    }
}

/// A variable's numbers, once they are known to be finite and to have two axes at most. Its notes join `notes`.
pub(super) fn finite(
    field: &str,
    variable: &Variable,
    notes: &mut Vec<String>,
) -> Result<(Array, Survey)> {
    let array = numbers(field, variable, notes)?;
    let checked = match &array.axes {
        Some(axes) => {
            let found = format!("it is {}, which has {} dimensions", array.shape(), axes.len());
            Err(Code::InvalidFile.because(format!("{found}; reshape it to a matrix or a vector")))
        }
        // A note may say how a value came to be missing.
        None => array.survey().map_err(|failure| match variable.notes.join("; ") {
            none if none.is_empty() => failure,
            notes => failure.code.because(format!("{failure} ({notes})")),
        }),
    };
    Ok((array, checked.map_err(|failure| failure.within(place(field, variable)))?))
}

/// A variable's numbers, whatever they are. Its notes join `notes`.
pub(super) fn numbers(field: &str, variable: &Variable, notes: &mut Vec<String>) -> Result<Array> {
    let place = place(field, variable);
    notes.extend(variable.notes.iter().map(|note| format!("{place}: {note}")));
    readable(field, variable).cloned()
}

/// Its numbers, or why it has none, under the name that the request knows it by.
pub(super) fn readable<'v>(field: &str, variable: &'v Variable) -> Result<&'v Array> {
    variable.array.as_ref().map_err(|failure| failure.clone().within(place(field, variable)))
}

fn place(field: &str, variable: &Variable) -> String {
    match variable.name.as_str() {
        "" => format!("`{field}`"),
        name => format!("`{field}` (the variable {})", quoted(name)),
    }
}

/// The matrix in a file, with what was skipped in reading it.
pub fn matrix_in(
    file: Bytes,
    variable: Option<&str>,
    lease: &Lease,
) -> Result<(Array, Survey, Vec<String>)> {
    matrix_among(format::read(file, Want::Matrix, lease)?, variable)
}

pub fn matrix_among(
    variables: Vec<Variable>,
    variable: Option<&str>,
) -> Result<(Array, Survey, Vec<String>)> {
    let input = Input { variables, from_file: true };
    let mut notes = Vec::new();
    let (array, survey) =
        finite("h", one(&input, &Role::matrix("variable", variable), None)?, &mut notes)?;
    Ok((array, survey, notes))
}
