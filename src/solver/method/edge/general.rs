//! The marginal rule's update of one column, under a prior that has no vector kernel.

use super::column::{Column, FIRST_ORDER_BELOW};
use crate::simd::{Real, planes, planes_mut};
use crate::solver::prior::Message;
use num_complex::Complex64;

/// Out of line, since beside the vector kernels it costs them registers.
#[inline(never)]
pub(super) fn update<T: Real, const C: bool>(column: Column<'_, T, C>) {
    let len = column.h.len() / (1 + usize::from(C));
    let [h_re, h_im] = planes(column.h, len, C);
    let [e_re, row_variance, e_im] = planes(column.sums, len, C);
    let [sent_re, sent_variance, sent_im] = planes_mut(column.messages, len, C);
    let [out_re, out_variance, out_im] = planes_mut(column.out, len, C);
    let at = |re: &[T], im: &[T], i: usize| {
        Complex64::new(re[i].into(), if C { im[i].into() } else { 0.0 })
    };
    let received = |i: usize, sent: Complex64, variance: T| {
        let h = at(h_re, h_im, i);
        let others: f64 = (row_variance[i] - variance).into();
        let row_precision = (column.noise + others.max(0.0)).recip();
        let shift = h.conj() * (at(e_re, e_im, i) + sent) * row_precision;
        Message { precision: h.norm_sqr() * row_precision, shift }
    };

    let mut total = Message::default();
    for (i, &variance) in sent_variance.iter().enumerate() {
        let edge = received(i, at(sent_re, sent_im, i), variance);
        total.precision += edge.precision;
        total.shift += edge.shift;
    }
    let belief = column.prior.posterior(total);
    *column.belief = belief;

    for i in 0..len {
        let sent = at(sent_re, sent_im, i);
        let edge = received(i, sent, sent_variance[i]);
        let mut cavity = belief;
        if edge.precision > FIRST_ORDER_BELOW * total.precision {
            let precision = (total.precision - edge.precision).max(0.0);
            cavity = column.prior.posterior(Message { precision, shift: total.shift - edge.shift });
        } else {
            cavity.mean -= (edge.shift - belief.mean * edge.precision) * belief.variance;
        }
        let h = at(h_re, h_im, i);
        let moved = (h * cavity.mean - sent) * column.step;
        let widened = (h.norm_sqr() * cavity.variance - sent_variance[i].into()) * column.step;
        sent_re[i] += T::of(moved.re);
        out_re[i] -= T::of(moved.re);
        sent_variance[i] += T::of(widened);
        out_variance[i] += T::of(widened);
        if C {
            sent_im[i] += T::of(moved.im);
            out_im[i] -= T::of(moved.im);
        }
    }
}
