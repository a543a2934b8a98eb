//! Which methods to try, and in what order.

use crate::matrix::Layout;
use crate::solver::algorithm::{Method, Rule};
use crate::solver::judge::Concern;
use crate::solver::options::Options;
use crate::{Algorithm, Matrix};

/// Multiply-adds in an iteration of full EP, below which it takes about 20 ms, and about a second.
const EP_QUICK: f64 = 5e8;
const EP_SLOW: f64 = 2e10;
/// The same measure for the one factorisation of shared EP, which then takes a few minutes.
const EP_ONCE: f64 = 6e11;
/// With sides longer than this, message passing through an i.i.d. H follows its state evolution.
const LARGE: usize = 800;

/// The methods to try, cheapest first. There is at least one.
pub(crate) fn methods(layout: &Layout, vectors: usize, options: &Options) -> Vec<Method> {
    let rank = layout.rows.min(layout.cols) as f64;
    let ep_cost = rank * layout.rows as f64 * layout.cols as f64 * layout.parts().powi(2);
    let limit = options.memory_limit.map_or(f64::INFINITY, |limit| limit as f64);
    let fits = |method: &Method| method.bytes(layout, vectors, options) <= limit;
    let first = match options.algorithm {
        Algorithm::Bgmp => return vec![Method::Edges(Rule::Paper)],
        Algorithm::BgmpApprox => return vec![Method::Edges(Rule::PaperApprox)],
        Algorithm::BgmpLayered => return vec![Method::LAYERED],
        Algorithm::BgmpAmp => return vec![Method::Amp],
        Algorithm::Ep if ep_cost <= EP_SLOW => return vec![Method::FullEp],
        Algorithm::Ep => return vec![Method::SharedEp],
        // AMP takes each entry of H to be a small part of its row and its column.
        Algorithm::Auto if layout.is_sparse() && fits(&Method::LAYERED) => Method::LAYERED,
        Algorithm::Auto => Method::Amp,
    };
    let fallbacks = if ep_cost <= EP_QUICK {
        vec![Method::FullEp, Method::SharedEp, Method::LAYERED]
    } else if ep_cost <= EP_SLOW {
        vec![Method::SharedEp, Method::FullEp]
    } else if ep_cost <= EP_ONCE {
        vec![Method::LAYERED, Method::SharedEp]
    } else {
        vec![Method::LAYERED]
    };
    let fallbacks = fallbacks.into_iter().filter(|method| *method != first).filter(fits);
    std::iter::once(first).chain(fallbacks).collect()
}

/// [`methods`], without those that `auto` cannot run on an operator with no entries.
pub(crate) fn for_matrix(matrix: &Matrix, vectors: usize, options: &Options) -> Vec<Method> {
    let mut methods = methods(&matrix.layout, vectors, options);
    let needs_no_entries = |method: &Method| !method.needs_entries();
    if matrix.stored().is_none() && methods.iter().any(needs_no_entries) {
        methods.retain(needs_no_entries);
    }
    methods
}

/// Whether `next` could do better than an answer that was doubted.
pub(super) fn is_worth_trying(matrix: &Matrix, next: Method, doubt: Concern) -> bool {
    match doubt {
        Concern::Diverged | Concern::NotConverged => true,
        // It makes the assumption that is in doubt.
        Concern::CorrelatedColumns if next == Method::LAYERED => false,
        // On a large i.i.d. matrix all methods have the same fixed points: the data is the limit.
        _ => matrix.rows().min(matrix.cols()) <= LARGE || matrix.is_coherent(),
    }
}
