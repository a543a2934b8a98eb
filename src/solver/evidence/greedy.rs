//! Orthogonal least squares, with the evidence of every prefix of its path. The path steps over
//! barriers that no single move crosses, as when one huge entry makes all others pass for noise.

use super::scales::{Hypothesis, Member, Scales};
use super::support::Support;
use super::tails::Tails;
use crate::Error;
use crate::cancel::Cancel;
use crate::matrix::factor::Factored;

/// The path ends this many steps past twice the best prefix.
const BEYOND: usize = 48;
/// A residual that has fallen to this share has lost half its digits, and is computed afresh.
const STALE: f64 = 1e-6;
/// A column with less than this share of its energy unexplained lies in the span of the path.
const DEPENDENT: f64 = 1e-10;

/// The prefix with the most evidence, of a path of at most `longest` steps. It leaves `support` in no useful state.
pub(crate) fn greedy_path<F: Factored>(
    support: &mut Support<'_, F>,
    longest: usize,
    cancel: Cancel<'_>,
) -> Result<Hypothesis, Error> {
    let model = support.model.clone();
    let no_ridge = Scales { noise: f64::MIN_POSITIVE.sqrt(), slab: 1.0, tails: Tails::Gaussian };
    support.set(Hypothesis { members: Vec::new(), scales: no_ridge });
    let mut residual = support.residual_energy;
    let mut log_determinant = 0.0;
    let (mut best, mut most) = prefix(support, residual, log_determinant);
    let longest = longest.min(model.limit).min(model.rows as usize - 1);
    while support.len() < longest.min(2 * best.members.len() + BEYOND) {
        cancel.check()?;
        let Some((column, gain)) = next(support, residual) else { break };
        log_determinant += support.residuals(column).0.ln();
        support.add(Member { column, widening: 1.0 });
        residual -= gain;
        if residual < STALE * support.residual_energy {
            support.set(support.hypothesis.clone());
            residual = support.residual_energy;
        }
        let (longer, evidence) = prefix(support, residual, log_determinant);
        if evidence > most {
            most = evidence;
            best = longer;
        }
        if residual <= model.rows * model.least_noise {
            break;
        }
    }
    Ok(best)
}

/// The column that lowers the `residual` most, with its prior odds counted, and by how much.
fn next<F: Factored>(support: &Support<'_, F>, residual: f64) -> Option<(usize, f64)> {
    let model = &support.model;
    let gain = |&k: &usize| {
        let (unexplained, correlation) = support.residuals(k);
        let has_sign = !model.is_nonnegative || correlation.widen().re > 0.0;
        let is_new = support.slot(k).is_none() && unexplained > DEPENDENT * model.energies[k];
        (is_new && has_sign).then(|| (k, correlation.square() / unexplained))
    };
    let per_nat = residual / (model.exponent() * (model.rows - support.len() as f64));
    let merit = |&(k, gain): &(usize, f64)| gain + per_nat * model.offset(k);
    model.columns.iter().filter_map(gain).max_by(|a, b| merit(a).total_cmp(&merit(b)))
}

/// The path so far under its likeliest variances, and its evidence where the ridge is small.
fn prefix<F: Factored>(
    support: &Support<'_, F>,
    residual: f64,
    log_determinant: f64,
) -> (Hypothesis, f64) {
    let model = &support.model;
    let size = support.len();
    let freedom = model.rows - size as f64;
    let columns: Vec<_> = support.hypothesis.members.iter().map(|member| member.column).collect();
    let squares: Vec<_> = support.mean.iter().map(|value| value.square()).collect();
    let hypothesis = model.hypothesis(&columns, &squares, residual / freedom);
    let noise = hypothesis.scales.noise;
    let cost = freedom * noise.ln() + residual / noise + log_determinant;
    let priors = model.log_prior(columns.into_iter())
        + model.log_density(hypothesis.scales, squares.into_iter());
    (hypothesis, priors - model.exponent() * cost)
}
