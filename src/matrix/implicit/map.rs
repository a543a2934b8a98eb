//! A fast transform with all of its outputs.

use crate::matrix::operator::Energies;
use num_complex::Complex64;

pub(super) trait Map: Send + Sync {
    fn forward(&self, x: Vec<Complex64>) -> Vec<Complex64>;

    /// The adjoint.
    fn backward(&self, outputs: Vec<Complex64>) -> Vec<Complex64>;

    /// With a the entries: Σₖ `of_inputs`ₖ·|a|² for each output, and the like for each input.
    fn energies(&self, of_outputs: &[f64], of_inputs: &[f64]) -> Energies;

    /// An upper bound on the square of its largest singular value.
    fn norm_squared_bound(&self) -> f64;
}

pub(super) struct Identity;

impl Map for Identity {
    fn forward(&self, x: Vec<Complex64>) -> Vec<Complex64> {
        x
    }

    fn backward(&self, outputs: Vec<Complex64>) -> Vec<Complex64> {
        outputs
    }

    fn energies(&self, of_outputs: &[f64], of_inputs: &[f64]) -> Energies {
        Energies { rows: of_inputs.into(), columns: of_outputs.into() }
    }

    fn norm_squared_bound(&self) -> f64 {
        1.0
    }
}

/// [`Map::energies`] where every entry has the modulus 1.
pub(super) fn flat_energies(of_outputs: &[f64], of_inputs: &[f64]) -> Energies {
    Energies {
        rows: vec![of_inputs.iter().sum(); of_outputs.len()],
        columns: vec![of_outputs.iter().sum(); of_inputs.len()],
    }
}
