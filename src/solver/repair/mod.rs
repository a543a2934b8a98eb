//! Solves, checks, and repairs what fails: first by other methods, and then by other models.

mod confirm;
mod diagnostics;
mod dominant;
mod glitch;
mod methods;
mod models;
mod off_grid;
mod proposal;
mod saturation;
mod serial;

use super::case::Case;
use super::driver::Driver;
use super::plan::Plan;
use crate::{Algorithm, Error};
pub(super) use off_grid::trial_bytes;
pub(super) use serial::bytes as whitening_bytes;

/// Leaves the best answer in each case, with all its checks made.
pub(super) fn solve(
    driver: &mut Driver<'_>,
    plan: &Plan,
    cases: &mut [&mut Case],
) -> Result<(), Error> {
    let is_auto = driver.options.algorithm == Algorithm::Auto;
    let together = if driver.options.joint_support { cases.len().max(1) } else { 1 };
    methods::follow(driver, plan, 0..1, cases)?;
    let mut open = Vec::new();
    for case in cases.iter_mut() {
        if !(is_auto && models::adopt_early(driver, case)?) {
            open.push(&mut **case);
        }
    }
    methods::finish(driver, plan, &mut open)?;
    if is_auto {
        cases.chunks_mut(together).try_for_each(|cases| methods::last_resort(driver, cases))?;
        cases.iter_mut().try_for_each(|case| models::challenge(driver, case))?;
    }
    for case in
        cases.iter_mut().filter(|case| serial::is_called_for(driver, case)).collect::<Vec<_>>()
    {
        serial::whiten(driver, case, |driver, plan, case| solve(driver, plan, &mut [case]))?;
    }
    // A case on whitened rows has had all this there.
    for cases in cases.chunks_mut(together).filter(|cases| cases[0].whitened.is_none()) {
        confirm::stability(driver, cases)?;
        if is_auto {
            off_grid::suggest_tones(driver, cases)?;
        }
    }
    Ok(())
}
