//! The one comparison of two answers: a finished one before an unfinished one, then evidence where
//! both have it, and then the error on measurements that were left out.

mod evidence;
#[cfg(test)]
mod tests;

pub(super) use evidence::ROUGH_PER_ROW;

use super::answer::Answer;
use super::options::Options;
use super::plan::Covariance;
use crate::Matrix;
use crate::solver::levels::POOR;
use num_complex::Complex64;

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
        let is_crude = matches!(
            method.covariance,
            Covariance::Ignored | Covariance::Spectrum | Covariance::ActiveSet
        );
        let error = posterior.left_out_error() * if is_crude { OPTIMISM } else { 1.0 };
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
    if later[0].solution.method.covariance == Covariance::Linear {
        // It always converges, which says nothing for it.
        let error = |own: &&Answer| own.posterior(matrix, options).left_out_error().ln();
        let of_earlier = |own: &&Answer| {
            let is_suited = own.candidate(matrix, options).is_suited();
            error(own) + if is_suited { 0.0 } else { OPTIMISM.ln() }
        };
        return later.iter().map(error).sum::<f64>() < best.iter().map(of_earlier).sum();
    }
    if let Some(sample) = &later[0].solution.sample {
        // With no entries, a support may have had too little room for x.
        own.finish.0 &= sample.full <= POOR || matrix.layout.implicit.is_none();
        let earlier = best[0].posterior(matrix, options);
        // It has searched from the other's support, and so has that evidence at least.
        let has_bands = earlier.state.prior.bands.is_some() && earlier.is_compressible();
        if own.finish == other.finish && !(has_bands && other.finish.0) {
            return true;
        }
        // Its one slab is another model than a ladder for each band, so the two compare by how well
        // they predict.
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
