//! From the average in the components to each vector's beliefs, in its own units.

use super::average::{Average, Shared};
use super::chain::Chain;
use crate::cancel::checkpoint;
use crate::scalar::Scalar;
use crate::solver::likelihood::Fit;
use crate::solver::method::dense::{energies, times};
use crate::solver::method::snapshots::Snapshots;
use crate::solver::prior::{Belief, Message, Mixture};
use crate::solver::state::State;
use faer::Mat;
use num_complex::Complex64;
use rayon::prelude::*;

/// Powers are reported as a mixture where their mean is this many times their geometric mean.
const UNEVEN: f64 = 2.0;

/// `shared` is the posterior of the `average`.
pub(super) fn publish<F: Scalar>(
    chain: &Chain<F>,
    average: &Average<F>,
    shared: &[Shared<F>],
    snapshots: &Snapshots<F>,
    states: &mut [State],
) {
    let Chain { blocks, data, .. } = chain;
    let noise = average.mean(|round| round.log_noise).exp();
    let mixing = snapshots.mixing.subcols(0, data.y.ncols());
    let visited = Vec::from_iter(shared.iter().filter(|own| !own.means.is_empty()));
    let components = Mat::from_fn(mixing.ncols(), visited.len(), |i, j| visited[j].means[i]);
    let conjugates = times(components.transpose(), mixing.transpose());
    let is_reduced = data.spare() > 0.0;
    let strengths = energies(data.y.as_ref());
    // Each vector's share in a component is then estimated from its own noisy readings.
    let of_subspace = |own: &&Shared<F>| {
        let parts = own.means.iter().zip(&strengths).map(|(mean, all)| mean.square() / all);
        if is_reduced { noise * parts.sum::<f64>() } else { 0.0 }
    };
    let of_subspace = Vec::from_iter(visited.iter().map(of_subspace));
    let leverages = energies(mixing.transpose());
    let sure = |own: &Shared<F>| Belief::default().with_llr(own.llr);
    let odds = Vec::from_iter(shared.iter().map(sure));

    let size = average.mean(|round| round.size);
    let lambda = blocks.lambda.unwrap_or((size + 1.0) / (blocks.all.len() as f64 + 2.0));
    let powers = Vec::from_iter(average.powers().iter().map(|own| own * data.vectors / data.count));
    let rows = if blocks.all.is_empty() { 0.0 } else { states[0].problem.rows };
    let freedom = (data.vectors * average.mean(|round| round.freedom)
        + data.spare() * (data.rows() - data.vectors))
        / data.count;
    let residual_energy = (average.mean(|round| round.residual_energy) + data.rest) / data.count;

    states.par_iter_mut().enumerate().for_each(|(t, state)| {
        checkpoint();
        let scale = snapshots.scales[t];
        let square = scale * scale;
        let own_noise = (noise * square).max(state.problem.noise_floor);
        state.noise.variance = own_noise;
        let fitted = (data.rows() - freedom) * rows / data.rows();
        let residual_energy = residual_energy * square * rows / data.rows();
        state.fit = Fit::of_smoother(residual_energy, rows, fitted, own_noise);
        let before = state.prior.mixture().slab_variance();
        let scaled = powers.iter().map(|power| power * square).filter(|&power| power > 0.0);
        state.prior.set_mixture(mixture(lambda, scaled.collect(), before));
        if shared.len() < state.beliefs.len() {
            (0..state.beliefs.len()).for_each(|k| state.beliefs[k] = state.prior.at(k).at_start());
        }
        let leverage = if is_reduced { leverages[t] } else { 1.0 };
        for (own, odds) in shared.iter().zip(&odds) {
            let precision = blocks.energies[own.column] / own_noise;
            let message = Message { precision, shift: Complex64::ZERO };
            state.beliefs[blocks.entries[own.column]] =
                Belief { variance: own.variance * leverage * square, message, ..*odds };
        }
        for (j, own) in visited.iter().enumerate() {
            let belief = &mut state.beliefs[blocks.entries[own.column]];
            belief.mean = conjugates[(j, t)].widen().conj() * scale;
            belief.variance += of_subspace[j] * square;
        }
    });
}

/// Of non-zeros with these `powers`, or of one slab that is `otherwise` if there are none.
fn mixture(lambda: f64, powers: Vec<f64>, otherwise: f64) -> Mixture {
    if powers.is_empty() {
        return Mixture::single(lambda, otherwise);
    }
    let mean = |of: fn(&f64) -> f64| powers.iter().map(of).sum::<f64>() / powers.len() as f64;
    match mean(|&power| power) {
        power if power < UNEVEN * mean(|power| power.ln()).exp() => Mixture::single(lambda, power),
        _ => Mixture::of(lambda, powers),
    }
}
