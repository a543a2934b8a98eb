//! AMP leaves out the one measurement along a direction that all columns share. Its estimate would
//! then miss every reading by the same amount, so it takes that measurement in at the end.

use crate::Matrix;
use crate::solver::prior::Slab;
use crate::solver::state::State;
use crate::value::inner;
use num_complex::Complex64;

/// One Gaussian update of the means. Returns whether there was such a measurement.
pub(super) fn take_in(matrix: &Matrix, states: &mut [State]) -> bool {
    let Some(columns) = states.first().map(|state| state.problem.design.columns.clone()) else {
        return false;
    };
    // Covariates have taken those measurements for themselves.
    let ([direction], false) = (columns.profile(matrix).directions(), columns.has_covariates())
    else {
        return false;
    };
    let row_of = |weighted: &[Complex64]| {
        let row = matrix.operator.adjoint(weighted).into_iter().enumerate();
        Vec::from_iter(row.map(|(k, value)| value * columns.scale(k)))
    };
    let mut unweighted = None;
    for State { noise, beliefs, prior, .. } in states {
        let weighted: Vec<_> =
            direction.iter().enumerate().map(|(m, u)| u * noise.weight(m)).collect();
        let own = noise.weights().map(|_| row_of(&weighted));
        let row =
            own.as_ref().unwrap_or_else(|| unweighted.get_or_insert_with(|| row_of(&weighted)));
        let entries = || row.iter().zip(&*beliefs);
        let missed = inner(&weighted, noise.readings())
            - entries().map(|(h, own)| h.conj() * own.mean).sum::<Complex64>();
        let of_noise = noise.variance * inner(&weighted, direction).re;
        let pull = missed
            / (entries().map(|(h, own)| h.norm_sqr() * own.variance).sum::<f64>() + of_noise);
        let domain = prior.family.capabilities().domain;
        for (k, (belief, h)) in beliefs.iter_mut().zip(row).enumerate().filter(|_| pull.is_finite())
        {
            let mean = belief.mean + h * pull * belief.variance;
            belief.mean = if prior.is_apart(k) { mean } else { domain.nearest(mean) };
        }
    }
    true
}
