//! Which methods to try, and in what order.

use crate::matrix::{Layout, Sketch, Structure};
use crate::solver::algorithm::{Method, Rule};
use crate::solver::evidence::capacity;
use crate::solver::judge::{Concern, MANY_ROWS, is_compressible, is_located};
use crate::solver::options::Options;
use crate::solver::state::State;
use crate::{Algorithm, Matrix};

/// Multiply-adds in an iteration of full EP, below which it takes about 20 ms, and about a second.
const EP_QUICK: f64 = 5e8;
const EP_SLOW: f64 = 2e10;
/// The same measure for the one factorisation of shared EP, which then takes a few minutes.
const EP_ONCE: f64 = 6e11;
/// With sides longer than this, message passing through an i.i.d. H follows its state evolution.
const LARGE: usize = 800;
/// Past this side it is near enough to that for the sampler, which is far slower, to add nothing.
const SAMPLED: usize = 256;
/// One variance for all entries smears each non-zero over up to this many alike columns.
const SMEARED: usize = 16;
/// For alike columns and a sparse x: the first locates it, and the second settles what is still open.
const ON_ACTIVE_SET: [Method; 2] = [Method::ActiveEp, Method::LocalGibbs];

/// Those of the [`methods`] that suit this H, which is the design's with even rows.
pub(crate) fn for_matrix(matrix: &Matrix, vectors: usize, options: &Options) -> Vec<Method> {
    let mut plan = methods(&matrix.layout, vectors, options);
    let Some(active) = plan.iter().position(|&method| method == Method::ActiveEp) else {
        return plan;
    };
    if matrix.is_very_coherent() {
        // AMP, which is first, would most likely diverge.
        let end = plan.iter().position(|&method| method == Method::LocalGibbs).unwrap_or(active);
        plan[..=end].rotate_left(1);
    } else if !matrix.is_coherent() {
        plan.retain(|method| !ON_ACTIVE_SET.contains(method));
    }
    plan
}

/// The methods that an H of this layout may need, cheapest first. There is at least one.
pub(crate) fn methods(layout: &Layout, vectors: usize, options: &Options) -> Vec<Method> {
    let rank = layout.rows.min(layout.cols) as f64;
    let ep_cost = rank * layout.rows as f64 * layout.cols as f64 * layout.parts().powi(2);
    // Sites that move leave no factorisation to share between iterations.
    let has_sites = !options.has_gaussian_noise();
    let fits = |method: &Method| {
        method.fits(layout, vectors, options) && !(has_sites && *method == Method::SharedEp)
    };
    let first = match options.algorithm {
        _ if layout.is_image => return vec![Method::Fista],
        Algorithm::Fista => return vec![Method::Fista],
        Algorithm::Auto | Algorithm::Ep if let Some(structure) = layout.structure() => {
            return without_entries(layout, structure, ep_cost, options, fits);
        }
        Algorithm::Bgmp => return vec![Method::Edges(Rule::Paper)],
        Algorithm::BgmpApprox => return vec![Method::Edges(Rule::PaperApprox)],
        Algorithm::BgmpLayered => return vec![Method::LAYERED],
        Algorithm::BgmpAmp => return vec![Method::Amp],
        Algorithm::Ep if ep_cost <= EP_SLOW || has_sites => return vec![Method::FullEp],
        Algorithm::Ep => return vec![Method::SharedEp],
        Algorithm::Gibbs => return vec![Method::Gibbs],
        // AMP takes each entry of H to be a small part of its row and its column.
        Algorithm::Auto if layout.is_sparse() && fits(&Method::LAYERED) => Method::LAYERED,
        Algorithm::Auto => Method::Amp,
    };
    let fallbacks = if ep_cost <= EP_QUICK {
        vec![Method::FullEp, Method::LAYERED]
    } else if ep_cost <= EP_SLOW {
        vec![Method::SharedEp, Method::FullEp]
    } else if ep_cost <= EP_ONCE {
        vec![Method::LAYERED, Method::SharedEp]
    } else {
        vec![Method::LAYERED]
    };
    // On few rows full EP is cheap, and less likely to miss a part of x.
    let is_large = layout.rows as f64 >= MANY_ROWS && layout.cols <= Sketch::<f64>::MOST_COLUMNS;
    let active = (first == Method::Amp && is_large && !has_sites).then_some(ON_ACTIVE_SET);
    let fallbacks = active.into_iter().flatten().chain(fallbacks).chain([Method::Gibbs]);
    let fallbacks = fallbacks.filter(|method| *method != first).filter(fits);
    std::iter::once(first).chain(fallbacks).collect()
}

fn without_entries(
    layout: &Layout,
    structure: Structure,
    ep_cost: f64,
    options: &Options,
    fits: impl Fn(&Method) -> bool,
) -> Vec<Method> {
    let own = Method::ImplicitEp(structure);
    if options.algorithm == Algorithm::Ep {
        return vec![own];
    }
    if structure == Structure::Random {
        return [Method::ImplicitAmp].into_iter().chain(Some(own).filter(fits)).collect();
    }
    let could_gain = ep_cost <= EP_SLOW && !own.knows_columns() && !layout.is_composed();
    let fallbacks = could_gain.then_some(Method::FullEp).into_iter().chain([Method::Gibbs]);
    std::iter::once(own).chain(fallbacks.filter(fits)).collect()
}

/// Whether the algorithm that is named needs entries that H does not hold.
pub(crate) fn lacks_entries(layout: &Layout, algorithm: Algorithm) -> bool {
    match algorithm {
        Algorithm::Auto | Algorithm::Ep | Algorithm::Fista => false,
        Algorithm::Gibbs => layout.is_composed(),
        _ => layout.implicit.is_some(),
    }
}

/// What is known when the next method is chosen.
pub(super) struct Situation<'a> {
    /// H, without any rows that are left out.
    pub matrix: &'a Matrix,
    pub options: &'a Options,
    pub plan: &'a [Method],
    pub doubt: Concern,
    /// The best answer so far.
    pub best: Option<&'a State>,
}

impl Situation<'_> {
    /// Whether `next` could do better.
    pub fn is_worth_trying(&self, next: Method) -> bool {
        let place = |method| self.plan.iter().position(|&planned| planned == method);
        let follows_full_ep = place(Method::FullEp).is_some_and(|full| Some(full) < place(next));
        let is_sparse = self.best.is_none_or(|best| !is_compressible(best));
        match (next, self.doubt) {
            (Method::LocalGibbs, _) => {
                self.best.is_some_and(is_located) && self.is_worth_sampling()
            }
            (Method::Gibbs, _) => self.is_worth_sampling(),
            // Only the sampler can add to what a check has seen of all the columns.
            (_, Concern::Unconfirmed) => self.best.is_some_and(|best| best.active_set.is_some()),
            _ if follows_full_ep && is_sparse && self.is_worth_sampling() => false,
            (_, Concern::Diverged | Concern::NotConverged) => true,
            // It makes the assumption that is in doubt.
            (Method::LAYERED, Concern::CorrelatedColumns) => false,
            _ => !self.is_iid_beyond(LARGE),
        }
    }

    fn is_worth_sampling(&self) -> bool {
        let capacity = capacity(&self.matrix.layout, self.options);
        let nonzeros =
            |best: &State| best.beliefs.iter().filter(|belief| belief.is_active()).count();
        let holds_any_support = capacity >= self.matrix.rows().min(self.matrix.cols());
        let is_smeared = self.plan[0] == Method::ImplicitEp(Structure::General)
            && !self.plan.iter().any(|&method| method != Method::Gibbs && method.knows_columns())
            && self.matrix.is_coherent();
        // The search needs room for wrong entries on its way.
        let room = if is_smeared { SMEARED * capacity } else { capacity };
        let has_room =
            holds_any_support || self.best.is_none_or(|best| 3 * nonzeros(best) <= 2 * room);
        let is_needed = matches!(self.doubt, Concern::Unconfirmed | Concern::Diverged)
            || !self.is_iid_beyond(SAMPLED);
        // Under other noise it takes its rows from an earlier answer's sites.
        let has_rows = self.best.is_some() || self.options.has_gaussian_noise();
        self.plan.contains(&Method::Gibbs) && has_room && has_rows && is_needed
    }

    /// On a large i.i.d. matrix all methods have the same fixed points: the data is the limit.
    fn is_iid_beyond(&self, side: usize) -> bool {
        self.matrix.rows().min(self.matrix.cols()) > side && !self.matrix.is_coherent()
    }
}
