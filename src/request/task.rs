//! A checked request: where its H comes from, and how much memory it needs.

use super::Settings;
use crate::failure::Result;
use crate::format::{Array, Survey};
use crate::matrix::Layout;
use crate::memory::{Budget, Lease, too_large};
use crate::{Basis, Matrix, Options, Precision, solver};
use serde::{Deserialize, Serialize};

#[derive(Clone)]
pub enum Source {
    Inline(Array),
    Seed(u32),
    Stored(String),
}

/// What is known of H before it is loaded.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct MatrixInfo {
    pub rows: usize,
    pub cols: usize,
    /// `None` for a seeded H.
    pub nonzeros: Option<usize>,
    pub complex: bool,
}

impl MatrixInfo {
    pub fn of(array: &Array, survey: Survey) -> Self {
        Self {
            rows: array.rows,
            cols: array.cols,
            nonzeros: Some(survey.nonzeros),
            complex: array.complex,
        }
    }
}

/// How H is made ready to solve with. With its source, this is what a cache goes by.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Recipe {
    /// Of H as it was given.
    given: Layout,
    transform: Option<(Basis, (usize, usize))>,
}

impl Recipe {
    /// A basis fills a sparse H in.
    fn layout(&self) -> Layout {
        Layout { nonzeros: self.given.nonzeros.filter(|_| self.transform.is_none()), ..self.given }
    }

    pub fn bytes(&self) -> f64 {
        self.layout().bytes()
    }

    /// What building it needs for a while, beside the result.
    fn scratch_bytes(&self, source: &Source) -> f64 {
        let Self { given, transform } = self;
        let (rows, cols) = (given.rows as f64, given.cols as f64);
        // Sorting into columns keeps an index and a complex value for each entry.
        let sorting =
            |entries: Option<usize>| entries.map_or(0.0, |count| 20.0 * count as f64 + 16.0 * cols);
        let building = match source {
            Source::Seed(_) => {
                16.0 * (16.0f64.min(rows + 1.0) * cols).max(3e5f64.min((rows + 1.0) * cols))
            }

            Source::Inline(array) => sorting(given.nonzeros.or(array.listed())),
            Source::Stored(_) => sorting(given.nonzeros),
        };
        let rotating = transform.map_or(0.0, |_| given.bytes() + 8.0 * given.parts() * rows * cols);
        building + rotating + 400.0 * rows
    }

    /// The most that the stored form of H takes once it is read.
    pub fn stored_bytes(&self) -> f64 {
        let value = 8.0 * self.given.parts();
        48.0 + self.given.edges() * if self.given.nonzeros.is_some() { value + 32.0 } else { value }
    }

    /// `source` is a seed or holds the values. The caller has leased [`Self::bytes`].
    pub fn build(&self, source: &Source, lease: &Lease) -> Result<Matrix> {
        let _scratch = lease.split(self.scratch_bytes(source))?;
        let matrix = match source {
            Source::Inline(array) => array.to_matrix(self.given.complex, self.given.precision)?,
            Source::Seed(seed) => Matrix::from_seed(*seed, self.given)?,
            Source::Stored(_) => unreachable!("a stored matrix is read before it is built"),
        };
        Ok(match self.transform {
            Some((basis, shape)) => matrix.in_basis(basis, shape)?,
            None => matrix,
        })
    }
}

#[derive(Clone)]
pub struct Task {
    pub settings: Settings,
    pub source: Source,
    pub info: MatrixInfo,
    /// A vector in each row.
    pub(super) ys: Array,
    pub(super) truths: Option<Array>,
    pub batch: bool,
    /// What was skipped or assumed in reading files.
    pub(super) notes: Vec<String>,
    /// The working memory within which `auto` may fall back. It is fixed when the task is accepted,
    /// so that the answer depends neither on the load nor on the machine that runs it.
    pub(super) fallback_memory: u64,
}

/// Below this many entries f32 saves too little to be worth any doubt.
const SINGLE_FROM: f64 = 1e6;
/// The noise, as a share of y's power, below which the rounding of f32 would show.
pub(super) const SINGLE_NOISE: f64 = 1e-8;

impl Task {
    pub fn vectors(&self) -> usize {
        self.ys.rows
    }

    pub(super) fn is_complex(&self) -> bool {
        self.info.complex
            || self.ys.complex
            || self.truths.as_ref().is_some_and(|truths| truths.complex)
    }

    /// The mean square of a vector.
    pub(super) fn power(&self, vector: usize) -> f64 {
        (0..self.ys.cols).map(|m| self.ys.get(vector, m).norm_sqr()).sum::<f64>()
            / self.ys.cols as f64
    }

    pub fn recipe(&self) -> Recipe {
        let double = self.recipe_in(Precision::F64);
        let large = double.layout().nonzeros.is_none() && double.layout().edges() >= SINGLE_FROM;
        let noisy = || {
            self.settings.sigma2.is_none_or(|noise| {
                (0..self.vectors()).all(|i| noise >= SINGLE_NOISE * self.power(i))
            })
        };
        match self.settings.named_precision() {
            Some(precision) => self.recipe_in(precision),
            None if large && noisy() => self.recipe_in(Precision::F32),
            None => double,
        }
    }

    pub fn recipe_in(&self, precision: Precision) -> Recipe {
        let dense = Layout::dense(self.info.rows, self.info.cols, self.is_complex(), precision);
        let given = self.info.nonzeros.map_or(dense, |count| dense.with_nonzeros(count));
        Recipe { given, transform: self.settings.transform(self.info.cols) }
    }

    pub(super) fn options(&self) -> Result<Options> {
        let memory_limit = usize::try_from(self.fallback_memory).ok();
        Ok(Options { memory_limit, ..self.settings.options()? })
    }

    /// Entries of H that an iteration visits, over all vectors.
    pub fn work(&self) -> f64 {
        self.recipe().layout().edges() * self.vectors() as f64
    }

    /// The memory of the solve and of its answer as JSON, apart from H.
    pub fn working_bytes(&self, recipe: &Recipe) -> Result<f64> {
        let (layout, vectors) = (recipe.layout(), self.vectors() as f64);
        let options = self.options()?;
        let iterations = options.max_iterations.unwrap_or(solver::DEFAULT_ITERATIONS) as f64;
        let columns = 2.0 + layout.parts() * if recipe.transform.is_some() { 2.0 } else { 1.0 };
        let answer = 24.0 * columns * layout.cols as f64 + 400.0 * iterations + 4096.0;
        Ok(solver::working_bytes(&layout, self.vectors(), &options) + vectors * answer)
    }

    /// All the memory that it needs when nothing is cached.
    pub fn peak_bytes(&self, recipe: &Recipe) -> Result<f64> {
        let read = if matches!(self.source, Source::Seed(_)) { 0.0 } else { recipe.stored_bytes() };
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

    /// Fixes the plan for `limit` bytes, and returns the peak. Fails if the task cannot fit.
    pub fn fit(&mut self, limit: u64, flag: &str) -> Result<u64> {
        let recipe = self.recipe();
        self.fallback_memory = 0;
        let least = self.peak_bytes(&recipe)?;
        // Half of what is left, so that one task's fallbacks do not shut out all other work.
        self.fallback_memory = ((limit as f64 - least) / 2.0) as u64;
        match self.peak_bytes(&recipe)? {
            peak if peak <= limit as f64 => Ok(peak as u64),
            _ => Err(too_large(least, limit, flag)
                .within(format!("H is {}×{}", self.info.rows, self.info.cols))),
        }
    }
}
