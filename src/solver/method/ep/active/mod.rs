//! EP on an active set: only the entries that are in play have a site, and the others are held at 0.
//!
//! The set starts empty, or from another model's answer. The likeliest entries join it, and leave
//! when they have become unlikely.

mod rows;
mod step;

use super::site::Site;
use crate::cancel::Cancel;
use crate::matrix::factor::Factored;
use crate::matrix::{Layout, Pair, Sketch};
use crate::scalar::{add_scaled, dot};
use crate::solver::evidence::{capacity, fullest};
use crate::solver::likelihood::{Fit, Noise};
use crate::solver::method::step::{Launch, Learn, Phase, Status, Step};
use crate::solver::options::Options;
use crate::solver::prepare::Problem;
use crate::solver::prior::Message;
use crate::solver::state::{Start, State};
use crate::{Error, Matrix};
use num_complex::Complex64;
use rayon::prelude::*;
use rows::SiteRows;
use std::sync::Arc;
use step::{Cavities, Member};

/// The probabilities at which an entry joins and leaves. The sampler sees to those below.
const JOINS: f64 = 0.3;
const LEAVES: f64 = 0.15;
/// The entries that join in one iteration, as a share of the most that the set may hold.
const GROWTH: f64 = 0.11;
/// Entries leave only while the residual falls to this share, so that none goes in and out for ever.
const FALLING: f64 = 0.9;
/// A given σ² serves once the residual is within this factor of it. The rest of x is noise until
/// then.
const EXPLAINED: f64 = 2.0;

/// The most entries in play. On its way the set holds about twice the non-zeros.
fn most_members(layout: &Layout, rows: f64, options: &Options) -> usize {
    (2 * capacity(layout, options)).min(fullest(rows)).min(layout.cols)
}

/// An upper bound on the memory: the members' columns of HᴴH as they are and whitened, A with its
/// factors, and the sketch.
pub(crate) fn bytes(layout: &Layout, options: &Options) -> f64 {
    let size = most_members(layout, layout.rows as f64, options) as f64;
    let cols = layout.cols as f64;
    let sketch = Sketch::<f64>::COLUMN_BYTES as f64 * cols;
    // Under other noise, the sites' weights have columns of their own.
    let designs = if options.has_gaussian_noise() { 1.0 } else { 2.0 };
    designs * layout.gram_bytes() + layout.parts() * (16.0 * size * (cols + size) + sketch)
}

pub(crate) struct ActiveEp<'a, F> {
    whole: &'a Matrix,
    problem: &'a Problem,
    /// Present unless the noise is Gaussian.
    sites: Option<SiteRows>,
    /// Hᴴ·y.
    correlation: Vec<F>,
    members: Vec<Member<F>>,
    most: usize,
    /// The σ² that the messages were formed under.
    noise: f64,
    /// Whether no entry waited at the last step, and the residual had stopped falling.
    was_complete: bool,
}

impl<'a, F: Factored> ActiveEp<'a, F> {
    pub fn new(Launch { matrix, problems, states, options, earlier, .. }: Launch<'a, '_>) -> Self {
        let (problem, noise) = (&*problems[0], &states[0].noise);
        let mut ep = Self {
            whole: matrix,
            problem,
            sites: (!noise.is_gaussian()).then(|| SiteRows::new(matrix, problem, noise)),
            correlation: problem.matrix(matrix).correlation(&problem.y),
            members: Vec::new(),
            most: most_members(&matrix.layout, problem.rows, options),
            noise: f64::MAX,
            was_complete: false,
        };
        let fits = |start: &&Start| 2 * start.columns.len() <= ep.most;
        if let Some(start) = earlier.starts.last().filter(fits).filter(|_| earlier.is_located) {
            let energies = &ep.matrix().profile.energies.columns;
            let columns: Vec<_> =
                start.columns.iter().copied().filter(|&k| energies[k] > 0.0).collect();
            let variance =
                start.squares.iter().sum::<f64>() / problem.restore_variance(columns.len() as f64);
            ep.noise = (start.noise / problem.units.noise).min(problem.reference_power);
            ep.join(&columns, |_| Site { mean: Complex64::ZERO, variance });
        }
        ep
    }

    /// H with the rows' weights.
    fn matrix(&self) -> &Matrix {
        self.sites.as_ref().map_or(&*self.problem.design, |sites| &sites.design).matrix(self.whole)
    }

    /// H without the sites' weights, by which columns are alike or not.
    fn steady_matrix(&self) -> &'a Matrix {
        self.problem.matrix(self.whole)
    }

    /// Takes in the rows' sites as they are now.
    fn load_sites(&mut self, noise: &Noise) {
        let Some(sites) = &mut self.sites else { return };
        if sites.is_stale(noise) {
            *sites = SiteRows::new(self.whole, self.problem, noise);
            let columns: Vec<_> = self.members.iter().map(|own| own.column).collect();
            self.members.iter_mut().for_each(|own| own.gram = Arc::default());
            let grams = sites.design.matrix(self.whole).gram_columns(&columns);
            self.members.iter_mut().zip(grams).for_each(|(own, gram)| own.gram = gram);
        }
        let y = sites.load(noise);
        self.correlation = self.matrix().correlation(&y);
    }

    /// Sets the state's fit, and returns the variance of what the set leaves of y.
    fn observe(&mut self, cavities: &Cavities<F>, state: &mut State) -> f64 {
        let Problem { rows, noise_floor, .. } = *self.problem;
        let mean = |k: usize| cavities.means[k];
        if let Some(sites) = &mut self.sites {
            let seen;
            (state.fit, seen) = sites.observe(self.whole, &mean, cavities.fitted, &mut state.noise);
            return seen.max(noise_floor);
        }
        let energy = self.matrix().residual_energy(&self.problem.y, &mean);
        let seen = (energy / (rows - cavities.fitted).max(1e-9)).max(noise_floor);
        if self.problem.noise.is_none() {
            state.noise.variance = seen;
        }
        state.fit = Fit::of_smoother(energy, rows, cavities.fitted, state.noise.variance);
        seen
    }

    fn update_beliefs(&mut self, cavities: &Cavities<F>, state: &mut State) {
        let seen = self.observe(cavities, state);
        let assumed = state.noise.variance;
        let is_learned = self.problem.noise.is_none();
        self.noise = if is_learned || seen > EXPLAINED * assumed { seen } else { assumed };
        for (k, belief) in state.beliefs.iter_mut().enumerate() {
            let precision = cavities.unexplained[k] / self.noise;
            let shift = cavities.correlation[k].widen() / self.noise;
            *belief = state.prior.at(k).posterior(Message { precision, shift });
        }
    }

    /// How many entries may join in this iteration.
    fn quota(&self) -> usize {
        (self.most - self.members.len()).min((GROWTH * self.most as f64).ceil() as usize)
    }

    fn join(&mut self, columns: &[usize], site: impl Fn(usize) -> Site) {
        let grams = columns.iter().zip(self.matrix().gram_columns(columns));
        self.members.extend(grams.map(|(&column, gram)| Member {
            column,
            site: site(column),
            gram,
        }));
    }

    /// Lets the likeliest of the entries `outside` in, and says whether any must wait. Correlated
    /// columns all answer to the same non-zero, so one joins at a time. The others have no evidence
    /// till then.
    fn admit(&mut self, cavities: &Cavities<F>, state: &mut State) -> bool {
        let beliefs = &mut state.beliefs;
        let mut candidates = cavities.outside.clone();
        candidates.retain(|&k| beliefs[k].is_measured() && beliefs[k].probability > JOINS);
        candidates.sort_by(|&a, &b| beliefs[b].llr.total_cmp(&beliefs[a].llr));
        let sketch = self.steady_matrix().sketch::<F>();
        let quota = self.quota();
        let mut joining = Vec::new();
        // A column of HᴴH costs a pass over H, and an overlap only one over two columns.
        let mut explained = vec![F::real(0.0); self.whole.rows()];
        for &k in &candidates {
            let Message { precision, shift } = beliefs[k].message;
            let mut message = Message { precision, shift: Complex64::ZERO };
            if joining.len() < quota
                && !joining.iter().any(|&other| sketch.are_correlated(k, other))
            {
                let column: Vec<_> =
                    self.matrix().operator.column(k).into_iter().map(F::narrow).collect();
                message.shift = shift - dot(&column, &explained).widen() / self.noise;
                let belief = state.prior.at(k).posterior(message);
                if belief.probability > JOINS {
                    add_scaled(&mut explained, &column, F::narrow(belief.mean));
                    joining.push(k);
                    continue;
                }
            }
            beliefs[k] = state.prior.at(k).posterior(message);
        }
        self.join(&joining, |k| Site::default().toward(&beliefs[k], beliefs[k].variance, 1.0, 1.0));
        joining.len() < candidates.len()
    }

    /// Two non-zeros in correlated columns can cancel, so that each alone passes for noise. Lets such
    /// pairs in, and says whether there are any.
    fn admit_pairs(&mut self, cavities: &Cavities<F>, state: &State) -> bool {
        let slab = state.prior.mixture().slab_variance();
        let ridge = self.noise / slab;
        let [weighted, steady] =
            [self.matrix(), self.steady_matrix()].map(|own| &own.profile.energies.columns);
        let log_odds = |pair: &Pair<F>| {
            let [first, second] = pair.columns;
            // The sites' weights are taken to leave two columns' correlation as it is.
            let growth =
                (weighted[first] / steady[first] * weighted[second] / steady[second]).sqrt();
            let overlap = pair.overlap.scaled(growth) - cavities.explained_overlap(pair.columns)?;
            // The second's message once the first is in.
            let gain = overlap.conjugated().scaled((cavities.unexplained[first] + ridge).recip());
            let unexplained = cavities.unexplained[second] - (gain * overlap).widen().re;
            let correlation = cavities.correlation[second] - gain * cavities.correlation[first];
            let precision = unexplained.max(0.0) / self.noise;
            let message = Message { precision, shift: correlation.widen() / self.noise };
            let of_first = state.beliefs[first].llr;
            (of_first < 0.0).then(|| of_first + state.prior.at(second).posterior(message).llr)
        };
        let least = (JOINS / (1.0 - JOINS)).ln();
        let likely =
            |pair: &Pair<F>| Some((log_odds(pair).filter(|&own| own > least)?, pair.columns));
        let mut pairs: Vec<_> =
            self.steady_matrix().correlated_pairs().par_iter().filter_map(likely).collect();
        pairs.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut joining = Vec::new();
        for &k in pairs.iter().flat_map(|(_, columns)| columns) {
            let is_new = !joining.contains(&k) && self.members.iter().all(|own| own.column != k);
            joining.extend((is_new && joining.len() < self.quota()).then_some(k));
        }
        self.join(&joining, |_| Site { mean: Complex64::ZERO, variance: slab });
        !pairs.is_empty()
    }
}

impl<F: Factored> Step for ActiveEp<'_, F> {
    fn step(&mut self, states: &mut [State], _: Cancel<'_>) -> Result<Status, Error> {
        let state = &mut states[0];
        let before = self.noise;
        self.load_sites(&state.noise);
        let Some(cavities) = Cavities::of(self.matrix(), &self.correlation, &self.members, before)
        else {
            state.fit = Fit::broken();
            return Ok(Status::ITERATING);
        };
        self.update_beliefs(&cavities, state);
        let is_falling = self.noise < FALLING * before;
        self.members.retain_mut(|member| {
            let belief = &state.beliefs[member.column];
            member.site = member.site.toward(belief, belief.variance, 1.0, state.step);
            !is_falling || belief.probability >= LEAVES
        });
        let is_full = self.quota() == 0;
        let was_complete = self.was_complete;
        let some_wait = self.admit(&cavities, state)
            || (!is_falling && !was_complete && self.admit_pairs(&cavities, state));
        self.was_complete = !some_wait && !is_falling;
        let (phase, is_stalled, learning) = if some_wait && is_full {
            // Entries wait for room, so x is not sparse enough for an active set.
            (Phase::Searching, Some(true), Learn::All)
        } else if !self.was_complete {
            (Phase::Searching, None, Learn::OneSlab)
        } else if !was_complete {
            (Phase::Searching, None, Learn::MixtureNow)
        } else {
            // The set is steady, and the sampler settles what is left sooner than more steps do.
            (Phase::Iterating, Some(true), Learn::All)
        };
        Ok(Status { phase, is_stalled, learning })
    }
}
