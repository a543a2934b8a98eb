//! An image's spectrum is smooth in size, so a lone peak in it is a glitch that would stripe it.

use crate::solver::check::PEAK;
use crate::solver::options::Options;
use crate::{Matrix, OperatorKind};
use num_complex::Complex64;

/// A peak with less than this share of y's energy does no visible harm.
const HARMLESS: f64 = 1e-4;

/// The first row that holds one.
pub(super) fn find(matrix: &Matrix, y: &[Complex64], options: &Options) -> Option<usize> {
    let sampling = matrix.sampling.as_deref().filter(|own| own.kind == OperatorKind::Fourier)?;
    let is_dropped = |m: usize| options.weights.as_ref().is_some_and(|weights| weights[m] == 0.0);
    let square = |m: usize| if is_dropped(m) { f64::NAN } else { y[m].norm_sqr() };
    let squares: Vec<_> = (0..y.len()).map(square).collect();
    let least = HARMLESS * squares.iter().filter(|square| !square.is_nan()).sum::<f64>();
    let around = sampling.surroundings(&squares, least);
    (0..y.len()).find(|&m| {
        squares[m] > PEAK * around[m] && around[m] > 0.0 && sampling.output(m) != sampling.origin()
    })
}
