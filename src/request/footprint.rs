//! The work and the memory that a task needs.

use super::arrays::ArrayField;
use super::growth::ITERATION_BYTES;
use super::recipe::{Recipe, Source};
use super::task::Task;
use crate::failure::Result;
use crate::format::Array;
use crate::memory::{Budget, Lease, too_large};
use crate::{Matrix, solver};

/// Work on fewer numbers than this is quicker on one thread.
pub const SMALL_WORK: f64 = 2e5;

/// Events that wait for their reader. More are leased as they come.
pub const BACKLOG_BYTES: f64 = 128e3;
/// A name's own bytes apart.
const NAME_BYTES: f64 = 56.0;
/// The parameters, the checks and a few warnings of an answer, and the lists that it passes through.
const REST_BYTES: f64 = 3072.0;
/// Iterations that are reserved for any solve, so that only a large batch asks for more as it goes.
const AMPLE_ITERATIONS: f64 = 1000.0;
/// Those for each vector of a large batch, which an easy one takes.
const FEW_ITERATIONS: f64 = 10.0;

impl Task {
    /// Entries of H that an iteration visits, over all vectors.
    pub fn work(&self) -> f64 {
        self.recipe().layout().edges() * self.vectors() as f64
    }

    /// Over all vectors.
    pub(super) fn expected_iterations(&self) -> f64 {
        let (vectors, limit) = (self.vectors() as f64, self.settings.max_iterations);
        if self.settings.tolerance == Some(0.0) {
            return vectors * limit.unwrap_or(solver::DEFAULT_ITERATIONS) as f64;
        }
        let most = limit.map_or(f64::INFINITY, |limit| vectors * limit as f64);
        AMPLE_ITERATIONS.max(vectors * FEW_ITERATIONS).min(most)
    }

    /// The memory of the solve and of its answer, apart from H. The answer is encoded piece by piece.
    pub fn working_bytes(&self, recipe: &Recipe) -> Result<f64> {
        let names: f64 =
            self.names.iter().flatten().map(|name| NAME_BYTES + name.len() as f64).sum();
        let notes: f64 = self.notes.iter().map(|note| 2.0 * NAME_BYTES + note.len() as f64).sum();
        Ok(solver::working_bytes(&recipe.layout(), self.vectors(), &self.options()?)
            + self.vectors() as f64 * (names + notes + REST_BYTES)
            + self.expected_iterations() * ITERATION_BYTES
            + BACKLOG_BYTES)
    }

    /// The most that its arrays take, as they came or as a job stores them.
    fn array_bytes(&self, recipe: &Recipe) -> f64 {
        let of_h = match self.source {
            Source::Seed(_) | Source::Stored(_) => 0.0,
            // As they came or were stored, as lists, and in its description.
            Source::Operator(_) => {
                self.arrays.iter().map(|(_, array)| 48.0 * array.size() as f64).sum()
            }
            Source::Inline(_) => recipe.stored_bytes(),
        };
        let of_vectors = [ArrayField::X_TRUE, ArrayField::GAPS].map(|field| self.arrays.get(field));
        let vectors = of_vectors.into_iter().flatten().chain([&self.ys]);
        of_h + vectors.map(|array| 16.0 * array.size() as f64).sum::<f64>()
    }

    /// Gives back what reading the request took, unless an array still lies in what was read.
    pub fn release_input(&self, lease: &Lease) {
        let of_h = match &self.source {
            Source::Inline(h) => h.own_bytes(),
            Source::Seed(_) | Source::Stored(_) => Some(0),
            Source::Operator(_) => None,
        };
        let arrays = self.arrays.iter().map(|(_, array)| array).chain([&self.ys]);
        if let Some(own) = arrays.map(Array::own_bytes).chain([of_h]).sum() {
            lease.shrink_to(own);
        }
    }

    /// All the memory that it needs when nothing is cached.
    pub fn peak_bytes(&self, recipe: &Recipe) -> Result<f64> {
        let read =
            if matches!(self.source, Source::Stored(_)) { recipe.stored_bytes() } else { 0.0 };
        Ok(recipe.bytes()
            + read
            + self.array_bytes(recipe)
            + recipe.scratch_bytes(&self.source)
            + self.working_bytes(recipe)?)
    }

    /// Refuses what could never fit, before any of it is leased.
    pub fn must_fit(&self, recipe: &Recipe, budget: &Budget) -> Result<()> {
        match self.peak_bytes(recipe)? {
            peak if peak <= budget.total as f64 => Ok(()),
            peak => Err(too_large(peak, budget.total, "--max-memory")),
        }
    }

    /// Its H, where no other work shares the budget.
    pub fn build_alone(&self, recipe: Recipe, budget: &Budget) -> Result<Matrix> {
        // The peak counts the arrays that have been read, so it is held against the whole budget.
        self.must_fit(&recipe, budget)?;
        recipe.build(&self.source, &Budget::new(budget.total).lease())
    }

    /// Its lease for the solve, where no other work shares the budget.
    pub fn lease_alone(&self, budget: &Budget) -> Result<Lease> {
        let lease = Budget::new(budget.total).lease();
        lease.take(self.peak_bytes(&self.recipe())?).map(|()| lease)
    }

    /// Fixes the plan for `limit` bytes, and returns the peak. Fails if the task cannot fit.
    /// Its input now takes the bytes `held`, which may be more than its arrays need.
    pub fn fit(&mut self, limit: u64, held: u64, flag: &str) -> Result<u64> {
        let recipe = self.recipe();
        let surplus = (held as f64 - self.array_bytes(&recipe)).max(0.0);
        self.fallback_memory = 0;
        let least = self.peak_bytes(&recipe)?;
        // The form in which the input came changes the plan only where it could not be solved otherwise.
        for room in [limit as f64, limit as f64 - surplus] {
            // Half of what is left, so that one task's fallbacks do not shut out all other work.
            self.fallback_memory = ((room - least) / 2.0) as u64;
            let peak = self.peak_bytes(&recipe)? + surplus;
            if peak <= limit as f64 {
                return Ok(peak as u64);
            }
        }
        Err(too_large(least + surplus, limit, flag).within(self.demand(&recipe)))
    }

    /// What it is that needs the memory.
    fn demand(&self, recipe: &Recipe) -> String {
        let size = format!("{}×{}", self.info.rows, self.info.cols);
        match self.settings.algorithm.filter(|_| recipe.needs_entries) {
            Some(name) => format!(
                "`algorithm` is `{name}`, which needs all {size} entries of H, where `auto` needs none"
            ),
            None if self.batch => format!("H is {size}, and `ys` has {} vectors", self.vectors()),
            None => format!("H is {size}"),
        }
    }
}
