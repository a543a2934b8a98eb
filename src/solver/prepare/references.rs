//! The reference levels of categories. A category's 0/1 columns add up to a constant, so beside an
//! intercept only their differences are measured. One level is therefore held at 0.

use crate::Matrix;
use crate::matrix::probe::signs;
use crate::solver::prior::Groups;
use num_complex::Complex64;

/// Columns cancel if their sum has less than this share of their energy. f32 leaves far less.
const CANCELLED: f64 = 1e-6;
/// One probe of columns that do not cancel is that small about once in a thousand times.
const PROBES: u64 = 3;

/// The commonest level of each group whose columns cancel in `centred`, which is the `whole` matrix
/// without the covariates' directions.
pub(super) fn find(whole: &Matrix, centred: &Matrix, groups: &Groups) -> Vec<usize> {
    let probe = |stream: u64| {
        // Signs alone would often cancel exactly on a level's few rows.
        let rows = signs(centred.rows(), stream).into_iter().zip(1..);
        let values =
            rows.map(|(sign, m)| Complex64::from(sign * (1.0 + f64::from(m).sqrt() % 1.0)));
        centred.operator.adjoint(&Vec::from_iter(values))
    };
    let probes = Vec::from_iter((0..PROBES).map(probe));
    let cancels = |levels: &&[usize]| {
        let sum = |own: &Vec<Complex64>| levels.iter().map(|&k| own[k]).sum::<Complex64>();
        let energy: f64 = levels.iter().map(|&k| centred.profile.energies.columns[k]).sum();
        probes.iter().all(|own| sum(own).norm_sqr() < CANCELLED * energy)
    };
    let counts = &whole.profile.energies.columns;
    let commonest = |levels: &[usize]| {
        levels.iter().copied().reduce(|best, k| if counts[k] > counts[best] { k } else { best })
    };
    groups.iter().filter(cancels).filter_map(commonest).collect()
}
