//! What kind of matrix H is: the statistics that the solvers and `auto` go by.

use super::{Matrix, remember, twins};
use crate::value::energy;
use num_complex::Complex64;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use std::sync::OnceLock;

/// All energies are of the stored values.
pub(crate) struct Profile {
    pub row_energy: Vec<f64>,
    pub column_energy: Vec<f64>,
    /// A column far larger than every other, such as an image's mean seen through 0/1 masks.
    pub dominant: Option<usize>,
    /// The part of H that is left without the direction that all columns share, if there is one.
    pub centred: Option<Centred>,
    /// Whether |H|² is, up to noise, a row's energy times a column's.
    pub separable: bool,
    coherence: OnceLock<f64>,
    twins: OnceLock<Vec<(usize, usize)>>,
}

pub(crate) struct Centred {
    /// The shared direction, of unit length.
    pub direction: Vec<Complex64>,
    pub row_energy: Vec<f64>,
    pub column_energy: Vec<f64>,
}

impl Profile {
    pub(super) fn of(matrix: &Matrix) -> Self {
        let (row_energy, column_energy) = matrix.energies();
        let mut profile = Self {
            dominant: dominant(&column_energy),
            row_energy,
            column_energy,
            centred: None,
            separable: false,
            coherence: OnceLock::new(),
            twins: OnceLock::new(),
        };
        if matrix.layout.nonzeros.is_none() {
            profile.centred = profile.centre(matrix);
            profile.separable = profile.centred.is_some()
                || (matrix.rows().min(matrix.cols()) >= 256 && profile.kurtosis(matrix) < 3.6);
        }
        profile
    }

    /// The rows' and the columns' energies without the shared direction.
    pub fn spread(&self) -> (&[f64], &[f64]) {
        match &self.centred {
            Some(centred) => (&centred.row_energy, &centred.column_energy),
            None => (&self.row_energy, &self.column_energy),
        }
    }

    fn centre(&self, matrix: &Matrix) -> Option<Centred> {
        // If the columns share a direction, their sum points along it.
        let mut direction = matrix.product(&|_| Complex64::ONE);
        let length = energy(&direction).sqrt().max(f64::MIN_POSITIVE);
        direction.iter_mut().for_each(|value| *value /= length);
        let shared: Vec<_> =
            matrix.correlations(&direction, &|_| true).iter().map(Complex64::norm_sqr).collect();

        let (total, along) = (self.column_energy.iter().sum::<f64>(), shared.iter().sum::<f64>());
        let rank = direction.len().min(shared.len()) as f64;
        let left = 1.0 - along / total;
        // In an i.i.d. matrix no direction holds more than four times its share.
        let stands_out = rank >= 16.0 && along > 6.0 * total / rank && left > 1e-6;
        // A column that lies along the direction would no longer be measured.
        let keeps_columns = (self.column_energy.iter().zip(&shared))
            .all(|(energy, shared)| energy - shared >= 0.1 * left * energy);
        (stands_out && keeps_columns && self.dominant.is_none()).then(|| Centred {
            row_energy: (self.row_energy.iter().zip(&direction))
                .map(|(energy, u)| (energy - u.norm_sqr() * along).max(0.01 * left * energy))
                .collect(),
            column_energy: self.column_energy.iter().zip(shared).map(|(e, s)| e - s).collect(),
            direction,
        })
    }

    /// Of a sample of the entries, once rows and columns are scaled alike: 3 for a Gaussian matrix,
    /// and more where the variance has a pattern.
    fn kurtosis(&self, matrix: &Matrix) -> f64 {
        let (mut count, mut second, mut fourth) = (0.0, 0.0, 0.0);
        for k in (0..matrix.cols()).step_by(matrix.cols() / 128) {
            matrix.visit(k, |m, h| {
                let expected = self.row_energy[m] * self.column_energy[k];
                if expected > 0.0 {
                    let square = h.norm_sqr() / expected;
                    (count, second, fourth) =
                        (count + 1.0, second + square, fourth + square * square);
                }
            });
        }
        count * fourth / (second * second)
    }
}

fn dominant(column_energy: &[f64]) -> Option<usize> {
    let (k, largest) = column_energy.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1))?;
    let rivals = column_energy.iter().filter(|&energy| 10.0 * energy >= *largest).count();
    (rivals == 1 && column_energy.len() >= 16).then_some(k)
}

/// Removes from `vector` its part along the unit vector `direction`.
pub(crate) fn project(vector: &mut [Complex64], direction: &[Complex64]) {
    let along: Complex64 = direction.iter().zip(&*vector).map(|(u, v)| u.conj() * v).sum();
    vector.iter_mut().zip(direction).for_each(|(v, u)| *v -= along * u);
}

impl Matrix {
    /// How alike the centred columns are: 1 for an i.i.d. matrix, and more when they are correlated
    /// or H is ill-conditioned. It is the second moment of the Gram matrix's spectrum over that of
    /// an i.i.d. matrix, estimated with random probes.
    pub(crate) fn coherence(&self) -> f64 {
        let profile = self.profile();
        remember(&profile.coherence, || {
            let norms = profile.spread().1;
            let weight = |k: usize| if norms[k] > 0.0 { norms[k].sqrt().recip() } else { 0.0 };
            let measured = norms.iter().filter(|&&energy| energy > 0.0).count() as f64;
            let probes = (1e6 / self.layout.edges()).clamp(1.0, 16.0) as usize;
            let mut random = ChaCha8Rng::seed_from_u64(0);
            let mut moment = 0.0;
            for _ in 0..probes {
                let signs: Vec<bool> = (0..self.cols()).map(|_| random.random()).collect();
                let mut image =
                    self.product(&|k| if signs[k] { weight(k) } else { -weight(k) }.into());
                if let Some(centred) = &profile.centred {
                    project(&mut image, &centred.direction);
                }
                let mut back = self.correlations(&image, &|_| true);
                back.iter_mut().enumerate().for_each(|(k, value)| *value *= weight(k));
                moment += energy(&back) / probes as f64;
            }
            moment / (measured * (1.0 + measured / self.rows() as f64)).max(1.0)
        })
        .to_owned()
    }

    /// Pairs of columns that are multiples of each other, or nearly.
    pub(crate) fn twins(&self) -> &[(usize, usize)] {
        remember(&self.profile().twins, || twins::find(self)).as_slice()
    }
}
