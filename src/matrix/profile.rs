//! What kind of matrix H is: the statistics that the solvers and `auto` go by.

use super::layout::Structure;
use super::operator::{Energies, Operator};
use super::projection::{Column, Projection};
use super::reflected::{RankOne, energies_after};
use crate::value::{energy, project};
use num_complex::Complex64;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

#[derive(Clone)]
pub(crate) struct Profile {
    pub energies: Energies,
    /// A column far larger than every other, such as an image's mean seen through 0/1 masks.
    pub dominant: Option<usize>,
    /// The part of H that is left without the direction that all columns share, if there is one.
    pub centred: Option<Centred>,
    /// Whether |H|² is, up to noise, a row's energy times a column's.
    pub separable: bool,
}

#[derive(Clone)]
pub(crate) struct Centred {
    /// The shared direction, or those of the covariates. They are orthonormal.
    pub directions: Vec<Column>,
    pub energies: Energies,
}

/// With fewer rows or columns than this, one that stands out may do so by chance.
const FEWEST_TO_COMPARE: usize = 16;
/// With sides of this length, a row's and a column's energy are known to about a tenth.
const SEPARABLE_FROM: usize = 256;
/// A Gaussian has 3. A pattern in the variances, such as blocks or a band, gives 6 or more.
const SEPARABLE_KURTOSIS: f64 = 3.6;
/// In an i.i.d. matrix no direction holds more than four times its share of the energy.
const STANDS_OUT: f64 = 6.0;

impl Profile {
    pub(super) fn of(h: &dyn Operator) -> Self {
        let layout = h.layout();
        let energies = h.energies(&vec![1.0; layout.rows], &vec![1.0; layout.cols]);
        let dominant = dominant(&energies.columns);
        let is_dense = !layout.is_sparse();
        let may_share = is_dense && layout.structure() != Some(Structure::Orthogonal);
        let centred = if may_share && dominant.is_none() { centre(h, &energies) } else { None };
        let is_large = layout.rows.min(layout.cols) >= SEPARABLE_FROM && layout.implicit.is_none();
        let separable = centred.is_some()
            || (is_dense && is_large && kurtosis(h, &energies) < SEPARABLE_KURTOSIS);
        Self { energies, dominant, centred, separable }
    }

    /// This profile of `h`, with the `covariates` in place of a shared direction.
    pub fn less(&self, h: &dyn Operator, covariates: &[Column]) -> Self {
        let layout = h.layout();
        let span = Projection::weighted(covariates, |_| 1.0);
        let directions = Vec::from_iter(span.basis().map(Column::from));
        let steps = Vec::from_iter(directions.iter().map(|v| RankOne { v: v.clone(), gain: 1.0 }));
        let energies = energies_after(h, &steps, &vec![1.0; layout.rows], &vec![1.0; layout.cols]);
        Self {
            energies: self.energies.clone(),
            dominant: None,
            // The exact |H|² is that of the columns with their means, on which nothing may depend.
            separable: !layout.is_sparse(),
            centred: Some(Centred { directions, energies }),
        }
    }

    /// The energies without the shared direction.
    pub fn centred_energies(&self) -> &Energies {
        self.centred.as_ref().map_or(&self.energies, |centred| &centred.energies)
    }

    /// Takes the shared direction, if there is one, out of a vector of measurements.
    pub fn centre(&self, y: &mut [Complex64]) {
        self.directions().iter().for_each(|direction| project(y, direction));
    }

    /// Those that the centred energies are without.
    pub fn directions(&self) -> &[Column] {
        self.centred.as_ref().map_or(&[], |centred| &centred.directions)
    }

    /// How correlated the centred columns are: 1 for an i.i.d. matrix, and more when they are
    /// correlated or H is ill-conditioned. It is the second moment of the Gram matrix's spectrum
    /// over that of an i.i.d. matrix, estimated with random probes.
    pub(super) fn gram_moment_ratio(&self, h: &dyn Operator) -> f64 {
        let layout = h.layout();
        let energies = &self.centred_energies().columns;
        let to_unit = |k: usize| if energies[k] > 0.0 { energies[k].sqrt().recip() } else { 0.0 };
        let measured = energies.iter().filter(|&&energy| energy > 0.0).count() as f64;
        // A large matrix averages over its own entries, so one probe is enough for it.
        let probes = (1e6 / layout.edges()).clamp(1.0, 16.0) as usize;
        let mut random = ChaCha8Rng::seed_from_u64(0);
        let mut moment = 0.0;
        for _ in 0..probes {
            let signs: Vec<bool> = (0..layout.cols).map(|_| random.random()).collect();
            let mut image = h.apply(&|k| if signs[k] { to_unit(k) } else { -to_unit(k) }.into());
            self.centre(&mut image);
            let mut back = h.adjoint(&image);
            back.iter_mut().enumerate().for_each(|(k, value)| *value *= to_unit(k));
            moment += energy(&back) / probes as f64;
        }
        moment / (measured * (1.0 + measured / layout.rows as f64)).max(1.0)
    }
}

fn centre(h: &dyn Operator, energies: &Energies) -> Option<Centred> {
    // If the columns share a direction, their sum points along it.
    let mut direction = h.apply(&|_| Complex64::ONE);
    let length = energy(&direction).sqrt().max(f64::MIN_POSITIVE);
    direction.iter_mut().for_each(|value| *value /= length);
    let shared: Vec<_> = h.adjoint(&direction).iter().map(Complex64::norm_sqr).collect();

    let total: f64 = energies.columns.iter().sum();
    let along: f64 = shared.iter().sum();
    let rank = direction.len().min(shared.len());
    let left = 1.0 - along / total;
    // What is left must stand clear of the rounding of f32.
    let stands_out =
        rank >= FEWEST_TO_COMPARE && along > STANDS_OUT * total / rank as f64 && left > 1e-6;
    // A column that lies along the direction would no longer be measured.
    let keeps_columns = (energies.columns.iter().zip(&shared))
        .all(|(energy, shared)| energy - shared >= 0.1 * left * energy);
    if !(stands_out && keeps_columns) {
        return None;
    }
    // A row's loss is only estimated, so it is kept from reaching zero.
    let rows = (energies.rows.iter().zip(&direction))
        .map(|(energy, u)| (energy - u.norm_sqr() * along).max(0.01 * left * energy))
        .collect();
    let columns = energies.columns.iter().zip(shared).map(|(all, shared)| all - shared).collect();
    Some(Centred { directions: vec![direction.into()], energies: Energies { rows, columns } })
}

/// Of about 128 columns, once rows and columns are scaled alike.
fn kurtosis(h: &dyn Operator, energies: &Energies) -> f64 {
    let cols = energies.columns.len();
    let [mut count, mut second, mut fourth] = [0.0; 3];
    for k in (0..cols).step_by(cols / 128) {
        for (value, row_energy) in h.column(k).iter().zip(&energies.rows) {
            let expected = row_energy * energies.columns[k];
            if expected > 0.0 {
                let square = value.norm_sqr() / expected;
                count += 1.0;
                second += square;
                fourth += square * square;
            }
        }
    }
    count * fourth / (second * second)
}

/// The column with over ten times the energy of any other.
fn dominant(energies: &[f64]) -> Option<usize> {
    let (k, largest) = energies.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1))?;
    let rivals = energies.iter().filter(|&energy| 10.0 * energy >= *largest).count();
    (rivals == 1 && energies.len() >= FEWEST_TO_COMPARE).then_some(k)
}
