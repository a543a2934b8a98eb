//! Circular convolution on a grid. A grid with room for the full result gives the other modes.

use super::map::Map;
use super::spec::{ConvolutionMode, Shapes};
use crate::matrix::fft::{Fft, smooth};
use crate::matrix::operator::Energies;
use crate::matrix::shape::Shape;
use num_complex::Complex64;

/// An energy below this share of the largest is the transform's rounding, where there is none.
const ROUNDING: f64 = 1e-13;

pub(super) struct Convolution {
    signal: Shape,
    grid: Shape,
    fft: Fft,
    /// The transforms of the kernel and of its squared moduli, over the grid's size.
    spectrum: Vec<Complex64>,
    of_squares: Vec<Complex64>,
    is_real: bool,
}

pub(super) fn grid(Shapes { signal, kernel, .. }: Shapes, mode: ConvolutionMode) -> Shape {
    match mode {
        ConvolutionMode::Circular => signal,
        _ => signal.with_sides(|axis| smooth(signal.sides[axis] + kernel.sides[axis] - 1)),
    }
}

/// Where an output lies in the full result.
pub(super) fn in_full(shapes: Shapes, mode: ConvolutionMode, index: usize) -> [usize; 3] {
    let point = shapes.output.point(index);
    let is_middle = usize::from(mode == ConvolutionMode::Same);
    [0, 1, 2].map(|axis| point[axis] + is_middle * (shapes.kernel.sides[axis] - 1) / 2)
}

/// The start in the `grid` of each line of something that lies in its first corner.
fn line_starts(shape: Shape, grid: Shape) -> impl Iterator<Item = usize> {
    (0..shape.len()).step_by(shape.sides[2]).map(move |first| grid.index(shape.point(first)))
}

fn padded(values: &[Complex64], shape: Shape, grid: Shape) -> Vec<Complex64> {
    let mut whole = vec![Complex64::ZERO; grid.len()];
    for (line, start) in values.chunks(shape.sides[2]).zip(line_starts(shape, grid)) {
        whole[start..][..line.len()].copy_from_slice(line);
    }
    whole
}

impl Convolution {
    pub fn new(shapes: Shapes, mode: ConvolutionMode, kernel: &[Complex64]) -> Self {
        let grid = grid(shapes, mode);
        let fft = Fft::new(grid);
        let squares: Vec<_> = kernel.iter().map(|tap| tap.norm_sqr().into()).collect();
        let [spectrum, of_squares] = [kernel, &squares].map(|taps| {
            let mut spectrum = padded(taps, shapes.kernel, grid);
            fft.forward(&mut spectrum);
            spectrum.iter_mut().for_each(|value| *value /= grid.len() as f64);
            spectrum
        });
        let is_real = kernel.iter().all(|tap| tap.im == 0.0);
        Self { signal: shapes.signal, grid, fft, spectrum, of_squares, is_real }
    }

    fn filter(&self, values: &mut [Complex64], response: impl Iterator<Item = Complex64>) {
        let stays_real = self.is_real && values.iter().all(|value| value.im == 0.0);
        self.fft.forward(values);
        values.iter_mut().zip(response).for_each(|(value, gain)| *value *= gain);
        self.fft.inverse(values);
        if stays_real {
            values.iter_mut().for_each(|value| value.im = 0.0);
        }
    }

    fn convolve(&self, x: &[Complex64], spectrum: &[Complex64]) -> Vec<Complex64> {
        let mut outputs = padded(x, self.signal, self.grid);
        self.filter(&mut outputs, spectrum.iter().copied());
        outputs
    }

    fn correlate(&self, mut outputs: Vec<Complex64>, spectrum: &[Complex64]) -> Vec<Complex64> {
        self.filter(&mut outputs, spectrum.iter().map(Complex64::conj));
        let line = |start: usize| &outputs[start..][..self.signal.sides[2]];
        line_starts(self.signal, self.grid).flat_map(line).copied().collect()
    }
}

impl Map for Convolution {
    fn forward(&self, x: Vec<Complex64>) -> Vec<Complex64> {
        self.convolve(&x, &self.spectrum)
    }

    fn backward(&self, outputs: Vec<Complex64>) -> Vec<Complex64> {
        self.correlate(outputs, &self.spectrum)
    }

    fn energies(&self, of_outputs: &[f64], of_inputs: &[f64]) -> Energies {
        let widened = |weights: &[f64]| Vec::from_iter(weights.iter().map(Complex64::from));
        let cleaned = |sums: Vec<Complex64>| {
            let rounding = ROUNDING * sums.iter().map(|sum| sum.re).fold(0.0, f64::max);
            sums.iter().map(|sum| if sum.re > rounding { sum.re } else { 0.0 }).collect()
        };
        Energies {
            rows: cleaned(self.convolve(&widened(of_inputs), &self.of_squares)),
            columns: cleaned(self.correlate(widened(of_outputs), &self.of_squares)),
        }
    }

    fn norm_squared_bound(&self) -> f64 {
        let largest = self.spectrum.iter().map(Complex64::norm_sqr).fold(0.0, f64::max);
        largest * (self.grid.len() as f64).powi(2)
    }
}
