//! AMP's fused pass over some columns: hᴴ·r, the node's update, and its share of H·x.

use super::Nodes;
use super::rows::Shape;
use crate::matrix::rough::unpack;
use crate::simd::{Lanes, Pair, Real, planes, planes_mut};
use bytemuck::{cast_slice, cast_slice_mut};
use num_complex::Complex64;
use pulp::{Simd, WithSimd};

/// The most columns that share one pass over the rows.
pub(super) const GROUP: usize = 4;

pub(super) struct Chunk<'a, 'b, T, const C: bool> {
    pub shape: &'a Shape<'a, T>,
    /// The 16-bit copy of H, to read in its place.
    pub rough: Option<&'a [u32]>,
    pub message: &'a [T],
    pub out: &'a mut [T],
    pub nodes: &'a mut Nodes<'b>,
}

impl<T: Real, const C: bool> WithSimd for Chunk<'_, '_, T, C> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        // As many columns as leave the sums and the coefficients in sixteen registers.
        match (self.shape.h.pattern.is_some(), self.shape.separable) {
            (true, _) => self.sparse(),
            (_, true) if C => self.dense::<S, 2, false, false>(simd),
            (_, true) if size_of::<T>() == 4 && self.rough.is_some() => {
                self.dense::<S, GROUP, false, true>(simd)
            }
            (_, true) => self.dense::<S, GROUP, false, false>(simd),
            (_, false) => self.dense::<S, 2, true, false>(simd),
        }
    }
}

impl<T: Real, const C: bool> Chunk<'_, '_, T, C> {
    /// Each pass reads `G` new columns from memory while it adds the last `G`, which are still in
    /// the cache, to the output. That way the bus never waits for the arithmetic.
    #[inline(always)]
    fn dense<S: Simd, const G: usize, const SQUARES: bool, const ROUGH: bool>(self, simd: S) {
        let Self { shape, nodes, rough, .. } = self;
        let len = shape.h.stride * size_of::<T>() / size_of::<T::Register<S>>();
        let [r_re, gain, r_im] = planes(cast_slice(self.message), len, C);
        let [out_re, out_variance, out_im] = planes_mut(cast_slice_mut(self.out), len, C);
        let (first, count) = (nodes.first, nodes.beliefs.len());
        // Past the end, the last column stands in; its results are dropped.
        let group = |start: usize| -> [[&[T::Register<S>]; 2]; G] {
            let column = |j: usize| match (first + (start + j).min(count - 1), rough) {
                (k, Some(words)) if ROUGH => cast_slice(&words[shape.h.span(k / 2)]),
                (k, _) => cast_slice(shape.h.slice(shape.h.span(k))),
            };
            std::array::from_fn(|j| planes(column(j), len, C))
        };

        let zero = Pair::<S, T, C>::splat(simd, Complex64::ZERO);
        let (mut old, mut means, mut variances) = (group(0), [zero; G], [zero.re; G]);
        for start in (0..count + G).step_by(G) {
            let new = group(start);
            for columns in [&old, &new] {
                // Stated here, the lengths free the loop below of bounds checks.
                (0..G).for_each(|j| {
                    assert!(columns[j][0].len() == len && (!C || columns[j][1].len() == len))
                });
            }
            let (mut correlations, mut weights) = ([zero; G], [zero.re; G]);
            for i in 0..len {
                let r = Pair::<S, T, C>::load(simd, r_re, r_im, i).conj();
                let mut sum = Pair::load(simd, out_re, out_im, i);
                let mut spread = if SQUARES { Lanes(simd, out_variance[i]) } else { zero.re };
                for j in 0..G {
                    let (h, previous) = (
                        entry::<S, T, C, ROUGH>(simd, &new, j, i),
                        entry::<S, T, C, ROUGH>(simd, &old, j, i),
                    );
                    correlations[j] = h.mul_add(r, correlations[j]);
                    sum = previous.mul_add(means[j], sum);
                    if SQUARES {
                        weights[j] = h.norm_sqr().mul_add(Lanes(simd, gain[i]), weights[j]);
                        spread = previous.norm_sqr().mul_add(variances[j], spread);
                    }
                }
                sum.store(out_re, out_im, i);
                if SQUARES {
                    out_variance[i] = spread.1;
                }
            }
            for j in 0..G {
                let (correlation, weight) = (correlations[j].sum().conj(), weights[j].sum());
                let (mean, variance) = if start + j < count {
                    nodes.update(start + j, correlation, weight)
                } else {
                    Default::default()
                };
                (means[j], variances[j]) = (Pair::splat(simd, mean), Lanes::splat(simd, variance));
            }
            old = new;
        }
    }

    #[inline(always)]
    fn sparse(self) {
        let Self { shape: &Shape { h, .. }, nodes, .. } = self;
        let [r_re, gain, r_im] = planes(self.message, h.stride, C);
        let [out_re, out_variance, out_im] = planes_mut(self.out, h.stride, C);
        for i in 0..nodes.beliefs.len() {
            let (mut correlation, mut weight) = (Complex64::ZERO, 0.0);
            h.visit(nodes.first + i, |m, h| {
                let r = Complex64::new(r_re[m].into(), if C { r_im[m].into() } else { 0.0 });
                correlation += h.conj() * r;
                weight += h.norm_sqr() * gain[m].into();
            });
            let (mean, variance) = nodes.update(i, correlation, weight);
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
fn entry<S: Simd, T: Real, const C: bool, const ROUGH: bool>(
    simd: S,
    group: &[[&[T::Register<S>]; 2]],
    j: usize,
    i: usize,
) -> Pair<S, T, C> {
    if !ROUGH {
        return Pair::load(simd, group[j][0], group[j][1], i);
    }
    let re = Lanes(simd, unpack::<S, T>(simd, group[j & !1][0][i], j));
    Pair { re, im: re }
}
