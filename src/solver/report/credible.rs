//! Groups of correlated columns that surely hold a non-zero, where no one member surely is it.

use crate::Matrix;
use crate::solver::check::Posterior;
use crate::solver::levels::SURE;
use crate::solver::result::CredibleSet;
use std::collections::BTreeMap;

/// The least squared correlation between any two members: SuSiE's purity of 0.5.
const CORRELATED: f64 = 0.25;
/// Sets are grown from this many of the likeliest entries for each non-zero.
const SEEDS: usize = 3;

/// From the sampled supports. Each set grows from a likely entry, by whichever correlated column is in
/// most of the supports that the set still misses.
pub(super) fn sets(&Posterior { matrix, state, sample, .. }: &Posterior<'_>) -> Vec<CredibleSet> {
    let Some(sample) = sample else { return Vec::new() };
    let mut draws_of = BTreeMap::<usize, Vec<usize>>::new();
    for (draw, support) in sample.supports.iter().enumerate() {
        let unsure =
            support.iter().map(|&k| k as usize).filter(|&k| state.beliefs[k].probability < SURE);
        unsure.for_each(|k| draws_of.entry(k).or_default().push(draw));
    }
    let mut seeds: Vec<_> = draws_of.keys().copied().collect();
    seeds.sort_by_key(|k| std::cmp::Reverse(draws_of[k].len()));
    let nonzeros: f64 = state.beliefs.iter().map(|belief| belief.probability).sum();
    let likeness = Likeness::new(state.problem.matrix(matrix));
    let mut sets = Vec::new();
    for &seed in seeds.iter().take(SEEDS * nonzeros.ceil() as usize) {
        if let Some(set) = grow(seed, &draws_of, sample.supports.len(), &likeness) {
            set.entries.iter().for_each(|k| drop(draws_of.remove(k)));
            sets.push(set);
        }
    }
    sets.sort_by_key(|set| set.entries[0]);
    sets
}

fn grow(
    seed: usize,
    draws_of: &BTreeMap<usize, Vec<usize>>,
    draws: usize,
    likeness: &Likeness<'_>,
) -> Option<CredibleSet> {
    let mut candidates: Vec<_> = draws_of.keys().copied().collect();
    let mut is_held = vec![false; draws];
    let mut entries = Vec::new();
    let mut next = draws_of.contains_key(&seed).then_some(seed);
    while let Some(k) = next {
        entries.push(k);
        draws_of[&k].iter().for_each(|&draw| is_held[draw] = true);
        let probability = is_held.iter().filter(|&&held| held).count() as f64 / draws as f64;
        if probability >= SURE && entries.len() > 1 {
            entries.sort_unstable();
            return Some(CredibleSet { entries, probability });
        }
        likeness.keep_correlated(k, &mut candidates);
        let gain = |k: &usize| draws_of[k].iter().filter(|&&draw| !is_held[draw]).count();
        let within_reach = candidates.iter().map(gain).sum::<usize>() as f64 / draws as f64;
        if probability + within_reach < SURE {
            return None;
        }
        next = candidates.iter().copied().max_by_key(gain).filter(|k| gain(k) > 0);
    }
    None
}

/// Correlations between columns, without the direction that all of them share.
struct Likeness<'a> {
    matrix: &'a Matrix,
    energies: &'a [f64],
}

impl<'a> Likeness<'a> {
    fn new(matrix: &'a Matrix) -> Self {
        Self { matrix, energies: &matrix.profile.centred_energies().columns }
    }

    /// Keeps those of the sorted `candidates` that are like column `k`.
    fn keep_correlated(&self, k: usize, candidates: &mut Vec<usize>) {
        let mut column = self.matrix.operator.column(k);
        self.matrix.profile.centre(&mut column);
        let overlaps =
            self.matrix.operator.adjoint_at(&column, &|j| candidates.binary_search(&j).is_ok());
        candidates.retain(|&j| {
            overlaps[j].norm_sqr() >= CORRELATED * self.energies[j] * self.energies[k]
        });
    }
}
