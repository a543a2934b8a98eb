//! A few numbers for each column, which tell whether two are correlated without reading them.

use super::cached::Cached;
use super::operator::Operator;
use super::probe::signs;
use super::profile::Profile;
use crate::scalar::{Scalar, dot};
use crate::simd::leave_wide_registers;
use crate::value::inner;
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};
use num_complex::Complex64;
use rayon::prelude::*;

/// Random products that give a correlation to about 0.14.
const PROBES: usize = 48;
/// A squared correlation that unrelated columns reach once in ten thousand pairs.
const CORRELATED: f64 = 0.3;

/// Each column is paired with this many of those most like it.
const PARTNERS: usize = 3;
/// Columns whose partners one thread looks for at a time.
const STRIP: usize = 48;

pub(crate) struct Sketch<F> {
    /// Each centred column's products with the probes, scaled to unit length.
    columns: Vec<[F; PROBES]>,
    pairs: Cached<Vec<Pair<F>>>,
}

/// Two correlated columns, and the inner product of the first with the second.
pub(crate) struct Pair<F> {
    pub columns: [usize; 2],
    pub overlap: F,
}

impl<F: Scalar> Sketch<F> {
    pub const COLUMN_BYTES: usize = size_of::<([F; PROBES], [Pair<F>; PARTNERS])>();
    /// Pairing compares all columns with all, which takes about a second for this many.
    pub const MOST_COLUMNS: usize = 25_000;

    pub(super) fn new(h: &dyn Operator, profile: &Profile) -> Self {
        let layout = h.layout();
        let probe = |stream: usize| {
            let mut probe: Vec<_> =
                signs(layout.rows, stream as u64).into_iter().map(Complex64::from).collect();
            profile.centre(&mut probe);
            probe
        };
        let mut columns = vec![[F::real(0.0); PROBES]; layout.cols];
        let streams = Vec::from_iter(0..PROBES);
        for streams in streams.chunks(layout.vectors_in_a_pass()) {
            let products = h.adjoint_each(streams.iter().copied().map(probe).collect());
            for (&j, product) in streams.iter().zip(products) {
                columns.iter_mut().zip(product).for_each(|(own, value)| own[j] = F::narrow(value));
            }
        }
        for own in &mut columns {
            let length = dot(own, own).widen().re.sqrt().max(f64::MIN_POSITIVE);
            *own = own.map(|value| value.scaled(length.recip()));
        }
        Self { columns, pairs: Cached::default() }
    }

    #[inline(always)]
    pub fn are_correlated(&self, a: usize, b: usize) -> bool {
        dot(&self.columns[a], &self.columns[b]).square() > CORRELATED
    }

    /// Each column with its partners. A pair may come in both orders.
    pub(super) fn pairs(&self, h: &dyn Operator) -> &[Pair<F>] {
        let all = MatRef::from_column_major_slice(
            self.columns.as_flattened(),
            PROBES,
            self.columns.len(),
        );
        let of_strip = |strip: usize| {
            let first = strip * STRIP;
            let own = all.subcols(first, STRIP.min(all.ncols() - first));
            let mut likeness = Mat::zeros(all.ncols(), own.ncols());
            matmul(&mut likeness, Accum::Replace, all.adjoint(), own, F::real(1.0), Par::Seq);
            leave_wide_registers();
            let mut pairs = Vec::new();
            for k in first..first + own.ncols() {
                let column = h.column(k);
                for other in partners(k, likeness.col_as_slice(k - first)) {
                    let overlap = F::narrow(inner(&column, &h.column(other)));
                    pairs.push(Pair { columns: [k, other], overlap });
                }
            }
            pairs
        };
        let strips = 0..all.ncols().div_ceil(STRIP);
        self.pairs.get_or(|| strips.into_par_iter().flat_map_iter(of_strip).collect::<Vec<_>>())
    }

    pub(super) fn bytes(&self) -> usize {
        self.columns.len() * Self::COLUMN_BYTES
    }
}

/// The columns most like column `k`, from the correlation of each with it.
fn partners<F: Scalar>(k: usize, correlations: &[F]) -> Vec<usize> {
    let squares = correlations.iter().map(|correlation| correlation.square()).enumerate();
    let mut alike: Vec<_> = squares.filter(|&(j, square)| square > CORRELATED && j != k).collect();
    if alike.len() > PARTNERS {
        alike.select_nth_unstable_by(PARTNERS, |a, b| b.1.total_cmp(&a.1));
    }
    alike.into_iter().take(PARTNERS).map(|(j, _)| j).collect()
}
