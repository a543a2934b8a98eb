//! Where evidence can be had, for supports of what size, and in how much memory.

use crate::Algorithm;
use crate::matrix::Layout;
use crate::solver::options::Options;

/// Work that may well not help is kept to this many multiply-adds, which is a few seconds.
pub(crate) const BRIEF: f64 = 2e10;
/// `auto` keeps n·K within this for the memory, and n²·K within this for a round of about a second.
/// A large H may have a sixth of its entries, and so many products.
const AUTO_ENTRIES: f64 = 8e6;
const AUTO_ROUND: f64 = 2e9;
const ROUND_PRODUCTS: f64 = 64.0;
/// What a sampler or an active set takes at most, over one support: in memory that is short, the
/// capacity shrinks to fit, down to this many.
const SUPPORTS: f64 = 2.5;
const FEWEST: usize = 16;
/// A sampler keeps this many supports, enough to tell a probability of 0.95 from 0.93.
pub(crate) const MOST_SUPPORTS: usize = 2048;
/// The first bound where `gibbs` was asked for.
const NAMED_ENTRIES: f64 = 6e7;
/// Any other named algorithm is only checked, which should take no more memory than it does itself.
const MOST_CHECKED: f64 = 256.0;

/// Whether a support of one vector has an evidence, which needs each column's exact energy.
pub(crate) fn is_defined(layout: &Layout, options: &Options) -> bool {
    options.shared_support().is_none()
        && layout.has_exact_columns()
        && layout.has_support()
        && options.slab().exact_evidence.is_some()
        && options.likelihood().determines_scale
}

/// The most non-zeros that time and memory allow a support to have.
pub(crate) fn capacity(layout: &Layout, options: &Options) -> usize {
    let cols = layout.cols as f64 * layout.parts();
    let entries = if layout.implicit.is_none() { layout.edges() } else { 0.0 };
    let round = AUTO_ROUND.max(ROUND_PRODUCTS * entries);
    let unasked =
        (AUTO_ENTRIES.max(entries / 6.0) / cols).min((round / cols / layout.parts()).sqrt());
    let affordable = match options.algorithm {
        Algorithm::Gibbs => NAMED_ENTRIES / cols,
        Algorithm::Auto => unasked,
        _ => unasked.min(MOST_CHECKED),
    };
    // Past the rows, more entries change little, unless K is small enough to hold them all.
    let most =
        (affordable as usize).min(layout.rows.saturating_mul(2).max(FEWEST)).clamp(1, layout.cols);
    let Some(limit) = options.memory_limit.filter(|_| options.algorithm == Algorithm::Auto) else {
        return most;
    };
    // Under other noise, the sites' weights have columns of HᴴH of their own.
    let kept = layout.gram_bytes() * if options.has_gaussian_noise() { 1.0 } else { 2.0 };
    let fits = |size: usize| {
        kept + SUPPORTS * (bytes_at(layout, size) + draws_bytes(size)) <= limit as f64
    };
    let mut sizes = std::iter::successors(Some(most), |size| Some(size * 9 / 10));
    // Where none fits, the advice on memory is for the whole capacity.
    sizes.find(|&size| fits(size) || size < FEWEST).filter(|&size| fits(size)).unwrap_or(most)
}

/// With σ² unknown, a larger support than this would fit any y, and so says nothing.
pub(crate) fn fullest(rows: f64) -> usize {
    (0.8 * rows).max(1.0) as usize
}

/// Whether a support has room for all the entries that `support_prior` requires.
pub(crate) fn holds_required_entries(layout: &Layout, options: &Options) -> bool {
    let fitting = if layout.cols < layout.rows { layout.cols } else { fullest(layout.rows as f64) };
    options.required_entries() <= fitting.min(capacity(layout, options))
}

/// The memory of a support at its capacity: Γ, P with room to grow, A, its factor and its inverse.
pub(crate) fn support_bytes(layout: &Layout, options: &Options) -> f64 {
    bytes_at(layout, capacity(layout, options))
}

fn bytes_at(layout: &Layout, size: usize) -> f64 {
    let size = size as f64;
    let factors = 8.0 * layout.parts() * size * (3.0 * layout.cols as f64 + 5.0 * size);
    factors + 64.0 * (layout.rows as f64 + layout.cols as f64)
}

/// The memory of the supports that a sampler keeps.
pub(crate) fn draws_bytes(size: usize) -> f64 {
    12.0 * (size * MOST_SUPPORTS) as f64
}

/// The memory of checking an answer, or `None` where answers go unchecked.
pub(crate) fn check_bytes(layout: &Layout, options: &Options) -> Option<f64> {
    let bytes = layout.gram_bytes() + support_bytes(layout, options);
    let fits = options.memory_limit.is_none_or(|limit| bytes <= limit as f64);
    (is_defined(layout, options) && fits).then_some(bytes)
}
