//! A checked request, and the form in which its H is solved.

use super::Settings;
use super::arrays::ByField;
use super::recipe::{MatrixInfo, Recipe, Source};
use crate::failure::Result;
use crate::format::Array;
use crate::matrix::Layout;
use crate::{Options, Precision};

#[derive(Clone)]
pub struct Task {
    pub settings: Settings,
    pub source: Source,
    pub info: MatrixInfo,
    /// A vector in each row.
    pub(super) ys: Array,
    /// Every other array but H, with a vector in each row.
    pub(super) arrays: ByField<Array>,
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
        self.info.complex || self.ys.complex
    }

    /// The mean square of a vector.
    pub(super) fn power(&self, vector: usize) -> f64 {
        (0..self.ys.cols).map(|m| self.ys.get(vector, m).norm_sqr()).sum::<f64>()
            / self.ys.cols as f64
    }

    pub fn recipe(&self) -> Recipe {
        let double = self.recipe_in(Precision::F64);
        let large = !double.layout().is_sparse() && double.layout().edges() >= SINGLE_FROM;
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
}
