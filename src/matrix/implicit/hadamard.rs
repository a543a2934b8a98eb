//! The Walsh-Hadamard transform. In natural order, that along each side is that of the flat signal.

use super::map::{Map, flat_energies};
use crate::matrix::operator::Energies;
use crate::matrix::shape::Shape;
use num_complex::Complex64;

/// Halves longer than this go to two threads. Shorter ones fit the cache.
const THREAD_WORK: usize = 1 << 13;

pub(super) struct Hadamard {
    pub len: usize,
    pub permutation: Option<Vec<usize>>,
}

/// The natural index of the output that has this one in sequency order.
pub(super) fn natural(shape: Shape, index: usize) -> usize {
    let point = shape.point(index);
    let gray = |axis: usize| point[axis] ^ (point[axis] >> 1);
    shape.index([0, 1, 2].map(|axis| reversed(gray(axis), shape.sides[axis])))
}

/// The sign changes along each side, in the output with this natural index.
pub(crate) fn sequency(shape: Shape, index: usize) -> [usize; 3] {
    let point = shape.point(index);
    [0, 1, 2].map(|axis| {
        let gray = reversed(point[axis], shape.sides[axis]);
        (0..shape.sides[axis].ilog2()).fold(0, |binary, shift| binary ^ (gray >> shift))
    })
}

/// The bits of an index below `side`, in the other order.
fn reversed(index: usize, side: usize) -> usize {
    index.reverse_bits().unbounded_shr(usize::BITS - side.ilog2())
}

fn transform(values: &mut [Complex64]) {
    let half = values.len() / 2;
    if half > THREAD_WORK {
        let (low, high) = values.split_at_mut(half);
        rayon::join(|| transform(low), || transform(high));
        return butterflies(values);
    }
    for level in 1..=values.len().ilog2() {
        values.chunks_exact_mut(1 << level).for_each(butterflies);
    }
}

#[inline]
fn butterflies(block: &mut [Complex64]) {
    let (low, high) = block.split_at_mut(block.len() / 2);
    low.iter_mut().zip(high).for_each(|(a, b)| (*a, *b) = (*a + *b, *a - *b));
}

impl Map for Hadamard {
    fn forward(&self, mut x: Vec<Complex64>) -> Vec<Complex64> {
        if let Some(order) = &self.permutation {
            x = order.iter().map(|&k| x[k]).collect();
        }
        transform(&mut x);
        x
    }

    fn backward(&self, mut outputs: Vec<Complex64>) -> Vec<Complex64> {
        transform(&mut outputs);
        let Some(order) = &self.permutation else { return outputs };
        let mut x = vec![Complex64::ZERO; self.len];
        order.iter().zip(outputs).for_each(|(&k, value)| x[k] = value);
        x
    }

    fn energies(&self, of_outputs: &[f64], of_inputs: &[f64]) -> Energies {
        flat_energies(of_outputs, of_inputs)
    }

    fn norm_squared_bound(&self) -> f64 {
        self.len as f64
    }
}
