//! The unscaled Fourier transform of x, or of x times each coil's sensitivities.

use super::map::{Map, flat_energies};
use crate::matrix::fft::Fft;
use crate::matrix::operator::Energies;
use crate::matrix::shape::Shape;
use num_complex::Complex64;
use rayon::prelude::*;
use std::f64::consts::TAU;

/// Pixels that one thread sums over the coils at a time.
const RUN: usize = 1 << 12;

pub(super) struct Fourier {
    fft: Fft,
    len: usize,
    coils: Option<Vec<Complex64>>,
}

impl Fourier {
    pub fn new(shape: Shape, coils: Option<Vec<Complex64>>) -> Self {
        Self { fft: Fft::new(shape), len: shape.len(), coils }
    }
}

/// Where an output of the centred transform lies in the plain one, and the phase that it gains:
/// shifting the input turns each frequency, so no value need be moved.
pub(super) fn uncentred(shape: Shape, index: usize) -> (usize, Complex64) {
    let mut point = shape.point(index);
    let mut turns = 0.0;
    for (frequency, side) in point.iter_mut().zip(shape.sides) {
        *frequency = (*frequency + side - side / 2) % side;
        turns += (*frequency * (side / 2) % side) as f64 / side as f64;
    }
    (shape.index(point), Complex64::cis(TAU * turns.fract()))
}

impl Map for Fourier {
    fn forward(&self, mut x: Vec<Complex64>) -> Vec<Complex64> {
        let Some(coils) = &self.coils else {
            self.fft.forward(&mut x);
            return x;
        };
        let mut outputs: Vec<_> = coils.par_iter().copied().with_min_len(RUN).collect();
        outputs.par_chunks_mut(self.len).for_each(|image| {
            image.iter_mut().zip(&x).for_each(|(seen, x)| *seen *= x);
            self.fft.forward(image);
        });
        outputs
    }

    fn backward(&self, mut outputs: Vec<Complex64>) -> Vec<Complex64> {
        outputs.par_chunks_mut(self.len).for_each(|spectrum| self.fft.inverse(spectrum));
        let Some(coils) = &self.coils else { return outputs };
        let mut x = vec![Complex64::ZERO; self.len];
        x.par_chunks_mut(RUN).enumerate().for_each(|(run, sums)| {
            for first in (run * RUN..coils.len()).step_by(self.len) {
                let terms = coils[first..].iter().zip(&outputs[first..]);
                sums.iter_mut()
                    .zip(terms)
                    .for_each(|(sum, (coil, seen))| *sum += coil.conj() * seen);
            }
        });
        x
    }

    fn energies(&self, of_outputs: &[f64], of_inputs: &[f64]) -> Energies {
        let Some(coils) = &self.coils else { return flat_energies(of_outputs, of_inputs) };
        let mut energies = Energies { rows: Vec::new(), columns: vec![0.0; self.len] };
        for (coil, weights) in coils.chunks(self.len).zip(of_outputs.chunks(self.len)) {
            let squares = || coil.iter().map(Complex64::norm_sqr);
            let row: f64 = squares().zip(of_inputs).map(|(square, weight)| square * weight).sum();
            energies.rows.extend(std::iter::repeat_n(row, self.len));
            let total: f64 = weights.iter().sum();
            energies.columns.iter_mut().zip(squares()).for_each(|(sum, own)| *sum += total * own);
        }
        energies
    }

    fn norm_squared_bound(&self) -> f64 {
        let Some(coils) = &self.coils else { return self.len as f64 };
        let at = |k: usize| coils[k..].iter().step_by(self.len).map(Complex64::norm_sqr).sum();
        self.len as f64 * (0..self.len).map(at).fold(0.0, f64::max)
    }
}
