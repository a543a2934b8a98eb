//! Sinusoids on a signal's grid. A frequency is in cells of the Fourier grid, and a phase is counted
//! from the middle of each side, where it does not depend on the frequency's error.

use crate::matrix::Shape;
use crate::scalar::add_scaled;
use num_complex::Complex64;
use std::f64::consts::{PI, TAU};

/// For each of three sides, with 0 for a side of one sample.
pub(super) type Frequency = [f64; 3];

/// The samples of a side that share a coarse phasor.
const RUN: usize = 64;

/// Along each side, as the product of a coarse and a fine phasor, so that few sines are needed.
pub(super) struct Wave {
    shape: Shape,
    coarse: [Vec<Complex64>; 3],
    fine: [Vec<Complex64>; 3],
}

/// The radians by which the phase at `index` turns for each cell of frequency.
#[inline]
pub(super) fn turn(index: usize, side: usize) -> f64 {
    TAU * (index as f64 - 0.5 * (side - 1) as f64) / side as f64
}

impl Wave {
    pub fn new(shape: Shape, frequency: Frequency) -> Self {
        let coarse = |axis: usize| {
            let side = shape.sides[axis];
            (0..side)
                .step_by(RUN)
                .map(|i| Complex64::cis(frequency[axis] * turn(i, side)))
                .collect()
        };
        let fine = |axis: usize| {
            let step = TAU * frequency[axis] / shape.sides[axis] as f64;
            (0..shape.sides[axis].min(RUN)).map(|i| Complex64::cis(step * i as f64)).collect()
        };
        Self { shape, coarse: [0, 1, 2].map(coarse), fine: [0, 1, 2].map(fine) }
    }

    #[inline]
    fn along(&self, axis: usize, index: usize) -> Complex64 {
        self.coarse[axis][index / RUN] * self.fine[axis][index % RUN]
    }

    #[inline]
    pub fn at(&self, [layer, row, column]: [usize; 3]) -> Complex64 {
        self.along(0, layer) * self.along(1, row) * self.along(2, column)
    }

    pub fn add_to(&self, signal: &mut [Complex64], amplitude: Complex64) {
        let [_, height, width] = self.shape.sides;
        for (i, line) in signal.chunks_mut(width).enumerate() {
            let factor = amplitude * self.along(0, i / height) * self.along(1, i % height);
            for (run, coarse) in line.chunks_mut(RUN).zip(&self.coarse[2]) {
                add_scaled(run, &self.fine[2], factor * coarse);
            }
        }
    }
}

/// From `a` to `b` along each side, the short way round.
pub(super) fn offset(shape: Shape, a: Frequency, b: Frequency) -> Frequency {
    [0, 1, 2].map(|axis| {
        let (side, offset) = (shape.sides[axis] as f64, b[axis] - a[axis]);
        offset - side * (offset / side).round()
    })
}

/// The inner product along one `side` of two waves whose frequencies are this far `apart`, and its
/// first two derivatives by that: Dirichlet's kernel.
pub(super) fn dirichlet(side: usize, apart: f64) -> [f64; 3] {
    /// Below this phase across the side, the closed form cancels and the series is exact enough.
    const SMALL: f64 = 3e-4;
    let n = side as f64;
    let wraps = (apart / n).round();
    let x = PI * (apart / n - wraps);
    let [value, slope, curvature] = if (n * x).abs() < SMALL {
        let curvature = -n * (n * n - 1.0) / 3.0;
        [n + 0.5 * curvature * x * x, curvature * x, curvature]
    } else {
        let (sine, cosine) = x.sin_cos();
        let value = (n * x).sin() / sine;
        let slope = (n * (n * x).cos() - value * cosine) / sine;
        [value, slope, (1.0 - n * n) * value - 2.0 * slope * cosine / sine]
    };
    let sign = if (wraps * (n - 1.0)) % 2.0 == 0.0 { 1.0 } else { -1.0 };
    [sign * value, sign * slope * PI / n, sign * curvature * (PI / n).powi(2)]
}
