//! What H makes of a sinusoid, and of its derivative by each frequency.

use super::wave::{Frequency, Wave, turn};
use crate::Matrix;
use crate::cancel::checkpoint;
use crate::matrix::probe::signs;
use crate::matrix::{Direction, Shape};
use faer::Mat;
use num_complex::Complex64;
use rayon::prelude::*;

/// The samples of a thread's share of the columns, below which one thread is quicker.
const THREAD_WORK: usize = 1 << 15;

pub(super) struct Sensing<'a> {
    /// Its unknowns are the signal's samples, or the coefficients of its basis.
    matrix: &'a Matrix,
    pub shape: Shape,
    /// The sides that have more than one sample, and so a frequency.
    pub axes: Vec<usize>,
    /// The rows that measure something.
    pub rows: Vec<usize>,
    /// Where each of them reads one sample: its place and its factor. A column then takes no product.
    samples: Option<Vec<([usize; 3], Complex64)>>,
}

impl<'a> Sensing<'a> {
    pub fn new(matrix: &'a Matrix, shape: Shape, rows: Vec<usize>) -> Self {
        let axes = shape.long_axes().collect();
        let mut sensing = Self { matrix, shape, axes, rows, samples: None };
        sensing.samples = sensing.find_samples();
        sensing
    }

    /// A ramp shows which sample each row would be reading, and random signs whether it is.
    fn find_samples(&self) -> Option<Vec<([usize; 3], Complex64)>> {
        let count = self.shape.len();
        let signs = signs(count, 30);
        let probe = |k: usize| Complex64::from_polar(signs[k], k as f64);
        let measure = |sample: &dyn Fn(usize) -> Complex64| {
            self.apply(&Vec::from_iter((0..count).map(sample)))
        };
        let [factors, ramp, probed] =
            [measure(&|_| 1.0.into()), measure(&|k| (k as f64).into()), measure(&probe)];
        let of_row = |m: usize| {
            let k = ((ramp[m] / factors[m]).re.round() as usize).min(count - 1);
            let is_sample = (probed[m] - factors[m] * probe(k)).norm() < 1e-10 * factors[m].norm();
            is_sample.then(|| (self.shape.point(k), factors[m]))
        };
        (0..self.rows.len()).map(of_row).collect()
    }

    /// The energy of every tone's column, if that is the same for all.
    pub fn even_energy(&self) -> Option<f64> {
        Some(self.samples.as_ref()?.iter().map(|(_, factor)| factor.norm_sqr()).sum())
    }

    /// The mean over all frequencies of a tone's energy in y.
    pub fn mean_energy(&self) -> f64 {
        self.matrix.profile.energies.rows.iter().sum::<f64>().max(1e-100)
    }

    /// The multiply-adds of one column.
    pub fn column_work(&self) -> f64 {
        let product = self.matrix.layout.product_cost() + 8.0 * self.shape.len() as f64;
        if self.samples.is_some() { 40.0 * self.rows.len() as f64 } else { 4.0 * product }
    }

    fn apply(&self, signal: &[Complex64]) -> Vec<Complex64> {
        let basis = self.matrix.transform.as_ref();
        let coefficients = basis.map(|basis| basis.apply(signal, Direction::Analysis));
        let x = coefficients.as_deref().unwrap_or(signal);
        let all = self.matrix.operator.apply(&|k| x[k]);
        self.rows.iter().map(|&m| all[m]).collect()
    }

    /// Adds the adjoint of a `residual` to a signal of the shape `padded`, which is no smaller.
    pub fn add_adjoint(&self, residual: &[Complex64], padded: Shape, signal: &mut [Complex64]) {
        if let Some(samples) = &self.samples {
            let rows = samples.iter().zip(residual);
            rows.for_each(|((point, factor), value)| {
                signal[padded.index(*point)] += factor.conj() * value
            });
            return;
        }
        let mut all = vec![Complex64::ZERO; self.matrix.operator.layout().rows];
        self.rows.iter().zip(residual).for_each(|(&m, &value)| all[m] = value);
        let mut x = self.matrix.operator.adjoint(&all);
        if let Some(basis) = &self.matrix.transform {
            x = basis.apply(&x, Direction::Synthesis);
        }
        (0..x.len()).for_each(|k| signal[padded.index(self.shape.point(k))] += x[k]);
    }

    fn columns(
        &self,
        count: usize,
        fill: impl Fn(usize, &mut [Complex64]) + Sync,
    ) -> Mat<Complex64> {
        let rows = self.rows.len().max(1);
        let mut values = vec![Complex64::ZERO; rows * count];
        let least = (40.0 * THREAD_WORK as f64 / self.column_work().max(1.0)).ceil() as usize;
        values.par_chunks_mut(rows).enumerate().with_min_len(least).for_each(|(j, column)| {
            checkpoint();
            fill(j, &mut column[..self.rows.len()]);
        });
        faer::MatRef::from_column_major_slice(&values, rows, count).to_owned()
    }

    fn signal(&self, frequency: Frequency) -> Vec<Complex64> {
        let mut signal = vec![Complex64::ZERO; self.shape.len()];
        Wave::new(self.shape, frequency).add_to(&mut signal, Complex64::ONE);
        signal
    }

    /// A column for each of the `frequencies`.
    pub fn atoms(&self, frequencies: &[Frequency]) -> Mat<Complex64> {
        self.columns(frequencies.len(), |j, column| match &self.samples {
            Some(samples) => {
                let wave = Wave::new(self.shape, frequencies[j]);
                let rows = column.iter_mut().zip(samples);
                rows.for_each(|(value, (point, factor))| *value = factor * wave.at(*point));
            }
            None => column.copy_from_slice(&self.apply(&self.signal(frequencies[j]))),
        })
    }

    /// The derivatives of those `atoms`: tone after tone, by each of its frequencies.
    pub fn slopes(&self, frequencies: &[Frequency], atoms: &Mat<Complex64>) -> Mat<Complex64> {
        let count = self.axes.len();
        self.columns(frequencies.len() * count, |i, column| {
            let (j, axis) = (i / count, self.axes[i % count]);
            let slope =
                |point: [usize; 3]| Complex64::new(0.0, turn(point[axis], self.shape.sides[axis]));
            let Some(samples) = &self.samples else {
                let mut signal = self.signal(frequencies[j]);
                (0..signal.len()).for_each(|k| signal[k] *= slope(self.shape.point(k)));
                return column.copy_from_slice(&self.apply(&signal));
            };
            let rows = column.iter_mut().zip(samples).zip(atoms.col_as_slice(j));
            rows.for_each(|((value, (point, _)), atom)| *value = atom * slope(*point));
        })
    }
}
