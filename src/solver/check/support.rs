//! An answer against the exact evidence of its support, and of every support that is one addition,
//! removal or swap away.

use super::near_copies::CONTRADICTED;
use super::posterior::Posterior;
use crate::Error;
use crate::cancel::Cancel;
use crate::matrix::factor::Factored;
use crate::solver::evidence::{Model, Support, greedy_path};
use crate::solver::levels::{DECISIVE, SURE};
use crate::solver::prepare::Problem;
use crate::solver::prior::Belief;
use crate::solver::state::State;
use num_complex::Complex64;

/// Under uneven weights AMP's one precision for all columns can make error bars this many times
/// too narrow in variance, which contradicts them.
const TOO_NARROW: f64 = 2.0;
/// Up to this many entries may be huge ones that hide others, which a greedy path would find.
const FEW: usize = 8;
/// The work that such a path may take, in passes over H and as multiply-adds.
const PATH_WORK: f64 = 2e7;

pub(super) struct Exact {
    /// The squared distance from the answer to the exact estimates, over its posterior variance.
    pub distance: f64,
    /// Whether the exact posterior near the answer is the one that it reports.
    pub agrees: bool,
    /// Of the answer's support, in the units of the whole problem.
    pub log_evidence: f64,
}

/// `whole` has no entry apart, and Gaussian noise. `None` if the support is too large to have
/// evidence.
pub(super) fn exact(
    posterior: &Posterior<'_>,
    whole: &Problem,
    cancel: Cancel<'_>,
) -> Result<Option<Exact>, Error> {
    let Posterior { matrix, options, state, .. } = *posterior;
    if options.has_complex_entries(&matrix.layout) {
        under(Model::<Complex64>::new(matrix, whole, options)?, whole, state, cancel)
    } else {
        under(Model::<f64>::new(matrix, whole, options)?, whole, state, cancel)
    }
}

fn under<F: Factored>(
    model: Model<'_, F>,
    whole: &Problem,
    state: &State,
    cancel: Cancel<'_>,
) -> Result<Option<Exact>, Error> {
    let start = state.as_start();
    if start.columns.len() > model.limit {
        return Ok(None);
    }
    let hypothesis = model.adopt(&start, whole.units);
    let mut support = Support::new(model);
    support.set(hypothesis);
    let log_evidence = support.log_evidence;
    let Comparison { distance, variance, is_contradicted } = compare(&mut support, whole, state);
    let agrees = distance <= variance && !is_contradicted && !hides_more(&mut support, cancel)?;
    Ok(Some(Exact { distance: distance / variance.max(f64::MIN_POSITIVE), agrees, log_evidence }))
}

/// Whether a few entries make others pass for noise, which a short greedy path shows.
fn hides_more<F: Factored>(
    support: &mut Support<'_, F>,
    cancel: Cancel<'_>,
) -> Result<bool, Error> {
    let size = support.len();
    let steps = (PATH_WORK / support.model.matrix.layout.edges()) as usize;
    if size > FEW || size == support.model.columns.len() || steps <= 2 * size {
        return Ok(false);
    }
    let own = support.log_evidence;
    let best = greedy_path(support, steps.min(4 * FEW), cancel)?;
    support.set(best);
    Ok(support.log_evidence > own + DECISIVE)
}

struct Comparison {
    /// The squared distance from the answer to the exact estimates nearby, each by its probability.
    distance: f64,
    /// What the answer allows for that, with what rounding and a noise at its floor leave.
    variance: f64,
    is_contradicted: bool,
}

fn compare<F: Factored>(
    support: &mut Support<'_, F>,
    whole: &Problem,
    state: &State,
) -> Comparison {
    let model = support.model.clone();
    let prior = support.prior_odds();
    let to_whole = (state.problem.units.x / whole.units.x).powi(2);
    let mut found = Comparison { distance: 0.0, variance: 0.0, is_contradicted: false };
    let mut scores = Vec::new();
    let mut rivals = Vec::new();
    let mut claimed_variance = 0.0;
    for &k in &model.columns {
        let slot = support.slot(k);
        let moments = support.conditional(k, &state.prior.family, prior);
        let exact = Belief::new(moments, support.message(k));
        let claimed = &state.beliefs[k];
        let mut probability = exact.probability;
        if let Some(slot) = slot {
            support.rivals(slot, &mut scores, &mut rivals);
            let odds: f64 = rivals.iter().map(|rival| rival.odds).sum();
            probability /= 1.0 + exact.probability * odds;
        }
        let mean = moments.mean * probability;
        found.distance +=
            (mean - state.problem.restore(k, claimed.mean) / whole.units.x).norm_sqr();
        found.variance += (claimed.variance * to_whole).max(probability * moments.variance);
        claimed_variance += claimed.variance * to_whole;
        let agreeing = if claimed.is_active() { probability } else { 1.0 - probability };
        found.is_contradicted |=
            claimed.probability.max(1.0 - claimed.probability) > SURE && agreeing < CONTRADICTED;
    }
    found.is_contradicted |=
        TOO_NARROW * claimed_variance < found.variance && state.noise.weights().is_some();
    found
}
