//! A few numbers for each column, which tell whether two are correlated without reading them.

use super::cached::Cached;
use super::operator::Operator;
use super::probe::signs;
use super::profile::Profile;
use crate::scalar::{Scalar, dot};
use crate::value::inner;
use num_complex::Complex64;
use rayon::prelude::*;

/// Random products that give a correlation to about 0.14.
const PROBES: usize = 48;
/// A squared correlation that unrelated columns reach once in ten thousand pairs.
const CORRELATED: f64 = 0.3;

/// Each column is paired with this many of those most like it.
const PARTNERS: usize = 3;
/// To find them, the columns are sorted by the signs of their products, from each of this many
/// starts, and each is compared with so many that follow it (Charikar, 2002).
const ORDERS: usize = 24;
const FOLLOWERS: usize = 6;

pub(crate) struct Sketch<F> {
    /// Each centred column's products with the probes, scaled to unit length.
    columns: Vec<[F; PROBES]>,
    pairs: Cached<Vec<Pair<F>>>,
}

/// The likeness and the index of the columns most like one, the least alike first.
type Partners = [(f64, usize); PARTNERS];

/// Two correlated columns, and the inner product of the first with the second.
pub(crate) struct Pair<F> {
    pub columns: [usize; 2],
    pub overlap: F,
}

impl<F: Scalar> Sketch<F> {
    pub const COLUMN_BYTES: usize =
        size_of::<([F; PROBES], [Pair<F>; PARTNERS], [(f64, usize); PARTNERS + 1])>();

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
        self.likeness(a, b) > CORRELATED
    }

    /// About the squared correlation.
    #[inline(always)]
    fn likeness(&self, a: usize, b: usize) -> f64 {
        dot(&self.columns[a], &self.columns[b]).square()
    }

    /// Each column with its partners. A pair may come in both orders.
    pub(super) fn pairs(&self, h: &dyn Operator) -> &[Pair<F>] {
        let of_column = |(k, partners): (usize, Partners)| {
            let column = h.column(k);
            let others = partners.into_iter().filter(|&(square, _)| square > CORRELATED);
            others.map(move |(_, other)| Pair {
                columns: [k, other],
                overlap: F::narrow(inner(&column, &h.column(other))),
            })
        };
        let all = || self.partners().into_par_iter().enumerate().flat_map_iter(of_column);
        self.pairs.get_or(|| all().collect::<Vec<_>>())
    }

    /// In a time that is about linear in the columns.
    fn partners(&self) -> Vec<Partners> {
        // A complex column's phase is arbitrary, so each product is taken relative to the first.
        let bit = |own: &[F; PROBES], j: usize, first: usize| {
            u64::from((own[(first + j) % PROBES] * own[first].conjugated()).widen().re > 0.0)
        };
        let mut partners = vec![Partners::default(); self.columns.len()];
        let mut offer = |k: usize, other: usize, square: f64| {
            let own = &mut partners[k];
            if square > own[0].0 && own.iter().all(|&(seen, j)| j != other || seen == 0.0) {
                own[0] = (square, other);
                own.sort_by(|a, b| a.0.total_cmp(&b.0));
            }
        };
        for first in (0..PROBES).step_by(PROBES / ORDERS) {
            let key = |own| (1..PROBES / 2).fold(0, |key, j| key << 1 | bit(own, j, first));
            let mut order: Vec<_> = self.columns.iter().map(key).zip(0..).collect();
            order.sort_unstable();
            for (i, &(_, a)) in order.iter().enumerate() {
                for &(_, b) in order[i + 1..].iter().take(FOLLOWERS) {
                    let square = self.likeness(a, b);
                    offer(a, b, square);
                    offer(b, a, square);
                }
            }
        }
        partners
    }

    pub(super) fn bytes(&self) -> usize {
        self.columns.len() * Self::COLUMN_BYTES
    }
}
