//! Compares finished answers, says which are in doubt, and words the warnings.

mod check;
mod compare;
mod concern;
mod credible;
mod dense;
mod dwarfing;
mod signs;
mod slips;
mod warnings;

use check::Verdict;
pub(super) use concern::Concern;
pub(super) use credible::credible_sets;
pub(super) use dwarfing::{dwarfing_entries, reveals_only_noise};
pub(super) use signs::{Signs, lacks_intercept};
pub(super) use slips::{about_conventions, about_spikes};

use super::algorithm::Method;
use super::driver::Solution;
use super::evidence::{capacity, check_bytes};
use super::options::Options;
use super::prepare::Problem;
use super::report::{CredibleSet, Warning};
use super::state::{ActiveSet, State};
use crate::cancel::Cancel;
use crate::{Algorithm, Error, Matrix};
pub(super) use warnings::MANY_ROWS;
use warnings::{POOR, Posterior};

/// A check takes a pass over H for each non-zero. It is made for up to as many as message passing
/// itself took, and otherwise while the passes take about 50 ms.
const CHECKED_NONZEROS: usize = 64;
const CHECK_WORK: f64 = 2e8;
/// With fewer rows than this left to the residual, σ² is not known to within a quarter.
const SPARE_ROWS: f64 = 32.0;
/// A posterior with more than this share of error may have modes that no check nearby can see.
const SPREAD: f64 = 0.01;
/// The most by which a mixture lowered a large error, on signals with power-law entries.
const MIXTURE_GAIN: f64 = 2.0;

/// A solution, and what exact evidence says of it where that was asked.
pub(super) struct Answer {
    pub solution: Solution,
    verdict: Option<Verdict>,
    /// Of the best support that was seen, in the caller's units, where that is known exactly.
    log_evidence: Option<f64>,
}

impl Answer {
    /// `whole` is the problem with no entry apart.
    pub fn checked(
        matrix: &Matrix,
        whole: &Problem,
        solution: Solution,
        options: &Options,
        cancel: Cancel<'_>,
    ) -> Result<Self, Error> {
        let state = &solution.state;
        let size = state.beliefs.iter().filter(|belief| belief.is_active()).count();
        let work = size as f64 * matrix.layout.edges() * matrix.layout.parts().powi(2);
        let is_affordable = size <= CHECKED_NONZEROS
            || work <= CHECK_WORK
            || state.problem.is_coherent(matrix)
            || may_crawl(matrix, &solution);
        let is_checked = solution.settled
            && state.sample.is_none()
            && whole.power > 0.0
            && !is_compressible(state)
            && check_bytes(&matrix.layout, options).is_some()
            && size <= capacity(&matrix.layout, options)
            && is_affordable;
        let of_units = state.prior.family.field.exponent() * whole.rows * whole.units.noise.ln();
        if !is_checked {
            let log_evidence = state.sample.as_ref().map(|sample| sample.log_evidence - of_units);
            return Ok(Self { solution, verdict: None, log_evidence });
        }
        let stand_in = (!state.noise.is_gaussian()).then(|| state.stand_in(matrix, whole, options));
        let check = check::of(matrix, stand_in.as_ref().unwrap_or(whole), state, options, cancel)?;
        Ok(Self {
            solution,
            verdict: Some(check.verdict),
            log_evidence: check.log_evidence.map(|own| own - of_units),
        })
    }

    /// Why it is not yet to be accepted, or `None` if it is.
    pub fn doubt(&self, matrix: &Matrix, options: &Options) -> Option<Concern> {
        let Solution { method, state, settled, .. } = &self.solution;
        if self.verdict != Some(Verdict::Confirmed) {
            // On few rows, a mixture can settle on a wrong x that fits y closely.
            let is_unproven = is_compressible(state)
                && state.prior.bands.is_none()
                && state.problem.rows < MANY_ROWS;
            let unconfirmed = (self.verdict.is_some() || is_unproven || is_truncated(state))
                .then_some(Concern::Unconfirmed);
            return unchecked_doubt(matrix, *method, state, options, *settled).or(unconfirmed);
        }
        let rows = state.problem.rows;
        let is_typical = || rows >= MANY_ROWS && !state.problem.is_coherent(matrix);
        let spare = rows - Posterior::of(state).nonzeros;
        let is_clear = spare >= SPARE_ROWS && (is_narrow(state) || is_typical());
        first_concern(matrix, state, options).or((!is_clear).then_some(Concern::Unconfirmed))
    }

    /// Lower is better, among answers that were all doubted: the error of predicting a measurement.
    pub fn score(&self) -> f64 {
        let Solution { method, state, settled, .. } = &self.solution;
        // The cheaper methods understate how much they have fitted, and so this error too.
        let optimism = if method.knows_columns() && state.active_set.is_none() { 1.0 } else { 1.5 };
        let error = state.problem.restore_noise(state.fit.prediction_error());
        error * optimism * if *settled { 1.0 } else { 1.2 }
    }

    /// Whether the sampler's answer replaces this one, whose support it has searched from.
    pub fn yields_to(&self, sampled: &Self, matrix: &Matrix) -> bool {
        let own = &self.solution.state;
        // With no entries, a support may have had too little room for x.
        let is_full =
            sampled.solution.state.sample.as_ref().is_some_and(|sample| sample.full > POOR);
        if is_full && matrix.layout.implicit.is_some() {
            return false;
        }
        if !is_compressible(own) || !self.solution.settled {
            return true;
        }
        if own.prior.bands.is_none() {
            // With a row for every entry the prior matters little, and the sampler's is exact.
            let is_tall = own.problem.rows >= own.beliefs.len() as f64;
            // Where one slab fails, a mixture gains a few dB. A claim of more is overfitting.
            let [claimed, sampled] =
                [own, &sampled.solution.state].map(|state| Posterior::of(state).error);
            if is_tall || (sampled > POOR && MIXTURE_GAIN * claimed < sampled) {
                return true;
            }
        }
        // The sampler's one slab is another model, so the two compare by how well they predict.
        new_row_error(matrix, &sampled.solution.state)
            < own.problem.restore_noise(own.fit.prediction_error())
    }

    /// All that the final answer must warn of.
    pub fn warnings(
        &self,
        matrix: &Matrix,
        options: &Options,
        sets: &[CredibleSet],
    ) -> Vec<Warning> {
        let Solution { method, state, stop_reason, settled } = &self.solution;
        let mut findings =
            Vec::from_iter((!settled).then(|| warnings::not_converged(*stop_reason, options)));
        if state.image.is_some() {
            findings.extend(warnings::about_image(state));
            findings.extend(warnings::about_image_mean(matrix, state));
            return findings.into_iter().map(Warning::from).collect();
        }
        findings.extend(warnings::about_posterior(matrix, state, options, sets));
        // An unsettled residual says nothing of the noise.
        findings.retain(|finding| *settled || finding.concern != Concern::NoiseMismatch);
        let takes_columns_as_unrelated = match method {
            // Under a basis, each band's variance allows for what its columns share.
            Method::ImplicitEp(_) => !method.knows_columns() && !matrix.layout.is_composed(),
            _ => !matches!(method.algorithm(), Algorithm::Ep | Algorithm::Gibbs),
        };
        if self.verdict == Some(Verdict::Refuted) {
            let seen = "a support close to this one has far more evidence, so the algorithm has settled on a wrong answer";
            findings.push(warnings::unsuited(seen, matrix, options));
        } else if self.verdict != Some(Verdict::Confirmed)
            && takes_columns_as_unrelated
            && !is_exact(state)
            && state.problem.design.even_matrix(matrix).is_very_coherent()
        {
            let seen = "H is ill-conditioned or its columns are correlated, so this algorithm can settle on a wrong answer";
            findings.push(warnings::unsuited(seen, matrix, options));
        } else if self.verdict != Some(Verdict::Confirmed) && may_crawl(matrix, &self.solution) {
            let seen = "the columns of H share a direction, so this algorithm can come to rest far from the answer";
            findings.push(warnings::unsuited(seen, matrix, options));
        }
        if findings.is_empty()
            && state.sample.is_some()
            && dense::explains_as_well(matrix, state, options)
        {
            findings.push(warnings::could_be_chance(state));
        }
        if let Some(duplicates) = warnings::about_duplicate_columns(matrix, state) {
            findings.retain(|finding| finding.concern != duplicates.concern);
            findings.push(duplicates);
        }
        findings.extend(warnings::about_empty_columns(matrix));
        findings.into_iter().map(Warning::from).collect()
    }
}

/// The doubt about a state by its own beliefs alone.
pub(super) fn unchecked_doubt(
    matrix: &Matrix,
    method: Method,
    state: &State,
    options: &Options,
    settled: bool,
) -> Option<Concern> {
    if !settled {
        return Some(if is_located(state) { Concern::Unconfirmed } else { Concern::NotConverged });
    }
    let is_approximate = !method.knows_columns() && !is_exact(state);
    let is_unsuited = || is_approximate && state.problem.is_coherent(matrix);
    first_concern(matrix, state, options)
        .or_else(|| is_unsuited().then_some(Concern::CorrelatedColumns))
}

fn first_concern(matrix: &Matrix, state: &State, options: &Options) -> Option<Concern> {
    warnings::about_posterior(matrix, state, options, &[]).first().map(|finding| finding.concern)
}

/// Whether its steps may have been too short to tell from rest. Among many columns that share a
/// direction, each one of a layered sweep undoes most of what the last did.
fn may_crawl(matrix: &Matrix, solution: &Solution) -> bool {
    solution.method == Method::LAYERED
        && matrix.profile.centred.is_some()
        && solution.state.problem.rows >= MANY_ROWS
        && !is_exact(&solution.state)
}

/// Whether it has little error, in few enough entries that no wrong support fits y as closely.
fn is_narrow(state: &State) -> bool {
    let Posterior { nonzeros, error } = Posterior::of(state);
    error <= SPREAD && 2.0 * nonzeros <= state.problem.rows
}

/// Whether the entries that an active set left out may matter, as they do in a spread posterior.
fn is_truncated(state: &State) -> bool {
    state.active_set.is_some() && (!is_narrow(state) || is_compressible(state))
}

/// Whether an active set holds x, but for a few small entries.
pub(super) fn is_located(state: &State) -> bool {
    state.active_set == Some(ActiveSet::Steady) && !is_truncated(state)
}

/// Whether the slab is a mixture with many entries too small to tell from zero. No support
/// describes such an x.
pub(super) fn is_compressible(state: &State) -> bool {
    let unsure = |(_, belief): (usize, &super::prior::Belief)| {
        belief.probability * belief.probability_of_zero()
    };
    let nonzeros = || Posterior::of(state).nonzeros;
    !state.prior.mixture().is_single()
        && (state.prior.bands.is_some()
            || state.measured().map(unsure).sum::<f64>() > 0.15 * nonzeros()
            || nonzeros() > 0.5 * state.problem.rows)
}

/// Whether y is fitted to rounding, by an estimate that could not have fitted just any y.
fn is_exact(state: &State) -> bool {
    state.fit.prediction_error() <= 1e-8 * state.problem.power
        && !warnings::could_fit_anything(state)
}

/// What the posterior expects of its error on one more row like those of H, in the caller's units.
fn new_row_error(matrix: &Matrix, state: &State) -> f64 {
    let energies = &state.problem.matrix(matrix).profile.centred_energies().columns;
    let of_signal: f64 =
        state.beliefs.iter().zip(energies).map(|(belief, energy)| belief.variance * energy).sum();
    let independent = state.noise.variance + of_signal / state.problem.rows;
    // Alike columns make errors that cancel, which the fit knows and the variances do not.
    state.problem.restore_noise(independent.min(2.0 * state.fit.prediction_error()))
}
