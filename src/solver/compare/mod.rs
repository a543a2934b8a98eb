//! The one comparison of two answers: a finished one before an unfinished one, then evidence where
//! both have it, and then the error on measurements that were left out.

mod evidence;
#[cfg(test)]
mod tests;

pub(super) use evidence::ROUGH_PER_ROW;

use super::answer::Answer;
use super::check::{POOR, Posterior};
use super::options::Options;
use super::plan::Covariance;
use crate::Matrix;
use num_complex::Complex64;

/// The most by which a mixture lowered a large error, on signals with power-law entries.
const MIXTURE_GAIN: f64 = 2.0;
/// The cruder methods understate how much they have fitted, and so their left-out error, by about
/// this.
const OPTIMISM: f64 = 1.5;

/// An answer, with the model that it was found under.
#[derive(Clone, Copy)]
pub(super) struct Entrant<'a> {
    pub answer: &'a Answer,
    pub options: &'a Options,
}

/// What the comparison goes by, in its order.
#[derive(Debug, Clone, Copy)]
struct Standing {
    /// Whether it has converged, and then whether it fits y.
    pub finish: (bool, bool),
    pub log_evidence: Option<f64>,
    /// The log of the error on a measurement that was left out.
    pub log_error: f64,
}

impl Standing {
    /// Evidence must be ahead by the `margin`, in nats.
    pub fn beats(&self, other: &Self, margin: f64) -> bool {
        if self.finish != other.finish {
            return self.finish > other.finish;
        }
        match self.log_evidence.zip(other.log_evidence) {
            Some((own, others)) => own > others + margin,
            None => self.log_error < other.log_error,
        }
    }

    fn of(matrix: &Matrix, Entrant { answer, options }: Entrant<'_>) -> Self {
        let method = answer.solution.method;
        let posterior = answer.posterior(matrix, options);
        let error = if method.samples {
            new_row_error(&posterior)
        } else {
            posterior.left_out_error()
                * if method.covariance == Covariance::Full { 1.0 } else { OPTIMISM }
        };
        Self {
            // Under a given noise, a residual above it may be the truth, and one below it overfitting.
            finish: (
                answer.solution.settled,
                !answer.fit.has_failed() || posterior.state.problem.noise.is_some(),
            ),
            // Each answer under other noise has its own surrogate, so their evidence is not of one y.
            log_evidence: answer.evidence.log_evidence.filter(|_| options.has_gaussian_noise()),
            log_error: error.max(f64::MIN_POSITIVE).ln(),
        }
    }

    /// Of vectors with one support, which have no evidence.
    fn and(self, other: Self) -> Self {
        Self {
            finish: self.finish.min(other.finish),
            log_evidence: None,
            log_error: self.log_error + other.log_error,
        }
    }
}

/// Whether a later method's answers replace the best so far, under one model. Several have one
/// support.
pub(super) fn replaces(
    matrix: &Matrix,
    options: &Options,
    later: &[&Answer],
    best: &[&Answer],
) -> bool {
    let standing = |answers: &[&Answer]| {
        answers
            .iter()
            .map(|&answer| Standing::of(matrix, Entrant { answer, options }))
            .reduce(Standing::and)
    };
    let (Some(mut own), Some(mut other)) = (standing(later), standing(best)) else {
        return best.is_empty();
    };
    if let Some(sample) = &later[0].solution.sample {
        // With no entries, a support may have had too little room for x.
        own.finish.0 &= sample.full <= POOR || matrix.layout.implicit.is_none();
        let [sampled, earlier] =
            [later[0], best[0]].map(|answer| answer.posterior(matrix, options));
        // It has searched from the other's support, and so has that evidence at least.
        if own.finish == other.finish && (has_a_support(&earlier, &sampled) || !other.finish.0) {
            return true;
        }
        // Its one slab is another model than a mixture, so the two compare by how well they predict.
        own.log_evidence = None;
        other.log_error = earlier.left_out_error().ln();
    }
    own.beats(&other, 0.0)
}

/// Whether an answer under another model is better by a `margin` of evidence, in nats. A model is
/// not to be preferred only because its run ended sooner, so it must have the evidence too.
pub(super) fn model_wins(
    matrix: &Matrix,
    y: &[Complex64],
    trial: Entrant<'_>,
    best: Entrant<'_>,
    margin: f64,
) -> bool {
    let [mut own, mut other] = [trial, best].map(|entrant| Standing::of(matrix, entrant));
    own.log_evidence = Some(evidence::log_bayes_factor(matrix, y, trial, best));
    other.log_evidence = Some(0.0);
    own.finish = own.finish.min(other.finish);
    own.beats(&other, margin)
}

/// Whether one slab describes the `earlier` answer's x, so that the `sampled` one is of the same
/// model.
fn has_a_support(earlier: &Posterior<'_>, sampled: &Posterior<'_>) -> bool {
    let state = earlier.state;
    // With a row for every entry the prior matters little.
    let is_tall = state.problem.rows >= state.beliefs.len() as f64;
    // Where one slab fails, a mixture gains a few dB. A claim of more is overfitting.
    let [claimed, of_sampler] = [earlier, sampled].map(|own| own.summary().relative_error);
    let overfits = of_sampler > POOR && MIXTURE_GAIN * claimed < of_sampler;
    !earlier.is_compressible() || (state.prior.bands.is_none() && (is_tall || overfits))
}

/// What a sampled posterior expects of its error on one more row like those of H, in the caller's
/// units.
fn new_row_error(&Posterior { matrix, state, .. }: &Posterior<'_>) -> f64 {
    let energies = &state.problem.matrix(matrix).profile.centred_energies().columns;
    let of_signal: f64 =
        state.beliefs.iter().zip(energies).map(|(belief, energy)| belief.variance * energy).sum();
    let independent = state.noise.variance + of_signal / state.problem.rows;
    // Correlated columns make errors that cancel, which the fit knows and the variances do not.
    state.problem.restore_noise(independent.min(2.0 * state.fit.prediction_error()))
}
