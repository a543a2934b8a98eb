//! Which methods to try, and in what order: from the table, within the budget.

mod budget;
mod need;
mod next;
mod row;
mod table;
#[cfg(test)]
mod tests;

pub(super) use budget::{Budget, Limit};
pub(super) use need::MANY_ROWS;
pub(super) use next::Situation;
pub(super) use row::{Covariance, Method};

use super::options::Options;
use crate::matrix::Layout;
use crate::{Algorithm, Error, Matrix};
use table::TABLE;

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
        // An active set is cheapest where it works at all, and the sampler starts from all before it.
        let round = |method: Method| (method.covariance != Covariance::ActiveSet, method.samples);
        let rank = |method: Method| budget.rank((method.cost)(layout));
        repairs.sort_by(|a, b| round(a).cmp(&round(b)).then(rank(a).total_cmp(&rank(b))));
        for method in repairs {
            let is_finer = |earlier: &Method| {
                earlier.algorithm == method.algorithm && earlier.covariance == Covariance::Full
            };
            match limit(method) {
                _ if plan.methods.iter().any(is_finer) => {}
                None => plan.methods.push(method),
                Some(limit) => plan.ruled_out.push((method, limit)),
            }
        }
        plan.put_crudest_last();
        // Under an intercept the answer must not depend on the columns' means, where that can be had.
        let has_ep = |method: &Method| {
            !method.samples && matches!(method.covariance, Covariance::Spectrum | Covariance::Full)
        };
        if options.intercept && plan.methods.iter().any(has_ep) {
            plan.methods.retain(|&method| method == first || !method.may_have_false_convergence);
        }
        Ok(plan)
    }

    /// Those that suit this H, which is the design's with even rows.
    pub fn for_matrix(matrix: &Matrix, vectors: usize, options: &Options) -> Result<Self, Error> {
        let mut plan = Self::for_layout(&matrix.layout, vectors, options)?;
        let is_on_active_set = |method: &Method| method.covariance == Covariance::ActiveSet;
        // The local sampler needs the method before it.
        let has_active_set =
            plan.methods.iter().any(|method| is_on_active_set(method) && !method.samples);
        let count = plan.methods.iter().filter(|method| is_on_active_set(method)).count();
        if has_active_set && matrix.is_very_correlated() {
            // AMP, which is first, would most likely diverge.
            plan.methods[..=count].rotate_left(1);
        } else if !(has_active_set && matrix.is_correlated()) {
            plan.methods.retain(|method| !is_on_active_set(method));
        }
        Ok(plan)
    }

    pub fn first(&self) -> Method {
        self.methods[0]
    }

    /// Once EP has run, a method that ignores the correlations is only a last resort.
    fn put_crudest_last(&mut self) {
        let Some(ep) = self
            .methods
            .iter()
            .skip(1)
            .position(|method| method.covariance != Covariance::ActiveSet)
        else {
            return;
        };
        let rest = &mut self.methods[ep + 1..];
        let has_full =
            rest.iter().any(|method| method.covariance == Covariance::Full && !method.samples);
        if has_full || rest[0].covariance != Covariance::Ignored {
            rest.sort_by_key(|method| (method.samples, method.covariance == Covariance::Ignored));
        }
    }
}

/// Whether a request for `algorithm` may get this method. An active set is only `auto`'s to choose,
/// and AMP by products serves where the entries are not asked for.
fn is_form_of(method: Method, algorithm: Algorithm) -> bool {
    method.algorithm == algorithm
        && method.covariance != Covariance::ActiveSet
        && *method != *table::IMPLICIT_AMP
}

fn forms(algorithm: Algorithm) -> impl Iterator<Item = Method> + Clone {
    TABLE.iter().copied().filter(move |method| is_form_of(method, algorithm))
}

/// The field of the request that no form of its named algorithm supports.
pub(super) fn unsupported_field(options: &Options) -> Option<&'static str> {
    let denials: Option<Vec<_>> =
        forms(options.algorithm).map(|method| method.denied_by(options)).collect();
    denials?.first().copied()
}

fn unsupported(algorithm: Algorithm) -> Error {
    Error::invalid(
        "algorithm",
        format!("is `{algorithm}`, which does not work with this H; use `auto`"),
    )
}

/// Whether the algorithm that is named needs entries that H does not hold.
pub(crate) fn lacks_entries(layout: &Layout, algorithm: Algorithm) -> bool {
    let works_on = |layout: &Layout| forms(algorithm).any(|method| method.works_on(layout));
    !works_on(layout) && works_on(&layout.with_entries())
}
