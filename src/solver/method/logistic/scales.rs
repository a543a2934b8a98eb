//! λ, the slab's variance and the background's. Classes say little of them, so each has a weak prior
//! that counts as an entry or two. A group counts as one entry, with all its columns' energy.

use crate::solver::options::Options;
use crate::solver::prior::{Belief, Groups, Mixture};
use crate::solver::state::State;

/// The variance in log-odds that a non-zero adds before the data, and that all of a background does.
const OF_ENTRY: f64 = 2.0;
const OF_BACKGROUND: f64 = 16.0;
/// Where the rows resolve smaller effects than those, this many times a message's variance serves.
const RESOLVED: f64 = 16.0;
/// The entries that the slab's prior counts as.
const SLAB_ENTRIES: f64 = 2.0;
/// Where y says nothing of λ, it comes to rest at this many non-zeros.
const NONZEROS: f64 = 4.0;

pub(super) struct Scales {
    /// 0 where the request rules one out.
    pub background: f64,
    learns_slab: bool,
    /// The variance of an entry that adds 1 to that of the log-odds.
    unit: f64,
    /// Each entry's share of its group.
    shares: Vec<f64>,
}

impl Scales {
    /// Sets the `state`'s first prior. The design's columns have these `energies`.
    pub fn new(state: &mut State, energies: &[f64], options: &Options) -> Self {
        let problem = &state.problem;
        let mut shares = vec![0.0; energies.len()];
        for group in Groups::new(options.groups.as_deref(), energies.len()).iter() {
            let measured = || group.iter().filter(|&&k| energies[k] > 0.0);
            let size = measured().count() as f64;
            measured().for_each(|&k| shares[k] = size.recip());
        }
        let count = shares.iter().sum::<f64>().max(1.0);
        let rows: f64 = (0..problem.readings.len()).map(|m| problem.design.weight(m)).sum();
        let mean_square = energies.iter().sum::<f64>() / count / rows * problem.units.y.powi(2);
        let unit = if mean_square > 0.0 { mean_square.recip() } else { 1.0 };
        let learns_slab = options.fixed_slab().is_none();
        let is_free = learns_slab && problem.lambda.is_none();
        let slab = if learns_slab { unit } else { state.prior.mixture().slab_variance() };
        let lambda = problem.lambda.unwrap_or((NONZEROS / count).min(0.3));
        state.prior.set_mixture(Mixture::single(lambda, slab));
        let background = f64::from(is_free) * NONZEROS * unit / count;
        Self { background, learns_slab, unit, shares }
    }

    /// One step, from the beliefs about the `sparse` part.
    pub fn learn(&mut self, state: &mut State, sparse: &[Belief]) {
        let measured = || sparse.iter().filter(|belief| belief.is_measured());
        let sum = |term: &dyn Fn(&Belief) -> f64| measured().map(term).sum::<f64>();
        let over_groups = |term: fn(&Belief) -> f64| -> f64 {
            let measured = sparse.iter().zip(&self.shares).filter(|(own, _)| own.is_measured());
            measured.map(|(own, share)| term(own) * share).sum()
        };
        let (count, precision) = (over_groups(|_| 1.0), sum(&|own| own.message.precision));
        if count == 0.0 {
            return;
        }
        let expected = |variance: f64| (variance * self.unit).min(RESOLVED * count / precision);
        let half_step = |old: f64, new: f64| old * (new / old).clamp(0.5, 2.0).sqrt();

        let nonzeros = over_groups(|own| own.probability);
        let lambda = (nonzeros + 1.0) / (count * (1.0 + NONZEROS.recip()) + 2.0);
        let mut slab = state.prior.mixture().slab_variance();
        if self.learns_slab {
            // MacKay's step: the non-zeros' energy over the parameters that they fit.
            let resolved = |own: &Belief| 1.0 - (1.0 + slab * own.message.precision).recip();
            let energy = sum(&|own| own.mean.norm_sqr() / own.probability);
            let fitted = sum(&|own| own.probability * resolved(own));
            let new = (energy + SLAB_ENTRIES * expected(OF_ENTRY)) / (fitted + SLAB_ENTRIES);
            slab = half_step(slab, new);
        }
        state.prior.set_mixture(Mixture::single(state.problem.lambda.unwrap_or(lambda), slab));

        if self.background > 0.0 {
            let pull = |own: &Belief| {
                let precision = own.message.precision;
                (own.message.shift - own.mean * precision).norm_sqr()
                    + own.variance * precision.powi(2)
            };
            let energy = sum(&pull) * self.background.powi(2);
            let new =
                (energy + expected(OF_BACKGROUND) / count) / (self.background * precision + 1.0);
            // An effect that the rows resolve belongs in the sparse part. Among few columns, a wider
            // background would take up every one, and leave none to select.
            let unresolved = (count / precision - self.background).max(f64::MIN_POSITIVE);
            self.background = half_step(self.background, new).min(unresolved);
        }
    }
}
