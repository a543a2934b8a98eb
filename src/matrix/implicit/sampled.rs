//! The operator: some outputs of a fast transform.

use super::convolution::{Convolution, grid, in_full};
use super::fourier::{Fourier, uncentred};
use super::hadamard::{Hadamard, natural};
use super::map::{Identity, Map};
use super::sampling::Sampling;
use super::spec::{HadamardOrder, OperatorKind, OperatorSpec};
use crate::cancel::checkpoint;
use crate::matrix::layout::Layout;
use crate::matrix::operator::{Energies, Operator};
use num_complex::Complex64;
use rayon::prelude::*;

/// Entries that are worth handing to another thread.
const THREAD_WORK: usize = 1 << 14;

pub(crate) struct Sampled {
    layout: Layout,
    map: Box<dyn Map>,
    /// The count of the map's outputs.
    outputs: usize,
    /// For each row, the output that it measures, and a factor. All factors have one modulus.
    rows: Vec<(usize, Complex64)>,
    repeats: usize,
}

impl Sampled {
    /// H over the `sampling`'s scale.
    pub fn new(spec: &OperatorSpec, sampling: &Sampling) -> Self {
        let Sampling { shapes, layout, .. } = *sampling;
        let signal = shapes.signal;
        let len = signal.len();
        let padded = grid(shapes, spec.mode);
        let (map, outputs): (Box<dyn Map>, _) = match spec.kind {
            OperatorKind::Fourier => {
                let coils = spec.coils.as_deref().map(|coils| sampling.scaled(coils));
                (Box::new(Fourier::new(signal, coils)), shapes.coils * len)
            }
            OperatorKind::Hadamard => {
                (Box::new(Hadamard { len, permutation: spec.permutation.clone() }), len)
            }
            OperatorKind::Convolution => {
                let kernel = sampling.scaled(&spec.kernel);
                (Box::new(Convolution::new(shapes, spec.mode, &kernel)), padded.len())
            }
            OperatorKind::Identity => (Box::new(Identity), len),
        };
        let row = |m: usize| {
            let output = sampling.output(m);
            match spec.kind {
                OperatorKind::Fourier => {
                    let (place, phase) = if spec.centered {
                        uncentred(signal, output)
                    } else {
                        (output, Complex64::ONE)
                    };
                    (m / (layout.rows / shapes.coils) * len + place, phase / (len as f64).sqrt())
                }
                OperatorKind::Convolution => {
                    (padded.index(in_full(shapes, spec.mode, output)), Complex64::ONE)
                }
                _ if spec.order == HadamardOrder::Sequency => {
                    (natural(signal, output), Complex64::ONE)
                }
                _ => (output, Complex64::ONE),
            }
        };
        let rows = (0..layout.rows).into_par_iter().with_min_len(THREAD_WORK).map(row).collect();
        Self { layout, map, outputs, rows, repeats: sampling.repeats }
    }

    fn square_of_factor(&self) -> f64 {
        self.rows[0].1.norm_sqr()
    }
}

impl Operator for Sampled {
    fn layout(&self) -> &Layout {
        &self.layout
    }

    fn apply(&self, x: &(dyn Fn(usize) -> Complex64 + Sync)) -> Vec<Complex64> {
        checkpoint();
        let x = (0..self.layout.cols).into_par_iter().with_min_len(THREAD_WORK).map(x).collect();
        let outputs = self.map.forward(x);
        let rows = self.rows.par_iter().with_min_len(THREAD_WORK);
        rows.map(|&(place, factor)| outputs[place] * factor).collect()
    }

    fn adjoint_at(&self, y: &[Complex64], _: &(dyn Fn(usize) -> bool + Sync)) -> Vec<Complex64> {
        checkpoint();
        let zeros = rayon::iter::repeat_n(Complex64::ZERO, self.outputs);
        let mut outputs: Vec<_> = zeros.with_min_len(THREAD_WORK).collect();
        self.rows
            .iter()
            .zip(y)
            .for_each(|(&(place, factor), y)| outputs[place] += y * factor.conj());
        self.map.backward(outputs)
    }

    fn energies(&self, of_rows: &[f64], of_columns: &[f64]) -> Energies {
        checkpoint();
        let square = self.square_of_factor();
        let mut of_outputs = vec![0.0; self.outputs];
        self.rows
            .iter()
            .zip(of_rows)
            .for_each(|(row, weight)| of_outputs[row.0] += weight * square);
        let Energies { rows: outputs, mut columns } = self.map.energies(&of_outputs, of_columns);
        columns.iter_mut().zip(of_columns).for_each(|(energy, weight)| *energy *= weight);
        let rows =
            self.rows.iter().zip(of_rows).map(|(row, weight)| outputs[row.0] * weight * square);
        Energies { rows: rows.collect(), columns }
    }

    fn norm_squared_bound(&self) -> Option<f64> {
        Some(self.map.norm_squared_bound() * self.square_of_factor() * self.repeats as f64)
    }
}
