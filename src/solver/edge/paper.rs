//! The paper's update of one column.
//!
//! An edge carries a mean u, a variance v and a probability p. With e and q the row's residual and
//! variance without this edge, it receives w = h²/q, z = h·e/q and an LLR l, and sends
//! v ← 1/(W − w), u ← v·(Z − z), p ← sigmoid(L − l), where capitals are the column's sums.

use super::column::Column;
use crate::simd::{Floats, Lanes, Pair, Real, planes, planes_mut, prefetch};
use crate::solver::prior::{Evidence, belief};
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
    let spread = (p.constant(1.0) - p).mul_add(u.norm_sqr(), v);
    (h.times(u.scale(p)), h.norm_sqr() * p * spread)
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
    let (zero, one, noise, slab) = (lanes(0.0), lanes(1.0), lanes(column.noise), column.slab);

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
    let (mut weight, mut pull, mut score) = (zero, Pair::<S, F, C>::splat(simd, 0.0.into()), zero);
    let mut largest = zero;
    for i in 0..len {
        if i % every == 0 {
            fetch(i);
        }
        let h = Pair::<S, F, C>::load(simd, h_re, h_im, i);
        let (u, v) = (Pair::load(simd, u_re, u_im, i), Lanes(simd, vs[i]));
        let (mean, variance) = contribution(h, u, v, Lanes(simd, ps[i]));
        let gain = (noise + (Lanes(simd, row_variance[i]) - variance).max(zero)).recip();
        let w = h.norm_sqr() * gain;
        let z = h.conj().times(Pair::load(simd, e_re, e_im, i) + mean).scale(gain);
        let fit = v.mul_add(z.norm_sqr(), u.dot(z + z - u.scale(w)));
        let l = if EXACT {
            let share = v * w;
            fit / (one + share) - share.ln_1p()
        } else {
            fit - v * w
        };
        z.store(u_re, u_im, i);
        (vs[i], ps[i]) = (w.1, l.1);
        (weight, pull, score) = (weight + w, pull + z, score + l);
        largest = largest.max(l * l);
    }

    let evidence = Evidence { weight: weight.sum(), pull: pull.sum() };
    let llr = slab.log_odds[0] + slab.half * score.sum();
    let variance = (slab.variances[0].recip() + evidence.weight).recip();
    *column.belief = belief(llr, evidence.pull * variance, variance, evidence);

    let [out_re, out_variance, out_im] = planes_mut(cast_slice_mut(column.out), len, C);
    let (weight, pull) = (lanes(evidence.weight), Pair::<S, F, C>::splat(simd, evidence.pull));
    let (precision, half, against) =
        (lanes(slab.variances[0].recip()), lanes(slab.half), lanes(-llr));
    // In a long column one edge moves L little, so p is 1 throughout or needs only a short series.
    let within = |reach: f64| reach > 0.0 && largest.at_most((reach / slab.half).powi(2));
    let certain = within(llr - Lanes::<S, F>::CERTAIN);
    let (near, odds) = (within(Lanes::<S, F>::NEAR_ZERO), against.exp());
    for i in 0..len {
        if i % every == 0 {
            fetch(len + i);
        }
        let v = (precision + (weight - Lanes(simd, vs[i])).max(zero)).recip();
        let u = (pull - Pair::load(simd, u_re, u_im, i)).scale(v);
        let l = Lanes(simd, ps[i]);
        let p = if certain {
            one
        } else if near {
            odds.mul_add((l * half).exp_near_zero(), one).recip()
        } else {
            (one + l.mul_add(half, against).exp()).recip()
        };
        u.store(u_re, u_im, i);
        (vs[i], ps[i]) = (v.1, p.1);
        let (mean, variance) = contribution(Pair::load(simd, h_re, h_im, i), u, v, p);
        (Pair::load(simd, out_re, out_im, i) - mean).store(out_re, out_im, i);
        out_variance[i] = (Lanes::<S, F>(simd, out_variance[i]) + variance).1;
    }
}
