//! Groups of correlated columns that surely hold a non-zero, where no one member surely is it.

use crate::Matrix;
use crate::solver::check::Posterior;
use crate::solver::levels::SURE;
use crate::solver::result::CredibleSet;
use std::collections::{BTreeMap, BTreeSet};

/// The least squared correlation between any two members: SuSiE's purity of 0.5.
const CORRELATED: f64 = 0.25;
/// A set grows up to this probability if it can, so that the draws' own error leaves it above 0.95.
const AIM: f64 = 0.98;
/// At most this share of the draws that would miss any set of its size may miss it.
const OF_CHANCE: f64 = 0.2;
/// Sets are grown from this many of the likeliest entries for each non-zero.
const SEEDS: usize = 3;

/// For each entry that is not sure by itself, the draws that hold it.
struct Draws {
    of_entry: BTreeMap<usize, Vec<usize>>,
    /// For each draw, the share of those entries that it holds.
    densities: Vec<f64>,
}

/// The draws that a growing set holds.
struct Held<'a> {
    draws: &'a Draws,
    is_held: Vec<bool>,
}

/// One half of the sampled supports chooses each set's members, and the other scores it. Among thousands
/// of columns, some set fits any one half by chance.
pub(super) fn sets(
    &Posterior { matrix, state, sample, options, .. }: &Posterior<'_>,
) -> Vec<CredibleSet> {
    let Some(sample) = sample else { return Vec::new() };
    let probability = |k: usize| state.beliefs[k].probability;
    let unsure = state.measured().filter(|(_, belief)| belief.probability < SURE).count();
    let [mut choosing, scoring] =
        sample.supports.each_ref().map(|own| Draws::of(own, probability, unsure));
    let mut seeds: Vec<_> = choosing.of_entry.keys().copied().collect();
    seeds.sort_by_key(|k| std::cmp::Reverse(choosing.of_entry[k].len()));
    let nonzeros: f64 = state.beliefs.iter().map(|belief| belief.probability).sum();
    let likeness = Likeness::new(state.problem.matrix(matrix));
    let mut sets = Vec::new();
    for &seed in seeds.iter().take(SEEDS * nonzeros.ceil() as usize) {
        if let Some(mut set) = grow(seed, [&choosing, &scoring], probability, &likeness) {
            if let Some(labels) = &options.groups {
                // The effect may lie in any column of a group.
                let chosen = BTreeSet::from_iter(set.entries.iter().map(|&k| labels[k]));
                set.entries = (0..labels.len()).filter(|&k| chosen.contains(&labels[k])).collect();
            }
            set.entries.iter().for_each(|k| drop(choosing.of_entry.remove(k)));
            sets.push(set);
        }
    }
    sets.sort_by_key(|set| set.entries[0]);
    sets
}

/// From a likely entry, by whichever correlated column is in most of the supports that the set still
/// misses. Its probability is never above the sum of its members'.
fn grow(
    seed: usize,
    halves: [&Draws; 2],
    probability: impl Fn(usize) -> f64,
    likeness: &Likeness<'_>,
) -> Option<CredibleSet> {
    let mut candidates: Vec<_> = halves[0].of_entry.keys().copied().collect();
    let [mut chosen, mut scored] =
        halves.map(|draws| Held { draws, is_held: vec![false; draws.densities.len()] });
    let (mut entries, mut found) = (Vec::new(), None::<CredibleSet>);
    let mut next = candidates.contains(&seed).then_some(seed);
    while let Some(k) = next {
        entries.push(k);
        chosen.add(k);
        scored.add(k);
        let probability = scored.share().min(entries.iter().copied().map(&probability).sum());
        let is_better = found.as_ref().is_none_or(|set| probability > set.probability);
        let is_sure = probability.min(chosen.share()) >= SURE;
        if is_sure && is_better && scored.beats_chance(entries.len()) {
            found = Some(CredibleSet { entries: entries.clone(), probability });
            if probability >= AIM {
                break;
            }
        }
        likeness.keep_correlated(k, &mut candidates);
        let within_reach: usize = candidates.iter().map(|&k| chosen.gain(k)).sum();
        if chosen.share() + (within_reach as f64 / chosen.is_held.len() as f64) < SURE {
            break;
        }
        next = candidates
            .iter()
            .copied()
            .max_by_key(|&k| chosen.gain(k))
            .filter(|&k| chosen.gain(k) > 0);
    }
    found.iter_mut().for_each(|set| set.entries.sort_unstable());
    found
}

impl Draws {
    /// `candidates` counts the entries that are not sure.
    fn of(supports: &[Vec<u32>], probability: impl Fn(usize) -> f64, candidates: usize) -> Self {
        let mut densities = Vec::new();
        let mut of_entry = BTreeMap::<usize, Vec<usize>>::new();
        for (draw, support) in supports.iter().enumerate() {
            let unsure = support.iter().map(|&k| k as usize).filter(|&k| probability(k) < SURE);
            densities.push((unsure.clone().count() as f64 / candidates.max(1) as f64).min(1.0));
            unsure.for_each(|k| of_entry.entry(k).or_default().push(draw));
        }
        Self { of_entry, densities }
    }

    fn holding(&self, k: usize) -> impl Iterator<Item = usize> {
        self.of_entry.get(&k).into_iter().flatten().copied()
    }
}

impl Held<'_> {
    fn add(&mut self, k: usize) {
        self.draws.holding(k).for_each(|draw| self.is_held[draw] = true);
    }

    /// The draws that entry `k` would add.
    fn gain(&self, k: usize) -> usize {
        self.draws.holding(k).filter(|&draw| !self.is_held[draw]).count()
    }

    fn share(&self) -> f64 {
        self.is_held.iter().filter(|&&held| held).count() as f64 / self.is_held.len().max(1) as f64
    }

    /// Whether far fewer draws miss it than would miss any set of this `size`. A dense support has a
    /// member in every set, which says nothing of where an effect lies.
    fn beats_chance(&self, size: usize) -> bool {
        let misses = self.is_held.iter().filter(|&&held| !held).count().max(1) as f64;
        let by_chance = self.draws.densities.iter().map(|own| (1.0 - own).powi(size as i32));
        misses <= OF_CHANCE * by_chance.sum::<f64>()
    }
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
