//! Whether a support explains y better than an x that is not sparse at all.
//!
//! Averaged over all wrong supports, the evidence is about that of a Gaussian x in every column. So
//! where K exceeds M, some wrong support reaches that by chance, and a chain that has frozen on one
//! is sure of it. A support proves something only if it does better, its prior included.

use super::posterior::{POOR, Posterior, Summary};
use crate::simd::leave_wide_registers;
use crate::solver::concern::{Concern, Finding};
use crate::solver::prior::Domain;
use crate::solver::search::greatest;
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Accum, Mat, Par, Side};
use num_complex::Complex64;
use std::f64::consts::LN_2;

/// Past this many real rows, the factorisations would take longer than the sampler did.
const MOST_ROWS: f64 = 512.0;
/// The logs of the signal-to-noise ratios to search among: from −20 dB to where f64 ends.
const LOG_SNRS: [f64; 2] = [-5.0, 28.0];
/// These narrow that range to a tenth of a nat.
const SECTIONS: usize = 12;

/// For an answer that was sampled.
pub(super) fn check(posterior: &Posterior<'_>) -> Option<Finding> {
    let Summary { nonzeros, relative_error } = posterior.summary();
    // A posterior that admits its failure needs no more proof of it.
    (relative_error <= POOR && dense_explains_as_well(posterior)).then(|| {
        Concern::TooFewMeasurements.because(format!(
            "{:.0} measurements do not pin down x: among the many supports of {nonzeros:.0} non-zeros, a wrong \
             one could fit y as well as this, so the error bars may be far too narrow; take more measurements, or lower the noise",
            posterior.state.fit.rows
        ))
    })
}

/// False where the support is too small for the question to arise.
fn dense_explains_as_well(&Posterior { matrix, state, options, .. }: &Posterior<'_>) -> bool {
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
    if real(&measured) <= real_rows || 3.0 * real(&support) <= real_rows || real_rows > MOST_ROWS {
        return false;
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
    let evidence = |columns: &[usize]| {
        let mut covariance = Mat::<f64>::zeros(y.len(), y.len());
        for block in columns.chunks(y.len()) {
            let turned = |&k: &usize| {
                let column = h.operator.column(k);
                entry_parts.iter().map(|&turn| as_real(&column, turn)).collect::<Vec<_>>()
            };
            let block: Vec<_> = block.iter().flat_map(turned).collect();
            let block = Mat::from_fn(y.len(), block.len(), |m, k| block[k][m]);
            matmul(&mut covariance, Accum::Add, &block, block.transpose(), 1.0, Par::Seq);
        }
        greatest(LOG_SNRS, SECTIONS, |log_snr| log_evidence(&covariance, &y, log_snr)).1
    };
    let choices: f64 =
        (0..support.len()).map(|i| ((measured.len() - i) as f64 / (i + 1) as f64).ln()).sum();
    let of_signs = if options.slab().domain == Domain::Nonnegative {
        support.len() as f64 * LN_2
    } else {
        0.0
    };
    let log_bayes_factor = evidence(&support) + of_signs - choices - evidence(&measured);
    leave_wide_registers();
    log_bayes_factor < 0.0
}

/// Of y ~ N(0, σ²·(I + r·`covariance`)) at its likeliest σ², up to a constant.
fn log_evidence(covariance: &Mat<f64>, y: &[f64], log_snr: f64) -> f64 {
    let rows = y.len();
    let ratio = log_snr.exp() * rows as f64 / (0..rows).map(|m| covariance[(m, m)]).sum::<f64>();
    let whole = Mat::from_fn(rows, rows, |i, j| ratio * covariance[(i, j)] + f64::from(i == j));
    let Ok(factor) = whole.llt(Side::Lower) else { return f64::NEG_INFINITY };
    let mut whitened = Mat::from_fn(rows, 1, |m, _| y[m]);
    solve_lower_triangular_in_place(factor.L(), whitened.as_mut(), Par::Seq);
    let energy: f64 = whitened.col_as_slice(0).iter().map(|value| value * value).sum();
    -(0..rows).map(|m| factor.L()[(m, m)].ln()).sum::<f64>() - 0.5 * rows as f64 * energy.ln()
}
