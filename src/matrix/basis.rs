//! Orthonormal bases in which a signal may be sparse, applied by fast transforms.

use super::layout::Layout;
use super::stored::Stored;
use crate::error::Error;
use num_complex::Complex64;
use rayon::prelude::*;
use rustdct::{DctPlanner, TransformType2And3};
use serde::{Deserialize, Serialize};
use std::f64::consts::{FRAC_1_SQRT_2, SQRT_2};
use std::sync::Arc;

/// An orthonormal basis in which the signal is sparse.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "service", derive(utoipa::ToSchema, clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Basis {
    /// The DCT-II, as `scipy.fft.dctn(signal, norm="ortho")`.
    Dct,
    /// The full Haar pyramid, coarsest first. At an odd length the last sample moves up unpaired,
    /// and later counts for less, so that a constant is one coefficient at any size.
    Haar,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Direction {
    /// From a signal to its coefficients.
    Analysis,
    /// From coefficients to their signal.
    Synthesis,
}

#[derive(Clone)]
pub(crate) struct Transform {
    shape: (usize, usize),
    /// The plans for a row and for a column; none for Haar.
    cosines: Option<[Arc<dyn TransformType2And3<f64>>; 2]>,
}

impl Transform {
    pub fn check((height, width): (usize, usize), unknowns: usize) -> Result<(), Error> {
        if height.checked_mul(width) == Some(unknowns) {
            return Ok(());
        }
        let problem = format!("is {height}×{width}, but H has {unknowns} columns, one a pixel");
        Err(Error::invalid("shape", problem))
    }

    pub fn new(basis: Basis, shape: (usize, usize)) -> Self {
        let plan = |len| DctPlanner::new().plan_dct2(len);
        Self { shape, cosines: (basis == Basis::Dct).then(|| [plan(shape.1), plan(shape.0)]) }
    }

    /// H times the basis, whose unknowns are the coefficients.
    pub fn multiply_into(&self, h: &Stored) -> Result<Stored, Error> {
        let Layout { rows, cols, complex, .. } = h.layout;
        let width = cols * h.layout.parts() as usize;
        let mut by_rows = vec![0.0; rows * width];
        for k in 0..cols {
            h.visit(k, |m, value| {
                by_rows[m * width + k] = value.re;
                if complex {
                    by_rows[m * width + cols + k] = value.im;
                }
            });
        }
        by_rows.par_chunks_mut(cols).for_each(|row| self.apply_real(row, Direction::Analysis));
        let mut product = Stored::from_fn(Layout { nonzeros: None, ..h.layout }, |m, k| {
            let row = &by_rows[m * width..];
            Complex64::new(row[k], if complex { row[cols + k] } else { 0.0 })
        })?;
        product.scale *= h.scale;
        Ok(product)
    }

    /// How fine each coefficient is: its half-octave of frequency, or its level of the pyramid.
    pub fn bands(&self) -> Vec<u8> {
        let (height, width) = self.shape;
        let band = |k: usize| match self.cosines {
            Some(_) => {
                let [down, across] =
                    [(k / width) as f64 / height as f64, (k % width) as f64 / width as f64];
                (2.0 * (1.0 + down.hypot(across) * height.max(width) as f64).log2()) as u8
            }
            None => {
                let holds = |level: &u32| {
                    k / width < height.div_ceil(1 << level)
                        && k % width < width.div_ceil(1 << level)
                };
                (1..=height.max(width).ilog2()).take_while(holds).count() as u8
            }
        };
        (0..height * width).map(band).collect()
    }

    pub fn apply(&self, values: &[Complex64], direction: Direction) -> Vec<Complex64> {
        let (mut re, mut im): (Vec<_>, Vec<_>) = values.iter().map(|v| (v.re, v.im)).unzip();
        self.apply_real(&mut re, direction);
        self.apply_real(&mut im, direction);
        re.into_iter().zip(im).map(|(re, im)| Complex64::new(re, im)).collect()
    }

    fn apply_real(&self, image: &mut [f64], direction: Direction) {
        let inverse = direction == Direction::Synthesis;
        let mut levels = vec![(self.shape, 1)];
        while let (None, Some(&((height, width), cell))) = (&self.cosines, levels.last())
            && height.max(width) > 2
        {
            levels.push(((height.div_ceil(2), width.div_ceil(2)), 2 * cell));
        }
        if inverse {
            levels.reverse();
        }
        let mut line = Vec::new();
        let mut scratch = Vec::new();
        let pitch = self.shape.1;
        for ((height, width), cell) in levels {
            let axes = [(height, pitch, width, 1), (width, 1, height, pitch)];
            for (axis, (lines, gap, len, step)) in axes.into_iter().enumerate() {
                for start in (0..lines).map(|i| i * gap).filter(|_| len > 1) {
                    line.clear();
                    line.extend((0..len).map(|i| image[start + i * step]));
                    match &self.cosines {
                        Some(plans) => cosine(&*plans[axis], &mut line, &mut scratch, inverse),
                        None => {
                            let last = [self.shape.1, self.shape.0][axis] - cell * (len - 1);
                            haar_level(&mut line, last as f64 / cell as f64, &mut scratch, inverse)
                        }
                    }
                    line.iter().enumerate().for_each(|(i, &v)| image[start + i * step] = v);
                }
            }
        }
        if !inverse {
            // What should be an exact zero must not look like a faint measurement.
            let rounding = 1e-13 * image.iter().fold(0.0, |largest, v| v.abs().max(largest));
            image.iter_mut().filter(|v| v.abs() < rounding).for_each(|v| *v = 0.0);
        }
    }
}

fn cosine(
    plan: &dyn TransformType2And3<f64>,
    line: &mut [f64],
    scratch: &mut Vec<f64>,
    inverse: bool,
) {
    scratch.resize(plan.get_scratch_len(), 0.0);
    if inverse {
        line[0] *= SQRT_2;
        plan.process_dct3_with_scratch(line, scratch);
    } else {
        plan.process_dct2_with_scratch(line, scratch);
        line[0] *= FRAC_1_SQRT_2;
    }
    let norm = (2.0 / line.len() as f64).sqrt();
    line.iter_mut().for_each(|value| *value *= norm);
}

/// The last value stands for `last` times as many samples as each of the others.
fn haar_level(line: &mut [f64], last: f64, before: &mut Vec<f64>, inverse: bool) {
    before.clear();
    before.extend_from_slice(line);
    let len = line.len();
    let coarse = len.div_ceil(2);
    for i in 0..len / 2 {
        let samples = [2 * i, 2 * i + 1];
        let coefficients = [i, coarse + i];
        let (from, to) = if inverse { (coefficients, samples) } else { (samples, coefficients) };
        let ratio = if 2 * i + 2 == len { last } else { 1.0 };
        let [first, second] = [1.0, ratio].map(|weight| (weight / (1.0 + ratio)).sqrt());
        line[to[0]] = first * before[from[0]] + second * before[from[1]];
        line[to[1]] = second * before[from[0]] - first * before[from[1]];
    }
    if len % 2 == 1 {
        let (from, to) = if inverse { (coarse - 1, len - 1) } else { (len - 1, coarse - 1) };
        line[to] = before[from];
    }
}
