//! Classes, by expectation propagation on the rows. x is a sparse part over a dense background.
//!
//! Each entry's prior is replaced by a Gaussian of mean zero, as wide as makes it shrink the entry as
//! its true prior does. EP's own sites have a mean too, and among the correlated columns of gene
//! expression those run away together. These cannot, since every iterate is a ridge.
//!
//! A ridge is too sure of which of two correlated columns is in use. So where the rows' sites describe
//! them well, the sampler has the last word on those.

mod gaussian;
mod scales;

use super::gibbs::sample_on_sites;
use super::ridge::Ridge;
use super::step::{Launch, Phase, Sample, Status, Step};
use crate::cancel::Cancel;
use crate::solver::evidence::holds_required_entries;
use crate::solver::levels::LEAST_FREEDOM;
use crate::solver::likelihood::Fit;
use crate::solver::options::Options;
use crate::solver::prior::{Belief, Message};
use crate::solver::state::State;
use crate::{Error, Matrix};
use faer::Mat;
use gaussian::Seen;
use scales::Scales;

/// The share of each new site that replaces the old one.
const STEP: f64 = 0.5;
/// The run has settled when a squared move is this share of the posterior variance. Steps are short,
/// and keep their direction while a scale is learned.
const SMALL_MOVE: f64 = 2.5e-5;
/// The first sites are forgotten after this many iterations.
const LEAST_ITERATIONS: usize = 8;
/// The likelihood is nearly Gaussian from this sum of the rows' p·(1 − p). Classes that can be
/// separated, or nearly, have far less.
const INFORMATIVE: f64 = 30.0;

pub(crate) struct Logistic<'a> {
    whole: &'a Matrix,
    options: Options,
    /// Present where H is known by its products alone.
    ridge: Option<Ridge>,
    /// Made at the first step.
    entries: Option<Mat<f64>>,
    scales: Option<Scales>,
    /// Of each entry's Gaussian.
    variances: Vec<f64>,
    iterations: usize,
    /// Whether the run only checks an answer.
    is_rough: bool,
    /// Present once the sampler has run, which ends the run.
    sample: Option<Sample>,
}

impl<'a> Logistic<'a> {
    pub fn new(Launch { matrix, options, earlier, .. }: Launch<'a, '_>, factorises: bool) -> Self {
        Self {
            whole: matrix,
            options: options.clone(),
            ridge: (!factorises).then(|| Ridge::new(matrix.rows())),
            entries: None,
            scales: None,
            variances: Vec::new(),
            iterations: 0,
            is_rough: earlier.on_all_rows.is_some(),
            sample: None,
        }
    }

    fn is_worth_sampling(&self, state: &State) -> bool {
        let State { problem, noise, .. } = state;
        let weights: f64 = (0..self.whole.rows()).map(|m| noise.weight(m)).sum();
        self.entries.is_some()
            && self.options.groups.is_none()
            && holds_required_entries(&self.whole.layout, &self.options)
            && weights / noise.variance / problem.units.y.powi(2) >= INFORMATIVE
            && state.measured().any(|(_, belief)| belief.is_active())
            && problem.is_correlated(self.whole)
    }

    fn first_scales(&mut self, state: &mut State) -> Scales {
        let problem = state.problem.clone();
        let energies = &problem.matrix(self.whole).profile.energies.columns;
        let scales = Scales::new(state, energies, &self.options);
        let slab = state.prior.mixture().slab_variance();
        let variance = |k| scales.background + state.prior.at(k).at_start().ridge_variance(slab);
        self.variances = (0..energies.len()).map(variance).collect();
        scales
    }

    /// What a centred category's levels have in common keeps its prior variance, and is no error.
    fn take_out_common_levels(&self, state: &mut State, seen: &Seen) {
        for levels in &state.problem.design.columns.centred_levels {
            let precision: f64 = levels.iter().map(|&k| self.variances[k].recip()).sum();
            for &k in levels {
                let share = (seen.messages[k].precision + self.variances[k].recip()) / precision;
                state.beliefs[k].variance *= (1.0 - share).max(LEAST_FREEDOM);
            }
        }
    }

    /// Sets the beliefs about x, and returns their squared move and their variance.
    fn publish(
        &self,
        state: &mut State,
        seen: &Seen,
        sparse: &[Belief],
        background: f64,
    ) -> [f64; 2] {
        let [mut moved, mut variance] = [0.0; 2];
        for (k, belief) in state.beliefs.iter_mut().enumerate() {
            let Message { precision, shift } = seen.messages[k];
            // The background makes up for this much less of a change in the sparse part.
            let left = (1.0 + background * precision).recip();
            let mean = shift / (precision + self.variances[k].recip());
            moved += (mean - belief.mean).norm_sqr();
            *belief = Belief {
                mean,
                variance: left * (left * sparse[k].variance + background),
                ..sparse[k]
            };
            variance += belief.variance * f64::from(belief.is_measured());
        }
        if self.entries.is_some() {
            self.take_out_common_levels(state, seen);
        }
        state.background = (background > 0.0).then_some(background);
        [moved, variance]
    }
}

/// Tells the noise what the other rows predict of each. The widths were fitted to all rows, so the
/// parameters that this takes are added to theirs.
fn observe(state: &mut State, seen: &Seen, sparse: &[Belief], background: f64) {
    let slab = state.prior.mixture().slab_variance();
    let chosen = |(belief, whole): (&Belief, &Message)| {
        let precision = belief.message.precision;
        let kept = belief.probability * slab * precision / (1.0 + slab * precision);
        (belief.variance * precision - kept).max(0.0) / (1.0 + background * whole.precision)
    };
    let chosen: f64 = sparse.iter().zip(&seen.messages).map(chosen).sum();
    let noise = &mut state.noise;
    let sites = Vec::from_iter(seen.rows.iter().map(|own| noise.variance / noise.weight(own.row)));
    let rows = || seen.rows.iter().zip(&sites);
    let fitted: f64 = rows().map(|(own, site)| own.variance / (own.variance + site)).sum();
    state.fit = Fit::default();
    for (own, site) in rows() {
        let variance = own.variance * (1.0 + chosen / fitted.max(f64::MIN_POSITIVE));
        noise.observe(own.row, (own.pull * (variance + site)).into(), variance, &mut state.fit);
    }
}

impl Step for Logistic<'_> {
    fn step(&mut self, states: &mut [State], cancel: Cancel<'_>) -> Result<Status, Error> {
        if self.sample.is_some() {
            return Ok(Status::unaided(Phase::Ended));
        }
        let state = &mut states[0];
        let mut scales = self.scales.take().unwrap_or_else(|| self.first_scales(state));
        // The sites move first, so that an answer's are the ones that it was fitted to.
        state.noise.match_sites(&state.fit, STEP);
        let seen = match &mut self.ridge {
            Some(ridge) => {
                gaussian::by_products(self.whole, state, &self.variances, ridge, cancel)?
            }
            None => {
                let entries = self
                    .entries
                    .take()
                    .map_or_else(|| gaussian::entries(self.whole, state, cancel), Ok)?;
                gaussian::exactly(self.entries.insert(entries), state, &self.variances)
            }
        };
        let background = scales.background;
        let of_sparse_part = |(k, &Message { precision, shift })| {
            let left = (1.0 + background * precision).recip();
            state
                .prior
                .at(k)
                .posterior(Message { precision: precision * left, shift: shift * left })
        };
        let sparse = Vec::from_iter(seen.messages.iter().enumerate().map(of_sparse_part));
        observe(state, &seen, &sparse, background);
        let [moved, variance] = self.publish(state, &seen, &sparse, background);

        let slab = state.prior.mixture().slab_variance();
        for (variance, belief) in self.variances.iter_mut().zip(&sparse) {
            *variance += STEP * (background + belief.ridge_variance(slab) - *variance);
        }
        scales.learn(state, &sparse);
        self.scales = Some(scales);
        self.iterations += 1;
        let is_settled = self.iterations >= LEAST_ITERATIONS && moved <= SMALL_MOVE * variance;
        if is_settled && self.is_worth_sampling(state) {
            self.sample = sample_on_sites(self.whole, state, &self.options, self.is_rough, cancel)?;
        }
        Ok(Status::unaided(if is_settled { Phase::Settled } else { Phase::Averaging }))
    }

    fn finish(&mut self) -> Option<Sample> {
        self.sample.take()
    }
}
