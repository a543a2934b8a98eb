//! The working set: the columns among which a chain moves until all are scored again.
//!
//! It has the support, each column that is likely to join it, and a random draw of the unlikely
//! ones. A column that is drawn with the chance π has its prior odds divided by π, which leaves the
//! posterior as it is (Liang, Livingstone and Griffin, "Adaptive random neighbourhood informed
//! Markov chain Monte Carlo", 2022).

use super::average::Average;
use crate::matrix::factor::Factored;
use crate::solver::evidence::{Model, Support};
use crate::solver::prior::{Belief, Family};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

/// Beside the support, the set holds about this many columns, or twice the support if that is more.
/// Up to twice as many columns in all, a chain takes every one.
pub(super) const OTHERS: usize = 256;
/// A column with this chance of joining, or this share of all such chances, is always in the set if
/// there is room.
const LIKELY: f64 = 1e-3;
/// The work of a column's own posterior, and of its place in the average.
const COLUMN_WORK: f64 = 400.0;

pub(super) struct WorkingSet {
    /// Each entry's posterior given the support that was scored.
    conditionals: Vec<Belief>,
    /// That support's evidence, and the work of scoring it.
    pub log_evidence: f64,
    pub work: f64,
}

impl WorkingSet {
    /// Scores every move from the `whole` support. Returns the model on
    /// the set too.
    pub fn around<'a, F: Factored>(
        whole: &mut Support<'a, F>,
        family: &Family,
        random: &mut ChaCha8Rng,
    ) -> (Self, Model<'a, F>) {
        let model = whole.model.clone();
        let before = whole.work;
        whole.work += COLUMN_WORK * model.columns.len() as f64;
        let prior = whole.prior_odds();
        let conditionals: Vec<_> = (0..model.energies.len())
            .map(|k| Belief::new(whole.conditional(k, family, prior), Default::default()))
            .collect();
        let mut chances: Vec<_> = conditionals.iter().map(|belief| belief.probability).collect();
        let (mut scores, mut rivals) = (Vec::new(), Vec::new());
        for slot in 0..whole.len() {
            whole.rivals(slot, &mut scores, &mut rivals);
            let total = 1.0 + rivals.iter().map(|rival| rival.odds).sum::<f64>();
            rivals.iter().for_each(|rival| chances[rival.column] += rival.odds / total);
        }
        let outside = || model.columns.iter().filter(|&&k| whole.slot(k).is_none());
        let size = |sure: f64| outside().map(|&k| (chances[k] / sure).min(1.0)).sum::<f64>();
        let room = OTHERS.max(2 * whole.len()) as f64;
        let all = outside().map(|&k| chances[k]).sum::<f64>().max(f64::MIN_POSITIVE);
        // Where many columns answer to one non-zero, all are likely and only some have room.
        let mut levels =
            std::iter::successors(Some(LIKELY * all.min(1.0)), |level| Some(1.5 * level));
        let sure = levels.find(|&level| size(level) <= room).unwrap_or(1.0);

        let (mut columns, mut boosts) = (Vec::new(), Vec::new());
        for &k in &model.columns {
            let share = (chances[k] / sure).min(1.0);
            let is_last_hope = columns.is_empty() && Some(&k) == model.columns.last();
            if random.random::<f64>() < share || whole.slot(k).is_some() || is_last_hope {
                columns.push(k);
                boosts.push(-(chances[k] / sure.min(1.0)).clamp(1e-6, 1.0).ln());
            }
        }
        let set = Self {
            conditionals,
            log_evidence: whole.log_evidence,
            work: whole.work_to_set() + whole.work - before,
        };
        (set, model.on_subset(columns, boosts, whole.gram_columns()))
    }

    /// The average over all columns, from that on the set's `model`.
    pub fn widen<F: Factored>(&self, model: &Model<'_, F>, average: Average) -> Average {
        average.widened(&self.conditionals, |k| (model.in_whole(k), model.boost(k) > 0.0))
    }
}
