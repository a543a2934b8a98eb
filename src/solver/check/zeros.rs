//! The messages to the entries that an answer takes for zero. Each should be its noise alone. A dense
//! background passes for noise in y, but adds to these, since it lies along H's columns.

use super::posterior::Posterior;
use crate::solver::levels::{SUGGESTIVE, probability_of_freer_model};
use crate::solver::prior::{Gaussian, Message, PowerSums, Slab};
use crate::solver::state::State;

fn messages(state: &State) -> impl Iterator<Item = Message> {
    state.measured().filter(|(_, belief)| !belief.is_active()).map(|(_, belief)| belief.message)
}

/// Of the messages in units of their noise, and the kurtosis of that noise.
fn powers(state: &State) -> (PowerSums, f64) {
    let mut sums = PowerSums::default();
    messages(state).for_each(|own| sums.add(own.shift.norm_sqr() / own.precision));
    (sums, Gaussian(state.prior.family.field).kurtosis())
}

/// The standard errors by which they are larger than their noise, or 0.
fn excess((sums, kurtosis): &(PowerSums, f64)) -> f64 {
    (sums.second - sums.count).max(0.0) / ((kurtosis - 1.0) * sums.count.max(1.0)).sqrt()
}

/// Whether they are larger, or have heavier tails, than noise would give.
pub(crate) fn hide_entries(state: &State) -> bool {
    let powers = powers(state);
    excess(&powers) > SUGGESTIVE || powers.0.has_heavy_tails(powers.1, SUGGESTIVE)
}

/// Whether only a background could make them larger than their noise. They also are under a wrong
/// σ², and among correlated columns. A ladder has learned what they hold.
fn tell_of_background(posterior: &Posterior<'_>) -> bool {
    let Posterior { matrix, state, .. } = *posterior;
    posterior.has_support()
        && !(posterior.has_background() || posterior.fits_to_rounding())
        && state.prior.mixture().is_single()
        && state.noise.is_gaussian()
        && state.problem.noise.is_none()
        && matrix.layout.implicit.is_none()
        && !state.problem.is_correlated(matrix)
}

pub(crate) fn suggest_background(posterior: &Posterior<'_>) -> bool {
    tell_of_background(posterior) && excess(&powers(posterior.state)) > SUGGESTIVE
}

/// The energy of a background that the posterior leaves out, times its probability, over the
/// posterior's own variance.
pub(crate) fn missed_share(posterior: &Posterior<'_>) -> f64 {
    let state = posterior.state;
    let each = match posterior.sample {
        Some(sample) => sample.possible_background,
        None if tell_of_background(posterior) => possible_background(state),
        None => 0.0,
    };
    let own: f64 = state.measured().map(|(_, belief)| belief.variance).sum();
    each * messages(state).count() as f64 / own.max(f64::MIN_POSITIVE)
}

/// The variance of each entry that they show, times the probability that it is no chance.
fn possible_background(state: &State) -> f64 {
    let powers = powers(state);
    // A weak column's message says little, so each counts by its precision.
    let precision: f64 = messages(state).map(|own| own.precision).sum();
    let variance = (powers.0.second - powers.0.count).max(0.0) / precision.max(f64::MIN_POSITIVE);
    probability_of_freer_model(0.5 * excess(&powers).powi(2)) * variance
}
