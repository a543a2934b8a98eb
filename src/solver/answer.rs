//! A solution with the outcome of its checks, and whether it is to be accepted.

use super::check::evidence::{self, Evidence};
use super::check::{
    Outcome, Posterior, Summary, determinacy, fit, parameters, tail, whiteness, zeros,
};
use super::concern::{Concern, Finding};
use super::driver::Solution;
use super::levels::{FEW_ROWS, MANY_ROWS, POOR};
use super::method::{Phase, background_bytes};
use super::options::Options;
use super::plan::{Covariance, Method, Standing};
use super::prepare::Problem;
use super::result::CredibleSet;
use super::state::State;
use crate::cancel::Cancel;
use crate::{Error, Matrix};
use num_complex::Complex64;

/// With fewer rows than this left to the residual, σ² is not known to within a quarter.
const SPARE_ROWS: f64 = 32.0;
const UNSETTLED: &str = "the estimate had not converged";

pub(super) struct Answer {
    pub solution: Solution,
    /// Of all the vectors that have its support.
    shared: Option<Summary>,
    pub fit: Outcome,
    pub whiteness: Outcome,
    /// It takes a second solve, so only the answer that is kept gets it.
    pub stability: Outcome,
    pub evidence: Evidence,
}

/// A run with what is needed to judge it, whether or not it has ended.
#[derive(Clone, Copy)]
pub(super) struct Candidate<'a> {
    pub posterior: Posterior<'a>,
    pub method: Method,
    pub phase: Phase,
    pub settled: bool,
}

impl Answer {
    /// Checks one solution, or several with one support as one. Each comes with its y as the caller gave
    /// it, and `whole` is the first's problem with no entry apart.
    pub fn checked(
        matrix: &Matrix,
        options: &Options,
        whole: &Problem,
        solutions: Vec<(Solution, &[Complex64])>,
        cancel: Cancel<'_>,
    ) -> Result<Vec<Self>, Error> {
        let is_read = |own: &&(Solution, _)| own.0.state.problem.power > 0.0;
        let states = solutions.iter().filter(is_read).map(|(own, _)| &own.state);
        let shared = (solutions.len() > 1).then(|| Summary::of(states));
        let mut candidates: Vec<_> = (solutions.iter())
            .map(|(own, y)| (Candidate::of(matrix, options, own, shared), &own.fitted, *y))
            .collect();
        // A vector of zeros has nothing to check.
        if candidates.iter().any(|(own, ..)| !own.posterior.is_vacuous()) {
            candidates.retain(|(own, ..)| !own.posterior.is_vacuous());
        }
        let (first, fitted, _) = candidates[0];
        let settled = candidates.iter().all(|(own, ..)| own.settled);
        let answers = Vec::from_iter(candidates.iter().map(|own| (own.0.posterior, own.1)));
        let evidence = if settled {
            evidence::check(&answers, whole, first.may_have_false_convergence(), cancel)?
        } else {
            Evidence::skipped(UNSETTLED)
        };
        let residuals: Vec<_> =
            answers.iter().map(|(own, fitted)| fit::standardised(own, fitted)).collect();
        let fits = candidates.iter().zip(&residuals);
        let fits = fits.map(|((own, _, y), residuals)| fit::check(&own.posterior, residuals, y));
        let fit = Outcome::of_all(fits.collect()).unwrap_or(Outcome::Skipped(UNSETTLED));
        let whiteness = if settled || matrix.layout.is_image {
            whiteness::check(&first.posterior, &residuals, fitted)
        } else {
            Outcome::Skipped(UNSETTLED)
        };
        let checked = |(solution, _)| Self {
            solution,
            shared,
            fit: fit.clone(),
            whiteness: whiteness.clone(),
            stability: Outcome::Skipped(UNSETTLED),
            evidence: evidence.clone(),
        };
        Ok(solutions.into_iter().map(checked).collect())
    }

    pub fn candidate<'a>(&'a self, matrix: &'a Matrix, options: &'a Options) -> Candidate<'a> {
        Candidate::of(matrix, options, &self.solution, self.shared)
    }

    pub fn posterior<'a>(&'a self, matrix: &'a Matrix, options: &'a Options) -> Posterior<'a> {
        self.candidate(matrix, options).posterior
    }

    /// In the order of a result's `checks`.
    pub fn checks(&self) -> [(&'static str, &Outcome); 4] {
        [
            ("fit", &self.fit),
            ("whiteness", &self.whiteness),
            ("stability", &self.stability),
            ("evidence", &self.evidence.outcome),
        ]
    }

    /// The factor by which the posterior's error is too small: the largest that a check found, with
    /// the entries that lie below the noise.
    pub fn understatement(&self, matrix: &Matrix, options: &Options) -> f64 {
        let of_checks = self.checks().map(|(_, outcome)| outcome.understatement());
        let posterior = &self.posterior(matrix, options);
        of_checks.into_iter().fold(1.0, f64::max)
            + tail::missed_share(posterior).max(zeros::missed_share(posterior))
    }

    /// Why another method might do better, or `None` if it is accepted.
    pub fn doubt(&self, matrix: &Matrix, options: &Options) -> Option<Concern> {
        let candidate = self.candidate(matrix, options);
        let of_background = || candidate.may_hide_background().then_some(Concern::Unconfirmed);
        self.doubt_of_sparse_part(&candidate).or_else(of_background)
    }

    fn doubt_of_sparse_part(&self, candidate: &Candidate<'_>) -> Option<Concern> {
        let posterior = &candidate.posterior;
        let matrix = posterior.matrix;
        let problem = &posterior.state.problem;
        let poor_fit = self.fit.has_failed().then_some(Concern::PoorFit);
        // A sampler's one slab would gain nothing on entries that reach down to the noise.
        let is_sparse =
            || posterior.is_narrow() && !posterior.is_compressible() && !tail::has_tail(posterior);
        // On a few non-zeros in correlated columns, one variance for all entries costs a dB or two.
        let is_rough = candidate.method.covariance == Covariance::Spectrum
            && matrix.layout.implicit.is_none()
            && problem.is_correlated(matrix)
            && !posterior.is_exact();
        if candidate.is_asymptotic() || (is_rough && is_sparse()) {
            // Given one support, the exact posterior is narrower than a wide one that is right.
            if self.evidence.outcome.has_failed() {
                return Some(Concern::Unconfirmed);
            }
            let is_open = (is_rough || self.evidence.is_confirmed == Some(false)) && is_sparse();
            let own = if self.evidence.is_confirmed == Some(true) {
                candidate.first_concern()
            } else {
                candidate.doubt()
            };
            return own.or(poor_fit).or(is_open.then_some(Concern::Unconfirmed));
        }
        if self.evidence.is_confirmed != Some(true) {
            // On few rows, a mixture can settle on a wrong x that fits y closely.
            let is_unproven = posterior.is_compressible()
                && posterior.state.prior.bands.is_none()
                && problem.rows < MANY_ROWS;
            let is_open =
                self.evidence.is_confirmed.is_some() || is_unproven || candidate.is_truncated();
            return candidate.doubt().or(poor_fit).or(is_open.then(|| candidate.unconfirmed()));
        }
        let spare = problem.rows - posterior.summary().nonzeros;
        let is_clear = spare >= SPARE_ROWS && (posterior.is_narrow() || posterior.is_typical());
        candidate.first_concern().or(poor_fit).or((!is_clear).then(|| candidate.unconfirmed()))
    }
}

impl<'a> Candidate<'a> {
    fn of(
        matrix: &'a Matrix,
        options: &'a Options,
        solution: &'a Solution,
        shared: Option<Summary>,
    ) -> Self {
        let Solution { method, ref state, ref sample, phase, settled, .. } = *solution;
        Self {
            posterior: Posterior { matrix, options, state, sample: sample.as_deref(), shared },
            method,
            phase,
            settled,
        }
    }

    /// The doubt by its own beliefs alone.
    pub fn doubt(&self) -> Option<Concern> {
        if !self.settled {
            return Some(if self.is_located() {
                Concern::Truncated
            } else {
                Concern::NotConverged
            });
        }
        let is_unsuited = || !self.is_suited() && !self.posterior.is_exact();
        self.first_concern().or_else(|| is_unsuited().then_some(Concern::CorrelatedColumns))
    }

    /// What the posterior itself shows to be wrong, if its error is `understatement` times its claim.
    pub fn findings(&self, sets: &[CredibleSet], understatement: f64) -> Vec<Finding> {
        let undetermined = determinacy::check(&self.posterior, sets, understatement);
        let mut findings = parameters::check(&self.posterior, undetermined.is_none());
        findings.extend(undetermined);
        findings
    }

    fn first_concern(&self) -> Option<Concern> {
        self.findings(&[], 1.0).first().map(|finding| finding.concern)
    }

    fn unconfirmed(&self) -> Concern {
        if self.method.covariance == Covariance::ActiveSet {
            Concern::Truncated
        } else {
            Concern::Unconfirmed
        }
    }

    /// Whether its steps may have been too short to tell from rest. Among many columns that share a
    /// direction, each one of a layered sweep undoes most of what the last did.
    pub fn may_have_false_convergence(&self) -> bool {
        let Posterior { matrix, state, .. } = self.posterior;
        self.method.may_have_false_convergence
            && matrix.profile.centred.is_some()
            && state.problem.rows >= MANY_ROWS
            && !self.posterior.is_exact()
    }

    /// Whether the entries that an active set left out may matter, as they do in a wide posterior.
    fn is_truncated(&self) -> bool {
        self.method.covariance == Covariance::ActiveSet
            && (!self.posterior.is_narrow() || self.posterior.is_compressible())
    }

    pub fn is_suited(&self) -> bool {
        let Posterior { matrix, state, .. } = self.posterior;
        self.method.suits(state.problem.design.even_matrix(matrix))
    }

    /// Whether its method is as good as exact: one that passes few variances, on a large H that suits it.
    fn is_asymptotic(&self) -> bool {
        let State { problem, beliefs, .. } = self.posterior.state;
        self.method.covariance <= Covariance::Spectrum
            && problem.rows.min(beliefs.len() as f64) >= MANY_ROWS
            && self.is_suited()
            && !self.posterior.could_fit_anything()
    }

    /// Whether x seems to have one that the sampler could weigh.
    fn may_hide_background(&self) -> bool {
        let Posterior { matrix, options, .. } = self.posterior;
        background_bytes(&matrix.layout, options).is_some()
            && zeros::suggest_background(&self.posterior)
    }

    /// Whether it holds x, but for a few small entries.
    pub fn is_located(&self) -> bool {
        let has_searched = match self.method.covariance {
            Covariance::ActiveSet => self.phase != Phase::Searching,
            Covariance::Spectrum => self.settled && self.is_asymptotic(),
            Covariance::Linear | Covariance::Ignored | Covariance::Full => false,
        };
        has_searched
            && self.posterior.is_narrow()
            && !(self.posterior.is_compressible() || self.may_hide_background())
    }

    /// Whether a sampler's answer is to be averaged with it: where x may be less sparse than the
    /// sampler's one slab has it. On few rows message passing overfits, and has nothing to add.
    pub fn is_worth_blending(&self) -> bool {
        let posterior = &self.posterior;
        let problem = &posterior.state.problem;
        let is_sparse = posterior.is_narrow()
            && posterior.state.prior.mixture().is_single()
            && !tail::has_tail(posterior);
        matches!(self.method.covariance, Covariance::Ignored | Covariance::Spectrum)
            && self.settled
            && problem.rows >= FEW_ROWS
            && problem.noise.is_none()
            && posterior.state.noise.is_gaussian()
            && posterior.options.shared_support().is_none()
            && !is_sparse
    }

    pub fn standing(&self) -> Standing {
        Standing {
            nonzeros: self.posterior.support_size(),
            is_compressible: self.posterior.state.problem.rows >= MANY_ROWS
                && self.posterior.is_compressible(),
            has_failed: self.posterior.summary().relative_error > POOR,
            is_lost: self.posterior.summary().relative_error > 0.5,
            is_located: self.is_located(),
            is_asymptotic: self.settled && self.is_asymptotic(),
        }
    }
}
