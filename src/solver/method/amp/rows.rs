//! AMP's sum nodes: the residual and variance of each row, kept block by block.

use super::sweep::{Direction, Sweep, dot};
use crate::matrix::Projection;
use crate::simd::{Buffer, Real, planes, planes_mut};
use crate::solver::likelihood::{Fit, Noise};
use crate::solver::state::State;
use num_complex::Complex64;

pub(super) struct Rows<T, const C: bool> {
    /// y, in planes with no variance.
    readings: Buffer<T>,
    /// Each row's weight, where the noise is uneven.
    weights: Option<Buffer<T>>,
    /// The directions that are left out, made orthogonal under the weights or the latest precisions.
    directions: Vec<Direction<T>>,
    /// What each block adds to `total`: minus its share of ω, and its share of V.
    blocks: Buffer<T>,
    /// y − ω and V.
    total: Buffer<T>,
    /// r and the precision 1/(V + σ²).
    pub message: Buffer<T>,
    /// The mean of that precision, weighted by the rows' shares.
    pub mean_precision: f64,
}

impl<T: Real, const C: bool> Rows<T, C> {
    pub fn new(sweep: &Sweep<'_, T>, state: &State) -> Self {
        let len = sweep.len();
        let stride = sweep.h.stride;
        let mut blocks = Buffer::zeroed(len * sweep.h.cols.div_ceil(sweep.block));
        let columns =
            sweep.column_energy.chunks(sweep.block).zip(state.beliefs.chunks(sweep.block));
        for (block, (energy, beliefs)) in blocks.chunks_mut(len).zip(columns) {
            let sum = T::of(energy.iter().zip(beliefs).map(|(e, b)| e * b.variance).sum());
            block[stride..].iter_mut().zip(&*sweep.row_share).for_each(|(v, &s)| *v = s * sum);
        }
        let mut rows = Self {
            readings: Buffer::zeroed(len),
            weights: state.noise.weights().map(|_| Buffer::zeroed(stride)),
            directions: Vec::new(),
            blocks,
            total: Buffer::zeroed(len),
            message: Buffer::zeroed(len),
            mean_precision: 0.0,
        };
        rows.load(sweep, &state.noise, &[]);
        rows
    }

    /// Takes in the readings, less any part that is `known`, and their weights.
    pub fn load(&mut self, sweep: &Sweep<'_, T>, noise: &Noise, known: &[T]) {
        let [re, _, im] = planes_mut(&mut self.readings, sweep.h.stride, C);
        re.iter_mut().zip(noise.readings()).for_each(|(value, y)| *value = T::of(y.re));
        re.iter_mut().zip(known).for_each(|(value, &known)| *value -= known);
        im.iter_mut().zip(noise.readings()).for_each(|(value, y)| *value = T::of(y.im));
        match self.weights.as_mut().zip(noise.weights()) {
            Some((own, given)) => {
                own.iter_mut().zip(given).for_each(|(own, &given)| *own = T::of(given));
                self.directions =
                    directions(sweep, &Projection::weighted(sweep.left_out, |m| given[m]));
                self.directions.iter().for_each(|u| u.project_weighted(own, re, im));
            }
            None => sweep.project(re, im),
        }
        self.sum_blocks(sweep);
    }

    /// Computes the message to the next block.
    #[inline(always)]
    pub fn prepare(&mut self, sweep: &Sweep<'_, T>, noise: f64) {
        let [e_re, variance, e_im] = planes_mut(&mut self.total, sweep.h.stride, C);
        let [r_re, precision, r_im] = planes_mut(&mut self.message, sweep.h.stride, C);
        let noise = T::of(noise);
        let positive = |variance: T| if variance > T::ZERO { variance } else { T::ZERO };
        let rows = precision.iter_mut().zip(&*variance);
        if let Some(weights) = &self.weights {
            for ((precision, &variance), &weight) in rows.zip(&**weights) {
                *precision = weight / (noise + weight * positive(variance));
            }
            self.directions.iter().for_each(|u| u.project_weighted(precision, e_re, e_im));
        } else {
            rows.for_each(|(precision, &variance)| {
                *precision = T::of(1.0) / (noise + positive(variance))
            });
        }
        for (r, e) in [(&mut *r_re, e_re), (&mut *r_im, e_im)] {
            r.iter_mut().zip(&*e).zip(&*precision).for_each(|((r, &e), &w)| *r = e * w);
        }
        sweep.project(r_re, r_im);
        self.mean_precision = dot(precision, &sweep.row_share);
    }

    /// Takes a block's H·x and variance from `out`. For a separable H, the variance is instead each
    /// row's share of `variance_sum`.
    #[inline(always)]
    pub fn commit(
        &mut self,
        sweep: &Sweep<'_, T>,
        block: usize,
        out: &mut [T],
        variance_sum: f64,
        step: f64,
    ) {
        let [re, variance, im] = planes_mut(out, sweep.h.stride, C);
        let [r_re, _, r_im] = planes(&self.message, sweep.h.stride, C);
        if sweep.separable {
            let sum = T::of(sweep.crowding * variance_sum);
            variance.iter_mut().zip(&*sweep.row_share).for_each(|(v, &share)| *v = share * sum);
        }
        for (part, r) in [(&mut *re, r_re), (&mut *im, r_im)] {
            part.iter_mut().zip(r).zip(&*variance).for_each(|((x, &r), &v)| *x = v * r - *x);
        }
        sweep.project(re, im);
        let keep = T::of(1.0 - step);
        let step = T::of(step);
        let old = &mut self.blocks[block * sweep.len()..][..sweep.len()];
        for ((total, old), &new) in self.total.iter_mut().zip(old).zip(&*out) {
            let new = step * new + keep * *old;
            *total += new - std::mem::replace(old, new);
        }
    }

    /// Ends an iteration, and tells the noise model what each row predicts.
    #[inline(always)]
    pub fn finish(&mut self, sweep: &Sweep<'_, T>, noise: &mut Noise) -> Fit {
        self.sum_blocks(sweep);
        let mut weighted = None;
        if self.weights.is_some() {
            let [_, precisions, _] = planes(&self.message, sweep.h.stride, C);
            let projection = Projection::weighted(sweep.left_out, |m| precisions[m].into());
            self.directions = directions(sweep, &projection);
            self.prepare(sweep, noise.variance);
            weighted = Some(projection);
        }
        let leverage = |m: usize| match (sweep.leverages.get(m), &weighted) {
            (Some(_), Some(projection)) => projection.leverage(m),
            (even, _) => even.copied().unwrap_or(0.0),
        };
        let [re, variance, im] = planes(&self.total, sweep.h.stride, C);
        let mut fit = Fit::default();
        for (m, _) in sweep.row_share.iter().enumerate().filter(|(_, share)| **share > T::ZERO) {
            let residual = Complex64::new(re[m].into(), if C { im[m].into() } else { 0.0 });
            noise.observe_projected(m, residual, variance[m].into(), leverage(m), &mut fit);
        }
        fit
    }

    /// Sums afresh, so that rounding does not build up.
    #[inline(always)]
    fn sum_blocks(&mut self, sweep: &Sweep<'_, T>) {
        self.total.copy_from_slice(&self.readings);
        for block in self.blocks.chunks(sweep.len()) {
            self.total.iter_mut().zip(block).for_each(|(total, &value)| *total += value);
        }
    }
}

fn directions<T: Real>(sweep: &Sweep<'_, T>, projection: &Projection) -> Vec<Direction<T>> {
    projection.basis().map(|own| Direction::new(own, sweep.h.stride)).collect()
}
