//! One block's whitened columns, turned so that they are orthogonal. Its evidence is then a sum over
//! them, and a change of its power moves every other whitened column along them.

use crate::scalar::Scalar;
use crate::solver::method::dense::{add_product, energies, principal_components, scaled, times};
use crate::solver::prior::Mode;
use faer::{Mat, MatMut, MatRef};

/// What a member's power leaves of a precision is rounding below this share.
const LEAST_SHARE: f64 = 1e-14;

pub(super) struct Candidate<F> {
    pub directions: Mat<F>,
    /// Their inner products with the whitened data, a column for each.
    pub pulls: Mat<F>,
    /// As they would be if the block were zero.
    pub modes: Vec<Mode>,
    power: f64,
}

impl<F: Scalar> Candidate<F> {
    /// The `columns` and `y` are whitened under a covariance in which the block has this `power`.
    pub fn new(columns: MatRef<'_, F>, y: MatRef<'_, F>, power: f64) -> Self {
        let directions =
            if columns.ncols() == 1 { columns.to_owned() } else { principal_components(columns).0 };
        let pulls = times(y.adjoint(), directions.as_ref());
        let each = energies(directions.as_ref()).into_iter().zip(energies(pulls.as_ref()));
        let modes = each.map(|(precision, energy)| without(Mode { precision, energy }, power));
        Self { modes: modes.collect(), directions, pulls, power }
    }

    /// How much of each direction's outer product C⁻¹ gains when the block becomes zero.
    pub fn gain_of_removal(&self, i: usize) -> f64 {
        self.power * (1.0 + self.power * self.modes[i].precision)
    }

    /// Changes whitened `columns` to the covariance in which the block has the `power`.
    pub fn whiten_for(&self, power: f64, columns: MatMut<'_, F>) {
        let step = |i: usize| {
            let precision = self.modes[i].precision;
            let root = ((1.0 + power * precision) / (1.0 + self.power * precision)).sqrt();
            (power - self.power) / (root * (root + 1.0))
        };
        let overlaps = times(self.directions.adjoint(), columns.as_ref());
        let steps = scaled(self.directions.as_ref(), step);
        add_product(columns, steps.as_ref(), overlaps.as_ref(), -1.0);
    }
}

/// A `mode` as it would be without its own `power` in the covariance.
fn without(mode: Mode, power: f64) -> Mode {
    let share = (1.0 - power * mode.precision).max(LEAST_SHARE);
    Mode { precision: mode.precision / share, energy: mode.energy / (share * share) }
}
