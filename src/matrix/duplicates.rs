//! Finds equal rows, and columns that no measurement can tell apart, without comparing every pair.

use super::operator::Operator;
use crate::value::{energy, inner};
use num_complex::Complex64;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::collections::HashMap;

/// Columns closer than this, as the squared sine of their angle, differ by less than 60 dB.
pub(super) const SAME: f64 = 1e-6;
/// Each column is compared with this many that follow it, since an unrelated one may fall between.
const NEIGHBOURS: usize = 4;

/// Sorts the columns by a random projection, and checks those that land side by side.
pub(super) fn columns(h: &dyn Operator, energies: &[f64]) -> Vec<(usize, usize)> {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut project = || {
        let probe: Vec<Complex64> =
            (0..h.layout().rows).map(|_| random.random_range(-1.0..1.0).into()).collect();
        h.adjoint(&probe)
    };
    let projections = [project(), project()];
    let fingerprint =
        |k: usize| [0, 1].map(|i| (projections[i][k].norm_sqr() / energies[k]).sqrt());
    let measured = (0..energies.len()).filter(|&k| energies[k] > 0.0);
    let mut sorted: Vec<_> = measured.map(|k| (fingerprint(k), k)).collect();
    sorted.sort_by(|a, b| a.0[0].total_cmp(&b.0[0]));

    let same =
        |a: usize, b: usize| h.overlap(a, b).norm_sqr() > (1.0 - SAME) * energies[a] * energies[b];
    let mut pairs = Vec::new();
    for (i, (print, a)) in sorted.iter().enumerate() {
        let close = |other: &[f64; 2]| (0..2).all(|i| (print[i] - other[i]).abs() < SAME.sqrt());
        let mut neighbours =
            sorted[i + 1..].iter().take(NEIGHBOURS).filter(|other| close(&other.0));
        if let Some((_, b)) = neighbours.find(|(_, b)| same(*a, *b)) {
            pairs.push((*a.min(b), *a.max(b)));
        }
    }
    pairs.sort_unstable();
    pairs
}

/// The column that is most like column `k`, and their squared correlation, in three products. A
/// transform's columns are all placed alike among the others, so one speaks for the rest.
pub(super) fn most_correlated(
    h: &dyn Operator,
    energies: &[f64],
    k: usize,
) -> Option<(usize, f64)> {
    let own = h.column(k);
    let overlaps = h.adjoint(&own);
    let others = (0..energies.len()).filter(|&j| j != k && energies[j] > 0.0);
    let scored = others.map(|j| (j, overlaps[j].norm_sqr() / energies[j]));
    let (nearest, _) = scored.max_by(|a, b| a.1.total_cmp(&b.1))?;
    // Under a basis the energies are only means.
    let other = h.column(nearest);
    let square = inner(&own, &other).norm_sqr() / (energy(&own) * energy(&other));
    square.is_finite().then_some((nearest, square))
}

/// For each row, the first with the same products with two random vectors, to the last bit.
pub(super) fn rows(h: &dyn Operator) -> Vec<usize> {
    let mut random = ChaCha8Rng::seed_from_u64(2);
    let probe: Vec<_> =
        (0..h.layout().cols).map(|_| Complex64::new(random.random(), random.random())).collect();
    let mut first = HashMap::new();
    let image = h.apply(&|k| probe[k]).into_iter().enumerate();
    image
        .map(|(m, value)| *first.entry([value.re, value.im].map(f64::to_bits)).or_insert(m))
        .collect()
}
