//! Tables of numbers in text, as NumPy, pandas, MATLAB, R and Excel write them.

mod categories;
mod cell;
mod comment;
mod date;
mod encoding;
mod frame;
mod grid;
mod index;
mod labels;
mod line;
mod names;
mod number;
mod split;
mod values;

pub use categories::{is_missing_level, is_number, level_name};
pub(super) use date::DATE;
pub use encoding::decode;
pub(super) use grid::Grid;
pub(super) use number::{pair, real};

use super::{Gaps, Texts, Variable, Want};
use crate::failure::Result;
use crate::memory::Lease;

pub(super) fn read(
    text: &str,
    want: Want,
    gaps: Gaps,
    texts: Texts,
    lease: &Lease,
) -> Result<Variable> {
    split::into_grid(text, want, gaps, lease)?.into_variable(want, gaps, texts)
}

/// Each line with its number from 1, whatever the line ends.
pub(super) fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> + Clone {
    let ended = text.lines().inspect(|_| crate::cancel::checkpoint());
    (1..).zip(ended.flat_map(|line| line.trim_end_matches('\r').split('\r')))
}
