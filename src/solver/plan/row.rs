//! What the table says of a method. No field has a default, so a row that leaves one out does not
//! compile.

use super::need::Need;
use crate::matrix::Layout;
use crate::solver::concern::Concern;
use crate::solver::method::Launch;
use crate::solver::method::start::Started;
use crate::solver::options::Options;
use crate::solver::prior::Ladder;
use crate::{Algorithm, Matrix};

pub(crate) type Method = &'static Row;

pub(crate) struct Row {
    /// Unique in the table.
    pub name: &'static str,
    /// The name that requests and results know it by.
    pub algorithm: Algorithm,
    pub needs: &'static [Need],
    /// Whether `auto` may start with it, on an H whose columns are not strongly correlated.
    pub may_start: fn(&Layout) -> bool,
    /// The failed checks after which `auto` may turn to it.
    pub repairs: &'static [Concern],
    pub covariance: Covariance,
    /// Whether it draws supports, and so starts from the answers before it.
    pub samples: bool,
    /// Whether a direction that all columns share slows it so much that it can seem to have converged.
    /// Its answer under an intercept then depends on the columns' means.
    pub may_have_false_convergence: bool,
    /// The largest step, or `None` where the driver does not damp.
    pub full_step: Option<f64>,
    /// The most vectors of a batch that are iterated together.
    pub group: usize,
    /// The multiply-adds of a typical run.
    pub cost: fn(&Layout) -> f64,
    /// Upper bounds on the working memory of each vector, and on what a group shares.
    pub memory: fn(&Layout, &Options) -> [f64; 2],
    pub start: for<'a, 'b> fn(Launch<'a, 'b>) -> Started<'a>,
}

/// What a method knows of the correlations between columns, from least to most.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Covariance {
    /// All of them, but nothing of x's sparsity.
    Linear,
    /// It takes the columns to be unrelated.
    Ignored,
    /// H's spectrum, through one variance for many entries.
    Spectrum,
    /// Those with the entries in play. The others are held at 0.
    ActiveSet,
    Full,
}

impl PartialEq for Row {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl std::fmt::Debug for Row {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(self.name)
    }
}

impl Row {
    /// The first field of the request that it does not support.
    pub fn denied_by(&self, options: &Options) -> Option<&'static str> {
        self.needs.iter().find_map(|need| need.denied_by(options))
    }

    pub fn works_on(&self, layout: &Layout) -> bool {
        self.needs.iter().all(|need| need.is_met_by(layout))
    }

    /// Whether what it assumes of the columns holds for this H.
    pub fn suits(&self, matrix: &Matrix) -> bool {
        match self.covariance {
            Covariance::Linear => false,
            Covariance::Spectrum if matrix.layout.implicit.is_none() => !matrix.has_close_columns(),
            Covariance::Ignored | Covariance::Spectrum => !matrix.is_correlated(),
            Covariance::ActiveSet | Covariance::Full => true,
        }
    }

    /// Whether a request for its algorithm may get it. The others are only `auto`'s to choose.
    pub fn may_be_named(&self) -> bool {
        !matches!(self.covariance, Covariance::Linear | Covariance::ActiveSet)
            && !self.needs.contains(&Need::RandomRows)
    }

    /// Whether it treats a shared support exactly. Under any other, the driver pools the evidence.
    pub fn shares_support(&self) -> bool {
        self.needs.contains(&Need::SharedRows)
    }

    /// How many of a batch's vectors are iterated together.
    pub fn group_of(&self, vectors: usize, options: &Options) -> usize {
        if options.joint_support { vectors } else { vectors.min(self.group) }.max(1)
    }

    /// An upper bound on its working memory, apart from H.
    pub fn bytes(&self, layout: &Layout, vectors: usize, options: &Options) -> f64 {
        let [each, shared] = (self.memory)(layout, options);
        // The beliefs, what the driver remembers of them, and the readings.
        let state = 104.0 * layout.cols as f64 + 48.0 * layout.rows as f64 + Ladder::bytes(layout);
        self.group_of(vectors, options) as f64 * (each + state) + shared
    }
}
