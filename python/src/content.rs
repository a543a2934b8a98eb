//! A caller's array, read where it lies.

use bgmp::embed::{Bytes, Content, Header};
use pyo3::buffer::PyBuffer;
use pyo3::exceptions::PyBufferError;
use pyo3::prelude::*;

/// Python's `Content`: the bytes, the dtype, the shape, and whether it lies by rows.
#[derive(FromPyObject)]
pub struct Given(PyBuffer<u8>, Option<String>, Vec<usize>, bool);

impl Given {
    pub fn into_content(self) -> PyResult<Content> {
        let Self(buffer, descr, sizes, by_rows) = self;
        if !buffer.is_c_contiguous() {
            return Err(PyBufferError::new_err("the bytes are not contiguous"));
        }
        let is_empty = buffer.len_bytes() == 0;
        Ok(Content {
            header: descr.map(|descr| Header { descr, by_rows, sizes }),
            bytes: if is_empty { Bytes::new() } else { Bytes::from_owner(Contiguous(buffer)) },
        })
    }
}

/// A buffer that is contiguous and not empty.
struct Contiguous(PyBuffer<u8>);

impl AsRef<[u8]> for Contiguous {
    // A copy would double the memory of preparing an f32 H, and triple that of an f64 one.
    #[expect(unsafe_code)]
    fn as_ref(&self) -> &[u8] {
        // SAFETY: the exporter keeps these `len_bytes` bytes allocated and in place until the
        // buffer is released, which is when `self` is dropped. As with NumPy's own routines that
        // release the GIL, the caller must not write to them from another thread during a call.
        // Between calls nothing reads them, and a `Prepared` checks them before it does again.
        unsafe { std::slice::from_raw_parts(self.0.buf_ptr().cast(), self.0.len_bytes()) }
    }
}
