//! The paper's update of one column.
//!
//! An edge carries a mean u, a variance v and a probability p. With e and q the row's residual and
//! variance without this edge, it receives w = h²/q, z = h·e/q and an LLR l, and sends v ← 1/(W −
//! w), u ← v·(Z − z), p ← sigmoid(L − l), where capitals are the column's sums.

use super::column::Column;
use crate::simd::{Floats, Lanes, Pair, Real, planes, planes_mut, prefetch};
use crate::solver::prior::{Belief, Message, Moments, with_offset};
use bytemuck::{cast_slice, cast_slice_mut};
use pulp::Simd;

/// The mean and variance that an edge adds to its row.
#[inline(always)]
fn contribution<S: Simd, F: Floats, const C: bool>(
    h: Pair<S, F, C>,
    u: Pair<S, F, C>,
    v: Lanes<S, F>,
    p: Lanes<S, F>,
) -> (Pair<S, F, C>, Lanes<S, F>) {
    let variance = (p.constant(1.0) - p).mul_add(u.norm_sqr(), v);
    (h.times(u.scale(p)), h.norm_sqr() * p * variance)
}

/// With `EXACT` false, l is the first-order rule of `bgmp-approx`.
#[inline(always)]
pub(super) fn update<S: Simd, T: Real, F: Floats, const C: bool, const EXACT: bool>(
    simd: S,
    column: Column<'_, T, C>,
) {
    let lanes = |value| Lanes::<S, F>::splat(simd, value);
    let h: &[F::Register<S>] = cast_slice(column.h);
    let len = h.len() / (1 + usize::from(C));
    let [h_re, h_im] = planes(h, len, C);
    let [e_re, row_variance, e_im] = planes(cast_slice(column.sums), len, C);
    let [u_re, vs, ps, u_im] = planes_mut(cast_slice_mut(column.messages), len, C);
    let zero = lanes(0.0);
    let one = lanes(1.0);
    let noise = lanes(column.noise);
    let odds = *column.prior.odds;
    let factor = if C { 1.0 } else { 0.5 };

    // Half of the next column is fetched in each pass, which keeps the bus busy through both.
    let width = size_of::<F::Register<S>>() / size_of::<T>();
    let fetch = |position: usize| {
        let parts = 1 + usize::from(C);
        for plane in 0..parts {
            prefetch(column.ahead[0], plane * len * width + position * width / 2);
        }
        for plane in 0..parts + 2 {
            prefetch(column.ahead[1], plane * len * width + position * width / 2);
        }
    };
    let every = 128 / size_of::<F::Register<S>>();

    // What each edge receives takes the place of what it sent, until the second pass.
    let mut precision = zero;
    let mut shift = Pair::<S, F, C>::splat(simd, 0.0.into());
    let mut score = zero;
    let mut largest = zero;
    for i in 0..len {
        if i % every == 0 {
            fetch(i);
        }
        let h = Pair::<S, F, C>::load(simd, h_re, h_im, i);
        let u = Pair::load(simd, u_re, u_im, i);
        let v = Lanes(simd, vs[i]);
        let (mean, variance) = contribution(h, u, v, Lanes(simd, ps[i]));
        let row_precision = (noise + (Lanes(simd, row_variance[i]) - variance).max(zero)).recip();
        let w = h.norm_sqr() * row_precision;
        let z = h.conj().times(Pair::load(simd, e_re, e_im, i) + mean).scale(row_precision);
        let fit = v.mul_add(z.norm_sqr(), u.dot(z + z - u.scale(w)));
        let l = if EXACT {
            let ratio = v * w;
            fit / (one + ratio) - ratio.ln_1p()
        } else {
            fit - v * w
        };
        z.store(u_re, u_im, i);
        vs[i] = w.1;
        ps[i] = l.1;
        precision = precision + w;
        shift = shift + z;
        score = score + l;
        largest = largest.max(l * l);
    }

    let message = Message { precision: precision.sum(), shift: shift.sum() };
    let llr = with_offset(odds.log_odds[0] + factor * score.sum(), column.prior.offset);
    let variance = (odds.variances[0].recip() + message.precision).recip();
    *column.belief =
        Belief::new(Moments { log_odds: llr, mean: message.shift * variance, variance }, message);

    let [out_re, out_variance, out_im] = planes_mut(cast_slice_mut(column.out), len, C);
    let precision = lanes(message.precision);
    let shift = Pair::<S, F, C>::splat(simd, message.shift);
    let of_slab = lanes(odds.variances[0].recip());
    let half = lanes(factor);
    let against = lanes(-llr);
    // In a long column one edge moves L little, so p is 1 throughout or needs only a short series.
    let within = |reach: f64| reach > 0.0 && largest.at_most((reach / factor).powi(2));
    let certain = within(llr - Lanes::<S, F>::CERTAIN);
    let near = within(Lanes::<S, F>::NEAR_ZERO);
    let odds_against = against.exp();
    for i in 0..len {
        if i % every == 0 {
            fetch(len + i);
        }
        let v = (of_slab + (precision - Lanes(simd, vs[i])).max(zero)).recip();
        let u = (shift - Pair::load(simd, u_re, u_im, i)).scale(v);
        let l = Lanes(simd, ps[i]);
        let p = if certain {
            one
        } else if near {
            odds_against.mul_add((l * half).exp_near_zero(), one).recip()
        } else {
            (one + l.mul_add(half, against).exp()).recip()
        };
        u.store(u_re, u_im, i);
        vs[i] = v.1;
        ps[i] = p.1;
        let (mean, variance) = contribution(Pair::load(simd, h_re, h_im, i), u, v, p);
        (Pair::load(simd, out_re, out_im, i) - mean).store(out_re, out_im, i);
        out_variance[i] = (Lanes::<S, F>(simd, out_variance[i]) + variance).1;
    }
}
