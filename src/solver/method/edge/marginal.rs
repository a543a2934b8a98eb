//! The marginal rule's update of one column.
//!
//! An edge keeps only the mean and variance that it adds to its row. Its new ones come from the
//! exact posterior under the column's message without this edge's share, or in a long and even
//! column from the first-order change of the column's own.

use super::column::{Column, FIRST_ORDER_BELOW};
use crate::simd::{Floats, Lanes, Pair, Real, planes, planes_mut, prefetch};
use crate::solver::prior::{Message, Odds};
use bytemuck::{cast_slice, cast_slice_mut};
use pulp::Simd;

/// `J` is the number of Gaussians in the slab.
#[inline(always)]
pub(super) fn update<S: Simd, T: Real, F: Floats, const C: bool, const J: usize>(
    simd: S,
    column: Column<'_, T, C>,
) {
    let lanes = |value| Lanes::<S, F>::splat(simd, value);
    let h: &[F::Register<S>] = cast_slice(column.h);
    let len = h.len() / (1 + usize::from(C));
    let [h_re, h_im] = planes(h, len, C);
    let [e_re, row_variance, e_im] = planes(cast_slice(column.sums), len, C);
    let [sent_re, sent_variance, sent_im] = planes_mut(cast_slice_mut(column.messages), len, C);
    let zero = lanes(0.0);
    let noise = lanes(column.noise);

    let mut precision = zero;
    let mut largest = zero;
    let mut shift = Pair::<S, F, C>::splat(simd, 0.0.into());
    for i in 0..len {
        let sent = (Pair::load(simd, sent_re, sent_im, i), Lanes(simd, sent_variance[i]));
        let row = (Pair::load(simd, e_re, e_im, i), Lanes(simd, row_variance[i]));
        let (w, z) = received(Pair::load(simd, h_re, h_im, i), sent, row, noise);
        precision = precision + w;
        largest = largest.max(w);
        shift = shift + z;
    }
    let message = Message { precision: precision.sum(), shift: shift.sum() };
    let belief = column.prior.posterior(message);
    *column.belief = belief;
    let is_even = largest.at_most(FIRST_ORDER_BELOW * message.precision);
    let (mean, variance) = belief.flushed();
    let own = (Pair::splat(simd, mean), lanes(variance));

    let [out_re, out_variance, out_im] = planes_mut(cast_slice_mut(column.out), len, C);
    let precision = lanes(message.precision);
    let shift = Pair::splat(simd, message.shift);
    let step = lanes(column.step);
    let keep = lanes(1.0 - column.step);
    // Copies, which stay in registers where the originals would be read again after each store.
    let odds = column.prior.offset_odds();
    let [next_entries, next_messages] = column.ahead;
    let width = size_of::<F::Register<S>>() / size_of::<T>();
    for i in 0..len {
        if i % (64 / size_of::<F::Register<S>>()) == 0 {
            for plane in 0..2 + usize::from(C) {
                prefetch(next_messages, (plane * len + i) * width);
            }
            prefetch(next_entries, i * width);
        }
        let h = Pair::<S, F, C>::load(simd, h_re, h_im, i);
        let sent = (Pair::load(simd, sent_re, sent_im, i), Lanes(simd, sent_variance[i]));
        let row = (Pair::load(simd, e_re, e_im, i), Lanes(simd, row_variance[i]));
        let (w, z) = received(h, sent, row, noise);
        let (mean, variance) = if is_even {
            (own.0 - (z - own.0.scale(w)).scale(own.1), own.1)
        } else {
            posterior::<S, F, C, J>(&odds, (precision - w).max(zero), shift - z)
        };
        let mean = h.times(mean).scale(step) + sent.0.scale(keep);
        let variance = (h.norm_sqr() * variance).mul_add(step, sent.1 * keep);
        mean.store(sent_re, sent_im, i);
        sent_variance[i] = variance.1;
        (Pair::load(simd, out_re, out_im, i) + (sent.0 - mean)).store(out_re, out_im, i);
        out_variance[i] = (Lanes::<S, F>(simd, out_variance[i]) + (variance - sent.1)).1;
    }
}

type Moments<S, F, const C: bool> = (Pair<S, F, C>, Lanes<S, F>);

/// The precision and shift that an edge gets from its row.
#[inline(always)]
pub(super) fn received<S: Simd, F: Floats, const C: bool>(
    h: Pair<S, F, C>,
    sent: Moments<S, F, C>,
    row: Moments<S, F, C>,
    noise: Lanes<S, F>,
) -> (Lanes<S, F>, Pair<S, F, C>) {
    let row_precision = (noise + (row.1 - sent.1).max(noise.constant(0.0))).recip();
    (h.norm_sqr() * row_precision, h.conj().times(row.0 + sent.0).scale(row_precision))
}

/// The Gaussian slab's posterior for a register of edges. A square root stands in for the logarithm.
#[inline(always)]
pub(super) fn posterior<S: Simd, F: Floats, const C: bool, const J: usize>(
    odds: &Odds,
    precision: Lanes<S, F>,
    shift: Pair<S, F, C>,
) -> Moments<S, F, C> {
    let zero = precision.constant(0.0);
    let one = precision.constant(1.0);
    let square = shift.norm_sqr();
    let [mut variances, mut scores, mut masses] = [[zero; J]; 3];
    let mut top = zero;
    for j in 0..J {
        let prior = one.constant(odds.variances[j]);
        let narrowing = prior.mul_add(precision, one).recip();
        variances[j] = prior * narrowing;
        masses[j] = if C { narrowing } else { narrowing.sqrt() };
        scores[j] = (square * variances[j])
            .mul_add(one.constant(if C { 1.0 } else { 0.5 }), one.constant(odds.log_odds[j]));
        top = top.max(scores[j]);
    }
    // One Gaussian needs no shift to its top score: `exp` saturates before the odds overflow.
    let (spike, top) = if J == 1 { (one, zero) } else { ((zero - top).exp(), top) };
    let mut total = spike;
    let mut shrinkage = zero;
    for j in 0..J {
        masses[j] = masses[j] * (scores[j] - top).exp();
        total = total + masses[j];
        shrinkage = masses[j].mul_add(variances[j], shrinkage);
    }
    let norm = total.recip();
    let shrinkage = shrinkage * norm;
    // The variance between the components' means, in a form that neither cancels nor leaves f32's
    // range.
    let mut between = spike * norm * (shrinkage * square) * shrinkage;
    for j in 0..J {
        let distance = variances[j] - shrinkage;
        between = (masses[j] * norm * (distance * square)).mul_add(distance, between);
    }
    (shift.scale(shrinkage), shrinkage + between)
}
