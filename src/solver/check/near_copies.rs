//! A local test of the evidence, for a support of any size. Where a non-zero's column has a near
//! copy, the two entries get their joint posterior, with all others held at their means.

use super::outcome::Outcome;
use super::posterior::Posterior;
use crate::matrix::Projection;
use crate::solver::concern::Concern;
use crate::solver::levels::SURE;
use crate::solver::plan::Budget;
use crate::solver::prior::{Belief, Message};
use crate::solver::state::{Fitted, State};
use crate::value::{energy, inner};
use num_complex::Complex64;
use std::collections::{BTreeMap, BTreeSet};

/// The squared correlation from which two columns are near copies.
const NEAR: f64 = 0.8;
/// A sure entry is contradicted where its exact probability is below this.
pub(super) const CONTRADICTED: f64 = 0.75;
/// The multiply-adds that a pair takes for each row, with its allocations.
const PAIR_COST: f64 = 100.0;
/// With no entries each pair costs products, and the columns are all placed alike.
const MOST_WITHOUT_ENTRIES: usize = 4;

/// The answers of vectors that have one support. `None` unless some pair contradicts them.
pub(super) fn check(answers: &[(Posterior<'_>, &Fitted)]) -> Option<Outcome> {
    let (first, _) = answers.first()?;
    let pairs = candidates(first, answers.len());
    if pairs.is_empty() {
        return None;
    }
    let vectors: Vec<_> =
        answers.iter().map(|(posterior, fitted)| Rows::new(posterior, fitted)).collect();
    let mut excess = 0.0;
    let mut contradicted = Vec::new();
    for pair in pairs {
        let Some(scores) = vectors.iter().map(|rows| rows.score(pair)).collect::<Option<Vec<_>>>()
        else {
            continue;
        };
        let chances = chances(first.state, pair, &scores);
        let is_contradicted = (0..2).any(|i| {
            let claimed = &first.state.beliefs[pair[i]];
            let probability = chances[i] + chances[2];
            claimed.probability > SURE && probability < CONTRADICTED
        });
        if is_contradicted {
            contradicted.push(pair);
            excess += scores
                .iter()
                .map(|own| chances[0] * own.distances[0] + chances[1] * own.distances[1])
                .sum::<f64>();
        }
    }
    let of_vector = |(own, _): &(Posterior<'_>, _)| {
        own.state
            .problem
            .restore_variance(own.state.beliefs.iter().map(|belief| belief.variance).sum())
    };
    let value = excess / answers.iter().map(of_vector).sum::<f64>().max(f64::MIN_POSITIVE);
    // The small entries of a compressible x trade places at no cost to the estimate.
    let [a, b] = *contradicted.first().filter(|_| value > 1.0 || !first.is_compressible())?;
    let others = match contradicted.len() - 1 {
        0 => String::new(),
        count => format!(", as in {count} more pairs"),
    };
    let pair = first.options.two_columns(a, b);
    let failure = Concern::IndistinguishableColumns.because(format!(
        "{pair} are so nearly equal that y does not tell which is in use{others}, yet \
         the answer is sure of one; only their combined effect is known, so merge them, or add measurements that \
         tell them apart"
    ));
    Some(Outcome::Measured { value, understatement: 1.0 + value, failure: Some(failure) })
}

/// The largest sure entries' columns with their likely near copies, as many as the budget allows.
fn candidates(posterior: &Posterior<'_>, vectors: usize) -> Vec<[usize; 2]> {
    let Posterior { matrix, state, options, .. } = *posterior;
    let most = match matrix.layout.implicit {
        None => (Budget::of(&matrix.layout, options).routine
            / (PAIR_COST * (vectors * matrix.rows()) as f64))
            .ceil() as usize,
        Some(_) if matrix.layout.has_exact_columns() && matrix.is_correlated() => {
            MOST_WITHOUT_ENTRIES
        }
        Some(_) => return Vec::new(),
    };
    let mut sure: Vec<_> =
        state.measured().filter(|(_, belief)| belief.probability > SURE).collect();
    sure.sort_unstable_by(|a, b| b.1.mean.norm_sqr().total_cmp(&a.1.mean.norm_sqr()));
    let pair = |&(k, _): &(usize, &Belief)| {
        matrix.near_copy_of(k).map(|other| [k.min(other), k.max(other)])
    };
    let is_fixed = |k: usize| {
        state.prior.given.as_ref().is_some_and(|given| given.rules_out(k) || given.requires(k))
    };
    let mut sizes = BTreeMap::<usize, usize>::new();
    options.groups.iter().flatten().for_each(|&label| *sizes.entry(label).or_default() += 1);
    let is_grouped = |k: usize| options.groups.as_ref().is_some_and(|labels| sizes[&labels[k]] > 1);
    let is_free = |pair: &[usize; 2]| {
        !pair.iter().any(|&k| state.prior.is_apart(k) || is_fixed(k) || is_grouped(k))
    };
    let tried = if matrix.layout.implicit.is_some() { most } else { usize::MAX };
    let pairs: BTreeSet<_> =
        sure.iter().take(tried).filter_map(pair).filter(is_free).take(most).collect();
    pairs.into_iter().collect()
}

/// The probabilities that only the first, only the second, and both are non-zero.
fn chances(state: &State, pair: [usize; 2], scores: &[Score]) -> [f64; 3] {
    let [first, second] = pair.map(|k| state.prior.unpooled(k).log_odds_after(0.0));
    let priors = [first, second, first + second];
    let logs = [0, 1, 2]
        .map(|i| priors[i] + scores.iter().map(|own| own.log_bayes_factors[i]).sum::<f64>());
    let top = logs.into_iter().fold(0.0, f64::max);
    let total = (-top).exp() + logs.iter().map(|log| (log - top).exp()).sum::<f64>();
    logs.map(|log| (log - top).exp() / total)
}

/// What one vector says of a pair.
struct Score {
    /// Of only the first, only the second, and both, against neither.
    log_bayes_factors: [f64; 3],
    /// The squared distance from the answer to each of the first two, in the caller's units.
    distances: [f64; 2],
}

/// One vector's rows, each times the root of its weight.
struct Rows<'a> {
    posterior: &'a Posterior<'a>,
    roots: Vec<f64>,
    /// On the covariates.
    projection: Projection,
    residual: Vec<Complex64>,
}

impl<'a> Rows<'a> {
    fn new(posterior: &'a Posterior<'a>, fitted: &Fitted) -> Self {
        let State { problem, noise, .. } = posterior.state;
        let roots: Vec<_> = (0..fitted.rows.len()).map(|m| noise.weight(m).sqrt()).collect();
        let projection = problem.design.columns.projection(|m| noise.weight(m));
        let residual = |m: usize| (noise.readings()[m] - fitted.rows[m]) * roots[m];
        Self { posterior, projection, residual: (0..roots.len()).map(residual).collect(), roots }
    }

    fn column(&self, k: usize) -> Vec<Complex64> {
        let scale = self.posterior.state.problem.design.columns.scale(k);
        let mut column = self.posterior.matrix.operator.column(k);
        self.projection.take_out(&mut column);
        column.iter_mut().zip(&self.roots).for_each(|(value, root)| *value *= root * scale);
        column
    }

    /// `None` unless the columns are near copies.
    fn score(&self, pair: [usize; 2]) -> Option<Score> {
        let state = self.posterior.state;
        let columns = pair.map(|k| self.column(k));
        // The other entries' errors add to the noise that the pair sees.
        let precision = state.fit.trace / state.fit.rows;
        let own = columns.each_ref().map(|column| precision * energy(column));
        let across = inner(&columns[0], &columns[1]) * precision;
        if across.norm_sqr() <= NEAR * own[0] * own[1] {
            return None;
        }
        let means = pair.map(|k| state.beliefs[k].mean);
        let pulls =
            columns.each_ref().map(|column| inner(column, &self.residual) / state.noise.variance);
        let shifts = [
            pulls[0] + own[0] * means[0] + across * means[1],
            pulls[1] + own[1] * means[1] + across.conj() * means[0],
        ];
        let given = |i: usize, precision: f64, shift: Complex64| {
            state.prior.unpooled(pair[i]).log_bayes_factor(Message { precision, shift })
        };
        let alone = [0, 1].map(|i| given(i, own[i], shifts[i]));
        // For both, the first is integrated out under a Gaussian as wide as it needs.
        let slab = state.prior.mixture().slab_variance().max(means[0].norm_sqr());
        let variance = (own[0] + slab.recip()).recip();
        let c = state.prior.family.field.exponent();
        let both = if self.posterior.options.slab().is_discrete {
            // No Gaussian stands for a few values, so the first keeps the one that it has.
            let of_first =
                c * (2.0 * (means[0].conj() * shifts[0]).re - own[0] * means[0].norm_sqr());
            of_first + given(1, own[1], shifts[1] - across.conj() * means[0]).0
        } else {
            let left = (own[1] - across.norm_sqr() * variance).max(0.0);
            alone[0].0 + given(1, left, shifts[1] - across.conj() * shifts[0] * variance).0
        };
        let distance = |i: usize| {
            state
                .problem
                .restore_variance((alone[i].1 - means[i]).norm_sqr() + means[1 - i].norm_sqr())
        };
        Some(Score {
            log_bayes_factors: [alone[0].0, alone[1].0, both],
            distances: [distance(0), distance(1)],
        })
    }
}
