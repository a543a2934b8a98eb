//! Finds columns that no measurement can tell apart, without comparing every pair.

use super::Matrix;
use num_complex::Complex64;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Columns closer than this, as the squared sine of their angle, count as the same.
const SAME: f64 = 1e-6;

/// Sorts the columns by a random projection, and checks those that land side by side.
pub(super) fn find(matrix: &Matrix) -> Vec<(usize, usize)> {
    let energy = &matrix.profile().column_energy;
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let projections = [(); 2].map(|()| {
        let probe: Vec<Complex64> =
            (0..matrix.rows()).map(|_| random.random_range(-1.0..1.0).into()).collect();
        matrix.correlations(&probe, &|_| true)
    });
    let fingerprint =
        |k: usize| ([0, 1].map(|i| (projections[i][k].norm_sqr() / energy[k]).sqrt()), k);
    let mut prints: Vec<_> =
        (0..matrix.cols()).filter(|&k| energy[k] > 0.0).map(fingerprint).collect();
    prints.sort_by(|a, b| a.0[0].total_cmp(&b.0[0]));

    let mut column = vec![Complex64::ZERO; matrix.rows()];
    let mut alike = |a: usize, b: usize| {
        matrix.visit(a, |m, h| column[m] = h);
        let overlap = matrix.dot(b, &column).norm_sqr();
        matrix.visit(a, |m, _| column[m] = Complex64::ZERO);
        overlap > (1.0 - SAME) * energy[a] * energy[b]
    };
    let mut twins = Vec::new();
    for (i, (print, a)) in prints.iter().enumerate() {
        let close = |other: &[f64; 2]| (0..2).all(|i| (print[i] - other[i]).abs() < SAME.sqrt());
        let mut neighbours = prints[i + 1..].iter().take(4).filter(|other| close(&other.0));
        if let Some((_, b)) = neighbours.find(|(_, b)| alike(*a, *b)) {
            twins.push((*a.min(b), *a.max(b)));
        }
    }
    twins.sort_unstable();
    twins
}
