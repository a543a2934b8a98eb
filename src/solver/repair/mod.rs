//! Solves, checks, and repairs what fails: first by other methods, and then by other models.

mod confirm;
mod diagnostics;
mod dominant;
mod glitch;
mod methods;
mod models;
mod proposal;

use super::case::Case;
use super::driver::Driver;
use super::plan::Plan;
use crate::{Algorithm, Error};

/// Leaves the best answer in each case, with all its checks made.
pub(super) fn solve(
    driver: &mut Driver<'_>,
    plan: &Plan,
    cases: &mut [&mut Case],
) -> Result<(), Error> {
    methods::follow(driver, plan, cases)?;
    if driver.options.algorithm == Algorithm::Auto {
        cases.iter_mut().try_for_each(|case| models::challenge(driver, case))?;
    }
    let together = if driver.options.joint_support { cases.len().max(1) } else { 1 };
    cases.chunks_mut(together).try_for_each(|cases| confirm::stability(driver, cases))
}
