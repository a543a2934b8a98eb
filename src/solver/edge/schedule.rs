//! The order in which columns are visited, and how many go in parallel.

use super::Rule;
use crate::matrix::{Columns, Matrix};
use crate::simd::Real;
use rand::{SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;
use std::ops::Range;

/// A column and where its entries are, so that a shuffled sweep can fetch ahead.
#[derive(Clone, Copy)]
pub(super) struct Visit {
    pub column: u32,
    pub len: u32,
    start: usize,
}

impl Visit {
    pub fn span(&self) -> Range<usize> {
        self.start..self.start + self.len as usize
    }
}

/// Depends on H alone, never on the thread count.
pub(super) struct Schedule {
    pub visits: Vec<Visit>,
    /// Columns in a chunk.
    pub chunk: usize,
    /// Chunks in a block.
    pub chunks: usize,
}

impl Schedule {
    pub fn new<T: Real>(matrix: &Matrix, h: &Columns<T>, rule: Rule) -> Self {
        let visit =
            |k| Visit { column: k as u32, len: h.span(k).len() as u32, start: h.span(k).start };
        let mut visits: Vec<_> = (0..h.cols).map(visit).collect();
        let edges = matrix.layout.edges() as usize;
        let column_len = edges.div_ceil(h.cols).max(1);
        let sparse = h.pattern.is_some();
        let block = match rule {
            Rule::Paper | Rule::PaperApprox if sparse => (1 << 17) / column_len,
            Rule::Paper | Rule::PaperApprox => h.cols,
            // Columns that answer the same residual at once overshoot, unless they hardly overlap.
            Rule::Marginal if sparse => (h.rows / 2).min(1 << 17) / column_len,
            Rule::Marginal if edges < 1 << 20 || matrix.profile().centred.is_some() => 1,
            Rule::Marginal if matrix.coherence() > 1.5 => 1,
            Rule::Marginal => h.rows.min(h.cols) / 16,
        };
        let block = block.clamp(1, h.cols);
        if rule == Rule::Marginal {
            visits.shuffle(&mut ChaCha8Rng::seed_from_u64(0));
        }
        // A chunk must be worth a thread's while, and worth merging its buffer.
        let least = if sparse { 2048 / column_len } else { ((1 << 15) / column_len).max(32) };
        let chunks = (block / least.max(1)).clamp(1, 64);
        Self { visits, chunk: block.div_ceil(chunks), chunks }
    }
}
