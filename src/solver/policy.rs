//! The policy of `auto`: which algorithms to try, in what order, and when to move on.

use super::edge::Rule;
use super::method::Method;
use super::track::Track;
use super::{Algorithm, Options, warnings};
use crate::matrix::{Layout, Matrix};

const LAYERED: Method = Method::Edges(Rule::Marginal);

/// Multiply-adds in an iteration of full EP, below which it takes about 20 ms, and about a second.
const EP_QUICK: f64 = 5e8;
const EP_SLOW: f64 = 2e10;
/// The same measure for the one factorisation of shared EP, which then takes a few minutes.
const EP_ONCE: f64 = 6e11;

/// Past this [`Matrix::coherence`], message passing can settle on a wrong answer that looks right.
const COHERENT: f64 = 1.5;

/// The methods to try, cheapest first. There is at least one.
pub(crate) fn plan(layout: &Layout, vectors: usize, options: &Options) -> Vec<Method> {
    let (rows, cols) = (layout.rows as f64, layout.cols as f64);
    let ep_cost = rows.min(cols).powi(2) * rows.max(cols) * layout.parts().powi(2);
    let limit = options.memory_limit.map_or(f64::INFINITY, |limit| limit as f64);
    let fits = |method: &Method| method.bytes(layout, vectors, options) <= limit;
    let first = match options.algorithm {
        Algorithm::Bgmp => return vec![Method::Edges(Rule::Paper)],
        Algorithm::BgmpApprox => return vec![Method::Edges(Rule::PaperApprox)],
        Algorithm::BgmpLayered => return vec![LAYERED],
        Algorithm::BgmpAmp => return vec![Method::Amp],
        Algorithm::Ep if ep_cost <= EP_SLOW => return vec![Method::FullEp],
        Algorithm::Ep => return vec![Method::SharedEp],
        // AMP takes each entry of H to be a small part of its row and its column.
        Algorithm::Auto if layout.nonzeros.is_some() && fits(&LAYERED) => LAYERED,
        Algorithm::Auto => Method::Amp,
    };
    let fallbacks = if ep_cost <= EP_QUICK {
        vec![Method::FullEp, Method::SharedEp, LAYERED]
    } else if ep_cost <= EP_SLOW {
        vec![Method::SharedEp, Method::FullEp]
    } else if ep_cost <= EP_ONCE {
        vec![LAYERED, Method::SharedEp]
    } else {
        vec![LAYERED]
    };
    let fallbacks = fallbacks.into_iter().filter(|method| *method != first).filter(fits);
    std::iter::once(first).chain(fallbacks).collect()
}

/// Why an answer is not yet to be accepted, or `None` if it is.
pub(super) fn doubt(
    matrix: &Matrix,
    method: Method,
    track: &Track,
    options: &Options,
    settled: bool,
) -> Option<&'static str> {
    let warning = warnings::about_fit(track, options, settled).first().map(|warning| warning.code);
    let approximate = method != Method::FullEp && !is_exact(track);
    warning
        .or_else(|| (approximate && matrix.coherence() > COHERENT).then_some("correlated_columns"))
}

/// Whether an answer that is final must warn of its method.
pub(super) fn is_unsuited(matrix: &Matrix, method: Method, track: &Track) -> bool {
    method.algorithm() != Algorithm::Ep && !is_exact(track) && matrix.coherence() > 1.5 * COHERENT
}

fn is_exact(track: &Track) -> bool {
    track.fit.prediction_error() <= 1e-8 * track.power
}

/// Whether `next` could do better than an answer that was doubted for `reason`.
pub(super) fn worth_trying(matrix: &Matrix, next: Method, reason: &str) -> bool {
    let layout = &matrix.layout;
    let large = layout.rows.min(layout.cols) > 800;
    let stable = reason != "diverged" && reason != "not_converged";
    match next {
        // It makes the assumption that is in doubt.
        LAYERED if reason == "correlated_columns" => false,
        // On a large i.i.d. matrix all methods have the same fixed points: the data is the limit.
        _ if large && stable => matrix.coherence() > COHERENT,
        _ => true,
    }
}

/// Lower is better, among answers that were all doubted: the error of predicting a measurement.
pub(super) fn score(method: Method, track: &Track, settled: bool) -> f64 {
    // The cheaper methods understate how much they have fitted, and so this error too.
    let optimism = if method == Method::FullEp { 1.0 } else { 1.5 };
    track.fit.prediction_error() * optimism * if settled { 1.0 } else { 1.2 }
}
