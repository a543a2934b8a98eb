//! From a matrix and measurements to a [`Recovery`].

mod amp;
mod attempt;
mod bands;
mod driver;
mod edge;
mod ep;
mod joint;
mod learn;
mod method;
mod monitor;
mod options;
mod policy;
mod prior;
mod report;
mod track;
mod warnings;

pub(crate) use options::DEFAULT_ITERATIONS;
pub use options::{Algorithm, Options};
pub use report::{Iteration, Observer, Parameters, Recovery, StopReason, Switch, Warning};

use crate::{Error, Matrix, Value};
use attempt::Attempt;
use driver::Driver;
use nalgebra::DVector;
use num_complex::Complex64;
use std::time::Instant;

/// One vector of measurements.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Measurement<V: Value = f64> {
    /// The M measurements.
    pub y: DVector<V>,
    /// The signal itself, if it is known, to report the real error against.
    pub x_true: Option<DVector<V>>,
}

impl<V: Value> From<DVector<V>> for Measurement<V> {
    fn from(y: DVector<V>) -> Self {
        Self { y, x_true: None }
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
/// [`Error::Invalid`] if `y` or an option is out of range, and [`Error::Diverged`] if no algorithm
/// that was tried gave an answer.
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
    options.check()?;
    if h.layout.complex && !V::COMPLEX {
        return Err(Error::invalid("y", "must be given as complex, because H is"));
    }
    let widened = (V::COMPLEX && !h.layout.complex).then(|| h.to_complex());
    let matrix = widened.as_ref().unwrap_or(h);
    let mut results = Vec::with_capacity(batch.len());
    let mut driver = Driver { matrix, options, observer, started: Instant::now() };
    let plan = policy::plan(&matrix.layout, batch.len(), options);
    let group = plan[0].group(batch.len(), options).max(1);
    for (index, measurements) in batch.chunks(group).enumerate() {
        let open = |(i, measurement)| open(matrix, index * group + i, measurement, options);
        let mut attempts: Vec<_> = measurements.iter().enumerate().map(open).collect();
        // Entering the pool once spares every parallel sweep a hand-over from outside it.
        rayon::scope(|_| follow(&mut driver, &plan, &mut attempts))?;
        let finish =
            |attempt: Result<Attempt, _>| attempt?.finish(matrix, options, driver.observer);
        results.extend(attempts.into_iter().map(finish));
    }
    Ok(results)
}

/// Gives each method in turn the vectors that are still in doubt.
fn follow(
    driver: &mut Driver<'_>,
    plan: &[method::Method],
    attempts: &mut [Result<Attempt, Error>],
) -> Result<(), Error> {
    let Driver { matrix, options, .. } = *driver;
    for (stage, &method) in plan.iter().enumerate() {
        let wanted = |attempt: &&mut Attempt| {
            let has_time = options.max_iterations.is_none_or(|limit| attempt.history.len() < limit);
            let helps = |reason| policy::worth_trying(matrix, method, reason);
            stage == 0 || (has_time && attempt.doubt.is_some_and(helps))
        };
        let mut open: Vec<_> = attempts.iter_mut().flatten().filter(wanted).collect();
        let size = method.group(open.len(), options).max(1);
        for group in open.chunks_mut(size) {
            driver.run(method, &plan[stage + 1..], group)?;
            group.chunks_mut(if options.joint_support { size } else { 1 }).for_each(attempt::weigh);
        }
    }
    Ok(())
}

fn open<V: Value>(
    matrix: &Matrix,
    vector: usize,
    measurement: &Measurement<V>,
    options: &Options,
) -> Result<Attempt, Error> {
    let check = |field, values: &DVector<V>, len: usize, side| {
        let values: Vec<Complex64> = values.iter().map(|value| value.widen()).collect();
        let problem = match values.iter().position(|value| !value.norm_sqr().is_finite()) {
            _ if values.len() != len => {
                format!("has {} values, but H has {len} {side}", values.len())
            }
            Some(i) => format!("has a value at [{i}] that is not finite, or too large to square"),
            None => return Ok(values),
        };
        Err(Error::invalid(field, problem))
    };
    let y = check("y", &measurement.y, matrix.rows(), "rows")?;
    let truth = measurement.x_true.as_ref().map(|x| check("x_true", x, matrix.cols(), "columns"));
    let truth = truth.transpose()?.map(|signal| match &matrix.transform {
        Some(transform) => transform.apply(&signal, false),
        None => signal,
    });
    track::Track::units(matrix, &y, options)?;
    Ok(Attempt::new(vector, y, truth))
}

/// An upper bound on the memory that a solve needs apart from H, with its results.
#[cfg(feature = "service")]
pub(crate) fn working_bytes(
    layout: &crate::matrix::Layout,
    vectors: usize,
    options: &Options,
) -> f64 {
    let plan = policy::plan(layout, vectors, options);
    let solving =
        plan.iter().map(|method| method.bytes(layout, vectors, options)).fold(0.0, f64::max);
    let (rows, cols) = (layout.rows as f64, layout.cols as f64);
    let candidates = plan[0].group(vectors, options) as f64 * (80.0 * cols + 32.0 * rows);
    let iterations = options.max_iterations.unwrap_or(DEFAULT_ITERATIONS);
    let history = (iterations * size_of::<Iteration>()) as f64;
    solving + candidates + vectors as f64 * ((17.0 + 16.0 * layout.parts()) * cols + history)
}
