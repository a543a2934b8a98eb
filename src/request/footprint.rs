//! The work and the memory that a task needs.

use super::recipe::{Recipe, Source};
use super::task::Task;
use crate::failure::Result;
use crate::memory::{Budget, too_large};
use crate::{Matrix, solver};

/// Work on fewer numbers than this is quicker on one thread.
pub const SMALL_WORK: f64 = 2e5;

/// The longest that a number is in JSON, with its comma.
const NUMBER_BYTES: f64 = 25.0;
/// A byte of a name, as a copy and with the longest escape in JSON.
const NAME_BYTES: f64 = 7.0;
/// An iteration as an event and in the history.
const ITERATION_BYTES: f64 = 400.0;
/// The parameters, the warnings and the names of an answer.
const REST_BYTES: f64 = 4096.0;

impl Task {
    /// Entries of H that an iteration visits, over all vectors.
    pub fn work(&self) -> f64 {
        self.recipe().layout().edges() * self.vectors() as f64
    }

    /// The memory of the solve and of its answer as JSON, apart from H.
    pub fn working_bytes(&self, recipe: &Recipe) -> Result<f64> {
        let layout = recipe.layout();
        let options = self.options()?;
        let iterations = options.max_iterations.unwrap_or(solver::DEFAULT_ITERATIONS) as f64;
        let estimates = if recipe.basis.is_some() { 3.0 } else { 2.0 };
        // `mse`, `llr`, and `b_hat` with a place in a credible set.
        let numbers = (3.0 + layout.parts() * estimates) * layout.cols as f64;
        // Outliers, or suggested weights.
        let numbers = numbers + layout.rows as f64;
        let names: f64 =
            self.names.iter().flatten().map(|name| NAME_BYTES * (name.len() + 4) as f64).sum();
        let answer = NUMBER_BYTES * numbers + names + ITERATION_BYTES * iterations + REST_BYTES;
        Ok(solver::working_bytes(&layout, self.vectors(), &options)
            + self.vectors() as f64 * answer)
    }

    /// All the memory that it needs when nothing is cached.
    pub fn peak_bytes(&self, recipe: &Recipe) -> Result<f64> {
        let read = match self.source {
            Source::Seed(_) => 0.0,
            // Its arrays as they came or were stored, as lists, and in its description.
            Source::Operator(_) => {
                self.arrays.iter().map(|(_, array)| 48.0 * array.size() as f64).sum()
            }
            Source::Inline(_) | Source::Stored(_) => recipe.stored_bytes(),
        };
        let vectors =
            16.0 * self.vectors() as f64 * (self.info.rows as f64 + self.info.cols as f64);
        Ok(recipe.bytes()
            + read
            + vectors
            + recipe.scratch_bytes(&self.source)
            + self.working_bytes(recipe)?)
    }

    /// Tells what could never fit from what must wait, which leases that are split up cannot.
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

    /// Fixes the plan for `limit` bytes, and returns the peak. Fails if the task cannot fit.
    pub fn fit(&mut self, limit: u64, flag: &str) -> Result<u64> {
        let recipe = self.recipe();
        self.fallback_memory = 0;
        let least = self.peak_bytes(&recipe)?;
        // Half of what is left, so that one task's fallbacks do not shut out all other work.
        self.fallback_memory = ((limit as f64 - least) / 2.0) as u64;
        match self.peak_bytes(&recipe)? {
            peak if peak <= limit as f64 => Ok(peak as u64),
            _ => Err(too_large(least, limit, flag).within(self.demand(&recipe))),
        }
    }

    /// What it is that needs the memory.
    fn demand(&self, recipe: &Recipe) -> String {
        let size = format!("{}×{}", self.info.rows, self.info.cols);
        match self.settings.algorithm.filter(|_| recipe.needs_entries) {
            Some(name) => format!(
                "`algorithm` is `{name}`, which needs all {size} entries of H, where `auto` needs none"
            ),
            None => format!("H is {size}"),
        }
    }
}
