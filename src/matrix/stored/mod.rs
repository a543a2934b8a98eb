//! A matrix whose entries are held in memory, dense or sparse, in the form that the kernels sweep.

pub(crate) mod bfloat;
mod build;
mod columns;
mod product;
mod seeded;
mod twister;

pub(crate) use columns::Columns;

use super::cached::Cached;
use super::layout::Layout;
use crate::simd::Buffer;
use num_complex::Complex64;

pub(crate) enum Storage {
    F32(Columns<f32>),
    F64(Columns<f64>),
}

pub(crate) struct Stored {
    pub layout: Layout,
    pub storage: Storage,
    /// H is `scale` times what is stored. A power of two, so the stored values are exact.
    pub scale: f64,
    bfloat: Cached<Buffer<u32>>,
}

impl Stored {
    fn new(layout: Layout, storage: Storage, scale: f64) -> Self {
        Self { layout, storage, scale, bfloat: Cached::default() }
    }

    /// Calls `each` with the row and stored value of every entry of column `k`.
    #[inline(always)]
    pub fn visit(&self, k: usize, each: impl FnMut(usize, Complex64)) {
        match &self.storage {
            Storage::F32(columns) => columns.visit(k, each),
            Storage::F64(columns) => columns.visit(k, each),
        }
    }
}
