//! The table of methods. Validation, planning and admission all read it.

use super::need::Need::{self, *};
use super::row::{Covariance, Method, Row};
use crate::Algorithm;
use crate::matrix::{Layout, Structure, factor};
use crate::solver::concern::Concern::{self, *};
use crate::solver::levels::EP_STEP;
use crate::solver::method::{self, Rule, start};

/// Where several would do, an earlier one is preferred.
pub(crate) const TABLE: &[Method] = &[
    FACTORED_LOGISTIC,
    ITERATIVE_LOGISTIC,
    FISTA,
    NOMP,
    IMPLICIT_AMP,
    ORTHOGONAL_EP,
    BANDED_EP,
    BANDED_RIDGE,
    ITERATIVE_EP,
    ACTIVE_EP,
    FULL_EP,
    VAMP,
    LAYERED,
    AMP,
    GIBBS,
    BLOCK_GIBBS,
    LINEAR,
    PAPER,
    PAPER_APPROX,
];

/// No method iterates more vectors together, unless they share their support.
pub(crate) const LARGEST_GROUP: usize = 64;

const PAPERS_MODEL: &[Need] = &[
    Readings,
    Spike,
    Entries,
    NoCovariates,
    UnscaledColumns,
    UnconstrainedSlab,
    EvenRows,
    ContinuousSlab,
    GaussianNoise,
];
const LOGISTIC_MODEL: &[Need] = &[Classes, Spike, ExactColumns, UnconstrainedSlab, ContinuousSlab];
/// What may be the fault of a cruder approximation.
const FAILED_ITERATION: &[Concern] = &[
    Diverged,
    NotConverged,
    Truncated,
    PoorFit,
    NoiseMismatch,
    LambdaMismatch,
    TooFewMeasurements,
    ModelMismatch,
    CorrelatedColumns,
];
/// Only a sampler can add to what exact evidence has seen of all the columns.
const ANY: &[Concern] = &[
    Diverged,
    NotConverged,
    Truncated,
    PoorFit,
    NoiseMismatch,
    LambdaMismatch,
    TooFewMeasurements,
    ModelMismatch,
    CorrelatedColumns,
    Unconfirmed,
];

/// EP on the rows of a logistic model, with a factorisation an iteration. On a small or a narrow H,
/// conjugate gradients would save little.
pub(crate) const FACTORED_LOGISTIC: Method = &Row {
    name: "factored-logistic",
    algorithm: Algorithm::Ep,
    needs: LOGISTIC_MODEL,
    may_start: |layout| factor::cost(layout) <= f64::max(1e9, 500.0 * layout.product_cost()),
    repairs: &[],
    covariance: Covariance::Full,
    samples: false,
    may_have_false_convergence: false,
    full_step: None,
    group: 1,
    cost: |layout| 100.0 * factor::cost(layout),
    memory: |layout, options| {
        let copies = 24.0 * layout.rows as f64 * layout.cols as f64;
        let of_sampler = factor::bytes(layout, 4.0) + method::sampler_bytes(layout, options);
        [vectors(layout, 240.0, 160.0), copies + of_sampler]
    },
    start: |launch| start::logistic(launch, true),
};

/// The same by conjugate gradients.
pub(crate) const ITERATIVE_LOGISTIC: Method = &Row {
    name: "iterative-logistic",
    algorithm: Algorithm::Ep,
    needs: LOGISTIC_MODEL,
    may_start: |_| true,
    repairs: &[],
    covariance: Covariance::Spectrum,
    samples: false,
    may_have_false_convergence: false,
    full_step: None,
    group: 1,
    cost: |layout| 3000.0 * layout.product_cost(),
    memory: |layout, _| [vectors(layout, 480.0, 240.0) + 1e5, layout.product_bytes()],
    start: |launch| start::logistic(launch, false),
};

/// Accelerated proximal steps (Beck and Teboulle, 2009) under the wavelet prior.
pub(crate) const FISTA: Method = &Row {
    name: "fista",
    algorithm: Algorithm::Fista,
    needs: &[Readings, Image],
    may_start: |_| true,
    repairs: &[],
    covariance: Covariance::Spectrum,
    samples: false,
    may_have_false_convergence: false,
    full_step: None,
    group: 1,
    cost: |layout| 400.0 * layout.product_cost(),
    memory: |layout, _| [method::fista_bytes(layout), 0.0],
    start: start::fista,
};

/// Newtonised orthogonal matching pursuit (Mamandipoor, Ramasamy and Madhow, 2016), in which the
/// evidence decides which tones stay. It ends itself within its own bound on work.
pub(crate) const NOMP: Method = &Row {
    name: "nomp",
    algorithm: Algorithm::Nomp,
    needs: &[Readings, Tones, SharedRows],
    may_start: |_| true,
    repairs: &[],
    covariance: Covariance::Full,
    samples: false,
    may_have_false_convergence: false,
    full_step: None,
    group: 1,
    cost: |layout| 1000.0 * layout.product_cost(),
    memory: |layout, _| method::tones::bytes(layout),
    start: start::nomp,
};

/// AMP by whole products.
pub(crate) const IMPLICIT_AMP: Method = &Row {
    name: "implicit-amp",
    algorithm: Algorithm::BgmpAmp,
    needs: &[Readings, Spike, RandomRows],
    may_start: |_| true,
    repairs: &[],
    covariance: Covariance::Ignored,
    samples: false,
    may_have_false_convergence: false,
    full_step: Some(1.0),
    group: 1,
    cost: |layout| 100.0 * layout.product_cost(),
    memory: |layout, _| [vectors(layout, 48.0, 32.0), layout.product_bytes()],
    start: start::implicit_amp,
};

/// EP with one variance, which orthogonal rows make exact in two transforms.
pub(crate) const ORTHOGONAL_EP: Method = &Row {
    name: "orthogonal-ep",
    algorithm: Algorithm::Ep,
    needs: &[Readings, Spike, OrthogonalRows],
    may_start: |_| true,
    repairs: &[],
    covariance: Covariance::Spectrum,
    samples: false,
    may_have_false_convergence: false,
    full_step: Some(1.0),
    group: 1,
    cost: |layout| 100.0 * layout.product_cost(),
    memory: |layout, _| [vectors(layout, 64.0, 64.0), layout.product_bytes()],
    start: |launch| start::implicit_ep(launch, false),
};

/// EP with a variance for each entry, through a banded factorisation.
pub(crate) const BANDED_EP: Method = &Row {
    name: "banded-ep",
    algorithm: Algorithm::Ep,
    needs: &[Readings, Spike, BandedRows],
    may_start: |_| true,
    repairs: &[],
    covariance: Covariance::Full,
    samples: false,
    may_have_false_convergence: false,
    full_step: Some(EP_STEP),
    group: 1,
    cost: |layout| 400.0 * layout.product_cost(),
    memory: |layout, _| [band(layout) + vectors(layout, 200.0, 96.0), layout.product_bytes()],
    start: |launch| start::implicit_ep(launch, false),
};

/// The same with sites of mean zero, which soon leave only a few entries in play.
pub(crate) const BANDED_RIDGE: Method = &Row {
    name: "banded-ridge",
    algorithm: Algorithm::Ep,
    needs: &[Readings, Spike, BandedRows, ExactEvidence],
    may_start: |_| false,
    repairs: &[Diverged, NotConverged, PoorFit],
    covariance: Covariance::ActiveSet,
    samples: false,
    may_have_false_convergence: false,
    full_step: Some(EP_STEP),
    group: 1,
    cost: |layout| 400.0 * layout.product_cost(),
    memory: |layout, _| [band(layout) + vectors(layout, 200.0, 96.0), layout.product_bytes()],
    start: |launch| start::implicit_ep(launch, true),
};

/// EP by conjugate gradients, with variances from one draw of the posterior.
pub(crate) const ITERATIVE_EP: Method = &Row {
    name: "iterative-ep",
    algorithm: Algorithm::Ep,
    needs: &[Readings, Spike, GeneralRows],
    may_start: |_| true,
    repairs: FAILED_ITERATION,
    covariance: Covariance::Spectrum,
    samples: false,
    may_have_false_convergence: false,
    full_step: Some(EP_STEP),
    group: 1,
    cost: |layout| 3000.0 * layout.product_cost(),
    memory: |layout, _| [vectors(layout, 240.0, 96.0), layout.product_bytes()],
    start: |launch| start::implicit_ep(launch, false),
};

/// EP on the entries in play, which is far cheaper than on all where x is sparse.
pub(crate) const ACTIVE_EP: Method = &Row {
    name: "active-ep",
    algorithm: Algorithm::Ep,
    needs: &[Readings, Spike, Entries, ManyRows, ExactEvidence, OwnSupport],
    may_start: |_| false,
    repairs: FAILED_ITERATION,
    covariance: Covariance::ActiveSet,
    samples: false,
    may_have_false_convergence: false,
    full_step: Some(EP_STEP),
    group: 1,
    cost: |layout| 1000.0 * layout.product_cost(),
    memory: |layout, options| {
        [vectors(layout, 64.0, 64.0), method::active_set_bytes(layout, options)]
    },
    start: start::active_ep,
};

/// Expectation propagation (Minka, 2001) with a variance for each entry: a factorisation an iteration.
pub(crate) const FULL_EP: Method = &Row {
    name: "full-ep",
    algorithm: Algorithm::Ep,
    needs: &[Readings, Spike, ExactColumns],
    may_start: |_| false,
    repairs: FAILED_ITERATION,
    covariance: Covariance::Full,
    samples: false,
    may_have_false_convergence: false,
    full_step: Some(EP_STEP),
    group: 1,
    cost: |layout| 30.0 * factor::cost(layout),
    memory: |layout, _| [vectors(layout, 64.0, 64.0), factor::bytes(layout, 3.0)],
    start: start::full_ep,
};

/// EP with one variance, or VAMP (Rangan, Schniter and Fletcher, 2019). One factorisation of H serves
/// every iteration, so the rows' weights must not move.
pub(crate) const VAMP: Method = &Row {
    name: "vamp",
    algorithm: Algorithm::Ep,
    needs: &[Readings, Spike, Entries, GaussianNoise],
    may_start: |_| false,
    repairs: FAILED_ITERATION,
    covariance: Covariance::Spectrum,
    samples: false,
    may_have_false_convergence: false,
    full_step: Some(EP_STEP),
    group: 1,
    cost: factor::cost,
    memory: |layout, _| [vectors(layout, 64.0, 64.0), factor::bytes(layout, 2.0)],
    start: start::vamp,
};

/// Messages on edges under the marginal rule. Unlike AMP, it lets an entry of H be a large part of
/// its row and its column.
pub(crate) const LAYERED: Method = &Row {
    name: "layered",
    algorithm: Algorithm::BgmpLayered,
    needs: &[Readings, Spike, Entries],
    may_start: Layout::is_sparse,
    repairs: &[],
    covariance: Covariance::Ignored,
    samples: false,
    may_have_false_convergence: true,
    full_step: Some(1.0),
    group: 1,
    cost: |layout| 2000.0 * layout.product_cost(),
    memory: |layout, _| [edges(layout, Rule::Marginal), 0.0],
    start: |launch| start::fused(launch, Some(Rule::Marginal)),
};

/// Generalised approximate message passing (Rangan, 2011). More vectors than its group would no
/// longer fit the cache beside a block of H.
pub(crate) const AMP: Method = &Row {
    name: "amp",
    algorithm: Algorithm::BgmpAmp,
    needs: &[Readings, Spike, Entries],
    may_start: |_| true,
    repairs: &[],
    covariance: Covariance::Ignored,
    samples: false,
    may_have_false_convergence: false,
    full_step: Some(1.0),
    group: LARGEST_GROUP,
    cost: |layout| 100.0 * layout.product_cost(),
    memory: |layout, options| {
        [
            20.0 * row_sums(layout) + vectors(layout, 0.0, 48.0),
            16.0 * row_sums(layout) + method::amp_rounded_bytes(layout, 1, options),
        ]
    },
    start: |launch| start::fused(launch, None),
};

/// A search and a collapsed Gibbs sampler over supports. It ends itself within its own bound on work.
pub(crate) const GIBBS: Method = &Row {
    name: "gibbs",
    algorithm: Algorithm::Gibbs,
    needs: &[Readings, Spike, ExactColumns, ExactEvidence, GaussianSurrogate, OwnSupport],
    may_start: |_| false,
    repairs: ANY,
    covariance: Covariance::Full,
    samples: true,
    may_have_false_convergence: false,
    full_step: None,
    group: 1,
    cost: |layout| 1000.0 * layout.product_cost(),
    memory: |layout, options| [0.0, method::sampler_bytes(layout, options)],
    start: start::gibbs,
};

/// The sampler for a shared support. It draws a power for each group, from the vectors' covariance.
pub(crate) const BLOCK_GIBBS: Method = &Row {
    name: "block-gibbs",
    algorithm: Algorithm::Gibbs,
    needs: &[
        Readings,
        Spike,
        ExactEvidence,
        UnconstrainedSlab,
        GaussianSurrogate,
        SharedSupport,
        SharedRows,
    ],
    may_start: |_| false,
    repairs: ANY,
    covariance: Covariance::Full,
    samples: true,
    may_have_false_convergence: false,
    full_step: None,
    group: 1,
    cost: |layout| 30.0 * factor::cost(layout),
    memory: |layout, _| method::block_sampler_bytes(layout),
    start: start::block_gibbs,
};

/// The best linear estimate, which cannot diverge, and works on any H.
pub(crate) const LINEAR: Method = &Row {
    name: "linear",
    algorithm: Algorithm::Ep,
    needs: &[Readings, Spike],
    may_start: |_| false,
    repairs: &[Diverged, NotConverged, PoorFit, TooFewMeasurements],
    covariance: Covariance::Linear,
    samples: false,
    may_have_false_convergence: false,
    full_step: None,
    group: 1,
    cost: |layout| 1000.0 * layout.product_cost(),
    memory: |layout, _| [vectors(layout, 240.0, 48.0) + 1e5, layout.product_bytes()],
    start: start::linear,
};

/// The paper's algorithm (Liu, Huang, Chi, Yuen, Guan and Li, 2017), undamped as it is printed.
pub(crate) const PAPER: Method = &Row {
    name: "paper",
    algorithm: Algorithm::Bgmp,
    needs: PAPERS_MODEL,
    may_start: |_| false,
    repairs: &[],
    covariance: Covariance::Ignored,
    samples: false,
    may_have_false_convergence: false,
    full_step: None,
    group: 1,
    cost: |layout| 2000.0 * layout.product_cost(),
    memory: |layout, _| [edges(layout, Rule::Paper), 0.0],
    start: |launch| start::fused(launch, Some(Rule::Paper)),
};

/// The same with its first-order rule for the LLR.
pub(crate) const PAPER_APPROX: Method = &Row {
    name: "paper-approx",
    algorithm: Algorithm::BgmpApprox,
    needs: PAPERS_MODEL,
    may_start: |_| false,
    repairs: &[],
    covariance: Covariance::Ignored,
    samples: false,
    may_have_false_convergence: false,
    full_step: None,
    group: 1,
    cost: |layout| 2000.0 * layout.product_cost(),
    memory: |layout, _| [edges(layout, Rule::PaperApprox), 0.0],
    start: |launch| start::fused(launch, Some(Rule::PaperApprox)),
};

fn vectors(layout: &Layout, per_row: f64, per_column: f64) -> f64 {
    per_row * layout.rows as f64 + per_column * layout.cols as f64
}

/// The bytes of one residual and one variance for each row.
fn row_sums(layout: &Layout) -> f64 {
    (layout.rows as f64 + 16.0) * (layout.parts() + 1.0) * layout.float_bytes()
}

fn edges(layout: &Layout, rule: Rule) -> f64 {
    let cols = layout.cols as f64;
    let chunks = if layout.is_sparse() { 2.0 } else { (cols / 32.0).clamp(1.0, 64.0) };
    let per_edge = rule.planes(layout.complex) as f64 * layout.float_bytes();
    // A sparse H is copied in the order of the sweep.
    let copy = if layout.is_sparse() { 1.1 * layout.bytes() } else { 0.0 };
    layout.edges() * per_edge + copy + (chunks + 2.0) * row_sums(layout) + 96.0 * cols
}

fn band(layout: &Layout) -> f64 {
    let Some(Structure::Banded { width, len }) = layout.structure() else { return 0.0 };
    (16.0 * layout.parts() * width as f64 + 32.0) * len as f64
}
