//! What AMP keeps of one vector.

use super::rounding::Correction;
use super::rows::Rows;
use num_complex::Complex64;

pub(super) struct Messages<T, const C: bool> {
    pub rows: Rows<T, C>,
    /// The mean of each column as the rows know it, which under damping lags the belief.
    pub sent: Vec<Complex64>,
    /// Present where the rounded copy of H is read.
    pub correction: Option<Correction<T>>,
}
