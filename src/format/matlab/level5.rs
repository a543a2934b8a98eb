//! Level 5: tagged elements, each variable optionally compressed.

use crate::failure::Result;
use crate::format::array::{compressed, matrix_shape};
use crate::format::inflate::{damaged, inflate};
use crate::format::plane::{Encoding, Kind, Plane};
use crate::format::{Array, MOST_VARIABLES, Variable, bad, take};
use crate::memory::Lease;
use bytes::Bytes;
use flate2::bufread::ZlibDecoder;
use std::io::Read;

const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;

pub fn is_level5(bytes: &[u8]) -> bool {
    matches!(bytes.get(124..128), Some([0, 1 | 2, b'I', b'M'] | [1 | 2, 0, b'M', b'I']))
}

pub fn read(bytes: &Bytes, lease: &Lease) -> Result<Vec<Variable>> {
    if bytes[124..126].contains(&2) {
        return Err(bad("this is a MATLAB v7.3 (HDF5) file, which is not read; save with -v7"));
    }
    let mut file = Elements { bytes: bytes.slice(128..), big_endian: bytes[126] == b'M' };
    let mut variables = Vec::new();
    while !file.bytes.is_empty() && variables.len() <= MOST_VARIABLES {
        let (mut kind, mut bytes) = file.next()?;
        if kind == COMPRESSED {
            let mut tag = [0; 8];
            ZlibDecoder::new(&bytes[..]).read_exact(&mut tag).map_err(damaged)?;
            // The size that it claims is refused before any of it is inflated.
            drop(lease.split(file.word(&tag[4..]).into())?);
            let inflated = inflate(ZlibDecoder::new(&bytes[..]), lease)?;
            (kind, bytes) = Elements { bytes: inflated, ..file }.next()?;
        }
        if kind != MATRIX {
            return Err(bad("the tag of a variable is damaged"));
        }
        // What has no name is MATLAB's own bookkeeping for objects.
        let variable = Elements { bytes, ..file }.variable(lease)?;
        variables.extend(Some(variable).filter(|variable| !variable.name.is_empty()));
    }
    Ok(variables)
}

struct Elements {
    bytes: Bytes,
    big_endian: bool,
}

impl Elements {
    fn word(&self, bytes: &[u8]) -> u32 {
        let word = bytes.first_chunk().copied().unwrap_or_default();
        if self.big_endian { u32::from_be_bytes(word) } else { u32::from_le_bytes(word) }
    }

    /// The next element's type and content.
    fn next(&mut self) -> Result<(u32, Bytes)> {
        let tag = take(&mut self.bytes, Some(8))?;
        let (kind, len) = (self.word(&tag), self.word(&tag[4..]) as usize);
        if kind >> 16 != 0 {
            // Up to four bytes lie in the tag itself.
            return Ok((kind & 0xffff, take(&mut tag.slice(4..), Some(kind as usize >> 16))?));
        }
        let content = take(&mut self.bytes, Some(len))?;
        let padding = if kind == COMPRESSED { 0 } else { len.wrapping_neg() % 8 };
        self.bytes = self.bytes.slice(padding.min(self.bytes.len())..);
        Ok((kind, content))
    }

    fn numbers(&mut self) -> Result<Plane> {
        let (code, bytes) = self.next()?;
        self.plane(code, bytes)
    }

    fn plane(&self, code: u32, mut bytes: Bytes) -> Result<Plane> {
        let (kind, size) = match code {
            1 | 3 | 5 => (Kind::Signed, 1 << (code / 2)),
            2 | 4 | 6 => (Kind::Unsigned, 1 << (code / 2 - 1)),
            7 => (Kind::Float, 4),
            9 => (Kind::Float, 8),
            12 => (Kind::Signed, 8),
            13 => (Kind::Unsigned, 8),
            _ => return Err(bad(format!("an element has the type {code}, which is not numeric"))),
        };
        let len = bytes.len() / size;
        Plane::take(&mut bytes, Encoding { kind, size, big_endian: self.big_endian }, Some(len))
    }

    fn variable(mut self, lease: &Lease) -> Result<Variable> {
        let flags = self.numbers()?.index(0)?;
        let (class, complex, logical) = (flags & 0xff, flags & 0x800 != 0, flags & 0x200 != 0);
        // A table or a string has no sizes before its name.
        let sizes = (class != 17).then(|| self.numbers()).transpose()?;
        let name = self.next()?.1;
        let array = match (class, sizes) {
            (5..=15, Some(sizes)) => (0..sizes.len.min(64))
                .map(|i| sizes.index(i))
                .collect::<Result<Vec<_>>>()
                .and_then(|sizes| match matrix_shape(&sizes)? {
                    shape if class == 5 => self.sparse(shape, complex, logical, lease),
                    shape => {
                        let re = self.numbers()?;
                        Array::dense(shape, false, re, complex.then(|| self.numbers()).transpose()?)
                    }
                }),
            (1, _) => Err(bad("it is a cell array; save its matrix as a variable of its own")),
            (2, _) => Err(bad("it is a struct; save its fields with save(file, '-struct', name)")),
            (4, _) => Err(bad("it is text")),
            _ => Err(bad("it is an object, not a numeric array")),
        };
        Ok(Variable::new(String::from_utf8_lossy(&name[..name.len().min(4096)]), array))
    }

    fn sparse(
        &mut self,
        shape: (usize, usize),
        complex: bool,
        logical: bool,
        lease: &Lease,
    ) -> Result<Array> {
        let (rows, starts, (code, bytes)) = (self.numbers()?, self.numbers()?, self.next()?);
        // MATLAB tags a logical matrix's bytes as doubles.
        let mislabelled = logical && code == 9 && bytes.len() / 8 < starts.index(shape.1)?;
        let re = self.plane(if mislabelled { 2 } else { code }, bytes)?;
        let im = complex.then(|| self.numbers()).transpose()?;
        let (count, entries) = compressed(shape.1, [&starts, &rows, &re], im.as_ref())?;
        let entries = entries.map(|entry| entry.map(|(k, m, value)| (m, k, value)));
        Array::sparse(shape, complex, (count, entries), lease)
    }
}
