//! The order in which columns are visited, and how many go in parallel.

use super::column::Rule;
use crate::matrix::Matrix;
use crate::matrix::stored::Columns;
use crate::simd::{PAD, Real};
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
    /// Where each column is among the visits.
    pub places: Vec<u32>,
    /// Columns in a chunk.
    pub chunk: usize,
    /// Chunks in a block.
    pub chunks: usize,
    /// The edges of each chunk. Those of a sparse H are padded, with edges of value 0.
    pub widths: Vec<usize>,
    /// The most edges of a column.
    pub longest: usize,
}

/// Edges in a block of a sparse H, whose additions to the sums then stay in the cache.
const SPARSE_BLOCK: usize = 1 << 17;
/// Edges below which a whole sweep takes about a millisecond.
const WORTH_THREADS: usize = 1 << 20;

impl Schedule {
    pub fn new<T: Real>(matrix: &Matrix, h: &Columns<T>, rule: Rule) -> Self {
        let visit =
            |k| Visit { column: k as u32, len: h.span(k).len() as u32, start: h.span(k).start };
        let mut visits: Vec<_> = (0..h.cols).map(visit).collect();
        let edges = matrix.layout.edges() as usize;
        let column_len = edges.div_ceil(h.cols).max(1);
        let sparse = h.pattern.is_some();
        let block = match rule {
            Rule::Paper | Rule::PaperApprox if sparse => SPARSE_BLOCK / column_len,
            Rule::Paper | Rule::PaperApprox => h.cols,
            // Columns that answer the same residual at once overshoot, unless they hardly overlap.
            Rule::Marginal if sparse => (h.rows / 2).min(SPARSE_BLOCK) / column_len,
            Rule::Marginal if edges < WORTH_THREADS || matrix.profile.centred.is_some() => 1,
            Rule::Marginal if matrix.is_correlated() => 1,
            Rule::Marginal => h.rows.min(h.cols) / 16,
        };
        let block = block.clamp(1, h.cols);
        if rule == Rule::Marginal {
            visits.shuffle(&mut ChaCha8Rng::seed_from_u64(0));
        }
        let mut places = vec![0; h.cols];
        visits.iter().zip(0..).for_each(|(visit, place)| places[visit.column as usize] = place);
        // A chunk must be worth a thread's while, and worth merging its buffer.
        let least = if sparse { 2048 / column_len } else { ((1 << 15) / column_len).max(32) };
        let chunks = (block / least.max(1)).clamp(1, 64);
        let chunk = block.div_ceil(chunks);
        let lens = |visits: &[Visit]| visits.iter().map(|visit| visit.len as usize).sum::<usize>();
        let widths = visits.chunks(chunk).map(|own| lens(own).next_multiple_of(PAD)).collect();
        let longest = visits.chunks(1).map(lens).max().unwrap_or(0);
        Self { visits, places, chunk, chunks, widths, longest }
    }
}
