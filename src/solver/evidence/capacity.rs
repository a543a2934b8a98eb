//! Where evidence can be had, for supports of what size, and in how much memory.

use crate::Algorithm;
use crate::matrix::Layout;
use crate::solver::options::Options;

/// `auto` keeps n·K within this for the memory, and n²·K within this for a round of about a second.
const AUTO_ENTRIES: f64 = 8e6;
const AUTO_ROUND: f64 = 2e9;
/// The first bound where `gibbs` was asked for.
const NAMED_ENTRIES: f64 = 6e7;
/// Any other named algorithm is only checked, which should take no more memory than it does itself.
const MOST_CHECKED: f64 = 256.0;

/// Whether a support of one vector has an evidence, which needs each column's exact energy.
pub(crate) fn is_defined(layout: &Layout, options: &Options) -> bool {
    !options.joint_support
        && layout.has_exact_columns()
        && !layout.is_image
        && options.slab().exact_evidence.is_some()
        && options.likelihood().determines_scale
}

/// The most non-zeros that time and memory allow a support to have.
pub(crate) fn capacity(layout: &Layout, options: &Options) -> usize {
    let cols = layout.cols as f64 * layout.parts();
    let unasked = (AUTO_ENTRIES / cols).min((AUTO_ROUND / cols / layout.parts()).sqrt());
    let affordable = match options.algorithm {
        Algorithm::Gibbs => NAMED_ENTRIES / cols,
        Algorithm::Auto => unasked,
        _ => unasked.min(MOST_CHECKED),
    };
    // Past the rows, more entries change little, unless K is small enough to hold them all.
    (affordable as usize).min(layout.rows.saturating_mul(2).max(16)).clamp(1, layout.cols)
}

/// The memory of a support at its capacity: Γ, P with room to grow, A, its factor and its inverse.
pub(crate) fn support_bytes(layout: &Layout, options: &Options) -> f64 {
    let size = capacity(layout, options) as f64;
    let factors = 8.0 * layout.parts() * size * (3.0 * layout.cols as f64 + 5.0 * size);
    factors + 64.0 * (layout.rows as f64 + layout.cols as f64)
}

/// The memory of checking an answer, or `None` where answers go unchecked.
pub(crate) fn check_bytes(layout: &Layout, options: &Options) -> Option<f64> {
    let bytes = layout.gram_bytes() + support_bytes(layout, options);
    let fits = options.memory_limit.is_none_or(|limit| bytes <= limit as f64);
    (is_defined(layout, options) && fits).then_some(bytes)
}
