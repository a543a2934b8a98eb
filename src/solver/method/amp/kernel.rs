//! AMP's fused pass over some columns: hᴴ·r, the node's update, and its share of H·x.

use super::nodes::Nodes;
use super::sweep::Sweep;
use crate::matrix::stored::rounded::{PACKED, Rounded, unpack};
use crate::simd::{Lanes, Pair, Real, planes, planes_mut};
use bytemuck::{cast_slice, cast_slice_mut};
use num_complex::Complex64;
use pulp::{Simd, WithSimd};

/// The most columns that share one pass over the rows.
pub(super) const GROUP: usize = PACKED;

pub(super) struct Chunk<'a, 'b, T, const C: bool> {
    pub sweep: &'a Sweep<'a, T>,
    /// The copy of H to read in its place.
    pub rounded: Option<&'a Rounded>,
    pub message: &'a [T],
    pub out: &'a mut [T],
    pub nodes: &'a mut Nodes<'b>,
}

impl<T: Real, const C: bool> WithSimd for Chunk<'_, '_, T, C> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        // As many columns as leave the sums and the coefficients in sixteen registers.
        if self.sweep.h.pattern.is_some() {
            self.sparse()
        } else if !self.sweep.separable {
            self.dense::<S, 2, true, false>(simd)
        } else if C {
            self.dense::<S, 2, false, false>(simd)
        } else if size_of::<T>() == 4 && self.rounded.is_some() {
            self.dense::<S, GROUP, false, true>(simd)
        } else {
            self.dense::<S, GROUP, false, false>(simd)
        }
    }
}

impl<T: Real, const C: bool> Chunk<'_, '_, T, C> {
    /// Each pass reads `G` new columns from memory while it adds the last `G`, which are still in
    /// the cache, to the output. That way the bus never waits for the arithmetic.
    #[inline(always)]
    fn dense<S: Simd, const G: usize, const SQUARES: bool, const ROUNDED: bool>(self, simd: S) {
        let Self { sweep, nodes, rounded, .. } = self;
        let len = sweep.h.stride * size_of::<T>() / size_of::<T::Register<S>>();
        let [r_re, row_precision, r_im] = planes(cast_slice(self.message), len, C);
        let [out_re, out_variance, out_im] = planes_mut(cast_slice_mut(self.out), len, C);
        let first = nodes.first;
        let count = nodes.beliefs.len();
        // Past the end, the last column stands in; its results are dropped.
        let group = |start: usize| -> [[&[T::Register<S>]; 2]; G] {
            let column = |j: usize| match (first + (start + j).min(count - 1), rounded) {
                (k, Some(copy)) if ROUNDED => cast_slice(copy.words(k)),
                (k, _) => cast_slice(sweep.h.slice(sweep.h.span(k))),
            };
            std::array::from_fn(|j| planes(column(j), len, C))
        };

        let zero = Pair::<S, T, C>::splat(simd, Complex64::ZERO);
        let mut old = group(0);
        let mut means = [zero; G];
        let mut variances = [zero.re; G];
        for start in (0..count + G).step_by(G) {
            let new = group(start);
            for columns in [&old, &new] {
                // Stated here, the lengths free the loop below of bounds checks.
                (0..G).for_each(|j| {
                    assert!(columns[j][0].len() == len && (!C || columns[j][1].len() == len))
                });
            }
            let mut correlations = [zero; G];
            let mut precisions = [zero.re; G];
            for i in 0..len {
                let r = Pair::<S, T, C>::load(simd, r_re, r_im, i).conj();
                let mut sum = Pair::load(simd, out_re, out_im, i);
                let mut variance = if SQUARES { Lanes(simd, out_variance[i]) } else { zero.re };
                for j in 0..G {
                    let h = entry::<S, T, C, ROUNDED>(simd, &new, j, i);
                    let previous = entry::<S, T, C, ROUNDED>(simd, &old, j, i);
                    correlations[j] = h.mul_add(r, correlations[j]);
                    sum = previous.mul_add(means[j], sum);
                    if SQUARES {
                        precisions[j] =
                            h.norm_sqr().mul_add(Lanes(simd, row_precision[i]), precisions[j]);
                        variance = previous.norm_sqr().mul_add(variances[j], variance);
                    }
                }
                sum.store(out_re, out_im, i);
                if SQUARES {
                    out_variance[i] = variance.1;
                }
            }
            for j in 0..G {
                let unit = match rounded {
                    Some(copy) if ROUNDED && start + j < count => {
                        copy.units[first + start + j].into()
                    }
                    _ => 1.0,
                };
                let correlation = correlations[j].sum().conj() * unit;
                let precision = precisions[j].sum();
                let (mean, variance) = if start + j < count {
                    nodes.update(start + j, correlation, precision)
                } else {
                    Default::default()
                };
                means[j] = Pair::splat(simd, mean * unit);
                variances[j] = Lanes::splat(simd, variance);
            }
            old = new;
        }
    }

    #[inline(always)]
    fn sparse(self) {
        let Self { sweep: &Sweep { h, .. }, nodes, .. } = self;
        let [r_re, row_precision, r_im] = planes(self.message, h.stride, C);
        let [out_re, out_variance, out_im] = planes_mut(self.out, h.stride, C);
        for i in 0..nodes.beliefs.len() {
            let mut correlation = Complex64::ZERO;
            let mut precision = 0.0;
            h.visit(nodes.first + i, |m, h| {
                let r = Complex64::new(r_re[m].into(), if C { r_im[m].into() } else { 0.0 });
                correlation += h.conj() * r;
                precision += h.norm_sqr() * row_precision[m].into();
            });
            let (mean, variance) = nodes.update(i, correlation, precision);
            h.visit(nodes.first + i, |m, h| {
                out_re[m] += T::of((h * mean).re);
                out_variance[m] += T::of(h.norm_sqr() * variance);
                if C {
                    out_im[m] += T::of((h * mean).im);
                }
            });
        }
    }
}

/// Register `i` of a group's column `j`.
#[inline(always)]
fn entry<S: Simd, T: Real, const C: bool, const ROUNDED: bool>(
    simd: S,
    group: &[[&[T::Register<S>]; 2]],
    j: usize,
    i: usize,
) -> Pair<S, T, C> {
    if !ROUNDED {
        return Pair::load(simd, group[j][0], group[j][1], i);
    }
    let re = Lanes(simd, unpack::<S, T>(simd, group[0][0][i], j));
    Pair { re, im: re }
}
