//! The unscaled discrete Fourier transform along every axis, on rustfft and threads.

use super::shape::Shape;
use num_complex::Complex64;
use rayon::prelude::*;
use rustfft::{FftDirection, FftPlanner};
use std::sync::Arc;

/// Lines that are gathered together, so that each read fills whole cache lines.
const TILE: usize = 16;
/// Values that are worth handing to another thread.
const THREAD_WORK: usize = 1 << 14;

type Plan = Arc<dyn rustfft::Fft<f64>>;

#[derive(Clone)]
pub(crate) struct Fft {
    /// A plan for each long axis.
    forward: Vec<Plan>,
    inverse: Vec<Plan>,
}

impl Fft {
    pub fn new(shape: Shape) -> Self {
        let mut planner = FftPlanner::new();
        let [forward, inverse] = [FftDirection::Forward, FftDirection::Inverse].map(|direction| {
            shape.long_axes().map(|axis| planner.plan_fft(shape.sides[axis], direction)).collect()
        });
        Self { forward, inverse }
    }

    /// The memory of its plans, and of a transform's scratch. A side with a large prime factor
    /// is convolved at up to four times its length.
    pub fn bytes(shape: Shape) -> [f64; 2] {
        let padded = |&side: &usize| if smooth(side) == side { side } else { 5 * side } as f64;
        let lines: f64 = shape.sides.iter().map(padded).sum();
        let other = if shape.long_axes().count() > 1 { shape.len() as f64 } else { 0.0 };
        [32.0 * lines, 16.0 * (lines + other)]
    }

    pub fn forward(&self, values: &mut [Complex64]) {
        transform(&self.forward, values);
    }

    pub fn inverse(&self, values: &mut [Complex64]) {
        transform(&self.inverse, values);
    }
}

/// The least length from `len` up whose only prime factors are 2, 3 and 5.
pub(crate) fn smooth(len: usize) -> usize {
    let powers = |base: usize| {
        std::iter::successors(Some(1), move |&power| (power < len).then_some(power * base))
    };
    let odd = powers(3).flat_map(|three| powers(5).filter_map(move |five| three.checked_mul(five)));
    odd.map(|odd| odd * len.div_ceil(odd).next_power_of_two()).min().unwrap_or(len)
}

fn transform(plans: &[Plan], values: &mut [Complex64]) {
    match plans {
        [] => {}
        [only] => only.process(values),
        _ => {
            let mut other = vec![Complex64::ZERO; values.len()];
            let (mut from, mut to) = (&mut *values, &mut other[..]);
            for plan in plans {
                first_axis_to_last(plan, from, to);
                std::mem::swap(&mut from, &mut to);
            }
            if plans.len() % 2 == 1 {
                values.copy_from_slice(&other);
            }
        }
    }
}

/// Transforms the first axis and makes it the last. After every axis, all are back in order.
fn first_axis_to_last(plan: &Plan, from: &[Complex64], to: &mut [Complex64]) {
    let len = plan.len();
    let lines = from.len() / len;
    let tiles = to.par_chunks_mut(TILE * len).enumerate();
    let scratch = || vec![Complex64::ZERO; plan.get_inplace_scratch_len()];
    tiles.with_min_len(THREAD_WORK.div_ceil(TILE * len)).for_each_init(
        scratch,
        |scratch, (index, tile)| {
            crate::cancel::checkpoint();
            gather(&from[index * TILE..], lines, tile, len);
            plan.process_with_scratch(tile, scratch);
        },
    );
}

/// Fills each line of `tile`, of this `len`, from one column of rows that are `stride` apart. Each
/// step writes a whole cache line, since at a power of two the lines would evict each other.
fn gather(from: &[Complex64], stride: usize, tile: &mut [Complex64], len: usize) {
    let count = tile.len() / len;
    let row = |i: usize| &from[i * stride..][..count];
    let whole = len - len % 4;
    for i in (0..whole).step_by(4) {
        let [a, b, c, d] = [row(i), row(i + 1), row(i + 2), row(i + 3)];
        for line in 0..count {
            tile[line * len + i..][..4].copy_from_slice(&[a[line], b[line], c[line], d[line]]);
        }
    }
    for i in whole..len {
        row(i).iter().enumerate().for_each(|(line, &value)| tile[line * len + i] = value);
    }
}
