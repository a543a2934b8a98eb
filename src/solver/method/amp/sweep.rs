//! What every vector's sweep needs of H.

use crate::matrix::Profile;
use crate::matrix::stored::Columns;
use crate::simd::{Buffer, PAD, Real};

pub(super) struct Sweep<'a, T> {
    pub h: &'a Columns<T>,
    /// Columns in a block.
    pub block: usize,
    /// Whether |H|² is taken as a row's share times a column's energy, which halves the arithmetic.
    pub separable: bool,
    pub column_energy: &'a [f64],
    /// What each stored column is multiplied by, if not 1.
    pub scales: Option<&'a [f64]>,
    pub row_share: Buffer<T>,
    /// The direction that all columns share, real then imaginary. AMP cannot work with one, so the
    /// single measurement along it is left out.
    direction: Option<Buffer<T>>,
}

impl<'a, T: Real> Sweep<'a, T> {
    /// A block's length is a multiple of `group`.
    pub fn new(
        h: &'a Columns<T>,
        profile: &'a Profile,
        scales: Option<&'a [f64]>,
        group: usize,
    ) -> Self {
        let energies = profile.centred_energies();
        let total = energies.rows.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        let mut row_share = Buffer::zeroed(h.stride);
        row_share.iter_mut().zip(&energies.rows).for_each(|(share, e)| *share = T::of(e / total));
        let direction = profile.centred.as_ref().map(|centred| {
            let mut planes = Buffer::zeroed(2 * h.stride);
            for (m, u) in centred.direction.iter().enumerate() {
                planes[m] = T::of(u.re);
                planes[h.stride + m] = T::of(u.im);
            }
            planes
        });
        // Each block costs a pass over the rows, which a sparse H's columns would not outweigh.
        let blocks = if h.pattern.is_some() { 4 } else { 16 };
        let block = h.cols.div_ceil(blocks).next_multiple_of(group);
        let column_energy = &energies.columns;
        Self { h, block, separable: profile.separable, column_energy, scales, row_share, direction }
    }

    /// The length of a set of row planes: real part, variance and, if complex, imaginary part.
    pub fn len(&self) -> usize {
        self.h.stride * (self.h.parts() + 1)
    }

    /// Takes the shared direction out of a vector.
    #[inline(always)]
    pub fn project(&self, re: &mut [T], im: &mut [T]) {
        let Some(direction) = &self.direction else { return };
        let (u_re, u_im) = direction.split_at(self.h.stride);
        self.subtract([dot(u_re, re) + dot(u_im, im), dot(u_re, im) - dot(u_im, re)], re, im);
    }

    /// The same where rows count by their `precision`, so that one that is ignored moves no other.
    #[inline(always)]
    pub fn project_weighted(&self, precision: &[T], re: &mut [T], im: &mut [T]) {
        let Some(direction) = &self.direction else { return };
        let (u_re, u_im) = direction.split_at(self.h.stride);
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
        let Some(direction) = &self.direction else { return };
        let (u_re, u_im) = direction.split_at(self.h.stride);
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
