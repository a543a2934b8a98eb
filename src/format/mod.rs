//! Reads arrays from the files that people have, telling the format from the content.

mod array;
mod hdf5;
mod inflate;
pub mod json;
mod market;
mod matlab;
pub mod npy;
mod npz;
mod octave;
mod plane;
mod png;
#[cfg(feature = "service")]
pub mod stored;
mod structs;
#[cfg(test)]
mod tests;
mod text;
mod tiff;
mod unread;
pub mod write;
mod xlsx;
mod xml;

pub use array::{Array, Survey};
pub use inflate::gunzip;
pub use text::{decode, is_missing_level, is_number, level_name};

use crate::failure::{Code, Failure, Result, quoted};
use crate::memory::Lease;
use bytes::Bytes;

/// One named thing in a file.
#[derive(Clone)]
pub struct Variable {
    /// Empty in a file that holds a single array.
    pub name: String,
    /// Whether it lies in a struct or a group, whose name and a dot then start its own.
    pub is_field: bool,
    /// Whether it labels an axis of the others, as netCDF's coordinates do.
    pub is_coordinate: bool,
    /// The numbers, or why it has none to give.
    pub array: Result<Array>,
    /// The sides of numbers that cannot be read. No other variable must be taken in their place.
    pub unread_sides: Option<Vec<usize>>,
    /// What was skipped or assumed in reading it.
    pub notes: Vec<String>,
    /// Its first value may instead be the header, `0` or `""`, that pandas gives an unnamed column.
    pub may_start_with_header: bool,
    /// Of a table whose columns all have a name.
    pub header: Option<Header>,
}

#[derive(Clone)]
pub struct Header {
    pub names: Vec<String>,
    /// For each column of categories, the texts that its values 0, 1, … stand for, in order. Empty for
    /// a column of numbers.
    pub levels: Vec<Vec<String>>,
    /// Other rows above the values that name each column too.
    pub other_rows: Vec<Vec<String>>,
    /// The note that says it was skipped, if that tells of nothing else.
    pub note: Option<String>,
}

impl Variable {
    pub fn new(name: impl Into<String>, array: Result<Array>) -> Self {
        Self {
            name: name.into(),
            is_field: false,
            is_coordinate: false,
            array,
            unread_sides: None,
            notes: Vec::new(),
            may_start_with_header: false,
            header: None,
        }
    }

    /// Its rows and columns, whether or not its numbers can be read, if it has two axes at most.
    pub fn matrix_sides(&self) -> Option<(usize, usize)> {
        match (&self.array, self.unread_sides.as_deref().map(crate::matrix::shape::long).as_deref())
        {
            (Ok(array), _) => array.axes.is_none().then_some((array.rows, array.cols)),
            (_, Some(&[len])) => Some((1, len)),
            (_, Some(&[rows, cols])) => Some((rows, cols)),
            _ => None,
        }
    }

    /// Without the names of the structs that it lies in.
    pub fn own_name(&self) -> &str {
        let field = self.name.rsplit('.').next().filter(|_| self.is_field);
        field.unwrap_or(&self.name)
    }
}

/// What the caller expects, which settles whether `1,5` on a line is one number or two.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Want {
    Vector,
    Matrix,
}

/// What becomes of a value that is empty, `null`, `NA` or NaN in text.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Gaps {
    Refuse,
    AsNan,
}

/// What becomes of a table's named columns of categories.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Texts {
    Skip,
    /// Each is read as the place of its text among the header's `levels`.
    AsLevels,
}

/// Every variable in a file. Memory is taken from `lease` before it is allocated.
pub fn read(bytes: Bytes, want: Want, lease: &Lease) -> Result<Vec<Variable>> {
    read_with(bytes, want, Gaps::Refuse, Texts::Skip, lease)
}

pub fn read_with(
    bytes: Bytes,
    want: Want,
    gaps: Gaps,
    texts: Texts,
    lease: &Lease,
) -> Result<Vec<Variable>> {
    let bytes = gunzip(bytes, lease)?;
    let single = |array: Result<Array>| Ok(vec![Variable::new("", Ok(array?))]);
    let variables = match &bytes[..] {
        [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => single(npy::read(bytes)),
        [b'P', b'K', 3 | 5, 4 | 6, ..] => {
            unread::refuse(&bytes[..bytes.len().min(128)])?;
            let mut archive = inflate::Archive::open(bytes.clone(), lease)?;
            match archive.names.iter().any(|name| name == "xl/workbook.xml") {
                true => xlsx::read(bytes, &mut archive, gaps, texts, lease),
                false => npz::read(&mut archive, lease),
            }
        }
        [0x89, b'P', b'N', b'G', ..] => single(png::read(&bytes, lease)),
        [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..] => {
            Ok(vec![tiff::read(&bytes, lease)?])
        }
        _ if hdf5::is_hdf5(&bytes) => hdf5::read(bytes, lease),
        _ if matlab::is_level5(&bytes) => matlab::read_level5(&bytes, lease),
        _ if matlab::is_level4(&bytes) => matlab::read_level4(&bytes, lease),
        start => {
            unread::refuse(start)?;
            let text = decode(start, lease)?;
            let text = text.trim_start_matches(['\r', '\n']);
            match text.trim_start().as_bytes() {
                [] => Err(bad("the file is empty")),
                _ if json::is_json(text) => json::read(text.as_bytes(), gaps, lease),
                _ if market::is_market(text) => single(market::read(text, lease)),
                _ if octave::is_octave(text) => octave::read(text, lease),
                _ => Ok(vec![text::read(text, want, gaps, texts, lease)?]),
            }
        }
    }?;
    // A limit that one variable met is the request's failure, whichever variable is wanted.
    let mut failures = variables.iter().filter_map(|variable| variable.array.as_ref().err());
    match failures.find(|failure| matches!(failure.code, Code::TooLarge | Code::Overloaded)) {
        Some(failure) => Err(failure.clone()),
        None if variables.iter().filter(|variable| !variable.is_field).count() > MOST_VARIABLES => {
            Err(too_many_variables())
        }
        None => Ok(last_of_each_name(variables)),
    }
}

/// `save -append` leaves the old variable in the file, and loading gives the new one.
fn last_of_each_name(mut variables: Vec<Variable>) -> Vec<Variable> {
    let mut seen = std::collections::HashSet::new();
    variables.reverse();
    variables.retain(|variable| seen.insert((variable.name.clone(), variable.is_field)));
    variables.reverse();
    variables
}

/// More variables than this in a file are refused: each costs memory that no lease counts.
const MOST_VARIABLES: usize = 4096;

fn too_many_variables() -> Failure {
    bad(format!("the file holds more than {MOST_VARIABLES} variables; save H and y alone"))
}

/// The names and shapes of a file's variables, for a message.
pub fn listing(variables: &[Variable]) -> String {
    let describe = |variable: &Variable| match &variable.array {
        Ok(array) => format!("{} ({})", quoted(&variable.name), array.shape()),
        Err(failure) => format!("{} ({failure})", quoted(&variable.name)),
    };
    // What holds numbers comes first, so that a struct's other fields do not crowd it out.
    let mut variables = Vec::from_iter(variables);
    variables.sort_by_key(|variable| variable.array.is_err());
    match variables.len() {
        0 => "no variables".into(),
        count => {
            let shown: Vec<_> = variables.into_iter().take(20).map(describe).collect();
            shown.join(", ") + if count > 20 { " and more" } else { "" }
        }
    }
}

fn bad(detail: impl Into<String>) -> Failure {
    Code::InvalidFile.because(detail)
}

/// The next `count` bytes of `bytes`, which moves past them.
fn take(bytes: &mut Bytes, count: Option<usize>) -> Result<Bytes> {
    match count {
        Some(count) if count <= bytes.len() => Ok(bytes.split_to(count)),
        _ => Err(bad("the file is cut short: it holds less data than its header says")),
    }
}
