//! The fields of structs and the members of groups, as variables with dotted names.

use super::{MOST_VARIABLES, Variable, bad};
use crate::failure::Result;
use std::cell::Cell;

const MOST_DEPTH: usize = 16;
/// Of a struct, in bytes. Each of its fields holds a copy.
const LONGEST_NAME: usize = 256;

/// Keeps one file's structs within bounds. One that passes them is refused alone.
#[derive(Default)]
pub(super) struct Structs {
    depth: Cell<usize>,
    fields: Cell<usize>,
}

impl Structs {
    /// Call it before each field is read.
    pub fn count_field(&self) -> Result<()> {
        if self.fields.replace(self.fields.get() + 1) < MOST_VARIABLES {
            return Ok(());
        }
        Err(bad(format!(
            "the file's structs hold more than {MOST_VARIABLES} fields; save H and y alone"
        )))
    }

    /// The struct's `fields` under its name, or the struct itself with why it gives none.
    pub fn open(
        &self,
        name: &str,
        fields: impl FnOnce() -> Result<Vec<Variable>>,
    ) -> Vec<Variable> {
        let depth = self.depth.replace(self.depth.get() + 1);
        let fields = if depth < MOST_DEPTH {
            fields()
        } else {
            Err(bad(format!("it lies more than {MOST_DEPTH} structs deep")))
        };
        self.depth.set(depth);
        let within = |field: Variable| {
            let parent = &name[..name.floor_char_boundary(LONGEST_NAME)];
            Variable { name: format!("{parent}.{}", field.name), is_field: true, ..field }
        };
        match fields {
            Ok(fields) if fields.is_empty() => {
                vec![Variable::new(name, Err(bad("it has no fields")))]
            }
            Ok(fields) => fields.into_iter().map(within).collect(),
            Err(failure) => vec![Variable::new(name, Err(failure))],
        }
    }
}

pub(super) const STRUCT_ARRAY: &str = "it is an array of structs; save one of them alone";
pub(super) const CELL: &str = "it is a cell array; save its matrix as a variable of its own";
