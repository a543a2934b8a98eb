//! AMP's sum nodes: the residual and variance of each row, kept block by block.

use crate::matrix::{Columns, Profile};
use crate::simd::{Buffer, PAD, Real, planes, planes_mut};
use crate::solver::track::{Fit, Track};

/// What every vector needs of H.
pub(super) struct Shape<'a, T> {
    pub h: &'a Columns<T>,
    /// Columns in a block.
    pub block: usize,
    /// Whether |H|² is taken as a row's share times a column's energy, which halves the arithmetic.
    pub separable: bool,
    pub column_energy: &'a [f64],
    row_share: Buffer<T>,
    /// The direction that all columns share, real then imaginary. AMP cannot work with one, so the
    /// single measurement along it is left out.
    direction: Option<Buffer<T>>,
}

impl<'a, T: Real> Shape<'a, T> {
    pub fn new(h: &'a Columns<T>, profile: &'a Profile) -> Self {
        let (row_energy, column_energy) = profile.spread();
        let total = row_energy.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        let mut row_share = Buffer::zeroed(h.stride);
        row_share.iter_mut().zip(row_energy).for_each(|(share, e)| *share = T::of(e / total));
        let direction = profile.centred.as_ref().map(|centred| {
            let mut planes = Buffer::zeroed(2 * h.stride);
            for (m, u) in centred.direction.iter().enumerate() {
                (planes[m], planes[h.stride + m]) = (T::of(u.re), T::of(u.im));
            }
            planes
        });
        // Each block costs a pass over the rows, which a sparse H's columns would not outweigh.
        let blocks = if h.pattern.is_some() { 4 } else { 16 };
        let block = h.cols.div_ceil(blocks).next_multiple_of(super::kernel::GROUP);
        Self { h, block, separable: profile.separable, column_energy, row_share, direction }
    }

    /// The length of a set of row planes: real part, variance and, if complex, imaginary part.
    pub fn len(&self) -> usize {
        self.h.stride * (self.h.parts() + 1)
    }

    #[inline(always)]
    fn project(&self, re: &mut [T], im: &mut [T]) {
        let Some(direction) = &self.direction else { return };
        let (u_re, u_im) = direction.split_at(self.h.stride);
        let along = [dot(u_re, re) + dot(u_im, im), dot(u_re, im) - dot(u_im, re)].map(T::of);
        for (i, value) in re.iter_mut().enumerate() {
            *value -= along[0] * u_re[i] - along[1] * u_im[i];
        }
        for (i, value) in im.iter_mut().enumerate() {
            *value -= along[0] * u_im[i] + along[1] * u_re[i];
        }
    }
}

pub(super) struct Rows<T, const C: bool> {
    /// y, in planes with no variance.
    measured: Buffer<T>,
    /// What each block adds to `total`: minus its share of ω, and its share of V.
    blocks: Buffer<T>,
    /// y − ω and V.
    total: Buffer<T>,
    /// r and 1/(V + σ²).
    pub message: Buffer<T>,
    /// The mean of 1/(V + σ²), weighted by the rows' shares.
    pub gain: f64,
}

impl<T: Real, const C: bool> Rows<T, C> {
    pub fn new(shape: &Shape<'_, T>, track: &Track) -> Self {
        let (len, stride) = (shape.len(), shape.h.stride);
        let mut measured = Buffer::zeroed(len);
        let [re, _, im] = planes_mut(&mut measured, stride, C);
        re.iter_mut().zip(&track.y).for_each(|(value, y)| *value = T::of(y.re));
        im.iter_mut().zip(&track.y).for_each(|(value, y)| *value = T::of(y.im));
        shape.project(re, im);

        let mut blocks = Buffer::zeroed(len * shape.h.cols.div_ceil(shape.block));
        let columns =
            shape.column_energy.chunks(shape.block).zip(track.beliefs.chunks(shape.block));
        for (block, (energy, beliefs)) in blocks.chunks_mut(len).zip(columns) {
            let spread = T::of(energy.iter().zip(beliefs).map(|(e, b)| e * b.variance).sum());
            block[stride..].iter_mut().zip(&*shape.row_share).for_each(|(v, &s)| *v = s * spread);
        }
        let (total, message) = (Buffer::zeroed(len), Buffer::zeroed(len));
        let mut rows = Self { measured, blocks, total, message, gain: 0.0 };
        rows.finish(shape, track.noise);
        rows
    }

    /// Computes the message to the next block.
    #[inline(always)]
    pub fn prepare(&mut self, shape: &Shape<'_, T>, noise: f64) {
        let [e_re, variance, e_im] = planes(&self.total, shape.h.stride, C);
        let [r_re, gain, r_im] = planes_mut(&mut self.message, shape.h.stride, C);
        let (noise, one) = (T::of(noise), T::of(1.0));
        for (gain, &variance) in gain.iter_mut().zip(variance) {
            *gain = one / (noise + if variance > T::ZERO { variance } else { T::ZERO });
        }
        for (r, e) in [(&mut *r_re, e_re), (&mut *r_im, e_im)] {
            r.iter_mut().zip(e).zip(&*gain).for_each(|((r, &e), &gain)| *r = e * gain);
        }
        shape.project(r_re, r_im);
        self.gain = dot(gain, &shape.row_share);
    }

    /// Takes a block's H·x and variance from `out`; for a separable H, the variance from `spread`.
    #[inline(always)]
    pub fn commit(
        &mut self,
        shape: &Shape<'_, T>,
        block: usize,
        out: &mut [T],
        spread: f64,
        step: f64,
    ) {
        let stride = shape.h.stride;
        let [re, variance, im] = planes_mut(out, stride, C);
        let [r_re, _, r_im] = planes(&self.message, stride, C);
        if shape.separable {
            let spread = T::of(spread);
            variance.iter_mut().zip(&*shape.row_share).for_each(|(v, &share)| *v = share * spread);
        }
        for (part, r) in [(&mut *re, r_re), (&mut *im, r_im)] {
            part.iter_mut().zip(r).zip(&*variance).for_each(|((x, &r), &v)| *x = v * r - *x);
        }
        shape.project(re, im);
        let (step, keep) = (T::of(step), T::of(1.0 - step));
        let old = &mut self.blocks[block * shape.len()..][..shape.len()];
        for ((total, old), &new) in self.total.iter_mut().zip(old).zip(&*out) {
            let new = step * new + keep * *old;
            *total += new - std::mem::replace(old, new);
        }
    }

    /// Sums the blocks afresh, so that rounding does not build up, and measures the fit.
    #[inline(always)]
    pub fn finish(&mut self, shape: &Shape<'_, T>, noise: f64) -> Fit {
        self.total.copy_from_slice(&self.measured);
        for block in self.blocks.chunks(shape.len()) {
            self.total.iter_mut().zip(block).for_each(|(total, &value)| *total += value);
        }
        let [re, variance, im] = planes(&self.total, shape.h.stride, C);
        let mut fit = Fit::default();
        for (m, _) in shape.row_share.iter().enumerate().filter(|(_, share)| **share > T::ZERO) {
            let error = re[m].into().powi(2) + if C { im[m].into().powi(2) } else { 0.0 };
            fit.add(error, noise + variance[m].into());
        }
        fit
    }
}

/// With a sum for each lane, so that it vectorises. Zero if either slice is empty.
#[inline(always)]
fn dot<T: Real>(a: &[T], b: &[T]) -> f64 {
    let mut sums = [T::ZERO; PAD];
    for (a, b) in a.as_chunks::<PAD>().0.iter().zip(b.as_chunks::<PAD>().0) {
        (0..PAD).for_each(|i| sums[i] += a[i] * b[i]);
    }
    sums.into_iter().map(Into::into).sum()
}
