//! Where a residual has its peaks among all frequencies, by FFTs on a grid finer than Fourier's.

use super::sensing::Sensing;
use super::wave::Frequency;
use crate::cancel::checkpoint;
use crate::matrix::Shape;
use crate::matrix::fft::{Fft, smooth};
use crate::matrix::probe::signs;
use crate::solver::method::dense::energies;
use faer::Mat;
use num_complex::Complex64;
use std::ops::RangeInclusive;

/// The columns' energies come from this many random probes, within this much work. They only rank
/// the peaks, each of which is then scored exactly.
const PROBES: RangeInclusive<usize> = 8..=64;
const PROBING_WORK: f64 = 2e9;
/// A frequency whose column has less than this share of the mean energy is not measured.
const UNMEASURED: f64 = 1e-12;
/// Energies differ much from this ratio, which the probes' own error does not reach.
const UNEVEN: f64 = 10.0;
/// So many are then found exactly, within the same work.
const SAMPLED: RangeInclusive<usize> = 32..=512;
/// And the grid is made finer, if it then has no more frequencies than this.
pub(super) const FINEST: usize = 1 << 16;

pub(super) struct Periodogram {
    grid: Shape,
    fft: Fft,
    /// One over the energy of each frequency's column, or of all if they have the same.
    weights: Vec<f64>,
    /// The energies at frequencies that are spread evenly and off the grid, if they differ much.
    pub sampled_energies: Vec<f64>,
}

#[derive(Clone, Copy)]
pub(super) struct Peak {
    pub frequency: Frequency,
    /// About the energy that a tone there would take from the residual.
    pub energy: f64,
}

impl Periodogram {
    pub fn new(sensing: &Sensing<'_>) -> Self {
        let grid = |fineness: usize| {
            let sides = sensing.shape.sides;
            sensing
                .shape
                .with_sides(|axis| if sides[axis] > 1 { smooth(fineness * sides[axis]) } else { 1 })
        };
        let coarse = Self::on(grid(2), sensing);
        if !is_uneven(coarse.weights.iter().copied()) {
            return coarse;
        }
        // Where a column is weak its direction turns fast, and so its peak is narrow.
        let fineness = [16, 16, 4, 2][sensing.axes.len()];
        let fine = Some(grid(fineness)).filter(|grid| fineness > 2 && grid.len() <= FINEST);
        let this = fine.map_or(coarse, |grid| Self::on(grid, sensing));
        Self { sampled_energies: sampled_energies(sensing), ..this }
    }

    fn on(grid: Shape, sensing: &Sensing<'_>) -> Self {
        let mut this =
            Self { grid, fft: Fft::new(grid), weights: Vec::new(), sampled_energies: Vec::new() };
        let energies =
            sensing.even_energy().map_or_else(|| this.energies(sensing), |own| vec![own]);
        let least = UNMEASURED * energies.iter().sum::<f64>() / energies.len() as f64;
        this.weights =
            energies.iter().map(|&own| if own > least { own.recip() } else { 0.0 }).collect();
        this
    }

    /// Exact where there are no more rows than probes.
    fn energies(&self, sensing: &Sensing<'_>) -> Vec<f64> {
        let rows = sensing.rows.len();
        let count =
            ((PROBING_WORK / self.work(sensing)) as usize).clamp(*PROBES.start(), *PROBES.end());
        if rows <= count {
            return self.powers(sensing, &Mat::identity(rows, rows));
        }
        let signs = signs(2 * rows * count, 31);
        let size = (2.0 * count as f64).sqrt().recip();
        let probe = |i: usize| Complex64::new(signs[2 * i], signs[2 * i + 1]) * size;
        self.powers(sensing, &Mat::from_fn(rows, count, |m, j| probe(j * rows + m)))
    }

    /// Whether the columns' energies differ much within a cell of this `frequency`.
    pub fn is_uneven_near(&self, shape: Shape, frequency: Frequency) -> bool {
        let sides = self.grid.sides;
        let reach = [0, 1, 2].map(|axis| sides[axis] / shape.sides[axis]);
        let window = self.grid.with_sides(|axis| 2 * reach[axis] + 1);
        let around = |i: usize| {
            self.grid.index([0, 1, 2].map(|axis| {
                let centre = frequency[axis] * sides[axis] as f64 / shape.sides[axis] as f64;
                let step = window.point(i)[axis] as f64 - reach[axis] as f64;
                (centre.round() + step).rem_euclid(sides[axis] as f64) as usize
            }))
        };
        self.weights.len() > 1 && is_uneven((0..window.len()).map(|i| self.weights[around(i)]))
    }

    /// The multiply-adds for one column of a residual.
    pub fn work(&self, sensing: &Sensing<'_>) -> f64 {
        let count = self.grid.len() as f64;
        sensing.column_work() + 4.0 * count * (count.log2() + 4.0)
    }

    /// The squared inner product of each frequency's column with all of the `residual`'s.
    fn powers(&self, sensing: &Sensing<'_>, residual: &Mat<Complex64>) -> Vec<f64> {
        let mut powers = vec![0.0; self.grid.len()];
        let mut values = Vec::new();
        for j in 0..residual.ncols() {
            checkpoint();
            values.clear();
            values.resize(self.grid.len(), Complex64::ZERO);
            sensing.add_adjoint(residual.col_as_slice(j), self.grid, &mut values);
            self.fft.forward(&mut values);
            powers.iter_mut().zip(&values).for_each(|(power, value)| *power += value.norm_sqr());
        }
        powers
    }

    /// The highest local maxima, up to `count` of them and the highest first.
    pub fn peaks(
        &self,
        sensing: &Sensing<'_>,
        residual: &Mat<Complex64>,
        count: usize,
    ) -> Vec<Peak> {
        let mut powers = self.powers(sensing, residual);
        match self.weights[..] {
            [weight] => powers.iter_mut().for_each(|power| *power *= weight),
            _ => powers.iter_mut().zip(&self.weights).for_each(|(power, weight)| *power *= weight),
        }
        let (mut peaks, mut least) = (Vec::<Peak>::new(), 0.0);
        for (index, &power) in powers.iter().enumerate() {
            if power <= least {
                continue;
            }
            let Some(frequency) = self.summit(sensing, &powers, index) else { continue };
            peaks.insert(
                peaks.partition_point(|own| own.energy >= power),
                Peak { frequency, energy: power },
            );
            if peaks.len() > count {
                least = peaks.pop().map_or(least, |lowest| lowest.energy);
            }
        }
        peaks
    }

    /// The top of the parabolas through the logs of the powers around `index`, if that is a maximum.
    fn summit(&self, sensing: &Sensing<'_>, powers: &[f64], index: usize) -> Option<Frequency> {
        let (point, own) = (self.grid.point(index), powers[index]);
        let mut frequency = [0.0; 3];
        for &axis in &sensing.axes {
            let side = self.grid.sides[axis];
            let [before, after] = [side - 1, 1].map(|step| {
                let mut next = point;
                next[axis] = (point[axis] + step) % side;
                powers[self.grid.index(next)]
            });
            if before > own || after > own {
                return None;
            }
            let [before, after] = [before, after].map(|power| (power / own).max(1e-6).ln());
            let shift = 0.5 * (before - after) / (before + after).min(-1e-12);
            frequency[axis] =
                (point[axis] as f64 + shift) * sensing.shape.sides[axis] as f64 / side as f64;
        }
        Some(frequency)
    }
}

fn is_uneven(values: impl Iterator<Item = f64> + Clone) -> bool {
    values.clone().fold(0.0, f64::max) > UNEVEN * values.fold(f64::INFINITY, f64::min)
}

/// The multiples of an irrational number fall evenly over a side, and evenly within its cells.
fn sampled_energies(sensing: &Sensing<'_>) -> Vec<f64> {
    let affordable = (PROBING_WORK / sensing.column_work()) as usize;
    let frequency = |i: usize| {
        let of_side = |axis: usize| [2.0_f64, 3.0, 5.0][axis].sqrt() * i as f64 % 1.0;
        [0, 1, 2].map(|axis| of_side(axis) * sensing.shape.sides[axis] as f64)
    };
    let all =
        Vec::from_iter((1..=affordable.clamp(*SAMPLED.start(), *SAMPLED.end())).map(frequency));
    all.chunks(*PROBES.start()).flat_map(|some| energies(sensing.atoms(some).as_ref())).collect()
}
