//! A category's 0/1 columns add up to a constant, so beside an intercept only their differences are
//! measured. What its levels share is no error, and is fixed by convention.

use crate::Matrix;
use crate::matrix::probe::signs;
use crate::solver::prior::Groups;
use num_complex::Complex64;

/// Up to this many levels, one is held at 0: so few columns nearly repeat each other, which hides their
/// effect from message passing. With more, that would hide a difference of the reference from the rest.
const FEW_LEVELS: usize = 4;
/// Columns cancel if their sum has less than this share of their energy. f32 leaves far less.
const CANCELLED: f64 = 1e-6;
/// One probe of columns that do not cancel is that small about once in a thousand times.
const PROBES: u64 = 3;

#[derive(Default)]
pub(crate) struct Conventions {
    /// The commonest level of each category that has few. It is held at 0.
    pub references: Vec<usize>,
    /// The levels of each other category. Their effects add up to 0, as the mean of their prior does.
    pub centred: Vec<Vec<usize>>,
}

impl Conventions {
    /// `weighted` is H under the rows' weights, and `reduced` is that without the covariates' directions.
    pub fn of(weighted: &Matrix, reduced: &Matrix, groups: &Groups) -> Self {
        let probe = |stream: u64| {
            // Signs alone would often cancel exactly on a level's few rows.
            let rows = signs(reduced.rows(), stream).into_iter().zip(1..);
            let value = |(sign, m): (f64, u32)| sign * (1.0 + f64::from(m).sqrt().fract());
            reduced.operator.adjoint(&Vec::from_iter(rows.map(value).map(Complex64::from)))
        };
        let probes = Vec::from_iter((0..PROBES).map(probe));
        let cancels = |levels: &&[usize]| {
            let sum = |own: &Vec<Complex64>| levels.iter().map(|&k| own[k]).sum::<Complex64>();
            let energy: f64 = levels.iter().map(|&k| reduced.profile.energies.columns[k]).sum();
            probes.iter().all(|own| sum(own).norm_sqr() < CANCELLED * energy)
        };
        let counts = &weighted.profile.energies.columns;
        let commoner = |best: usize, k: usize| if counts[k] > counts[best] { k } else { best };
        let mut found = Self::default();
        for levels in groups.iter().filter(cancels) {
            let levels = Vec::from_iter(levels.iter().copied().filter(|&k| counts[k] > 0.0));
            if levels.len() > FEW_LEVELS {
                found.centred.push(levels);
            } else {
                found.references.extend(levels.into_iter().reduce(commoner));
            }
        }
        found
    }
}
