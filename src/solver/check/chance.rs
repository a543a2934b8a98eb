//! Whether a support explains y better than an x that is not sparse at all.
//!
//! Averaged over all wrong supports, the evidence is about that of a Gaussian x in every column. So
//! where K exceeds M, some wrong support reaches that by chance, and a chain that has frozen on one
//! is sure of it. A support proves something only if it does better, its prior included.

use super::posterior::{Posterior, Summary};
use crate::Error;
use crate::cancel::Cancel;
use crate::matrix::factor::Tridiagonal;
use crate::simd::leave_wide_registers;
use crate::solver::concern::{Concern, Finding};
use crate::solver::evidence::BRIEF;
use crate::solver::levels::{DECISIVE, LOG_SNRS, POOR};
use crate::solver::prior::Domain;
use crate::solver::search::greatest;
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, Par};
use num_complex::Complex64;
use std::f64::consts::LN_2;

/// For an answer that was sampled.
pub(super) fn check(
    posterior: &Posterior<'_>,
    cancel: Cancel<'_>,
) -> Result<Option<Finding>, Error> {
    let Summary { nonzeros, relative_error } = posterior.summary();
    // A posterior that admits its failure needs no more proof of it.
    Ok((relative_error <= POOR && dense_explains_as_well(posterior, cancel)?).then(|| {
        Concern::TooFewMeasurements.because(format!(
            "{:.0} measurements do not pin down x: among the many supports of {nonzeros:.0} non-zeros, a wrong \
             one could fit y as well as this, so the error bars may be far too narrow; take more measurements, or lower the noise",
            posterior.state.fit.rows
        ))
    }))
}

/// False where the support is too small for the question to arise, or H too large to factorise.
fn dense_explains_as_well(
    &Posterior { matrix, state, options, sample, .. }: &Posterior<'_>,
    cancel: Cancel<'_>,
) -> Result<bool, Error> {
    if let Some(gain) = sample.and_then(|sample| sample.gain_over_dense) {
        return Ok(gain < DECISIVE);
    }
    let problem = &state.problem;
    let h = problem.matrix(matrix);
    let measured: Vec<_> = state.measured().map(|(k, _)| k).collect();
    let support: Vec<_> =
        measured.iter().copied().filter(|&k| state.beliefs[k].is_active()).collect();
    // As real numbers, a complex row is two, and so is a complex entry.
    let turns = [Complex64::ONE, Complex64::I];
    let row_parts = &turns[..h.layout.parts() as usize];
    let entry_parts = &turns[..1 + usize::from(options.has_complex_entries(&h.layout))];
    let real_rows = problem.rows * row_parts.len() as f64;
    let real = |columns: &[usize]| (columns.len() * entry_parts.len()) as f64;
    if real(&measured) <= real_rows
        || 3.0 * real(&support) <= real_rows
        || real_rows * real_rows * real(&measured) > BRIEF
    {
        return Ok(false);
    }

    // An outlier's row is all but zero here, which would pass for a perfect fit.
    let counts = |m: &usize| h.profile.energies.rows[*m] > 0.0 && !problem.outliers.contains(m);
    let rows: Vec<_> = (0..h.rows()).filter(counts).collect();
    let as_real = |values: &[Complex64], turn: Complex64| -> Vec<f64> {
        let parts =
            |m: usize| row_parts.iter().map(move |part| (values[m] * turn * part.conj()).re);
        rows.iter().flat_map(|&m| parts(m)).collect()
    };
    let y = as_real(&problem.y, Complex64::ONE);
    let given = problem.support_prior.as_ref();
    let evidence = |columns: &[usize], weight: &dyn Fn(usize) -> f64| {
        let mut covariance = Mat::<f64>::zeros(y.len(), y.len());
        for block in columns.chunks(y.len()) {
            cancel.check()?;
            let turned = |&k: &usize| {
                let column = h.operator.column(k);
                entry_parts
                    .iter()
                    .map(|&turn| as_real(&column, turn * weight(k)))
                    .collect::<Vec<_>>()
            };
            let block: Vec<_> = block.iter().flat_map(turned).collect();
            let block = Mat::from_fn(y.len(), block.len(), |m, k| block[k][m]);
            matmul(&mut covariance, Accum::Add, &block, block.transpose(), 1.0, Par::Seq);
        }
        let spectrum = Tridiagonal::of(covariance, cancel)?;
        let mut y = y.clone();
        spectrum.rotate(&mut y);
        // Of y ~ N(0, σ²·(I + r·covariance)) at its likeliest σ², up to a constant.
        let log_evidence = |log_snr: f64| {
            let ratio = log_snr.exp() * y.len() as f64 / spectrum.trace();
            let (log_determinant, energy) = spectrum.whitened(ratio, &y);
            -0.5 * (log_determinant + y.len() as f64 * energy.ln())
        };
        Ok::<_, Error>(greatest(LOG_SNRS, log_evidence).1)
    };
    let choices: f64 = match given {
        Some(given) => {
            measured.iter().map(|&k| -given.log_probability(k, state.beliefs[k].is_active())).sum()
        }
        None => {
            (0..support.len()).map(|i| ((measured.len() - i) as f64 / (i + 1) as f64).ln()).sum()
        }
    };
    // A wrong support has each column with its prior probability.
    let deviation = |k| given.map_or(1.0, |given| (0.5 * given.log_probability(k, true)).exp());
    let of_signs = if options.slab().domain == Domain::Nonnegative {
        support.len() as f64 * LN_2
    } else {
        0.0
    };
    let log_bayes_factor =
        evidence(&support, &|_| 1.0)? + of_signs - choices - evidence(&measured, &deviation)?;
    leave_wide_registers();
    Ok(log_bayes_factor < 0.0)
}
