//! The algorithms as the driver sees them: what each costs, and how it is started.

use super::amp::{self, Amp};
use super::edge::{EdgeSolver, Rule};
use super::ep::Ep;
use super::track::Track;
use super::{Algorithm, Options};
use crate::matrix::{Columns, Layout, Matrix, Storage};
use crate::simd::Real;
use num_complex::Complex64;

/// An algorithm only steps. Stopping, damping, learning and reporting are the driver's.
pub(super) trait Step: Send {
    /// One iteration of each live track: new beliefs and a new fit.
    fn step(&mut self, tracks: &mut [Track]);
}

/// A solver for each track.
struct Each<S>(Vec<S>);

impl<S: Step> Step for Each<S> {
    fn step(&mut self, tracks: &mut [Track]) {
        for (solver, track) in self.0.iter_mut().zip(tracks).filter(|(_, track)| track.live) {
            solver.step(std::slice::from_mut(track));
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Method {
    Edges(Rule),
    Amp,
    /// EP with one variance for all entries (VAMP): one factorisation of H serves every iteration.
    SharedEp,
    /// EP with a variance for each entry: a factorisation an iteration.
    FullEp,
}

/// Vectors that share each pass over H.
const AMP_GROUP: usize = 64;

impl Method {
    pub fn algorithm(self) -> Algorithm {
        match self {
            Self::Edges(Rule::Paper) => Algorithm::Bgmp,
            Self::Edges(Rule::PaperApprox) => Algorithm::BgmpApprox,
            Self::Edges(Rule::Marginal) => Algorithm::BgmpLayered,
            Self::Amp => Algorithm::BgmpAmp,
            Self::SharedEp | Self::FullEp => Algorithm::Ep,
        }
    }

    /// The largest step, or `None` for the paper's algorithms, which run as printed.
    pub fn full_step(self) -> Option<f64> {
        match self {
            Self::Edges(Rule::Paper | Rule::PaperApprox) => None,
            Self::Edges(Rule::Marginal) | Self::Amp => Some(1.0),
            Self::SharedEp | Self::FullEp => Some(0.7),
        }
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
        let (rows, cols, parts) = (layout.rows as f64, layout.cols as f64, layout.parts());
        let row_sums = (rows + 16.0) * (parts + 1.0) * layout.float_bytes();
        let chunks = if layout.nonzeros.is_some() { 2.0 } else { (cols / 32.0).clamp(1.0, 64.0) };
        let rank = rows.min(cols);
        let (each, shared) = match self {
            Self::Edges(rule) => {
                let state = rule.planes(layout.complex) as f64 * layout.float_bytes();
                (layout.edges() * state + (chunks + 2.0) * row_sums + 96.0 * cols, 0.0)
            }
            Self::Amp => (
                20.0 * row_sums + 48.0 * cols,
                16.0 * row_sums + amp::rough_bytes(layout, 1, options),
            ),
            Self::SharedEp => {
                (64.0 * (rows + cols), 8.0 * parts * rank * (3.0 * rows + 2.0 * cols + 3.0 * rank))
            }
            Self::FullEp => {
                (64.0 * (rows + cols), 8.0 * parts * rank * (3.0 * rows + 3.0 * cols + 3.0 * rank))
            }
        };
        self.group(vectors, options) as f64 * (each + 104.0 * cols + 32.0 * rows) + shared
    }

    pub(super) fn start<'a>(
        self,
        matrix: &'a Matrix,
        tracks: &[Track],
        options: &Options,
    ) -> Box<dyn Step + 'a> {
        let shared = self == Self::SharedEp;
        match (self, &matrix.storage, matrix.layout.complex) {
            (Self::SharedEp | Self::FullEp, _, false) => {
                Box::new(Ep::<f64>::new(matrix, tracks, shared))
            }
            (Self::SharedEp | Self::FullEp, _, true) => {
                Box::new(Ep::<Complex64>::new(matrix, tracks, shared))
            }
            (_, Storage::F32(h), false) => self.sweeper::<_, false>(matrix, h, tracks, options),
            (_, Storage::F32(h), true) => self.sweeper::<_, true>(matrix, h, tracks, options),
            (_, Storage::F64(h), false) => self.sweeper::<_, false>(matrix, h, tracks, options),
            (_, Storage::F64(h), true) => self.sweeper::<_, true>(matrix, h, tracks, options),
        }
    }

    fn sweeper<'a, T: Real, const C: bool>(
        self,
        matrix: &'a Matrix,
        h: &'a Columns<T>,
        tracks: &[Track],
        options: &Options,
    ) -> Box<dyn Step + 'a> {
        let Self::Edges(rule) = self else {
            return Box::new(Amp::<T, C>::new(matrix, h, tracks, options));
        };
        let start = |track| EdgeSolver::<T, C>::new(matrix, h, rule, track, options.simd);
        Box::new(Each(tracks.iter().map(start).collect()))
    }
}
