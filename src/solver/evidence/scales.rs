//! A support with the variances that go with it.

use super::model::Model;
use crate::scalar::Scalar;
use crate::solver::prepare::Units;
use crate::solver::state::Start;

/// Past this ratio of a column's energy to the ridge σ²/s, rounding would outweigh the ridge.
const LARGEST_SNR: f64 = 1e13;
/// The price, in nats, of giving one entry a variance of its own, beside that of choosing it.
const OWN_VARIANCE: f64 = 4.0;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Member {
    pub column: usize,
    /// The variance of a dominant entry, which is not drawn from the others' slab.
    pub wide: Option<f64>,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Scales {
    pub noise: f64,
    pub slab: f64,
}

#[derive(Debug, Clone)]
pub(crate) struct Hypothesis {
    pub members: Vec<Member>,
    pub scales: Scales,
}

impl Scales {
    pub fn variance_of(&self, member: Member) -> f64 {
        member.wide.unwrap_or(self.slab)
    }
}

/// How the non-zeros divide into those of the slab and the dominant ones.
pub(crate) struct Split {
    /// Squares above this are wide.
    threshold: f64,
    /// The count of the others, and the sum of their squares.
    pub count: usize,
    pub energy: f64,
}

impl Split {
    /// `Some(square)` for an entry that is wide.
    pub fn wide(&self, square: f64) -> Option<f64> {
        (square > self.threshold).then_some(square)
    }
}

impl<F: Scalar> Model<'_, F> {
    /// The likeliest split of non-zeros with these squares. At most half of them are wide.
    pub fn split(&self, squares: &[f64]) -> Split {
        let size = squares.len();
        let mut best =
            Split { threshold: f64::INFINITY, count: size, energy: squares.iter().sum() };
        if self.slab.is_some() {
            return best;
        }
        let mut sorted = squares.to_vec();
        sorted.sort_by(f64::total_cmp);
        let sums: Vec<_> = sorted
            .iter()
            .scan(0.0, |sum, square| Some(*sum + square).inspect(|next| *sum = *next))
            .collect();
        let of_slab =
            |count: usize| self.exponent() * count as f64 * (sums[count - 1] / count as f64).ln();
        let mut least = if size > 0 { of_slab(size) } else { 0.0 };
        let mut of_wide = 0.0;
        for count in (size.div_ceil(2).max(1)..size).rev() {
            of_wide += self.exponent() * sorted[count].ln() + self.wide_price(size);
            if sums[count - 1] > 0.0 && of_slab(count) + of_wide < least {
                least = of_slab(count) + of_wide;
                best = Split { threshold: sorted[count - 1], count, energy: sums[count - 1] };
            }
        }
        best
    }

    /// What each wide entry costs a support of this size, in nats.
    pub fn wide_price(&self, size: usize) -> f64 {
        OWN_VARIANCE + (size as f64).ln()
    }

    /// The likeliest variances for entries with these squares, and a residual of variance `noise`.
    pub fn hypothesis(&self, columns: &[usize], squares: &[f64], noise: f64) -> Hypothesis {
        let split = self.split(squares);
        let noise = self.noise.unwrap_or(noise).max(self.least_noise);
        let (shape, scale) = self.slab_prior(noise);
        let slab = (self.exponent() * split.energy + scale)
            / (self.exponent() * split.count as f64 + shape);
        let members = columns
            .iter()
            .zip(squares)
            .map(|(&column, &square)| Member { column, wide: split.wide(square) });
        Hypothesis { members: members.collect(), scales: self.bounded(noise, slab) }
    }

    /// Another algorithm's answer, as far as a support may hold it.
    pub fn adopt(&self, start: &Start, units: Units) -> Hypothesis {
        let entries = start.columns.iter().zip(&start.squares);
        let measured = entries.filter(|&(&k, _)| self.energies[k] > 0.0).take(self.limit);
        let (columns, squares): (Vec<_>, Vec<_>) =
            measured.map(|(&k, square)| (k, square / units.x / units.x)).unzip();
        self.hypothesis(&columns, &squares, self.noise_share * start.noise / units.noise)
    }

    /// The variances, with any that are given in their place, and a noise that f64 can resolve.
    pub fn bounded(&self, noise: f64, slab: f64) -> Scales {
        let slab = self.slab.unwrap_or(slab);
        let resolvable = (slab * self.mean_energy / LARGEST_SNR).max(self.least_noise);
        Scales { noise: self.noise.unwrap_or(noise).max(resolvable), slab }
    }

    /// The widest slab that needs no more noise than this.
    pub fn widest_slab(&self, noise: f64) -> f64 {
        LARGEST_SNR * noise / self.mean_energy
    }
}
