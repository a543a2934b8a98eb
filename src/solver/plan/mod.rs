//! Which methods to try, and in what order: from the table, within the budget.

mod budget;
mod need;
mod next;
mod row;
mod table;
#[cfg(test)]
mod tests;

pub(super) use budget::{Budget, Limit};
pub(super) use next::{Situation, Standing};
pub(super) use row::{Covariance, Method};

use super::evidence::BRIEF;
use super::options::Options;
use crate::matrix::Layout;
use crate::{Algorithm, Error, Matrix, NoiseModel};
#[cfg(feature = "embed")]
pub(crate) use table::LARGEST_GROUP;
pub(super) use table::LINEAR;
use table::{AMP, BLOCK_GIBBS, GIBBS, TABLE, VAMP};

/// Where AMP would do nearly as well, a factorisation may take this many products with H.
const CHEAP: f64 = 1000.0;

pub(super) struct Plan {
    /// The first is always run, and each other if it may repair what has failed. Never empty.
    pub methods: Vec<Method>,
    /// Those that would have been among them.
    pub ruled_out: Vec<(Method, Limit)>,
}

impl Plan {
    /// All that an H of this layout may need, for a batch of so many `vectors`.
    pub fn for_layout(layout: &Layout, vectors: usize, options: &Options) -> Result<Self, Error> {
        let budget = Budget::of(layout, options);
        let limit = |method: Method| {
            budget.rules_out((method.cost)(layout), method.bytes(layout, vectors, options))
        };
        let applies =
            |method: &Method| method.works_on(layout) && method.denied_by(options).is_none();
        let applicable: Vec<_> = TABLE.iter().copied().filter(applies).collect();
        let first = match options.algorithm {
            Algorithm::Auto => {
                let starts =
                    || applicable.iter().copied().filter(|method| (method.may_start)(layout));
                let bytes = |method: &Method| method.bytes(layout, vectors, options);
                let leanest = || starts().min_by(|a, b| bytes(a).total_cmp(&bytes(b)));
                starts().find(|&method| limit(method).is_none()).or_else(leanest)
            }
            name => {
                let forms = || applicable.iter().copied().filter(|method| is_form_of(method, name));
                forms()
                    .find(|method| (method.cost)(layout) <= budget.arithmetic)
                    .or(forms().next_back())
            }
        };
        let first = first.ok_or_else(|| unsupported(options.algorithm))?;
        let mut plan = Self { methods: vec![first], ruled_out: Vec::new() };
        if options.algorithm != Algorithm::Auto {
            return Ok(plan);
        }
        let mut repairs = applicable;
        repairs.retain(|&method| method != first && !method.repairs.is_empty());
        // The sampler starts from all before it, and a linear estimate is the last resort.
        repairs.sort_by_key(|method| match method.covariance {
            _ if method.samples => 3,
            Covariance::ActiveSet => 0,
            Covariance::Spectrum => 1,
            Covariance::Full => 2,
            Covariance::Ignored | Covariance::Linear => 4,
        });
        for method in repairs {
            let is_finer = |earlier: &Method| {
                method.may_be_named()
                    && earlier.algorithm == method.algorithm
                    && earlier.covariance == Covariance::Full
            };
            match limit(method) {
                _ if plan.methods.iter().any(is_finer) => {}
                None => plan.methods.push(method),
                Some(limit) => plan.ruled_out.push((method, limit)),
            }
        }
        Ok(plan)
    }

    /// Those that suit this H, which is the design's with even rows.
    pub fn for_matrix(matrix: &Matrix, vectors: usize, options: &Options) -> Result<Self, Error> {
        let mut plan = Self::for_layout(&matrix.layout, vectors, options)?;
        plan.methods
            .retain(|method| method.covariance != Covariance::ActiveSet || matrix.is_correlated());
        if plan.starts_with_blocks(matrix, vectors, options) {
            plan.methods.retain(|&method| method == LINEAR);
            plan.methods.insert(0, BLOCK_GIBBS);
            plan.ruled_out.retain(|&(method, _)| method == LINEAR);
        } else if let Some(better) = plan.better_start(matrix) {
            plan.methods.retain(|&method| method != better);
            plan.methods[0] = better;
        }
        // Through such an H, AMP's answer may be no better than 0, and this takes about the same memory.
        let is_needed = || matrix.layout.implicit.is_none() && matrix.is_correlated();
        if plan.ruled_out.contains(&(LINEAR, Limit::Memory)) && is_needed() {
            plan.methods.push(LINEAR);
        }
        Ok(plan)
    }

    /// Whether the sampler for a shared support takes the place of all message passing: where it is
    /// brief, or costs no more for all the vectors together. It lacks a prior for each band of a basis.
    fn starts_with_blocks(&self, matrix: &Matrix, vectors: usize, options: &Options) -> bool {
        let cost = |method: Method| (method.cost)(&matrix.layout);
        let together = if options.joint_support { vectors as f64 } else { 1.0 };
        self.methods[1..].contains(&BLOCK_GIBBS)
            && options.has_gaussian_noise()
            && matrix.transform.is_none()
            && cost(BLOCK_GIBBS) <= BRIEF.max(together * cost(self.first()))
    }

    /// The repair that is to take the place of AMP, where that would most likely diverge, or misjudge
    /// the noise.
    fn better_start(&self, matrix: &Matrix) -> Option<Method> {
        let layout = &matrix.layout;
        let cost = |method: Method| (method.cost)(layout);
        // Full EP suits any H, but one variance and the sampler after it are far cheaper.
        let rank = |&method: &Method| {
            (method.covariance == Covariance::Full, !method.suits(matrix), cost(method) as u64)
        };
        let iterates = |method: &Method| !method.samples && method.covariance > Covariance::Ignored;
        let repairs = self.methods[1..].iter().copied().filter(iterates);
        let best = repairs.filter(|_| self.first() == AMP).min_by_key(rank)?;
        let is_cheap = best == VAMP && cost(best) <= CHEAP * layout.product_cost();
        (matrix.is_very_correlated() || (is_cheap && matrix.is_flat())).then_some(best)
    }

    /// For the trial of another model, which is only a hunch. Its repairs may cost what the answer at
    /// hand did, or be brief.
    pub fn keep_within_cost_of(&mut self, earlier: Method, layout: &Layout) {
        let (first, most) = (self.first(), BRIEF.max((earlier.cost)(layout)));
        self.methods.retain(|&own| own == first || own.samples || (own.cost)(layout) <= most);
    }

    pub fn first(&self) -> Method {
        self.methods[0]
    }
}

fn is_form_of(method: Method, algorithm: Algorithm) -> bool {
    method.algorithm == algorithm && method.may_be_named()
}

fn forms(algorithm: Algorithm) -> impl Iterator<Item = Method> + Clone {
    TABLE.iter().copied().filter(move |method| is_form_of(method, algorithm))
}

/// The field of the request that no form of its named algorithm supports.
pub(super) fn unsupported_field(options: &Options) -> Option<&'static str> {
    let other_sampler = if options.shared_support().is_some() { GIBBS } else { BLOCK_GIBBS };
    let forms = forms(options.algorithm).filter(|&method| method != other_sampler);
    let denials: Option<Vec<_>> = forms.map(|method| method.denied_by(options)).collect();
    denials?.first().copied()
}

fn unsupported(algorithm: Algorithm) -> Error {
    Error::invalid(
        "algorithm",
        format!("is `{algorithm}`, which does not work with this H; use `auto`"),
    )
}

/// Whether the algorithm or the noise that is named needs entries that H does not hold.
pub(crate) fn lacks_entries(
    layout: &Layout,
    algorithm: Algorithm,
    noise: Option<NoiseModel>,
) -> bool {
    let works_on = |layout: &Layout| forms(algorithm).any(|method| method.works_on(layout));
    (noise == Some(NoiseModel::Correlated) && layout.implicit.is_some())
        || (!works_on(layout) && works_on(&layout.with_entries()))
}
