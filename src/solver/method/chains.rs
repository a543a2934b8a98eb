//! What the samplers' independent chains have in common: where they start, and when they agree.
//!
//! One chain cannot know of a mode that it has not visited, so its own scatter says little of its
//! error (Gelman and Rubin, "Inference from iterative simulation using multiple sequences", 1992).

pub(super) const CHAINS: usize = 4;
/// A chain starts from the best support less this many members, which is all of a small one.
const DISPERSED: usize = 12;
/// The evidence drifts slowly, so two chains in one mode differ by this many times what marks a new
/// mode within a chain.
pub(super) const APART: f64 = 2.0;
/// The chains agree when no probability has a standard error above this.
const AGREEMENT: f64 = 0.06;
/// They go on until then, for up to this share of the work.
const WORK_TO_AGREE: f64 = 0.12;
/// Among many non-zeros, chance always leaves the chains apart on some. One entry is excused for every
/// four non-zeros past this many.
const FEW_NONZEROS: usize = 10;

/// How many members a chain's start lacks. It is halved each time that one has failed to reach a mode of
/// any weight.
pub(super) fn dispersed(failures: usize) -> usize {
    DISPERSED >> failures.min(DISPERSED)
}

/// The share of the work that may go to agreeing. A support of a large `size` gets less, since its
/// rounds are slow and no one probability matters as much.
pub(super) fn share_to_agree(size: f64) -> f64 {
    WORK_TO_AGREE * (DISPERSED as f64 / size).min(1.0).powi(2)
}

/// An entry on which independent chains differ most, or nearly most.
#[derive(Clone, Copy)]
pub(crate) struct Disagreement {
    pub entry: usize,
    /// The least and the most probability that a chain gave it, and the standard error of their mean.
    pub range: [f64; 2],
    pub standard_error: f64,
}

impl Disagreement {
    /// From each entry and its probability in each of two or more chains, whose supports have this `size`.
    pub(super) fn among<P: Iterator<Item = f64> + Clone>(
        entries: impl Iterator<Item = (usize, P)>,
        size: f64,
    ) -> Option<Self> {
        let of_entry = |(entry, each): (usize, P)| {
            let chains = each.clone().count() as f64;
            let mean = each.clone().sum::<f64>() / chains;
            let scatter: f64 = each.clone().map(|own| (own - mean).powi(2)).sum();
            let range = [each.clone().fold(1.0, f64::min), each.fold(0.0, f64::max)];
            Self { entry, range, standard_error: (scatter / (chains * (chains - 1.0))).sqrt() }
        };
        let mut entries = Vec::from_iter(entries.map(of_entry));
        let excused = (size as usize).saturating_sub(FEW_NONZEROS) / 4;
        let by_error = |a: &Self, b: &Self| b.standard_error.total_cmp(&a.standard_error);
        (excused < entries.len()).then(|| *entries.select_nth_unstable_by(excused, by_error).1)
    }

    pub(super) fn is_slight(self) -> bool {
        self.standard_error <= AGREEMENT
    }
}
