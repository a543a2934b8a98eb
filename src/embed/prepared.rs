//! An H that is kept for many requests, in each form that they have lately needed.

use super::Content;
use crate::Matrix;
use crate::failure::{Failure, Result};
use crate::format::{self, Variable, Want};
use crate::memory::{Budget, lock};
use crate::request::{MatrixInfo, Recipe, Source, matrix_among};
use bytes::Bytes;
use std::sync::{Arc, Mutex};

/// Both precisions, with a basis and without.
const MOST_FORMS: usize = 4;

pub struct Prepared {
    source: Source,
    info: MatrixInfo,
    /// The caller's memory, which `source` reads in place.
    bytes: Bytes,
    checksum: u32,
    /// The most recently used is last.
    forms: Mutex<Vec<(Recipe, Arc<Matrix>)>>,
}

impl Prepared {
    pub fn new(Content { header, bytes }: Content, memory: u64) -> Result<Self> {
        let variables = match header {
            Some(header) => header.array(bytes.clone()).map(|h| vec![Variable::new("", Ok(h))]),
            None => format::read(bytes.clone(), Want::Matrix, &Budget::new(memory).lease()),
        };
        let variables = variables.map_err(|failure| failure.within("`h`"))?;
        let (array, survey, notes) = matrix_among(variables, None)?;
        // No result would carry these.
        if let Some(note) = notes.first() {
            return Err(Failure::field(
                "h",
                format!("needs a note ({note}); make the Matrix of an array"),
            ));
        }
        let prepared = Self {
            info: MatrixInfo::of(&array, survey),
            source: Source::Inline(array.into()),
            checksum: crc32fast::hash(&bytes),
            bytes,
            forms: Mutex::default(),
        };
        prepared.build(Recipe::usual(&prepared.info), memory)?;
        Ok(prepared)
    }

    pub fn shape(&self) -> (usize, usize) {
        (self.info.rows, self.info.cols)
    }

    pub fn check_unchanged(&self) -> Result<()> {
        if crc32fast::hash(&self.bytes) == self.checksum {
            return Ok(());
        }
        Err(Failure::field("h", "was changed after a Matrix was made of it; give that a copy"))
    }

    pub(super) fn info(&self) -> MatrixInfo {
        self.info
    }

    pub(super) fn form(&self, recipe: Recipe, memory: u64) -> Result<Arc<Matrix>> {
        let mut forms = lock(&self.forms);
        if let Some(place) = forms.iter().position(|form| form.0 == recipe) {
            let matrix = forms[place].1.clone();
            forms[place..].rotate_left(1);
            return Ok(matrix);
        }
        // Others go on solving while this is built.
        drop(forms);
        self.check_unchanged()?;
        self.build(recipe, memory)
    }

    fn build(&self, recipe: Recipe, memory: u64) -> Result<Arc<Matrix>> {
        let lease = Budget::new(memory).lease();
        lease.take(recipe.bytes())?;
        let matrix = Arc::new(recipe.build(&self.source, &lease)?);
        let mut forms = lock(&self.forms);
        forms.retain(|form| form.0 != recipe);
        forms.push((recipe, matrix.clone()));
        if forms.len() > MOST_FORMS {
            forms.remove(0);
        }
        Ok(matrix)
    }
}
