//! Level 4: each variable is five integers, a name and its values.

use crate::failure::Result;
use crate::format::plane::{Encoding, Kind, Plane};
use crate::format::{Array, MOST_VARIABLES, Variable, bad, take};
use crate::memory::Lease;
use bytes::Bytes;
use num_complex::Complex64;

struct Header {
    encoding: Encoding,
    /// 0 for numbers, 1 for text, 2 for a sparse matrix.
    class: u32,
    shape: (usize, usize),
    complex: bool,
    name_len: usize,
}

impl Header {
    fn parse(bytes: &[u8]) -> Option<Self> {
        let words = bytes.first_chunk::<20>()?.as_chunks().0;
        let big_endian = (1000..1053).contains(&u32::from_be_bytes(words[0]));
        let read = if big_endian { u32::from_be_bytes } else { u32::from_le_bytes };
        let [code, rows, cols, complex, name_len] = std::array::from_fn(|i| read(words[i]));
        let code = code - if big_endian { 1000 } else { 0 };
        let (kind, size) = match code / 10 {
            0 => (Kind::Float, 8),
            1 => (Kind::Float, 4),
            2 => (Kind::Signed, 4),
            3 => (Kind::Signed, 2),
            4 => (Kind::Unsigned, 2),
            5 => (Kind::Unsigned, 1),
            _ => return None,
        };
        (code % 10 <= 2 && complex <= 1 && (1..=4096).contains(&name_len)).then_some(Self {
            encoding: Encoding { kind, size, big_endian },
            class: code % 10,
            shape: (rows as usize, cols as usize),
            complex: complex == 1,
            name_len: name_len as usize,
        })
    }
}

pub fn is_level4(bytes: &[u8]) -> bool {
    Header::parse(bytes).is_some()
}

pub fn read(bytes: &Bytes, lease: &Lease) -> Result<Vec<Variable>> {
    let (mut bytes, mut variables) = (bytes.clone(), Vec::new());
    while !bytes.is_empty() && variables.len() <= MOST_VARIABLES {
        let header = Header::parse(&take(&mut bytes, Some(20))?);
        let Header { encoding, class, shape, complex, name_len } =
            header.ok_or_else(|| bad("the header of a variable is damaged"))?;
        let name = take(&mut bytes, Some(name_len))?;
        let mut plane = || Plane::take(&mut bytes, encoding, shape.0.checked_mul(shape.1));
        let (re, im) = (plane()?, complex.then(plane).transpose()?);
        let array = match class {
            0 => Array::dense(shape, false, re, im),
            1 => Err(bad("it is text")),
            _ => sparse(shape, &re, lease),
        };
        variables.push(Variable::new(String::from_utf8_lossy(&name).trim_end_matches('\0'), array));
    }
    Ok(variables)
}

/// The table's columns are row, column, real and imaginary part. Its last row is the shape.
fn sparse((len, columns): (usize, usize), table: &Plane, lease: &Lease) -> Result<Array> {
    if len == 0 || !(3..=4).contains(&columns) {
        return Err(bad("its sparse table is damaged"));
    }
    let shape = (table.index(len - 1)?, table.index(2 * len - 1)?);
    let entry = |i| {
        let im = if columns == 4 { table.get(3 * len + i) } else { 0.0 };
        let (m, k) = (table.index(i)?.wrapping_sub(1), table.index(len + i)?.wrapping_sub(1));
        Ok((m, k, Complex64::new(table.get(2 * len + i), im)))
    };
    Array::sparse(shape, columns == 4, (len - 1, (0..len - 1).map(entry)), lease)
}
