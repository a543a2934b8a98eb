//! HDF5 as h5py, MATLAB (`-v7.3`) and Octave (`-hdf5`) write it. A group counts as a struct.
//!
//! The reader is given no way to open another file, so nothing outside the upload is read.

mod file;
mod lz4;
mod lzf;
mod netcdf;
mod numbers;

use super::array::compressed;
use super::plane::Plane;
use super::structs::{CELL, STRUCT_ARRAY, Structs};
use super::{Array, MOST_VARIABLES, Variable, bad, too_many_variables};
use crate::failure::{Result, quoted};
use crate::memory::Lease;
use bytes::Bytes;
use file::{File, damaged};
use hdf5_reader::group::Group;
use hdf5_reader::{Attribute, Dataset, Datatype};
use std::cell::RefCell;

const MATLAB_NUMBERS: &str =
    "double single logical int8 int16 int32 int64 uint8 uint16 uint32 uint64";

/// The signature comes first, or after a user's block of 512 bytes or a doubling of that.
pub(super) fn is_hdf5(bytes: &[u8]) -> bool {
    let starts = std::iter::once(0).chain((9..32).map(|doublings| 1 << doublings));
    starts.map_while(|start| bytes.get(start..)).any(|rest| rest.starts_with(b"\x89HDF\r\n\x1a\n"))
}

pub(super) fn read(bytes: Bytes, lease: &Lease) -> Result<Vec<Variable>> {
    let file = File::open(bytes, lease)?;
    let root = file.root()?;
    let walk = Walk {
        file: &file,
        lease,
        structs: Structs::default(),
        ancestors: RefCell::new(vec![root.address()]),
    };
    let variables = walk.members(&root, true);
    let mut variables = file.within_budget().and(variables)?;
    // In a large group their names are not known, and another variable could pass for one of them.
    if file.has_external_links() {
        let note = "skipped the file's links to other files, which are never read";
        variables.iter_mut().for_each(|variable| variable.notes.push(note.into()));
    }
    Ok(variables)
}

struct Walk<'a> {
    file: &'a File,
    lease: &'a Lease,
    structs: Structs,
    /// The groups that lead to this one, since links may form a cycle.
    ancestors: RefCell<Vec<u64>>,
}

/// An object's attributes.
struct Marks(Vec<Attribute>);

impl Marks {
    fn get(&self, name: &str) -> Option<&Attribute> {
        self.0.iter().find(|attribute| attribute.name == name)
    }

    fn text(&self, name: &str) -> Option<String> {
        self.get(name)?.read_string().ok()
    }
}

impl Walk<'_> {
    fn members(&self, group: &Group, is_root: bool) -> Result<Vec<Variable>> {
        let (groups, datasets) = group.members().map_err(damaged)?;
        let count = || if is_root { Ok(()) } else { self.structs.count_field() };
        if groups.len() + datasets.len() > MOST_VARIABLES {
            return Err(too_many_variables());
        }
        let dimensions = netcdf::Dimensions::of(&datasets);
        let mut variables = Vec::new();
        for dataset in &datasets {
            count()?;
            let (marks, mut notes) = (Marks(dataset.attributes()), Vec::new());
            if !netcdf::is_bare_dimension(&marks) {
                let array = dimensions
                    .pad(dataset)
                    .and_then(|whole| self.dense(&whole, &marks, &mut notes));
                let holds_numbers = marks.get("MATLAB_class").is_none()
                    && matches!(
                        dataset.dtype(),
                        Datatype::FixedPoint { .. } | Datatype::FloatingPoint { .. }
                    );
                variables.push(Variable {
                    notes,
                    is_coordinate: netcdf::is_coordinate(&marks),
                    unread_sides: (holds_numbers && array.is_err())
                        .then(|| sizes(dataset).collect()),
                    ..Variable::new(dataset.name(), array)
                });
            }
        }
        // MATLAB keeps the contents of cells and objects in these.
        for group in
            groups.iter().filter(|group| !["#refs#", "#subsystem#"].contains(&group.name()))
        {
            count()?;
            if self.ancestors.borrow().contains(&group.address()) {
                continue;
            }
            self.ancestors.borrow_mut().push(group.address());
            let found = self.group(group);
            self.ancestors.borrow_mut().pop();
            variables
                .extend(found.unwrap_or_else(|why| vec![Variable::new(group.name(), Err(why))]));
        }
        for name in self.file.external_links(group).into_iter().take(MOST_VARIABLES) {
            count()?;
            let why =
                bad("it links to another file, which is never read; copy the data into this one");
            variables.push(Variable::new(name, Err(why)));
        }
        Ok(variables)
    }

    fn group(&self, group: &Group) -> Result<Vec<Variable>> {
        let marks = Marks(group.attributes().map_err(damaged)?);
        let scipy_format = marks.text("encoding-type").or_else(|| marks.text("h5sparse_format"));
        let array = if marks.get("OCTAVE_NEW_FORMAT").is_some() {
            return self.of_octave(group);
        } else if marks.get("pandas_type").is_some() {
            return Err(bad(
                "it is a pandas table, whose columns lie in blocks; save it as CSV, or its to_numpy()",
            ));
        } else if let Some(rows) = marks.get("MATLAB_sparse") {
            self.sparse_of_matlab(group, rows.read_as_f64().map_err(damaged)? as usize)?
        } else if let Some(format @ ("csr" | "csc")) =
            scipy_format.as_ref().and_then(|name| name.get(..3))
        {
            let shape = marks.get("shape").or_else(|| marks.get("h5sparse_shape"));
            let sides = shape.and_then(numbers::sides);
            let shape = sides.ok_or_else(|| bad("the sparse matrix lacks its `shape`"))?;
            self.sparse(group, shape, format == "csr", ["indptr", "indices", "data"])?
        } else {
            let holds_references = |dataset: &Dataset| {
                matches!(dataset.dtype(), Datatype::Reference { .. })
                    && dataset.attribute("MATLAB_class").is_err()
            };
            return match marks.text("MATLAB_class").as_deref() {
                Some("struct")
                    if group.datasets().map_err(damaged)?.iter().any(holds_references) =>
                {
                    Err(bad(STRUCT_ARRAY))
                }
                Some("struct") | None => {
                    Ok(self.structs.open(group.name(), || self.members(group, false)))
                }
                Some(_) => Err(bad("it is an object, not a numeric array")),
            };
        };
        Ok(vec![Variable::new(group.name(), Ok(array))])
    }

    /// h5py shows a dataset's axes as they are stored, and MATLAB the other way round.
    fn dense(&self, dataset: &Dataset, marks: &Marks, notes: &mut Vec<String>) -> Result<Array> {
        match marks.text("MATLAB_class").as_deref() {
            None => {
                let (re, im) = numbers::planes(self.file, dataset, self.lease)?;
                let (re, note) = netcdf::values(re, marks, self.lease)?;
                notes.extend(note);
                Array::with_axes(&Vec::from_iter(sizes(dataset)), true, re, im)
            }
            Some("cell") => Err(bad(CELL)),
            Some("char") => Err(bad("it is text")),
            // What it holds is its sizes.
            Some(_)
                if marks
                    .get("MATLAB_empty")
                    .is_some_and(|empty| empty.read_as_f64().ok() != Some(0.0)) =>
            {
                Err(bad("it is empty"))
            }
            Some(class) if MATLAB_NUMBERS.split(' ').any(|name| name == class) => {
                self.by_columns(dataset)
            }
            Some(_) => Err(bad("it is an object, not a numeric array")),
        }
    }

    fn by_columns(&self, dataset: &Dataset) -> Result<Array> {
        let (re, im) = numbers::planes(self.file, dataset, self.lease)?;
        Array::with_axes(&Vec::from_iter(sizes(dataset).rev()), false, re, im)
    }

    fn part(&self, group: &Group, name: &str) -> Result<(Plane, Option<Plane>)> {
        numbers::planes(self.file, &group.dataset(name).map_err(damaged)?, self.lease)
    }

    /// `names` are those of the lines' starts, the indices and the values.
    fn sparse(
        &self,
        group: &Group,
        shape: (usize, usize),
        by_rows: bool,
        names: [&str; 3],
    ) -> Result<Array> {
        let starts = self.part(group, names[0])?.0;
        // With no non-zeros, MATLAB leaves out the other two.
        if starts.index(starts.len.saturating_sub(1))? == 0 {
            return Array::sparse(shape, false, (0, std::iter::empty()), self.lease);
        }
        let indices = self.part(group, names[1])?.0;
        let (re, im) = self.part(group, names[2])?;
        compressed(shape, by_rows, [&starts, &indices, &re], im.as_ref(), self.lease)
    }

    fn sparse_of_matlab(&self, group: &Group, rows: usize) -> Result<Array> {
        let starts =
            group.dataset("jc").and_then(|starts| starts.num_elements()).map_err(damaged)?;
        self.sparse(group, (rows, starts.saturating_sub(1) as usize), false, ["jc", "ir", "data"])
    }

    /// Octave wraps each variable in a group of its `type` and its `value`.
    fn of_octave(&self, group: &Group) -> Result<Vec<Variable>> {
        let kind = group.dataset("type").map_err(damaged)?;
        self.lease.take(kind.raw_byte_len().map_err(damaged)? as f64)?;
        let kind = kind.read_string().map_err(damaged)?;
        let is_numeric = ["matrix", "scalar", "bool"].iter().any(|end| kind.ends_with(end));
        let array = if kind == "scalar struct" {
            let fields = group.group("value").map_err(damaged)?;
            return Ok(self.structs.open(group.name(), || self.members(&fields, false)));
        } else if kind.starts_with("sparse") {
            let parts = group.group("value").map_err(damaged)?;
            let side = |name| self.part(&parts, name)?.0.index(0);
            self.sparse(&parts, (side("nr")?, side("nc")?), false, ["cidx", "ridx", "data"])?
        } else if is_numeric {
            let value = group.dataset("value").map_err(damaged)?;
            if value.attribute("OCTAVE_EMPTY_MATRIX").is_ok()
                || group.attribute("OCTAVE_EMPTY_MATRIX").is_ok()
            {
                return Err(bad("it is empty"));
            }
            self.by_columns(&value)?
        } else {
            return Err(bad(format!("it is of the type {}, not a numeric matrix", quoted(&kind))));
        };
        Ok(vec![Variable::new(group.name(), Ok(array))])
    }
}

fn sizes(dataset: &Dataset) -> impl DoubleEndedIterator<Item = usize> {
    dataset.shape().iter().map(|&size| size as usize)
}
