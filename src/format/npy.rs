//! NumPy's `.npy`. The values are used where they lie, so a large upload is held only once.

use super::plane::{Encoding, Kind, Plane};
use super::{Array, bad, take};
use crate::failure::{Result, quoted};
use bytes::Bytes;

/// How an array's values lie.
#[derive(Clone)]
pub struct Header {
    /// NumPy's name for the type, such as `<f8`.
    pub descr: String,
    /// C's order, and not Fortran's.
    pub by_rows: bool,
    /// Of each axis.
    pub sizes: Vec<usize>,
}

pub(super) fn read(mut bytes: Bytes) -> Result<Array> {
    Header::take(&mut bytes)?.array(bytes)
}

impl Header {
    pub(crate) fn array(&self, mut values: Bytes) -> Result<Array> {
        let (re, im) = self.planes(&mut values)?;
        if !values.is_empty() {
            return Err(bad("more follows the array; save several arrays with numpy.savez"));
        }
        Array::with_axes(&self.sizes, self.by_rows, re, im)
    }

    /// Reads the header, and leaves `bytes` at the values.
    pub(super) fn take(bytes: &mut Bytes) -> Result<Self> {
        let start = take(bytes, Some(8))?;
        let size = match start[..].strip_prefix(b"\x93NUMPY") {
            Some([1, _]) => 2,
            Some([2 | 3, _]) => 4,
            _ => return Err(bad("it is not a .npy of version 1, 2 or 3")),
        };
        let encoding = Encoding { kind: Kind::Unsigned, size, big_endian: false };
        let len = Plane::take(bytes, encoding, Some(1))?.index(0)?;
        let header = take(bytes, Some(len).filter(|&len| len < 1 << 20))?;
        let text = String::from_utf8_lossy(&header).replace('"', "'");
        let after =
            |key: &str| Some(text.split_once(key)?.1.trim_start().strip_prefix(':')?.trim_start());
        if after("'descr'").is_some_and(|descr| descr.starts_with('[')) {
            return Err(bad("it is a structured array; save a plain numeric one"));
        }
        let parse = || {
            let descr = after("'descr'")?.strip_prefix('\'')?.split_once('\'')?.0.into();
            let order = after("'fortran_order'")?;
            let by_rows = order.starts_with("False");
            let sizes = after("'shape'")?.strip_prefix('(')?.split_once(')')?.0.split(',');
            // Python 2 wrote long integers as `3L`.
            let sizes =
                sizes.map(|size| size.trim().trim_end_matches('L')).filter(|size| !size.is_empty());
            let sizes = sizes.map(|size| size.parse().ok()).collect::<Option<_>>()?;
            (by_rows || order.starts_with("True")).then_some(Self { descr, by_rows, sizes })
        };
        parse().ok_or_else(|| bad("its .npy header is damaged"))
    }

    /// Takes the real and the imaginary parts from `bytes`.
    pub(super) fn planes(&self, bytes: &mut Bytes) -> Result<(Plane, Option<Plane>)> {
        let code = self.descr.trim_start_matches(['<', '>', '|', '=']);
        let size = code.get(1..).and_then(|size| size.parse().ok());
        let (kind, size, parts) = match (code.bytes().next(), size) {
            (Some(b'b'), Some(1)) => (Kind::Unsigned, 1, 1),
            (Some(b'u'), Some(size @ (1 | 2 | 4 | 8))) => (Kind::Unsigned, size, 1),
            (Some(b'i'), Some(size @ (1 | 2 | 4 | 8))) => (Kind::Signed, size, 1),
            (Some(b'f'), Some(size @ (2 | 4 | 8 | 12 | 16))) => (Kind::Float, size, 1),
            (Some(b'c'), Some(size @ (8 | 16 | 24 | 32))) => (Kind::Float, size / 2, 2),
            (Some(b'O'), _) => {
                return Err(bad("it holds pickled objects, which are never loaded; save numbers \
                                with numpy.save, or a sparse matrix with scipy.sparse.save_npz"));
            }
            _ => return Err(bad(format!("its dtype {} is not numeric", quoted(&self.descr)))),
        };
        let encoding = Encoding { kind, size, big_endian: self.descr.starts_with('>') };
        let len = self.sizes.iter().try_fold(parts, |len: usize, &size| len.checked_mul(size));
        let all = Plane::take(bytes, encoding, len)?.settle_long_double();
        Ok((all.every(parts, 0), (parts == 2).then(|| all.every(2, 1))))
    }
}

/// The start of a `.npy` in C order.
pub fn header(descr: &str, sizes: &[usize]) -> Vec<u8> {
    let sizes: String = sizes.iter().map(|size| format!("{size}, ")).collect();
    let text = format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': ({sizes}), }}");
    let len = (text.len() + 11).next_multiple_of(64) - 10;
    let text = format!("{text:0$}\n", len - 1);
    [b"\x93NUMPY\x01\x00", &(len as u16).to_le_bytes()[..], text.as_bytes()].concat()
}
