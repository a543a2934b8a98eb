//! H's columns in blocks that are zero or non-zero together, and the data that they are to explain.

use crate::Matrix;
use crate::cancel::checkpoint;
use crate::scalar::Scalar;
use crate::simd::leave_wide_registers;
use crate::solver::method::dense::energies;
use crate::solver::method::snapshots::Snapshots;
use crate::solver::options::Options;
use crate::solver::prepare::Problem;
use crate::solver::prior::{Field, Groups, Mode, Observed, log_odds, log_sigmoid};
use faer::Mat;
use std::ops::Range;

/// The groups that measure something.
pub(super) struct Blocks<F> {
    /// Their columns, block after block.
    pub h: Mat<F>,
    /// The entry of x that each column is for, and its energy.
    pub entries: Vec<usize>,
    pub energies: Vec<f64>,
    /// For a centred category's levels, the share of their prior variance that they have in common.
    pub common: Vec<f64>,
    pub all: Vec<Block>,
    /// λ, if it is given.
    pub lambda: Option<f64>,
}

pub(super) struct Block {
    pub columns: Range<usize>,
    /// The mean of its columns' energies.
    pub energy: f64,
    /// What `support_prior` adds to its prior log-odds, and whether that makes it non-zero.
    pub offset: f64,
    pub is_required: bool,
}

impl<F: Scalar> Blocks<F> {
    /// On these `rows` of the problem's matrix.
    pub fn new(matrix: &Matrix, problem: &Problem, options: &Options, rows: &[usize]) -> Self {
        let matrix = problem.matrix(matrix);
        let groups = Groups::new(options.groups.as_deref(), matrix.cols());
        let mut h = Mat::zeros(rows.len().max(1), matrix.cols());
        let (mut all, mut kept) = (Vec::new(), Vec::new());
        for group in groups.iter() {
            checkpoint();
            let columns = kept.len()..kept.len() + group.len();
            for (place, &k) in columns.clone().zip(group) {
                let column = matrix.operator.column(k);
                let own = h.col_as_slice_mut(place).iter_mut().zip(rows);
                own.for_each(|(value, &m)| *value = F::narrow(column[m]));
            }
            let energy = energies(h.subcols(columns.start, group.len())).into_iter().sum::<f64>();
            let is_measured = |&k: &usize| matrix.profile.energies.columns[k] > 0.0;
            if energy > 0.0 && group.iter().any(is_measured) {
                let given = problem.support_prior.as_ref();
                kept.extend(group);
                all.push(Block {
                    columns,
                    energy: energy / group.len() as f64,
                    offset: given.map_or(0.0, |given| given.offset(group[0])),
                    is_required: given.is_some_and(|given| given.requires(group[0])),
                });
            }
        }
        h.truncate(h.nrows(), kept.len());
        let mut common = vec![0.0; matrix.cols()];
        for levels in &problem.design.columns.centred_levels {
            levels.iter().for_each(|&k| common[k] = (levels.len() as f64).recip());
        }
        let common = kept.iter().map(|&k| common[k]).collect();
        Self {
            energies: energies(h.as_ref()),
            h,
            entries: kept,
            common,
            all,
            lambda: problem.lambda,
        }
    }

    /// Rotates the rows of a tall H, and of the one vector's `data`, so that all but K + 1 are zero, and
    /// drops those. The noise is the same in every direction, so the model stays as it was.
    pub fn shorten(&mut self, data: &mut Data<F>) {
        let (rows, cols) = self.h.shape();
        if rows < 2 * (cols + 1) {
            return;
        }
        let both =
            Mat::from_fn(
                rows,
                cols + 1,
                |m, k| if k < cols { self.h[(m, k)] } else { data.y[(m, 0)] },
            );
        let rotated = both.qr().thin_R().to_owned();
        leave_wide_registers();
        (self.h, data.y) =
            (rotated.subcols(0, cols).to_owned(), rotated.subcols(cols, 1).to_owned());
        data.dropped_rows = rows - (cols + 1);
    }

    /// The columns of these blocks, in their order.
    pub fn columns_of(&self, blocks: &[usize]) -> Vec<usize> {
        blocks.iter().flat_map(|&block| self.all[block].columns.clone()).collect()
    }

    /// The log of the prior probability of the blocks that have a power. An unknown λ is uniform.
    pub fn log_prior(&self, powers: &[f64]) -> f64 {
        let Some(lambda) = self.lambda else {
            let size = powers.iter().filter(|&&power| power > 0.0).count();
            return (0..size).map(|i| ((i + 1) as f64 / (powers.len() - i) as f64).ln()).sum();
        };
        let of_block = |(block, &power): (&Block, &f64)| {
            let own = log_odds(lambda) + block.offset;
            log_sigmoid(if power > 0.0 { own } else { -own })
        };
        self.all.iter().zip(powers).map(of_block).sum()
    }
}

/// The components that hold signal, and what is known of the others.
#[derive(Clone)]
pub(super) struct Data<F> {
    pub y: Mat<F>,
    /// Those in which H and y are zero, which count all the same.
    pub dropped_rows: usize,
    /// The independent vectors that they stand for, and all that there are.
    pub vectors: f64,
    pub count: f64,
    /// The energy of the other components, which are noise alone.
    pub rest: f64,
    /// The c of a Gaussian's density.
    pub exponent: f64,
    /// The variances that are given, and the least that σ² may be.
    pub noise: Option<f64>,
    pub slab: Option<f64>,
    pub least_noise: f64,
}

impl<F: Scalar> Data<F> {
    /// Of vectors whose values are independent. `slab` is in the common units.
    pub fn new(snapshots: &Snapshots<F>, slab: Option<f64>) -> Self {
        Self {
            y: snapshots.y.clone(),
            dropped_rows: 0,
            vectors: snapshots.count,
            count: snapshots.count,
            rest: 0.0,
            exponent: Field::of(F::COMPLEX).exponent(),
            noise: snapshots.noise.map(|given| given.max(snapshots.least_noise)),
            slab,
            least_noise: snapshots.least_noise,
        }
    }

    /// Of vectors whose values have this `rank`, as coherent sources and repeated measurements do.
    pub fn of_rank(&self, rank: usize) -> Self {
        let rest = energies(self.y.subcols(rank, self.y.ncols() - rank)).into_iter().sum();
        let slab = self.slab.map(|given| given * self.count / rank as f64);
        Self { y: self.y.subcols(0, rank).to_owned(), vectors: rank as f64, rest, slab, ..*self }
    }

    pub fn with_free_noise(&self) -> Self {
        Self { y: self.y.clone(), noise: None, ..*self }
    }

    /// What it says of a block that has these `modes`.
    pub fn observed<'m>(&self, modes: &'m [Mode]) -> Observed<'m> {
        Observed { modes, vectors: self.vectors, exponent: self.exponent }
    }

    pub fn rows(&self) -> f64 {
        (self.y.nrows() + self.dropped_rows) as f64
    }

    /// The vectors' worth of noise in `rest`.
    pub fn spare(&self) -> f64 {
        self.count - self.vectors
    }

    /// How many components stand above the largest that this noise would give (Marchenko and Pastur).
    pub fn rank_above(&self, noise: f64) -> usize {
        const MARGIN: f64 = 1.2;
        let edge = MARGIN * noise * (self.rows().sqrt() + self.count.sqrt()).powi(2);
        energies(self.y.as_ref()).into_iter().filter(|&own| own > edge).count()
    }

    /// The nats that say in which subspace the values lie. With them, as many non-zeros as the rank
    /// have the same evidence here as under independent values.
    pub fn price_of_subspace(&self, noise: f64) -> f64 {
        let of_component = |energy: f64| (energy / (self.count * noise)).max(1.0).ln() + 1.0;
        let logs: f64 = energies(self.y.as_ref()).into_iter().map(of_component).sum();
        let within = self.vectors.powi(2) * (self.vectors / self.count).ln();
        self.exponent * (self.spare() * logs + within)
    }
}
