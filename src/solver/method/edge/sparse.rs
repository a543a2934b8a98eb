//! One chunk of a sparse H, whose edges are lined up in planes, in the order of the schedule.
//!
//! A column of a few entries cannot fill a register, and its steps wait for each other. So where all
//! entries have one Gaussian prior, the marginal rule takes each step for the whole chunk at once.

use super::column::{Phase, Rule};
use super::marginal::{posterior, received};
use super::schedule::Visit;
use super::sweep::Sweep;
use crate::matrix::stored::Columns;
use crate::simd::{
    Buffer, Floats, Lanes, PAD, Pair, Real, Twice, can_pair, planes, planes_mut, prefetch,
};
use crate::solver::prior::{Belief, COMPONENTS, EntryPrior, Message};
use bytemuck::{cast_slice, cast_slice_mut};
use num_complex::Complex64;
use pulp::{Simd, WithSimd};

/// A row's sums are asked for this many edges before they are needed.
const AHEAD: usize = 48;

/// Adds what each edge has put `out` to its row's sums.
pub(super) fn scatter<T: Real, const C: bool>(rows: &[u32], out: [&[T]; 3], sums: &mut [T]) {
    let planes = 2 + usize::from(C);
    for (i, &row) in rows.iter().enumerate() {
        if let Some(&ahead) = rows.get(i + AHEAD) {
            prefetch(sums, planes * ahead as usize);
        }
        let sums = &mut sums[planes * row as usize..][..planes];
        (0..planes).for_each(|plane| sums[plane] += out[plane][i]);
    }
}

/// One thread's space for any chunk of up to `most` edges.
pub(super) struct Scratch<T> {
    /// Each edge's row's sums, and then what the edge adds to them.
    pub sums: Buffer<T>,
    /// Each edge's shift and precision.
    messages: Buffer<T>,
    /// One column's entries, messages, sums and output, padded.
    padded: Buffer<T>,
}

impl<T: Real> Scratch<T> {
    pub fn new(h: &Columns<T>, most: usize, longest: usize) -> Self {
        let planes = || Buffer::zeroed((h.parts() + 1) * most);
        // A complex column has two planes of H, four of messages, and three each in and out.
        Self { sums: planes(), messages: planes(), padded: Buffer::zeroed(12 * longest) }
    }
}

pub(super) struct Chunk<'a, T, const C: bool> {
    pub sweep: &'a Sweep<'a, T, C>,
    pub visits: &'a [Visit],
    /// Each edge's row.
    pub rows: &'a mut [u32],
    /// The planes of H, and then those of the messages.
    pub edges: &'a mut [T],
    pub beliefs: &'a mut [Belief],
    pub scratch: &'a mut Scratch<T>,
}

impl<T: Real, const C: bool> Chunk<'_, T, C> {
    const PARTS: usize = 1 + C as usize;
    /// Of a row's sums.
    const PLANES: usize = 2 + C as usize;

    /// Leaves what each edge adds to its row in the scratch space.
    pub fn run(mut self) {
        let Sweep { rule, phase, prior, scales, simd, .. } = *self.sweep;
        match phase {
            Phase::Start => self.line_up(),
            Phase::Update => self.gather(),
            Phase::Rebuild => {}
        }
        match prior.shared_gaussian().filter(|_| rule == Rule::Marginal && scales.is_none()) {
            Some(prior) => simd.run(AtOnce(self, prior)),
            None => self.by_column(),
        }
    }

    fn line_up(&mut self) {
        let h = self.sweep.h;
        let all_rows = h.pattern.as_ref().map_or(&[][..], |pattern| &pattern.rows);
        let width = self.rows.len();
        let mut first = 0;
        for (i, visit) in self.visits.iter().enumerate() {
            if let Some(span) = self.visits.get(i + 8).map(Visit::span) {
                for end in [span.start, span.end] {
                    prefetch(all_rows, end);
                    prefetch(&h.values, end * Self::PARTS);
                }
            }
            let len = visit.len as usize;
            self.rows[first..][..len].copy_from_slice(&all_rows[visit.span()]);
            for part in 0..Self::PARTS {
                let values = &h.slice(visit.span())[part * len..][..len];
                self.edges[part * width + first..][..len].copy_from_slice(values);
            }
            first += len;
        }
    }

    fn gather(&mut self) {
        let all = self.sweep.sums;
        let [re, variance, im] = planes_mut(&mut self.scratch.sums, self.rows.len(), C);
        let rows = &*self.rows;
        for (i, &row) in rows.iter().enumerate() {
            if let Some(&ahead) = rows.get(i + AHEAD) {
                prefetch(all, Self::PLANES * ahead as usize);
            }
            let sums = &all[Self::PLANES * row as usize..][..Self::PLANES];
            re[i] = sums[0];
            variance[i] = sums[1];
            if C {
                im[i] = sums[2];
            }
        }
    }

    /// Brings each column into the kernels' dense form.
    fn by_column(self) {
        let Scratch { sums, padded, .. } = self.scratch;
        let width = self.rows.len();
        let edge_planes = Self::PARTS + self.sweep.rule.planes(C);
        let mut first = 0;
        for (&visit, belief) in self.visits.iter().zip(self.beliefs) {
            let len = visit.len as usize;
            let stride = len.max(1).next_multiple_of(PAD);
            let column = &mut padded[..(edge_planes + 2 * Self::PLANES) * stride];
            column.fill(T::ZERO);
            let (edges, rest) = column.split_at_mut(edge_planes * stride);
            let (own_sums, out) = rest.split_at_mut(Self::PLANES * stride);
            for (own, all) in [(&mut *edges, &*self.edges), (own_sums, sums)] {
                for (own, all) in own.chunks_mut(stride).zip(all.chunks(width.max(1))) {
                    own[..len].copy_from_slice(&all[first..][..len]);
                }
            }
            let (h, messages) = edges.split_at_mut(Self::PARTS * stride);
            self.sweep.update(visit, (h, messages, own_sums, out), [&[]; 2], belief);
            for (own, all) in [(&*edges, &mut *self.edges), (out, sums)] {
                for (own, all) in own.chunks(stride).zip(all.chunks_mut(width.max(1))) {
                    all[first..][..len].copy_from_slice(&own[..len]);
                }
            }
            first += len;
        }
        for plane in 0..Self::PLANES {
            sums[plane * width..][first..width].fill(T::ZERO);
        }
    }

    /// Sums each column's message, and leaves each edge with that of the others.
    #[inline(always)]
    fn sum_columns(&mut self) {
        let [re, precisions, im] = planes_mut(&mut self.scratch.messages, self.rows.len(), C);
        let mut first = 0;
        for (visit, belief) in self.visits.iter().zip(&mut *self.beliefs) {
            let edges = first..first + visit.len as usize;
            first = edges.end;
            let precision = leave_each_out(&mut precisions[edges.clone()]);
            let re = leave_each_out(&mut re[edges.clone()]);
            let im = if C { leave_each_out(&mut im[edges]) } else { 0.0 };
            belief.message = Message { precision, shift: Complex64::new(re, im) };
        }
    }
}

/// Returns the sum, and replaces each value by that of the others.
#[inline(always)]
fn leave_each_out<T: Real>(values: &mut [T]) -> f64 {
    let sum: f64 = values.iter().map(|&value| value.into()).sum();
    values.iter_mut().for_each(|value| *value = T::of(sum) - *value);
    sum
}

/// The marginal rule on a whole chunk, under the prior of all its columns.
struct AtOnce<'a, T, const C: bool>(Chunk<'a, T, C>, EntryPrior<'a>);

impl<T: Real, const C: bool> WithSimd for AtOnce<'_, T, C> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        if const { can_pair::<S>() } {
            self.run::<S, Twice<T>>(simd)
        } else {
            self.run::<S, T>(simd)
        }
    }
}

impl<T: Real, const C: bool> AtOnce<'_, T, C> {
    #[inline(always)]
    fn run<S: Simd, F: Floats>(self, simd: S) {
        let Self(mut chunk, prior) = self;
        let lanes = |value| Lanes::<S, F>::splat(simd, value);
        let len = size_of_val(&chunk.edges[..chunk.rows.len()]) / size_of::<F::Register<S>>();
        let parts = Chunk::<T, C>::PARTS;
        let Sweep { phase, noise, step, .. } = *chunk.sweep;
        if phase == Phase::Update {
            let (h, sent) = cast_slice(chunk.edges).split_at(parts * len);
            let [h_re, h_im] = planes(h, len, C);
            let [sent_re, sent_variance, sent_im] = planes(sent, len, C);
            let [e_re, row_variance, e_im] = planes(cast_slice(&chunk.scratch.sums), len, C);
            let [re, precision, im] =
                planes_mut(cast_slice_mut(&mut chunk.scratch.messages), len, C);
            for i in 0..len {
                let sent = (Pair::load(simd, sent_re, sent_im, i), Lanes(simd, sent_variance[i]));
                let row = (Pair::load(simd, e_re, e_im, i), Lanes(simd, row_variance[i]));
                let h = Pair::<S, F, C>::load(simd, h_re, h_im, i);
                let (w, z) = received(h, sent, row, lanes(noise));
                z.store(re, im, i);
                precision[i] = w.1;
            }
            chunk.sum_columns();
            chunk.beliefs.iter_mut().for_each(|belief| *belief = prior.posterior(belief.message));
        }

        let (h, sent) = cast_slice_mut(chunk.edges).split_at_mut(parts * len);
        let [h_re, h_im] = planes(h, len, C);
        let [sent_re, sent_variance, sent_im] = planes_mut(sent, len, C);
        let [re, precision, im] = planes(cast_slice(&chunk.scratch.messages), len, C);
        let [out_re, out_variance, out_im] =
            planes_mut(cast_slice_mut(&mut chunk.scratch.sums), len, C);
        let zero = Pair::<S, F, C>::splat(simd, Complex64::ZERO);
        let at_start = lanes(prior.at_start().variance);
        let odds = prior.offset_odds();
        for i in 0..len {
            let h = Pair::<S, F, C>::load(simd, h_re, h_im, i);
            let mut old = (Pair::load(simd, sent_re, sent_im, i), Lanes(simd, sent_variance[i]));
            let new = match phase {
                Phase::Start => (zero, h.norm_sqr() * at_start),
                Phase::Rebuild => std::mem::replace(&mut old, (zero, zero.re)),
                Phase::Update => {
                    let precision = Lanes(simd, precision[i]).max(zero.re);
                    let shift = Pair::load(simd, re, im, i);
                    let (mean, variance) = if odds.len == 1 {
                        posterior::<S, F, C, 1>(&odds, precision, shift)
                    } else {
                        posterior::<S, F, C, COMPONENTS>(&odds, precision, shift)
                    };
                    let keep = lanes(1.0 - step);
                    let mean = h.times(mean).scale(lanes(step)) + old.0.scale(keep);
                    (mean, (h.norm_sqr() * variance).mul_add(lanes(step), old.1 * keep))
                }
            };
            new.0.store(sent_re, sent_im, i);
            sent_variance[i] = new.1.1;
            (old.0 - new.0).store(out_re, out_im, i);
            out_variance[i] = (new.1 - old.1).1;
        }
    }
}
