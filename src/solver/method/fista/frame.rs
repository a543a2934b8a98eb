//! The undecimated Haar frame, in one to three dimensions and at any size. It is Parseval, so
//! synthesis is the adjoint of analysis and undoes it. The signal wraps round at its edges.

use crate::matrix::Shape;
use num_complex::Complex64;
use rayon::prelude::*;

/// Levels times long axes. The coarse band then stands for one value in 64.
const OCTAVES: u32 = 6;

pub(super) type Band = Vec<Complex64>;

#[derive(Clone, Copy)]
pub(super) struct Frame {
    shape: Shape,
    pub levels: u32,
}

impl Frame {
    pub fn new(shape: Shape) -> Self {
        let axes = shape.long_axes().count() as u32;
        let longest = shape.sides.into_iter().fold(1, usize::max);
        Self { shape, levels: OCTAVES.checked_div(axes).unwrap_or(0).min(longest.ilog2()) }
    }

    /// The detail bands of one level.
    pub fn details(&self) -> usize {
        (1 << self.shape.long_axes().count()) - 1
    }

    /// How many coefficients of a `level`, counted from 1, stand for one of an orthonormal basis.
    pub fn redundancy(&self, level: u32) -> f64 {
        ((self.details() + 1) as f64).powi(level as i32)
    }

    /// Analyses, lets `change` have each level's detail bands, and synthesises.
    pub fn filter(
        &self,
        signal: Band,
        keeps_coarse: bool,
        change: &(dyn Fn(u32, &mut [Band]) + Sync),
    ) -> Band {
        self.filter_from(1, signal, keeps_coarse, change)
    }

    fn filter_from(
        &self,
        level: u32,
        mut signal: Band,
        keeps_coarse: bool,
        change: &(dyn Fn(u32, &mut [Band]) + Sync),
    ) -> Band {
        if level > self.levels {
            if !keeps_coarse {
                signal.fill(Complex64::ZERO);
            }
            return signal;
        }
        let gap = 1 << (level - 1);
        let mut bands = vec![signal];
        for axis in self.shape.long_axes() {
            bands =
                bands.into_par_iter().flat_map_iter(|band| self.split(band, axis, gap)).collect();
        }
        let coarse = std::mem::take(&mut bands[0]);
        (bands[0], ()) = rayon::join(
            || self.filter_from(level + 1, coarse, keeps_coarse, change),
            || change(level, &mut bands[1..]),
        );
        for axis in self.shape.long_axes().rev() {
            let merge =
                |pair: &mut [Band]| self.merge(std::mem::take(&mut pair[0]), &pair[1], axis, gap);
            bands = bands.par_chunks_mut(2).map(merge).collect();
        }
        bands.swap_remove(0)
    }

    /// The half sum and the half difference of each value and the one `gap` further on.
    fn split(&self, mut low: Band, axis: usize, gap: usize) -> [Band; 2] {
        let high = self.paired(&low, &low, axis, gap as isize, |own, next| (own - next) * 0.5);
        low.iter_mut().zip(&high).for_each(|(own, difference)| *own -= difference);
        [low, high]
    }

    fn merge(&self, mut low: Band, high: &Band, axis: usize, gap: usize) -> Band {
        low.iter_mut().zip(high).for_each(|(own, difference)| *own -= difference);
        let mut merged =
            self.paired(&low, &low, axis, -(gap as isize), |own, before| (own + before) * 0.5);
        merged.iter_mut().zip(high).for_each(|(own, difference)| *own += difference);
        merged
    }

    /// The mean over a window of 2^`level` + 1 along each long axis.
    pub fn local_mean(&self, mut values: Vec<f64>, level: u32) -> Vec<f64> {
        let half = 1 << (level - 1);
        let share = f64::from(2 * half + 1).recip();
        for axis in self.shape.long_axes() {
            let add = |a: &[f64], b: &[f64], gap| self.paired(a, b, axis, gap, |a, b| a + b);
            let mut sums = add(&values, &values, 1);
            for doubling in 1..level {
                sums = add(&sums, &sums, 1 << doubling);
            }
            let sums = add(&sums, &values, 2 * half as isize);
            values = self.paired(&sums, &sums, axis, -half as isize, |_, centred| centred * share);
        }
        values
    }

    /// `join` of each of `own` with the one of `other` that lies `gap` further along `axis`.
    #[inline(always)]
    fn paired<T: Copy>(
        &self,
        own: &[T],
        other: &[T],
        axis: usize,
        gap: isize,
        join: impl Fn(T, T) -> T,
    ) -> Vec<T> {
        crate::cancel::checkpoint();
        let (side, stride) = (self.shape.sides[axis], self.shape.stride(axis));
        let offset = gap.rem_euclid(side as isize) as usize * stride;
        let mut joined = Vec::with_capacity(own.len());
        for (own, other) in own.chunks(side * stride).zip(other.chunks(side * stride)) {
            let (inside, wrapping) = own.split_at(own.len() - offset);
            joined.extend(inside.iter().zip(&other[offset..]).map(|(&a, &b)| join(a, b)));
            joined.extend(wrapping.iter().zip(other).map(|(&a, &b)| join(a, b)));
        }
        joined
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::probe::signs;
    use crate::value::{energy, inner};
    use std::sync::Mutex;

    #[test]
    fn it_is_a_parseval_frame_at_any_size() {
        for sides in [&[1][..], &[2], &[37], &[5, 12], &[3, 1, 7], &[4, 5, 6]] {
            let frame = Frame::new(Shape::new("shape", sides).unwrap());
            let x: Band =
                signs(sides.iter().product(), 0).iter().map(|v| (v + 0.3).into()).collect();
            let same = frame.filter(x.clone(), true, &|_, _| {});
            assert!(same.iter().zip(&x).all(|(a, b)| (a - b).norm() < 1e-12), "{sides:?}");

            let total = Mutex::new(0.0);
            let details = frame.filter(x.clone(), false, &|_, bands| {
                *total.lock().unwrap() += energy(&bands.concat());
            });
            assert!((inner(&x, &details) - *total.lock().unwrap()).norm() < 1e-9, "{sides:?}");
        }
    }

    #[test]
    fn the_window_is_centred_and_wraps() {
        let frame = Frame::new(Shape::new("shape", &[8]).unwrap());
        let means = frame.local_mean(vec![0.0, 5.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0], 2);
        assert_eq!(means, [1.0, 1.0, 1.0, 1.0, 0.0, 0.0, 0.0, 1.0]);
    }
}
