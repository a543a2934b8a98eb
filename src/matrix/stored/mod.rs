//! A matrix whose entries are held in memory, dense or sparse, in the form that the kernels sweep.

mod build;
mod columns;
mod fold;
mod panel;
mod product;
pub(crate) mod rounded;
mod seeded;
mod twister;

pub(crate) use columns::Columns;
pub(super) use fold::BUCKETS;

use super::cached::Cached;
use super::layout::Layout;
use num_complex::Complex64;
use rounded::Rounded;

pub(crate) enum Storage {
    F32(Columns<f32>),
    F64(Columns<f64>),
}

pub(crate) struct Stored {
    pub layout: Layout,
    pub storage: Storage,
    /// H is `scale` times what is stored. A power of two, so the stored values are exact.
    pub scale: f64,
    rounded: Cached<Rounded>,
}

impl Stored {
    fn new(layout: Layout, storage: Storage, scale: f64) -> Self {
        Self { layout, storage, scale, rounded: Cached::default() }
    }

    /// A stored value, where the layout is dense.
    #[inline(always)]
    pub fn dense_entry(&self, m: usize, k: usize) -> Complex64 {
        match &self.storage {
            Storage::F32(columns) => columns.dense_entry(m, k),
            Storage::F64(columns) => columns.dense_entry(m, k),
        }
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
