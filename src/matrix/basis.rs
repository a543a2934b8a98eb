//! Orthonormal bases in which a signal may be sparse, applied by fast transforms.

use super::fft::Fft;
use super::layout::{Layout, Structure};
use super::shape::Shape;
use super::stored::Stored;
use crate::cancel::checkpoint;
use crate::error::Error;
use num_complex::Complex64;
use rayon::prelude::*;
use rustdct::{DctPlanner, TransformType2And3};
use serde::{Deserialize, Serialize};
use std::f64::consts::{FRAC_1_SQRT_2, SQRT_2};
use std::sync::Arc;

/// A basis in which the signal is sparse.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "embed", derive(utoipa::ToSchema, clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Basis {
    /// The DCT-II, as `scipy.fft.dctn(signal, norm="ortho")`.
    Dct,
    /// The full Haar pyramid, coarsest first. At an odd length the last sample moves up unpaired,
    /// and later counts for less, so that a constant is one coefficient at any size.
    Haar,
    /// `numpy.fft.fftn(signal, norm="ortho")`, which makes the problem complex.
    Fourier,
    /// For images: shift-invariant Haar wavelets, with learned local thresholds. The entries stay pixels.
    Wavelet,
    /// A few sinusoids at any frequencies, which makes the problem complex. The result lists them in
    /// `tones`, and its entries are those of `fourier`.
    Tones,
}

impl Basis {
    /// The form in which an H of the layout `given` is solved under it.
    pub(crate) fn layout(self, given: Layout) -> Layout {
        if self == Self::Wavelet {
            return Layout { is_image: true, ..given };
        }
        if self == Self::Tones {
            return Layout { has_tones: true, complex: true, ..given };
        }
        let mut layout = given.in_basis(Transform::bytes(given.cols));
        // Samples of a signal are some outputs of its spectrum's transform, whose entries are even.
        let picks_samples = matches!(given.structure(), Some(Structure::Banded { width: 1, .. }));
        if let Some(implicit) =
            layout.implicit.as_mut().filter(|_| picks_samples && self != Self::Haar)
        {
            implicit.structure = Structure::Orthogonal;
        }
        let is_spectrum = self == Self::Fourier;
        Layout { complex: given.complex || is_spectrum, is_spectrum, ..layout }
    }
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
    shape: Shape,
    plans: Plans,
}

#[derive(Clone)]
enum Plans {
    /// One for each axis.
    Cosine([Arc<dyn TransformType2And3<f64>>; 3]),
    Haar,
    Fourier(Fft),
}

impl Transform {
    /// `None` for wavelets and tones, which are a prior on the signal itself.
    pub fn new(basis: Basis, shape: Shape) -> Option<Self> {
        let plans = match basis {
            Basis::Dct => Plans::Cosine(shape.sides.map(|len| DctPlanner::new().plan_dct2(len))),
            Basis::Haar => Plans::Haar,
            Basis::Fourier => return Some(Self::fourier(shape)),
            Basis::Wavelet | Basis::Tones => return None,
        };
        Some(Self { shape, plans })
    }

    pub fn fourier(shape: Shape) -> Self {
        Self { shape, plans: Plans::Fourier(Fft::new(shape)) }
    }

    /// The signal's, if this is the Fourier basis.
    pub fn shape_of_fourier(&self) -> Option<Shape> {
        matches!(self.plans, Plans::Fourier(_)).then_some(self.shape)
    }

    /// An upper bound on the memory of the plans, which a prime length reaches.
    pub fn bytes(len: usize) -> f64 {
        176.0 * len as f64
    }

    /// H times the basis, whose unknowns are the coefficients.
    pub fn multiply_into(&self, h: &Stored) -> Result<Stored, Error> {
        let Layout { rows, cols, .. } = h.layout;
        let complex = h.layout.complex || matches!(self.plans, Plans::Fourier(_));
        let width = cols * (1 + usize::from(complex));
        let mut by_rows = vec![0.0; rows * width];
        for k in 0..cols {
            checkpoint();
            h.visit(k, |m, value| {
                by_rows[m * width + k] = value.re;
                if complex {
                    by_rows[m * width + cols + k] = value.im;
                }
            });
        }
        by_rows.par_chunks_mut(width).for_each(|row| self.multiply_row(row));
        let layout = Layout { nonzeros: None, complex, ..h.layout };
        let mut product = Stored::from_fn(layout, |m, k| {
            let row = &by_rows[m * width..];
            Complex64::new(row[k], if complex { row[cols + k] } else { 0.0 })
        })?;
        product.scale *= h.scale;
        Ok(product)
    }

    /// `row` holds the real parts, and then any imaginary ones.
    fn multiply_row(&self, row: &mut [f64]) {
        checkpoint();
        let (re, im) = row.split_at_mut(self.shape.len());
        if let Plans::Fourier(_) = self.plans {
            // Its matrix is symmetric, so it multiplies a row as it does a column.
            let values =
                Vec::from_iter(re.iter().zip(&*im).map(|(&re, &im)| Complex64::new(re, im)));
            for (k, value) in self.apply(&values, Direction::Synthesis).into_iter().enumerate() {
                (re[k], im[k]) = (value.re, value.im);
            }
        } else {
            [re, im].into_iter().for_each(|part| self.apply_real(part, Direction::Analysis));
        }
        clear_rounding(row);
    }

    /// How fine each coefficient is: its half-octave of frequency, or its level of the pyramid.
    pub fn bands(&self) -> Vec<u8> {
        let sides = self.shape.sides;
        let longest = sides.into_iter().fold(1, usize::max);
        let half_octave = |point: [usize; 3]| {
            let frequencies = (0..3).map(|axis| point[axis] as f64 / sides[axis] as f64);
            (2.0 * (1.0 + frequencies.fold(0.0, f64::hypot) * longest as f64).log2()) as u8
        };
        let band = |point: [usize; 3]| match self.plans {
            Plans::Cosine(_) => half_octave(point),
            Plans::Fourier(_) => {
                half_octave([0, 1, 2].map(|axis| point[axis].min(sides[axis] - point[axis])))
            }
            Plans::Haar => {
                let holds =
                    |level: &u32| (0..3).all(|axis| point[axis] < sides[axis].div_ceil(1 << level));
                (1..=longest.ilog2()).take_while(holds).count() as u8
            }
        };
        (0..self.shape.len()).map(|k| band(self.shape.point(k))).collect()
    }

    pub fn apply(&self, values: &[Complex64], direction: Direction) -> Vec<Complex64> {
        if let Plans::Fourier(fft) = &self.plans {
            let norm = (values.len() as f64).sqrt().recip();
            let mut values: Vec<_> = values.iter().map(|value| value * norm).collect();
            match direction {
                Direction::Analysis => fft.forward(&mut values),
                Direction::Synthesis => fft.inverse(&mut values),
            }
            return values;
        }
        let (mut re, mut im): (Vec<_>, Vec<_>) = values.iter().map(|v| (v.re, v.im)).unzip();
        rayon::join(|| self.apply_real(&mut re, direction), || self.apply_real(&mut im, direction));
        re.into_iter().zip(im).map(|(re, im)| Complex64::new(re, im)).collect()
    }

    /// The coefficients of a known signal, with exact zeros where it has none.
    pub fn coefficients(&self, signal: &[Complex64]) -> Vec<Complex64> {
        let analysed = self.apply(signal, Direction::Analysis);
        let mut parts: Vec<_> = analysed.iter().map(|value| [value.re, value.im]).collect();
        clear_rounding(parts.as_flattened_mut());
        parts.into_iter().map(|[re, im]| Complex64::new(re, im)).collect()
    }

    fn apply_real(&self, signal: &mut [f64], direction: Direction) {
        if signal.iter().all(|&value| value == 0.0) {
            return;
        }
        let inverse = direction == Direction::Synthesis;
        // The corner that each level works on, and the samples that one of its values stands for.
        let mut levels = vec![(self.shape, 1)];
        while let (Plans::Haar, Some(&(corner, cell))) = (&self.plans, levels.last())
            && corner.sides.iter().any(|&side| side > 2)
        {
            levels.push((corner.with_sides(|axis| corner.sides[axis].div_ceil(2)), 2 * cell));
        }
        if inverse {
            levels.reverse();
        }
        let mut line = Vec::new();
        let mut scratch = Vec::new();
        for (corner, cell) in levels {
            for axis in corner.long_axes().rev() {
                let (len, step) = (corner.sides[axis], self.shape.stride(axis));
                let last = (self.shape.sides[axis] - cell * (len - 1)) as f64 / cell as f64;
                let face = corner.with_sides(|own| if own == axis { 1 } else { corner.sides[own] });
                for start in (0..face.len()).map(|i| self.shape.index(face.point(i))) {
                    line.clear();
                    line.extend((0..len).map(|i| signal[start + i * step]));
                    match &self.plans {
                        Plans::Cosine(plans) => {
                            cosine(&*plans[axis], &mut line, &mut scratch, inverse)
                        }
                        _ => haar_level(&mut line, last, &mut scratch, inverse),
                    }
                    line.iter().enumerate().for_each(|(i, &v)| signal[start + i * step] = v);
                }
            }
        }
    }
}

/// What should be an exact zero must not look like a faint measurement.
pub(super) fn clear_rounding(values: &mut [f64]) {
    let rounding = 1e-13 * values.iter().fold(0.0, |largest, v| v.abs().max(largest));
    values.iter_mut().filter(|v| v.abs() < rounding).for_each(|v| *v = 0.0);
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
    let of_last = [1.0, last].map(|weight| (weight / (1.0 + last)).sqrt());
    for i in 0..len / 2 {
        let samples = [2 * i, 2 * i + 1];
        let coefficients = [i, coarse + i];
        let (from, to) = if inverse { (coefficients, samples) } else { (samples, coefficients) };
        let [first, second] = if 2 * i + 2 == len { of_last } else { [FRAC_1_SQRT_2; 2] };
        line[to[0]] = first * before[from[0]] + second * before[from[1]];
        line[to[1]] = second * before[from[0]] - first * before[from[1]];
    }
    if len % 2 == 1 {
        let (from, to) = if inverse { (coarse - 1, len - 1) } else { (len - 1, coarse - 1) };
        line[to] = before[from];
    }
}
