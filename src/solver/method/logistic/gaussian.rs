//! The posterior under the rows' sites, where each entry has a Gaussian prior of mean zero.

use crate::cancel::Cancel;
use crate::matrix::factor::Rotated;
use crate::solver::levels::LEAST_FREEDOM;
use crate::solver::method::ep::gaussian::Gaussian;
use crate::solver::method::ridge::Ridge;
use crate::solver::prepare::Design;
use crate::solver::prior::Message;
use crate::solver::search::factor_for_freedom;
use crate::solver::state::State;
use crate::{Error, Matrix};

/// What the rows say of each entry, and the other rows of each row.
pub(super) struct Seen {
    pub messages: Vec<Message>,
    pub rows: Vec<LeftOut>,
}

pub(super) struct LeftOut {
    pub row: usize,
    /// Of the other rows' prediction, without the site's own.
    pub variance: f64,
    /// The site's reading less that prediction, over the variance of both.
    pub pull: f64,
}

fn with_sites(whole: &Matrix, state: &State) -> Design {
    let weights = Vec::from_iter((0..whole.rows()).map(|m| state.noise.weight(m)));
    state.problem.design.reweighted(whole, &weights)
}

/// By a factorisation.
pub(super) fn exactly(
    whole: &Matrix,
    state: &State,
    variances: &[f64],
    cancel: Cancel<'_>,
) -> Result<Seen, Error> {
    let design = with_sites(whole, state);
    let reduced = design.matrix(whole).reduced::<f64>(cancel)?;
    let Rotated { y, unexplained } = reduced.rotate(&design.whiten(&state.noise.readings().into()));
    let noise = state.noise.variance;
    let norms = &reduced.norms;
    let of_unit = Vec::from_iter(variances.iter().zip(norms).map(|(own, norm)| own * norm * norm));
    let mut gaussian = Gaussian::new(reduced);
    gaussian.residual = y;
    gaussian.solve(reduced, &of_unit, noise);
    let message = |k: usize| {
        let freedom = (1.0 - gaussian.leverage[k]).max(LEAST_FREEDOM);
        Message {
            precision: gaussian.leverage[k] / (variances[k] * freedom),
            shift: (gaussian.correlation[k] * norms[k] / freedom).into(),
        }
    };
    let left_out = |(row, error, variance): (usize, f64, f64)| {
        let weight = design.weight(row);
        LeftOut {
            row,
            variance: (variance - noise).max(0.0) / weight,
            pull: error * weight.sqrt() / variance,
        }
    };
    let rows = gaussian.leave_one_out(reduced, &design, &unexplained, noise).into_iter();
    crate::simd::leave_wide_registers();
    Ok(Seen {
        messages: (0..norms.len()).map(message).collect(),
        rows: rows.map(left_out).collect(),
    })
}

/// By conjugate gradients. The means are exact, and the variances are right on average.
pub(super) fn by_products(
    whole: &Matrix,
    state: &State,
    variances: &[f64],
    ridge: &mut Ridge,
    cancel: Cancel<'_>,
) -> Result<Seen, Error> {
    let design = with_sites(whole, state);
    let (matrix, readings) = (design.matrix(whole), state.noise.readings());
    let noise = state.noise.variance;
    let ratios = Vec::from_iter(variances.iter().map(|own| own / noise));
    let usual = crate::value::quantile(ratios.clone(), 0.5).unwrap_or(0.0);
    let solved = ridge.solve(matrix, &design.whiten(&readings.into()), (&ratios, usual), cancel)?;
    let unexplained = solved.unexplained(matrix, &ratios);
    let gain = |k: usize| 1.0 + ratios[k] * unexplained[k];
    let message = |k: usize| Message {
        precision: unexplained[k] / noise,
        shift: solved.correlation[k] * gain(k) / noise,
    };

    let mut fitted = design.columns.predict(whole, &|k| solved.correlation[k] * ratios[k]);
    design.projection.complete(&mut fitted, readings);
    // An entry's variance given the others is what it adds to a row's.
    let given_others = |k: usize| variances[k] / gain(k) * design.columns.scale(k).powi(2);
    let given_others = Vec::from_iter((0..ratios.len()).map(given_others));
    let spreads = whole.operator.energies(&vec![1.0; whole.rows()], &given_others).rows;
    let rows =
        (0..whole.rows()).filter(|&m| design.weight(m) > 0.0 && design.columns.sees(whole, m));
    let parameters: f64 = (0..ratios.len()).map(|k| 1.0 - gain(k).recip()).sum();
    let parts = rows.clone().map(|m| [noise / design.weight(m), spreads[m]]);
    let factor = factor_for_freedom(parts, rows.clone().count() as f64 - parameters);
    let left_out = |row: usize| {
        let own = noise / design.weight(row);
        let leverage = design.projection.leverage(row).min(1.0 - LEAST_FREEDOM);
        let variance = (factor * spreads[row] + leverage * own) / (1.0 - leverage);
        LeftOut { row, variance, pull: (readings[row] - fitted[row]).re / own }
    };
    Ok(Seen {
        messages: (0..ratios.len()).map(message).collect(),
        rows: rows.map(left_out).collect(),
    })
}
