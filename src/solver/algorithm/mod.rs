//! The algorithms as the driver sees them: what each costs, and how it is started.

mod amp;
mod conjugate;
mod edge;
mod ep;
mod fista;
mod gibbs;
mod step;

pub(super) use edge::Rule;
pub(super) use step::Step;

use super::evidence::{self, Model};
use super::options::Options;
use super::prepare::Problem;
use super::state::State;
use crate::matrix::stored::{Columns, Storage};
use crate::matrix::{Layout, Structure};
use crate::simd::Real;
use crate::{Algorithm, Error, Matrix};
use amp::{Amp, ImplicitAmp};
use edge::EdgeSolver;
use ep::active::ActiveEp;
use ep::{Ep, ImplicitEp, Variances};
use fista::Fista;
use gibbs::{Gibbs, LocalGibbs};
use num_complex::Complex64;
use std::sync::Arc;
use step::Each;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Method {
    Edges(Rule),
    Amp,
    /// EP with one variance for all entries (VAMP): one factorisation of H serves every iteration.
    SharedEp,
    /// EP with a variance for each entry: a factorisation an iteration.
    FullEp,
    /// The same for the entries that are in play, which is far cheaper where x is sparse.
    ActiveEp,
    Gibbs,
    /// The sampler on the few entries that [`Self::ActiveEp`] has left open.
    LocalGibbs,
    /// The forms that need only H's products.
    ImplicitAmp,
    ImplicitEp(Structure),
    Fista,
}

/// Vectors that share each pass over H. More would no longer fit the cache beside a block of it.
const AMP_GROUP: usize = 64;
/// EP updates all sites at once, and overshoots with whole steps.
const EP_STEP: f64 = 0.7;

impl Method {
    pub const LAYERED: Self = Self::Edges(Rule::Marginal);

    pub fn algorithm(self) -> Algorithm {
        match self {
            Self::Edges(Rule::Paper) => Algorithm::Bgmp,
            Self::Edges(Rule::PaperApprox) => Algorithm::BgmpApprox,
            Self::Edges(Rule::Marginal) => Algorithm::BgmpLayered,
            Self::Amp | Self::ImplicitAmp => Algorithm::BgmpAmp,
            Self::SharedEp | Self::FullEp | Self::ActiveEp | Self::ImplicitEp(_) => Algorithm::Ep,
            Self::Fista => Algorithm::Fista,
            Self::Gibbs | Self::LocalGibbs => Algorithm::Gibbs,
        }
    }

    /// The largest step, or `None` where the driver does not damp, as the paper's algorithms run as printed.
    pub fn full_step(self) -> Option<f64> {
        match self {
            Self::Edges(Rule::Paper | Rule::PaperApprox)
            | Self::Gibbs
            | Self::LocalGibbs
            | Self::Fista => None,
            Self::Edges(Rule::Marginal) | Self::Amp | Self::ImplicitAmp => Some(1.0),
            Self::ImplicitEp(Structure::Orthogonal) => Some(1.0),
            Self::SharedEp | Self::FullEp | Self::ActiveEp | Self::ImplicitEp(_) => Some(EP_STEP),
        }
    }

    /// Whether it keeps a variance for each entry, and so knows how alike any two columns are.
    pub fn knows_columns(self) -> bool {
        self.works_on_supports()
            || matches!(self, Self::FullEp | Self::ImplicitEp(Structure::Banded { .. }))
    }

    fn works_on_supports(self) -> bool {
        matches!(self, Self::ActiveEp | Self::Gibbs | Self::LocalGibbs)
    }

    /// How many of a batch's vectors are iterated together.
    pub fn group(self, vectors: usize, options: &Options) -> usize {
        match self {
            _ if options.joint_support => vectors,
            Self::Amp => vectors.min(AMP_GROUP),
            _ => 1,
        }
    }

    /// An upper bound on its working memory, apart from H.
    pub fn bytes(self, layout: &Layout, vectors: usize, options: &Options) -> f64 {
        let rows = layout.rows as f64;
        let cols = layout.cols as f64;
        let rank = rows.min(cols);
        let row_sums = (rows + 16.0) * (layout.parts() + 1.0) * layout.float_bytes();
        let each = match self {
            Self::Edges(rule) => {
                let chunks = if layout.is_sparse() { 2.0 } else { (cols / 32.0).clamp(1.0, 64.0) };
                let per_edge = rule.planes(layout.complex) as f64 * layout.float_bytes();
                // A sparse H is copied in the order of the sweep.
                let copy = if layout.is_sparse() { 1.1 * layout.bytes() } else { 0.0 };
                layout.edges() * per_edge + copy + (chunks + 2.0) * row_sums + 96.0 * cols
            }
            Self::Amp => 20.0 * row_sums + 48.0 * cols,
            Self::SharedEp | Self::FullEp | Self::ActiveEp => 64.0 * (rows + cols),
            Self::Gibbs | Self::LocalGibbs => 0.0,
            Self::ImplicitAmp => 32.0 * cols + 48.0 * rows,
            Self::ImplicitEp(Structure::Orthogonal) => 64.0 * (rows + cols),
            Self::ImplicitEp(Structure::Banded { width, len }) => {
                (16.0 * layout.parts() * width as f64 + 32.0) * len as f64
                    + 96.0 * cols
                    + 200.0 * rows
            }
            Self::ImplicitEp(_) => 96.0 * cols + 240.0 * rows,
            Self::Fista => fista::bytes(layout),
        };
        let factors =
            |copies: f64| 8.0 * layout.parts() * rank * (3.0 * (rows + rank) + copies * cols);
        let shared = match self {
            Self::Edges(_) | Self::Fista => 0.0,
            Self::ImplicitAmp | Self::ImplicitEp(_) => layout.product_bytes(),
            Self::Amp => 16.0 * row_sums + amp::rounded_bytes(layout, 1, options),
            Self::SharedEp => factors(2.0),
            Self::FullEp => factors(3.0),
            Self::ActiveEp => ep::active::bytes(layout, options),
            Self::Gibbs | Self::LocalGibbs => gibbs::bytes(layout, options),
        };
        // The beliefs, what the driver remembers of them, and the readings.
        let state = 104.0 * cols + 48.0 * rows;
        self.group(vectors, options) as f64 * (each + state) + shared
    }

    /// Whether `auto` may fall back on it. A method that works on supports takes each vector alone.
    pub fn fits(self, layout: &Layout, vectors: usize, options: &Options) -> bool {
        (!self.works_on_supports() || evidence::is_defined(layout, options))
            && options
                .memory_limit
                .is_none_or(|limit| self.bytes(layout, vectors, options) <= limit as f64)
    }

    /// `problems` are those of the `states`, and the first has `limit` iterations left.
    pub fn start<'a>(
        self,
        matrix: &'a Matrix,
        problems: &'a [Arc<Problem>],
        states: &[State],
        options: &Options,
        limit: usize,
    ) -> Result<Box<dyn Step + 'a>, Error> {
        let variances = match self {
            Self::ImplicitAmp => {
                return Ok(Box::new(Each(
                    states.iter().map(|_| ImplicitAmp::new(matrix)).collect(),
                )));
            }
            Self::ImplicitEp(_) => {
                let start = |state| ImplicitEp::new(matrix, state);
                return Ok(Box::new(Each(states.iter().map(start).collect())));
            }
            Self::Fista => {
                let needs_image =
                    || Error::invalid("algorithm", "is `fista`, which needs `basis: wavelet`");
                let shape = matrix.image.ok_or_else(needs_image)?;
                return Ok(Box::new(Fista::new(matrix, shape, &states[0], options, limit)));
            }
            Self::SharedEp => Variances::Shared,
            Self::FullEp => Variances::PerEntry,
            Self::ActiveEp if matrix.layout.complex => {
                return Ok(Box::new(ActiveEp::<Complex64>::new(matrix, &problems[0], options)));
            }
            Self::ActiveEp => {
                return Ok(Box::new(ActiveEp::<f64>::new(matrix, &problems[0], options)));
            }
            Self::LocalGibbs if options.has_complex_entries(&matrix.layout) => {
                let model = Model::<Complex64>::new(matrix, &problems[0], options);
                return Ok(Box::new(LocalGibbs::new(model, &states[0])));
            }
            Self::LocalGibbs => {
                let model = Model::<f64>::new(matrix, &problems[0], options);
                return Ok(Box::new(LocalGibbs::new(model, &states[0])));
            }
            Self::Gibbs if options.has_complex_entries(&matrix.layout) => {
                return Ok(Box::new(Gibbs::<Complex64>::new(matrix, &problems[0], options)));
            }
            Self::Gibbs => return Ok(Box::new(Gibbs::<f64>::new(matrix, &problems[0], options))),
            Self::Edges(_) | Self::Amp => {
                return self.start_fused(matrix, &problems[0], states, options);
            }
        };
        Ok(if matrix.layout.complex {
            Box::new(Ep::<Complex64>::new(matrix, states, variances))
        } else {
            Box::new(Ep::<f64>::new(matrix, states, variances))
        })
    }

    /// All `states` have the columns of `problem`.
    fn start_fused<'a>(
        self,
        matrix: &'a Matrix,
        problem: &'a Problem,
        states: &[State],
        options: &Options,
    ) -> Result<Box<dyn Step + 'a>, Error> {
        let Some(stored) = matrix.stored() else {
            let problem = format!("is `{}`, which needs the entries of H", self.algorithm());
            return Err(Error::invalid("algorithm", problem));
        };
        Ok(match &stored.storage {
            Storage::F32(h) if h.complex => {
                self.fused::<_, true>(matrix, h, problem, states, options)
            }
            Storage::F32(h) => self.fused::<_, false>(matrix, h, problem, states, options),
            Storage::F64(h) if h.complex => {
                self.fused::<_, true>(matrix, h, problem, states, options)
            }
            Storage::F64(h) => self.fused::<_, false>(matrix, h, problem, states, options),
        })
    }

    fn fused<'a, T: Real, const C: bool>(
        self,
        matrix: &'a Matrix,
        h: &'a Columns<T>,
        problem: &'a Problem,
        states: &[State],
        options: &Options,
    ) -> Box<dyn Step + 'a> {
        let Self::Edges(rule) = self else {
            return Box::new(Amp::<T, C>::new(matrix, h, &problem.design.columns, states, options));
        };
        let start = |state| EdgeSolver::<T, C>::new(matrix, h, rule, state, options.simd);
        Box::new(Each(states.iter().map(start).collect()))
    }
}
