//! From a matrix and measurements to a [`Recovery`]: prepare, plan, solve, check and report.

mod answer;
mod case;
mod check;
mod compare;
mod concern;
mod covariates;
mod driver;
mod evidence;
mod lanes;
mod levels;
mod likelihood;
mod log;
mod method;
mod options;
mod plan;
mod prepare;
mod prior;
mod repair;
mod report;
mod result;
mod search;
mod state;
mod tail;
#[cfg(test)]
mod tests;
mod validate;

pub use covariates::Covariates;
pub use likelihood::NoiseModel;
#[cfg(feature = "embed")]
pub(crate) use options::DEFAULT_ITERATIONS;
pub use options::{Missing, Options};
#[cfg(feature = "embed")]
pub(crate) use plan::LARGEST_GROUP;
pub(crate) use plan::lacks_entries;
pub use prior::Prior;
pub use result::{
    Check, CheckStatus, CredibleSet, Iteration, Model, Observer, Parameters, Recovery, StopReason,
    Suggested, Switch, Tone, Warning,
};

use crate::matrix::Layout;
use crate::{Error, Matrix, Value};
use case::Case;
use driver::Driver;
use log::Log;
use nalgebra::DVector;
use num_complex::Complex64;
use plan::{Covariance, Plan};
use prepare::Design;
use report::Verdict;
use std::borrow::Cow;
use std::sync::Arc;
use std::time::Instant;

/// One vector of measurements.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Measurement<V: Value = f64> {
    /// The M measurements.
    pub y: DVector<V>,
    /// The signal itself, if it is known, to report the real error against.
    pub x_true: Option<DVector<V>>,
    /// This vector's own, in place of [`Options::support_prior`].
    pub support_prior: Option<Vec<f64>>,
}

impl<V: Value> From<DVector<V>> for Measurement<V> {
    fn from(y: DVector<V>) -> Self {
        Self { y, x_true: None, support_prior: None }
    }
}

/// Recovers a sparse x from y = Hx + noise, on the threads of the current rayon pool.
///
/// ```
/// use bgmp::{Matrix, Options, Precision, nalgebra::DVector};
///
/// let h = Matrix::seeded(1, (40, 100), Precision::F64)?;
/// let x = DVector::from_fn(100, |k, _| if k % 25 == 3 { 2.0 } else { 0.0 });
/// let y = h.multiply(&x).unwrap();
///
/// let recovery = bgmp::recover(&h, &y, &Options::default())?;
/// assert!((recovery.x_hat - x).norm() < 1e-3);
/// # Ok::<(), bgmp::Error>(())
/// ```
///
/// # Errors
/// [`Error::Invalid`] if `y` or an option is out of range, and [`Error::Diverged`] if an algorithm
/// that was named gave no answer.
pub fn recover<V: Value>(
    h: &Matrix,
    y: &DVector<V>,
    options: &Options,
) -> Result<Recovery<V>, Error> {
    recover_batch(h, &[y.clone().into()], options, &mut ())?.remove(0)
}

/// Recovers any number of vectors through one H, sharing the work on it, under an [`Observer`].
///
/// ```
/// use bgmp::{Iteration, Matrix, Observer, Options, Precision, nalgebra::DVector};
///
/// struct Count(usize);
/// impl Observer for Count {
///     fn iteration(&mut self, _vector: usize, _iteration: &Iteration) {
///         self.0 += 1;
///     }
/// }
///
/// let h = Matrix::seeded(1, (40, 100), Precision::F64)?;
/// let y = h.multiply(&DVector::from_fn(100, |k, _| f64::from(k == 7))).unwrap();
/// let mut count = Count(0);
/// let results = bgmp::recover_batch(&h, &[y.into()], &Options::default(), &mut count)?;
/// assert_eq!(results[0].as_ref().unwrap().history.len(), count.0);
/// # Ok::<(), bgmp::Error>(())
/// ```
///
/// # Errors
/// The outer error is an option out of range, or [`Error::Cancelled`]. What goes wrong with one
/// vector, as in [`recover`], is that vector's error and loses none of the others.
pub fn recover_batch<V: Value>(
    h: &Matrix,
    batch: &[Measurement<V>],
    options: &Options,
    observer: &mut dyn Observer,
) -> Result<Vec<Result<Recovery<V>, Error>>, Error> {
    let widened = |values: &DVector<V>| values.iter().map(|value| value.widen()).collect();
    let has_own_priors = batch.iter().any(|own| own.support_prior.is_some());
    let input = |i: usize| Input {
        y: widened(&batch[i].y),
        truth: batch[i].x_true.as_ref().map(widened),
        support_prior: has_own_priors
            .then(|| batch[i].support_prior.as_ref().or(options.support_prior.as_ref()).cloned()),
    };
    let mut options = Cow::Borrowed(options);
    if has_own_priors {
        options.check_own_priors()?;
        // A basis refuses a prior whatever its values, and each vector's then takes this one's place.
        options.to_mut().support_prior.get_or_insert_with(|| vec![0.5; h.cols()]);
    }
    let vectors = batch.len();
    let batch = Batch { vectors, planned_for: vectors, input: &input, keep: &|_, result| result };
    recover_each(h, batch, &options, observer)
}

/// A [`Measurement`] whose truth may be complex while the problem is real.
pub(crate) struct Input {
    pub y: Vec<Complex64>,
    pub truth: Option<Vec<Complex64>>,
    /// Present where it takes the place of the options' `support_prior`.
    pub support_prior: Option<Option<Vec<f64>>>,
}

/// Vectors that are asked for when their turn comes, and handed over as soon as they are solved.
pub(crate) struct Batch<'a, V: Value, T> {
    pub vectors: usize,
    /// The size of the whole batch, where these are a part that starts with one of its groups.
    pub planned_for: usize,
    pub input: &'a (dyn Fn(usize) -> Input + Sync),
    /// What is kept of a vector's result.
    pub keep: &'a (dyn Fn(usize, Result<Recovery<V>, Error>) -> T + Sync),
}

/// [`recover_batch`], without holding all inputs or all results at once.
pub(crate) fn recover_each<V: Value, T: Send>(
    h: &Matrix,
    Batch { vectors, planned_for, input, keep }: Batch<'_, V, T>,
    options: &Options,
    observer: &mut dyn Observer,
) -> Result<Vec<T>, Error> {
    options.check()?;
    if h.layout.complex && !V::COMPLEX {
        return Err(Error::invalid("y", "must be given as complex, because H is"));
    }
    options.check_for_basis(h.layout.is_image, h.layout.has_tones)?;
    options.check_against(&h.layout, V::COMPLEX)?;
    let h = with_needed_entries(h, options)?;
    let matrix = if V::COMPLEX { h.as_complex() } else { h };
    let started = Instant::now();
    let design = Arc::new(Design::new(matrix, options));
    let plan = Plan::for_matrix(design.even_matrix(matrix), planned_for, options)?;
    let group = plan.first().group_of(planned_for, options);
    let shared = Arc::new(options.clone());
    let open = |vector: usize| {
        let Input { y, truth, support_prior } = checked(matrix, input(vector), options)?;
        let mut own = shared.clone();
        if let Some(support_prior) = support_prior {
            Arc::make_mut(&mut own).support_prior = support_prior;
            own.check_support_prior(&matrix.layout)?;
        }
        let log = Log::new(vector, truth, plan.first().algorithm);
        Case::new(matrix, &design, y.into(), own, log)
    };
    let solve = |index: usize, observer: &mut dyn Observer| {
        let first = index * group;
        let mut cases: Vec<Result<_, Error>> =
            (first..vectors.min(first + group)).map(open).collect();
        let mut valid: Vec<_> = cases.iter_mut().flatten().collect();
        let is_uneven = |case: &&mut Case| !case.whole.has_rows_of(&valid[0].whole);
        let mut for_gaps = None;
        if options.joint_support && valid.iter().any(is_uneven) {
            let options = Options { has_uneven_gaps: true, ..options.clone() };
            options
                .check_for_basis(false, matrix.layout.has_tones)
                .and_then(|()| options.check())?;
            let plan = Plan::for_matrix(design.even_matrix(matrix), planned_for, &options)?;
            valid.iter_mut().for_each(|case| case.log.algorithm = plan.first().algorithm);
            for_gaps = Some(plan);
        }
        let driver = &mut Driver { matrix, options, observer, started };
        repair::solve(driver, for_gaps.as_ref().unwrap_or(&plan), &mut valid)?;
        let verdict = options.joint_support.then(|| Verdict::of_all(matrix, &valid)).flatten();
        let results =
            cases.into_iter().map(|case| report::recovery(matrix, case?, verdict.as_ref()));
        Ok((first..).zip(results).map(|(vector, result)| keep(vector, result)).collect())
    };
    let (lanes, _) = lanes_and_bytes(&matrix.layout, vectors, options);
    lanes::run((vectors.div_ceil(group), vectors), lanes, observer, &solve)
}

/// H in the form that a named algorithm or noise needs.
fn with_needed_entries<'a>(h: &'a Matrix, options: &Options) -> Result<&'a Matrix, Error> {
    /// What a caller who sets no limit can be taken to have.
    const USUAL_MEMORY: f64 = 4e9;
    if !lacks_entries(&h.layout, options.algorithm, options.noise) {
        return Ok(h);
    }
    let usual = USUAL_MEMORY.max(8.0 * h.layout.bytes());
    let needed = h.layout.entries_bytes();
    if needed <= options.memory_limit.map_or(usual, |limit| limit as f64) {
        return h.with_entries();
    }
    let (field, name, way_out) = if options.has_correlated_noise() {
        ("noise", "correlated".into(), "leave it out")
    } else {
        ("algorithm", options.algorithm.to_string(), "use `auto`")
    };
    let problem = format!(
        "is `{name}`, which needs the entries of H, and those take {:.1} GB; {way_out}, or raise `memory_limit`",
        needed / 1e9
    );
    Err(Error::invalid(field, problem))
}

/// The input once it fits H, with the truth in H's basis.
fn checked(
    matrix: &Matrix,
    Input { y, mut truth, support_prior }: Input,
    options: &Options,
) -> Result<Input, Error> {
    let is_missing = |value: &Complex64| value.is_nan();
    if let (Missing::Error, Some(m)) = (options.missing, y.iter().position(is_missing)) {
        let problem = format!("has NaN at [{m}]; to leave such rows out, set `missing` to `skip`");
        return Err(Error::invalid("y", problem));
    }
    let check = |field, values: &[Complex64], len: usize, side| {
        let is_broken = |value: &Complex64| {
            !(value.norm_sqr().is_finite() || (field == "y" && is_missing(value)))
        };
        let problem = if values.len() != len {
            format!("has {} values, but H has {len} {side}", values.len())
        } else if let Some(i) = values.iter().position(is_broken) {
            format!("has a value at [{i}] that is not finite, or too large to square")
        } else {
            return Ok(());
        };
        Err(Error::invalid(field, problem))
    };
    check("y", &y, matrix.rows(), "rows")?;
    if let Some(signal) = &mut truth {
        check("x_true", signal, matrix.cols(), "columns")?;
        if let Some(basis) = &matrix.transform {
            *signal = basis.coefficients(signal);
        }
    }
    Ok(Input { y, truth, support_prior })
}

/// How many neighbouring vectors of a batch are iterated together. The last bits of an answer depend
/// on its group, and on no other vector.
#[cfg(feature = "embed")]
pub(crate) fn group_size(layout: &Layout, vectors: usize, options: &Options) -> usize {
    let plan = Plan::for_layout(layout, vectors, options);
    plan.map_or(vectors, |plan| plan.first().group_of(vectors, options))
}

/// An upper bound on the memory that a solve needs apart from H and the results.
#[cfg(feature = "embed")]
pub(crate) fn working_bytes(layout: &Layout, vectors: usize, options: &Options) -> f64 {
    let (lanes, bytes) = lanes_and_bytes(layout, vectors, options);
    lanes as f64 * bytes
}

/// An upper bound on the memory of one result's arrays.
#[cfg(feature = "embed")]
pub(crate) fn result_bytes(layout: &Layout) -> f64 {
    let entries = (20.0 + 24.0 * layout.parts()) * layout.cols as f64;
    // Outliers, or suggested weights.
    entries + 8.0 * layout.rows as f64 + method::tones::result_bytes(layout)
}

/// How many groups of a batch are solved at once, and an upper bound on the memory of each.
fn lanes_and_bytes(layout: &Layout, vectors: usize, options: &Options) -> (usize, f64) {
    // A request that no method supports is refused when it is solved.
    let Ok(plan) = Plan::for_layout(layout, vectors, options) else { return (1, 0.0) };
    let solving = plan
        .methods
        .iter()
        .map(|method| method.bytes(layout, vectors, options))
        .fold(0.0, f64::max);
    let one_run = solving.max(evidence::check_bytes(layout, options).unwrap_or(0.0));
    let room_for_history = (options::DEFAULT_ITERATIONS * size_of::<Iteration>()) as f64;
    let vector = 200.0 * layout.cols as f64 + 160.0 * layout.rows as f64 + room_for_history;
    let best_so_far = plan.first().group_of(vectors, options) as f64 * vector;
    // Another model's factors, or a second solve's, are held beside those of H and of the best answer.
    let room = options.memory_limit.map_or(f64::MAX, |limit| limit as f64 / 2.0);
    let first = plan.first();
    let has_factors = first.covariance != Covariance::Ignored && layout.implicit.is_none();
    let beside = match plan.methods.len() {
        1 if has_factors && solving <= room => solving,
        1 => 0.0,
        _ => one_run.min(room),
    };
    let of_trial = repair::trial_bytes(layout, options).unwrap_or(0.0);
    let of_covariates = first.group_of(vectors, options) as f64 * Design::bytes(layout, options);
    let of_whitening = repair::whitening_bytes(layout, options, one_run).unwrap_or(0.0);
    let bytes = one_run + beside + best_so_far + of_trial + of_covariates + of_whitening;
    let groups = vectors.div_ceil(plan.first().group_of(vectors, options));
    (lanes::count(groups, bytes, options.memory_limit), bytes)
}
