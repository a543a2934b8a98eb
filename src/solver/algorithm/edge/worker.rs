//! Runs a block's chunks in parallel, and brings sparse columns into the kernels' dense form.

use super::column::{Column, Phase, Rule};
use super::schedule::{Schedule, Visit};
use crate::matrix::stored::Columns;
use crate::simd::{Buffer, PAD, Real, Simd, prefetch};
use crate::solver::prior::{Belief, SignalPrior};

/// Where a row's sum is. A sparse sweep jumps between rows, so it keeps a row's planes together.
#[inline(always)]
pub(super) fn place<T: Real>(h: &Columns<T>, plane: usize, row: usize) -> usize {
    if h.pattern.is_some() { row * (h.parts() + 1) + plane } else { plane * h.stride + row }
}

/// The scratch space of one chunk.
pub(super) struct Worker<T> {
    /// What the chunk adds to the sums of a dense H.
    out: Buffer<T>,
    /// What it adds to those of a sparse H, edge by edge.
    additions: Vec<(u32, [T; 3])>,
    /// A sparse column's entries, messages, sums and output, padded.
    padded: Buffer<T>,
}

impl<T: Real> Worker<T> {
    pub fn new(h: &Columns<T>, schedule: &Schedule) -> Self {
        let edges = |visits: &[Visit]| visits.iter().map(|visit| visit.len as usize).sum::<usize>();
        let most = |size| schedule.visits.chunks(size).map(edges).max().unwrap_or(0);
        if h.pattern.is_none() {
            let out = Buffer::zeroed(h.stride * (h.parts() + 1));
            return Self { out, additions: Vec::new(), padded: Buffer::zeroed(0) };
        }
        // A complex column has two planes of H, four of messages, and three each in and out.
        let padded = Buffer::zeroed(12 * most(1).max(1).next_multiple_of(PAD));
        Self { out: Buffer::zeroed(0), additions: Vec::with_capacity(most(schedule.chunk)), padded }
    }

    /// Adds the chunk's output to `sums`, and clears it.
    pub fn merge(&mut self, h: &Columns<T>, sums: &mut [T]) {
        for (sum, out) in sums.iter_mut().zip(self.out.iter_mut()) {
            *sum += std::mem::replace(out, T::ZERO);
        }
        for (row, values) in self.additions.drain(..) {
            let sums = &mut sums[place(h, 0, row as usize)..][..h.parts() + 1];
            sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
        }
    }
}

/// What all the chunks of a block read.
pub(super) struct Sweep<'a, T, const C: bool> {
    pub h: &'a Columns<T>,
    pub rule: Rule,
    pub phase: Phase,
    pub simd: Simd,
    pub prior: &'a SignalPrior,
    /// What the prior's entries are multiplied by to give those of the stored H, if not 1.
    pub scales: Option<&'a [f64]>,
    /// The noise variance of the best row. What another has beyond it is in its sum.
    pub noise: f64,
    pub step: f64,
    pub sums: &'a [T],
    pub chunk: usize,
}

impl<T: Real, const C: bool> Sweep<'_, T, C> {
    pub fn message_count(&self, visits: &[Visit]) -> usize {
        visits.iter().map(|visit| visit.len as usize).sum::<usize>() * self.rule.planes(C)
    }

    /// Updates one column for each of `beliefs`. `visits` starts with them and may run on.
    pub fn run(
        &self,
        visits: &[Visit],
        mut messages: &mut [T],
        beliefs: &mut [Belief],
        workers: &mut [Worker<T>],
    ) {
        if workers.len() > 1 {
            let workers = workers.split_at_mut(workers.len() / 2);
            let middle = workers.0.len() * self.chunk;
            let messages = messages.split_at_mut(self.message_count(&visits[..middle]));
            let beliefs = beliefs.split_at_mut(middle);
            rayon::join(
                || self.run(visits, messages.0, beliefs.0, workers.0),
                || self.run(&visits[middle..], messages.1, beliefs.1, workers.1),
            );
            return;
        }
        let worker = &mut workers[0];
        for (i, belief) in beliefs.iter_mut().enumerate() {
            let (own, later) = messages.split_at_mut(self.message_count(&visits[i..=i]));
            match &self.h.pattern {
                Some(pattern) => self.sparse(&visits[i..], &pattern.rows, own, belief, worker),
                None => {
                    let entries = |visit: &Visit| self.h.slice(visit.span());
                    let ahead = [visits.get(i + 1).map_or(&[][..], entries), &*later];
                    let slices = (entries(&visits[i]), own, self.sums, &mut worker.out[..]);
                    self.update(visits[i], slices, ahead, belief);
                }
            }
            messages = later;
        }
    }

    fn update(
        &self,
        visit: Visit,
        (h, messages, sums, out): (&[T], &mut [T], &[T], &mut [T]),
        ahead: [&[T]; 2],
        belief: &mut Belief,
    ) {
        let Self { rule, phase, noise, step, .. } = *self;
        let mut prior = self.prior.at(visit.column as usize);
        if let Some(scales) = self.scales {
            let square = scales[visit.column as usize].powi(2);
            prior.odds.variances = prior.odds.variances.map(|variance| variance * square);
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

    fn sparse(
        &self,
        visits: &[Visit],
        all_rows: &[u32],
        messages: &mut [T],
        belief: &mut Belief,
        worker: &mut Worker<T>,
    ) {
        let parts = 1 + usize::from(C);
        // A column's rows are fetched first, and some columns later the sums that they point to.
        if let Some(span) = visits.get(8).map(Visit::span) {
            for end in [span.start, span.end] {
                prefetch(all_rows, end);
                prefetch(&self.h.values, end * parts);
            }
        }
        for &row in visits.get(3).map_or(&[][..], |visit| &all_rows[visit.span()]) {
            prefetch(self.sums, row as usize * (parts + 1));
        }

        let rows = &all_rows[visits[0].span()];
        let len = rows.len();
        let planes = self.rule.planes(C);
        let width = len.max(1).next_multiple_of(PAD);
        let scratch = &mut worker.padded[..(3 * parts + 2 + planes) * width];
        scratch.fill(T::ZERO);
        let (h, rest) = scratch.split_at_mut(parts * width);
        let (padded, rest) = rest.split_at_mut(planes * width);
        let (sums, out) = rest.split_at_mut((parts + 1) * width);
        let entries = self.h.slice(visits[0].span());
        for (i, &row) in rows.iter().enumerate() {
            (0..parts).for_each(|plane| h[plane * width + i] = entries[plane * len + i]);
            (0..planes).for_each(|plane| padded[plane * width + i] = messages[plane * len + i]);
            let row = &self.sums[row as usize * (parts + 1)..][..parts + 1];
            row.iter().enumerate().for_each(|(plane, &sum)| sums[plane * width + i] = sum);
        }
        self.update(visits[0], (h, padded, sums, out), [entries; 2], belief);
        for (i, &row) in rows.iter().enumerate() {
            (0..planes).for_each(|plane| messages[plane * len + i] = padded[plane * width + i]);
            let imaginary = if C { out[2 * width + i] } else { T::ZERO };
            worker.additions.push((row, [out[i], out[width + i], imaginary]));
        }
    }
}
