//! The work and the memory that a task needs.

use super::arrays::ArrayField;
use super::growth::ITERATION_BYTES;
use super::recipe::{Recipe, Source};
use super::reply::Outcome;
use super::task::Task;
use crate::failure::Result;
use crate::format::Array;
use crate::memory::{Budget, Lease, too_large};
use crate::solver::LARGEST_GROUP;
use crate::{Matrix, NoiseModel, solver};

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

    /// The iterations of so many vectors together.
    fn expected_iterations(&self, vectors: usize) -> f64 {
        let (vectors, limit) = (vectors as f64, self.settings.max_iterations);
        if self.settings.tolerance == Some(0.0) {
            return vectors * limit.unwrap_or(solver::DEFAULT_ITERATIONS) as f64;
        }
        let most = limit.map_or(f64::INFINITY, |limit| vectors * limit as f64);
        AMPLE_ITERATIONS.max(vectors * FEW_ITERATIONS).min(most)
    }

    /// How many vectors are solved at most.
    fn solved(&self) -> usize {
        self.wanted().map_or(0, |wanted| wanted.len() + 2 * LARGEST_GROUP).min(self.vectors())
    }

    /// Of so many `vectors`, those whose whole answers are in memory at once.
    fn held_whole(&self, vectors: usize) -> usize {
        let is_lean = self.settings.fields.is_some() && self.settings.joint_support != Some(true);
        if is_lean { vectors.min(LARGEST_GROUP) } else { vectors }
    }

    /// The bytes that are reserved for histories and lean results. More are leased as they come.
    pub(super) fn expected_growth(&self) -> f64 {
        self.growth_of(self.solved())
    }

    fn growth_of(&self, vectors: usize) -> f64 {
        let with_history =
            if self.settings.keeps("history") { vectors } else { self.held_whole(vectors) };
        let lean = self.settings.fields.map_or(0.0, |fields| {
            let of_field = |name| match name {
                "x_hat" | "b_hat" => 4.0 * self.info.cols as f64,
                "x_mean" | "mse" | "llr" | "signal" => 20.0 * self.info.cols as f64,
                _ => 32.0,
            };
            Outcome::OWN_BYTES as f64 + fields.names().map(of_field).sum::<f64>()
        });
        self.expected_iterations(with_history) * ITERATION_BYTES + vectors as f64 * lean
    }

    /// The memory of the solve and of its answer, apart from H. The answer is encoded piece by piece.
    pub fn working_bytes(&self, recipe: &Recipe) -> Result<f64> {
        self.working_bytes_of(self.solved(), recipe)
    }

    fn working_bytes_of(&self, vectors: usize, recipe: &Recipe) -> Result<f64> {
        Ok(solver::working_bytes(&recipe.layout(), vectors, &self.options()?)
            + self.results_bytes(vectors, recipe)
            + BACKLOG_BYTES)
    }

    /// What the results of so many `vectors` are expected to take.
    pub(super) fn results_bytes(&self, vectors: usize, recipe: &Recipe) -> f64 {
        let names = self.names.iter().chain(&self.covariate_names).flatten();
        let names: f64 = names.map(|name| NAME_BYTES + name.len() as f64).sum();
        let coefficients = self.arrays.get(ArrayField::COVARIATES).map_or(0, |own| 16 * own.cols);
        let notes: f64 = self.notes.iter().map(|note| 2.0 * NAME_BYTES + note.len() as f64).sum();
        let whole = solver::result_bytes(&recipe.layout())
            + names
            + notes
            + coefficients as f64
            + REST_BYTES;
        self.held_whole(vectors) as f64 * whole + self.growth_of(vectors)
    }

    /// The most that its arrays take, as they came or as a job stores them, with so many `vectors`.
    fn array_bytes(&self, vectors: usize, recipe: &Recipe) -> f64 {
        let of_h = match self.source {
            Source::Seed(_) | Source::Stored(_) => 0.0,
            // As they came or were stored, as lists, and in its description.
            Source::Operator(_) => {
                let shared = self.arrays.iter().filter(|(field, _)| !field.is_by_vector());
                shared.map(|(_, array)| 48.0 * array.size() as f64).sum()
            }
            Source::Inline(_) | Source::InRecord(_) => recipe.stored_bytes(),
        };
        of_h + vectors as f64 * self.vector_bytes()
    }

    /// The most that one vector's input takes.
    pub(super) fn vector_bytes(&self) -> f64 {
        let own = self.arrays.iter().filter(|(field, _)| field.is_by_vector());
        own.map(|(_, array)| array).chain([&self.ys]).map(|array| 16.0 * array.cols as f64).sum()
    }

    /// Gives back what reading the request took, unless an array still lies in what was read.
    pub fn release_input(&self, lease: &Lease) {
        let of_h = match &self.source {
            Source::Inline(h) => h.own_bytes(),
            Source::Seed(_) | Source::Stored(_) | Source::InRecord(_) => Some(0),
            Source::Operator(_) => None,
        };
        let arrays = self.arrays.iter().map(|(_, array)| array).chain([&self.ys]);
        if let Some(own) = arrays.map(Array::own_bytes).chain([of_h]).sum() {
            lease.shrink_to(own);
        }
    }

    /// All the memory that it needs when nothing is cached.
    pub fn peak_bytes(&self, recipe: &Recipe) -> Result<f64> {
        self.peak_bytes_of(self.vectors(), recipe)
    }

    /// The same for a part of so many `vectors`.
    pub(super) fn peak_bytes_of(&self, vectors: usize, recipe: &Recipe) -> Result<f64> {
        let read =
            if matches!(self.source, Source::Stored(_)) { recipe.stored_bytes() } else { 0.0 };
        Ok(recipe.bytes()
            + read
            + self.array_bytes(vectors, recipe)
            + recipe.scratch_bytes(&self.source)
            + self.working_bytes_of(vectors.min(self.solved()), recipe)?)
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
        self.fit_part(self.vectors(), limit, held, flag)
    }

    /// The same, where no more than so many `vectors` are in memory at once.
    pub(super) fn fit_part(
        &mut self,
        vectors: usize,
        limit: u64,
        held: u64,
        flag: &str,
    ) -> Result<u64> {
        let recipe = self.recipe();
        let surplus = (held as f64 - self.array_bytes(vectors, &recipe)).max(0.0);
        self.fallback_memory = 0;
        let least = self.peak_bytes_of(vectors, &recipe)?;
        // The form in which the input came changes the plan only where it could not be solved otherwise.
        for room in [limit as f64, limit as f64 - surplus] {
            // Half of what is left, so that one task's fallbacks do not shut out all other work.
            self.fallback_memory = ((room - least) / 2.0) as u64;
            let peak = self.peak_bytes_of(vectors, &recipe)? + surplus;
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
            _ if recipe.needs_entries && self.settings.noise == Some(NoiseModel::Correlated) => {
                format!("`noise` is `correlated`, which needs all {size} entries of H")
            }
            Some(name) => format!(
                "`algorithm` is `{name}`, which needs all {size} entries of H, where `auto` needs none"
            ),
            None if self.batch => format!("H is {size}, and `ys` has {} vectors", self.vectors()),
            None => format!("H is {size}"),
        }
    }
}
