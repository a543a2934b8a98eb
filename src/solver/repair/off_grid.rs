//! Suggests `basis: tones` where an answer on the Fourier grid is in doubt, and tones do far better.

use crate::Error;
use crate::cancel::Cancel;
use crate::matrix::{Layout, Transform};
use crate::solver::case::Case;
use crate::solver::concern::Concern;
use crate::solver::driver::Driver;
use crate::solver::evidence::BRIEF;
use crate::solver::method::tones;
use crate::solver::options::Options;
use crate::solver::plan::Budget;
use crate::solver::prepare::{Design, Problem};
use crate::solver::result::Suggested;
use std::sync::Arc;

/// Tones must leave no more than this share of the grid's error on a new measurement.
const FAR_BETTER: f64 = 0.5;

/// An upper bound on the memory of a trial of tones, where the request allows one.
pub(in crate::solver) fn trial_bytes(layout: &Layout, options: &Options) -> Option<f64> {
    let bytes: f64 = tones::bytes(layout).iter().sum();
    let fits = options.memory_limit.is_none_or(|limit| bytes <= limit as f64 / 4.0);
    (layout.is_spectrum && fits && options.check_for_basis(false, true).is_ok()).then_some(bytes)
}

/// For one vector, or for several with one support.
pub(super) fn suggest_tones(driver: &Driver<'_>, cases: &mut [&mut Case]) -> Result<(), Error> {
    let Driver { matrix, options, .. } = *driver;
    let shape = matrix.transform.as_ref().and_then(Transform::shape_of_fourier);
    let Some(shape) = shape.filter(|_| trial_bytes(&matrix.layout, options).is_some()) else {
        return Ok(());
    };
    let Some(case) = cases.iter().find(|case| case.whole.power > 0.0) else { return Ok(()) };
    let Some(best) = &case.best else { return Ok(()) };
    let understatement = best.understatement(matrix, &case.options);
    let has_failed = best.checks().iter().any(|(_, outcome)| outcome.has_failed())
        || !best.candidate(matrix, &case.options).findings(&[], understatement).is_empty();
    // Leakage between the cells looks like a compressible x, whose error can pass every check.
    let may_leak = best.posterior(matrix, &case.options).is_compressible();
    if !(has_failed || may_leak) {
        return Ok(());
    }
    // The answer at hand may be under a model that `auto` adopted to follow the leakage.
    let problem = Problem::new(matrix, &Arc::new(Design::new(matrix, options)), &case.y, options)?;
    let cancel = Cancel(&|| driver.observer.cancelled());
    let work = if has_failed { BRIEF } else { Budget::of(&matrix.layout, options).routine };
    let error = tones::prediction_error(matrix, shape, problem, work, cancel)?;
    let on_grid = understatement * best.posterior(matrix, &case.options).left_out_error();
    if error <= FAR_BETTER * on_grid.min(case.whole.restore_noise(case.whole.power)) {
        let message = "the signal's tones lie between the frequencies of the `fourier` grid, and free frequencies predict y far better; set `basis` to `tones`";
        let remark =
            Concern::ModelMismatch.because(message).suggest("basis", Suggested::Name("tones"));
        cases.iter_mut().for_each(|case| case.remarks.push(remark.clone()));
    }
    Ok(())
}
