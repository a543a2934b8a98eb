//! Runs a block's chunks in parallel, and merges what each adds to the rows.

use super::column::{Column, Rule};
use super::schedule::{Schedule, Visit};
use super::sparse::{self, Chunk, Scratch};
use super::sweep::Sweep;
use crate::matrix::stored::Columns;
use crate::simd::{Buffer, PAD, Real, planes};
use crate::solver::prior::{Belief, Odds};

/// Where a row's sum is. A sparse sweep jumps between rows, so it keeps a row's planes together.
#[inline(always)]
pub(super) fn place<T: Real>(h: &Columns<T>, plane: usize, row: usize) -> usize {
    if h.pattern.is_some() { row * (h.parts() + 1) + plane } else { plane * h.stride + row }
}

/// Numbers kept for each edge: its messages and, in a sparse H, its entry.
pub(super) fn edge_planes<T: Real>(h: &Columns<T>, rule: Rule) -> usize {
    rule.planes(h.complex) + if h.pattern.is_some() { h.parts() } else { 0 }
}

/// What one chunk adds to the sums: row by row for a dense H, and edge by edge for a sparse one.
pub(super) enum Worker<T> {
    Dense(Buffer<T>),
    Sparse(Scratch<T>),
}

impl<T: Real> Worker<T> {
    pub fn new(h: &Columns<T>, schedule: &Schedule) -> Self {
        if h.pattern.is_none() {
            return Self::Dense(Buffer::zeroed(h.stride * (h.parts() + 1)));
        }
        let most = schedule.widths.iter().copied().max().unwrap_or(0);
        Self::Sparse(Scratch::new(h, most, schedule.longest.max(1).next_multiple_of(PAD)))
    }

    /// Adds the chunk's output to `sums`. `rows` are those of its edges, if H is sparse.
    pub fn merge<const C: bool>(&mut self, rows: &[u32], sums: &mut [T]) {
        match self {
            Self::Dense(out) => {
                for (sum, out) in sums.iter_mut().zip(out.iter_mut()) {
                    *sum += std::mem::replace(out, T::ZERO);
                }
            }
            Self::Sparse(scratch) => {
                sparse::scatter::<T, C>(rows, planes(&scratch.sums, rows.len(), C), sums)
            }
        }
    }
}

/// Some neighbouring chunks.
pub(super) struct Chunks<'a, T> {
    /// They start with the chunks' columns, and may run on.
    pub visits: &'a [Visit],
    pub widths: &'a [usize],
    /// Of each edge. A dense H has no `rows`.
    pub rows: &'a mut [u32],
    pub edges: &'a mut [T],
    pub beliefs: &'a mut [Belief],
}

impl<T: Real, const C: bool> Sweep<'_, T, C> {
    /// The first `count` of `chunks`, which then holds the rest.
    pub fn split_off<'c>(&self, chunks: &mut Chunks<'c, T>, count: usize) -> Chunks<'c, T> {
        fn head<'s, V>(values: &mut &'s mut [V], len: usize) -> &'s mut [V] {
            values.split_off_mut(..len.min(values.len())).unwrap_or_default()
        }
        let Chunks { visits, widths, .. } = *chunks;
        let (widths, later) = widths.split_at(count.min(widths.len()));
        let edges: usize = widths.iter().sum();
        let beliefs = head(&mut chunks.beliefs, count * self.chunk);
        chunks.visits = &visits[beliefs.len()..];
        chunks.widths = later;
        let rows = head(&mut chunks.rows, edges);
        let edges = head(&mut chunks.edges, edges * edge_planes(self.h, self.rule));
        Chunks { visits, widths, rows, edges, beliefs }
    }

    /// There is a worker for each chunk.
    pub fn run(&self, mut chunks: Chunks<'_, T>, workers: &mut [Worker<T>]) {
        if workers.len() > 1 {
            let (left, right) = workers.split_at_mut(workers.len() / 2);
            let first = self.split_off(&mut chunks, left.len());
            rayon::join(|| self.run(first, left), || self.run(chunks, right));
            return;
        }
        let Chunks { visits, rows, mut edges, beliefs, .. } = chunks;
        let out = match &mut workers[0] {
            Worker::Dense(out) => out,
            Worker::Sparse(scratch) => {
                let visits = &visits[..beliefs.len()];
                return Chunk { sweep: self, visits, rows, edges, beliefs, scratch }.run();
            }
        };
        let entries = |visit: &Visit| self.h.slice(visit.span());
        for (i, belief) in beliefs.iter_mut().enumerate() {
            let (own, later) = edges.split_at_mut(self.h.stride * self.rule.planes(C));
            let ahead = [visits.get(i + 1).map_or(&[][..], entries), &*later];
            self.update(visits[i], (entries(&visits[i]), own, self.sums, out), ahead, belief);
            edges = later;
        }
    }

    pub fn update(
        &self,
        visit: Visit,
        (h, messages, sums, out): (&[T], &mut [T], &[T], &mut [T]),
        ahead: [&[T]; 2],
        belief: &mut Belief,
    ) {
        let Self { rule, phase, noise, step, .. } = *self;
        let mut prior = self.prior.at(visit.column as usize);
        let scaled;
        if let Some(scales) = self.scales {
            let square = scales[visit.column as usize].powi(2);
            scaled =
                Odds { variances: prior.odds.variances.map(|own| own * square), ..*prior.odds };
            prior.odds = &scaled;
        }
        let column = Column::<T, C> {
            rule,
            phase,
            h,
            messages,
            sums,
            out,
            ahead,
            prior,
            noise,
            step,
            belief,
        };
        self.simd.run(column);
    }
}
