//! Level 5: tagged elements, each variable optionally compressed.

use crate::failure::Result;
use crate::format::array::compressed;
use crate::format::inflate::{damaged, inflate};
use crate::format::plane::{Encoding, Kind, Plane};
use crate::format::structs::{CELL, STRUCT_ARRAY, Structs};
use crate::format::{Array, MOST_VARIABLES, Variable, bad, take};
use crate::memory::Lease;
use bytes::Bytes;
use flate2::bufread::ZlibDecoder;
use std::io::Read;

const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;

// The classes of variables.
const CELL_CLASS: usize = 1;
const STRUCT: usize = 2;
const TEXT: usize = 4;
const SPARSE: usize = 5;
const OPAQUE: usize = 17;

pub fn is_level5(bytes: &[u8]) -> bool {
    matches!(bytes.get(124..128), Some([0, 1 | 2, b'I', b'M'] | [1 | 2, 0, b'M', b'I']))
}

pub fn read(bytes: &Bytes, lease: &Lease) -> Result<Vec<Variable>> {
    if bytes[124..126].contains(&2) {
        return Err(bad("it says that it is MATLAB v7.3, but is cut short or damaged"));
    }
    let mut file = Elements { bytes: bytes.slice(128..), big_endian: bytes[126] == b'M' };
    let structs = Structs::default();
    let mut variables = Vec::new();
    let mut count = 0;
    while !file.bytes.is_empty() && count <= MOST_VARIABLES {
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
        let mut content = Elements { bytes, ..file };
        let head = content.head()?;
        // What has no name is MATLAB's own bookkeeping for objects.
        if !head.name.is_empty() {
            variables.extend(content.variables(head, &structs, lease));
            count += 1;
        }
    }
    Ok(variables)
}

/// What comes before a variable's content.
struct Head {
    class: usize,
    complex: bool,
    logical: bool,
    sizes: Vec<usize>,
    name: String,
}

fn name_of(bytes: &[u8]) -> String {
    let name = bytes.split(|&byte| byte == 0).next().unwrap_or_default();
    String::from_utf8_lossy(&name[..name.len().min(4096)]).into()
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

    fn head(&mut self) -> Result<Head> {
        let flags = self.numbers()?.index(0)?;
        let class = flags & 0xff;
        // A table or a string has no sizes before its name.
        let sizes = (class != OPAQUE).then(|| self.numbers()).transpose()?;
        let sizes = sizes.iter().flat_map(|sizes| (0..sizes.len.min(64)).map(|i| sizes.index(i)));
        Ok(Head {
            class,
            complex: flags & 0x800 != 0,
            logical: flags & 0x200 != 0,
            sizes: sizes.collect::<Result<_>>()?,
            name: name_of(&self.next()?.1),
        })
    }

    /// The variable, or a struct's fields.
    fn variables(mut self, head: Head, structs: &Structs, lease: &Lease) -> Vec<Variable> {
        let array = match head.class {
            STRUCT if head.sizes.iter().all(|&size| size == 1) => {
                return structs.open(&head.name, || self.fields(structs, lease));
            }
            SPARSE..=15 => self.array(&head, lease),
            CELL_CLASS => Err(bad(CELL)),
            STRUCT => Err(bad(STRUCT_ARRAY)),
            TEXT => Err(bad("it is text")),
            _ => Err(bad("it is an object, not a numeric array")),
        };
        vec![Variable::new(head.name, array)]
    }

    fn fields(&mut self, structs: &Structs, lease: &Lease) -> Result<Vec<Variable>> {
        let name_len = self.numbers()?.index(0)?;
        let names = self.next()?.1;
        let mut fields = Vec::new();
        for name in names.chunks(name_len.max(1)).map(name_of) {
            structs.count_field()?;
            let mut content = Elements { bytes: self.next()?.1, ..*self };
            if content.bytes.is_empty() {
                fields.push(Variable::new(name, Err(bad("it is empty"))));
                continue;
            }
            let head = Head { name, ..content.head()? };
            fields.extend(content.variables(head, structs, lease));
        }
        Ok(fields)
    }

    fn array(&mut self, head: &Head, lease: &Lease) -> Result<Array> {
        let first = self.numbers()?;
        // Octave gives a sparse logical matrix the class of a dense one, which has no more parts.
        if head.class == SPARSE || (head.logical && !self.bytes.is_empty()) {
            return self.sparse(head, &first, lease);
        }
        let im = head.complex.then(|| self.numbers()).transpose()?;
        if !self.bytes.is_empty() {
            return Err(bad("it holds more parts than its class has"));
        }
        Array::with_axes(&head.sizes, false, first, im)
    }

    /// `indices` are those of the rows, which come first.
    fn sparse(&mut self, head: &Head, indices: &Plane, lease: &Lease) -> Result<Array> {
        let &[rows, cols] = &head.sizes[..] else {
            return Err(bad("it is sparse, and yet not a matrix"));
        };
        let starts = self.numbers()?;
        let (code, bytes) = self.next()?;
        // MATLAB tags a logical matrix's bytes as doubles.
        let mislabelled = head.logical && code == 9 && bytes.len() / 8 < starts.index(cols)?;
        let re = self.plane(if mislabelled { 2 } else { code }, bytes)?;
        let im = head.complex.then(|| self.numbers()).transpose()?;
        compressed((rows, cols), false, [&starts, indices, &re], im.as_ref(), lease)
    }
}
