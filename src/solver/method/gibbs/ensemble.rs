//! Independent chains, their pooled average, and how far they are from agreeing.

use super::average::Average;
use super::chain::Position;
use crate::solver::levels::new_mode;
use crate::solver::method::chains::{APART, Disagreement};

/// One chain between its turns.
struct Run<F> {
    position: Position<F>,
    average: Average,
    blocks: usize,
}

pub(super) struct Ensemble<F> {
    /// `None` for a chain that is yet to start, or to start again.
    runs: Vec<Option<Run<F>>>,
    /// How often a chain was found in a mode of no weight.
    pub failures: usize,
}

/// Whether the `other` is in a mode of far more weight. Large supports have less evidence each, and
/// make up for that by their number.
fn is_behind(own: &Average, other: &Average, margins: f64) -> bool {
    let [own_round, round] = [own, other].map(Average::mean_round);
    let margin = margins * new_mode(round.size.max(own_round.size));
    round.log_evidence > own_round.log_evidence + margin
        && other.log_marginal() > own.log_marginal() + margin
}

impl<F: Clone> Ensemble<F> {
    pub fn new(chains: usize) -> Self {
        Self { runs: (0..chains).map(|_| None).collect(), failures: 0 }
    }

    fn started(&self) -> impl Iterator<Item = &Run<F>> + Clone {
        self.runs.iter().flatten()
    }

    pub fn positions(&self) -> impl Iterator<Item = &Position<F>> {
        self.started().map(|run| &run.position)
    }

    /// The blocks of rounds in the average.
    pub fn blocks(&self) -> usize {
        self.started().map(|run| run.blocks).sum()
    }

    /// The chain whose turn it is, and where it was.
    pub fn next(&self) -> (usize, Option<Position<F>>) {
        let blocks = |&chain: &usize| self.runs[chain].as_ref().map_or(0, |run| run.blocks);
        let chain = (0..self.runs.len()).min_by_key(blocks).unwrap_or(0);
        (chain, self.runs[chain].as_ref().map(|run| run.position.clone()))
    }

    /// Takes in a `block` that ended at this `position`. What it leaves far behind is dropped, in its
    /// own chain and in the others.
    pub fn add(&mut self, chain: usize, block: Average, position: Position<F>) {
        let run = match self.runs[chain].take().filter(|run| !is_behind(&run.average, &block, 1.0))
        {
            Some(Run { mut average, blocks, .. }) => {
                average.merge(block);
                Run { position, average, blocks: blocks + 1 }
            }
            None => Run { position, average: block, blocks: 1 },
        };
        if self.started().any(|other| is_behind(&run.average, &other.average, APART)) {
            self.failures += 1;
            return;
        }
        for other in &mut self.runs {
            other.take_if(|other| is_behind(&other.average, &run.average, APART));
        }
        self.runs[chain] = Some(run);
    }

    pub fn stop(&mut self, chain: usize) {
        self.runs[chain] = None;
    }

    /// Of all chains together, without their supports.
    pub fn pooled(&self) -> Option<Average> {
        self.started().map(|run| run.average.without_supports()).reduce(|mut all, own| {
            all.merge(own);
            all
        })
    }

    /// The expected squared error of the `pooled` mean. It is infinite until every chain has run.
    pub fn sampling_error(&self, pooled: &Average) -> f64 {
        let chains = self.runs.len() as f64;
        if self.runs.iter().any(Option::is_none) {
            return f64::INFINITY;
        }
        let scatter: f64 = self.started().map(|run| run.average.distance(pooled)).sum();
        scatter / (chains * (chains - 1.0))
    }

    pub fn disagreement(&self) -> Option<Disagreement> {
        let first = self.started().next().filter(|_| self.started().count() > 1)?;
        let of_entry = |k| (k, self.started().map(move |run| run.average.probability(k)));
        Disagreement::among((0..first.average.len()).map(of_entry), first.average.mean_round().size)
    }

    /// The supports of half the chains, and those of the others.
    pub fn take_supports(&mut self) -> [Vec<Vec<u32>>; 2] {
        let mut halves = [Vec::new(), Vec::new()];
        for (place, run) in self.runs.iter_mut().flatten().enumerate() {
            halves[place % 2].append(&mut run.average.supports);
        }
        halves
    }
}
