//! What every vector's sweep needs of H.

use crate::matrix::stored::Columns;
use crate::matrix::{Column, Profile};
use crate::simd::{Buffer, PAD, Real};
use crate::solver::prepare;
use crate::value::energy;
use num_complex::Complex64;

pub(super) struct Sweep<'a, T> {
    pub h: &'a Columns<T>,
    /// Columns in a block.
    pub block: usize,
    /// Whether |H|² is taken as a row's share times a column's energy, which halves the arithmetic.
    pub separable: bool,
    pub column_energy: &'a [f64],
    /// With covariates and an H that is not separable, the share of each column that they leave.
    pub unexplained: Option<Vec<f64>>,
    /// What each stored column is multiplied by, if not 1.
    pub scales: Option<&'a [f64]>,
    pub row_share: Buffer<T>,
    /// The direction that all columns share, with which AMP cannot work, or those of the covariates.
    /// The measurements along them are left out.
    pub left_out: &'a [Column],
    directions: Vec<Direction<T>>,
    /// The share of each row that the covariates fit. Empty if there are none.
    pub leverages: Vec<f64>,
    /// The rows, over those that the covariates leave to hold the variance of H·x.
    pub crowding: f64,
}

/// A vector of measurements: its real plane, and then its imaginary one.
pub(super) struct Direction<T>(Buffer<T>);

impl<'a, T: Real> Sweep<'a, T> {
    /// A block's length is a multiple of `group`.
    pub fn new(
        h: &'a Columns<T>,
        profile: &'a Profile,
        columns: &'a prepare::Columns,
        group: usize,
    ) -> Self {
        let energies = profile.centred_energies();
        let total = energies.rows.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        let mut row_share = Buffer::zeroed(h.stride);
        row_share.iter_mut().zip(&energies.rows).for_each(|(share, e)| *share = T::of(e / total));
        let left_out = profile.directions();
        let covariates = if columns.has_covariates() { left_out } else { &[] };
        let leverage = |m: usize| covariates.iter().map(|own| own[m].norm_sqr()).sum();
        let leverages = (0..h.rows).filter(|_| columns.has_covariates()).map(leverage).collect();
        // Each block costs a pass over the rows, which a sparse H's columns would not outweigh.
        let blocks = if h.pattern.is_some() { 4 } else { 16 };
        let block = h.cols.div_ceil(blocks).next_multiple_of(group);
        Self {
            h,
            block,
            separable: profile.separable,
            column_energy: &energies.columns,
            unexplained: (columns.has_covariates() && !profile.separable).then(|| {
                let pairs = energies.columns.iter().zip(&profile.energies.columns);
                pairs.map(|(left, all)| left / all.max(f64::MIN_POSITIVE)).collect()
            }),
            scales: columns.scales.as_deref(),
            row_share,
            left_out,
            directions: left_out.iter().map(|own| Direction::new(own, h.stride)).collect(),
            leverages,
            crowding: h.rows as f64 / (h.rows - covariates.len()).max(1) as f64,
        }
    }

    /// The length of a set of row planes: real part, variance and, if complex, imaginary part.
    pub fn len(&self) -> usize {
        self.h.stride * (self.h.parts() + 1)
    }

    /// Takes the directions that are left out from a vector.
    #[inline(always)]
    pub fn project(&self, re: &mut [T], im: &mut [T]) {
        for direction in &self.directions {
            let (u_re, u_im) = direction.planes();
            let along = [dot(u_re, re) + dot(u_im, im), dot(u_re, im) - dot(u_im, re)];
            direction.subtract(along, re, im);
        }
    }
}

impl<T: Real> Direction<T> {
    pub fn new(values: &[Complex64], stride: usize) -> Self {
        // A basis under large or small weights would leave the range of f32.
        let length = energy(values).sqrt();
        let mut planes = Buffer::zeroed(2 * stride);
        for (m, u) in values.iter().enumerate() {
            planes[m] = T::of(u.re / length);
            planes[stride + m] = T::of(u.im / length);
        }
        Self(planes)
    }

    #[inline(always)]
    fn planes(&self) -> (&[T], &[T]) {
        self.0.split_at(self.0.len() / 2)
    }

    /// Takes it out of a vector whose rows count by their `precision`, so that one that is ignored
    /// moves no other.
    #[inline(always)]
    pub fn project_weighted(&self, precision: &[T], re: &mut [T], im: &mut [T]) {
        let (u_re, u_im) = self.planes();
        let weighted = |a: &[T], b: &[T]| -> f64 {
            a.iter().zip(b).zip(precision).map(|((&a, &b), &w)| (a * b * w).into()).sum()
        };
        let length = (weighted(u_re, u_re) + weighted(u_im, u_im)).max(f64::MIN_POSITIVE);
        let along =
            [weighted(u_re, re) + weighted(u_im, im), weighted(u_re, im) - weighted(u_im, re)];
        self.subtract(along.map(|part| part / length), re, im);
    }

    #[inline(always)]
    fn subtract(&self, along: [f64; 2], re: &mut [T], im: &mut [T]) {
        let (u_re, u_im) = self.planes();
        let along = along.map(T::of);
        for (i, value) in re.iter_mut().enumerate() {
            *value -= along[0] * u_re[i] - along[1] * u_im[i];
        }
        for (i, value) in im.iter_mut().enumerate() {
            *value -= along[0] * u_im[i] + along[1] * u_re[i];
        }
    }
}

/// With a sum for each lane, so that it vectorises. Zero if either slice is empty.
#[inline(always)]
pub(super) fn dot<T: Real>(a: &[T], b: &[T]) -> f64 {
    let mut sums = [T::ZERO; PAD];
    for (a, b) in a.as_chunks::<PAD>().0.iter().zip(b.as_chunks::<PAD>().0) {
        (0..PAD).for_each(|i| sums[i] += a[i] * b[i]);
    }
    sums.into_iter().map(Into::into).sum()
}
