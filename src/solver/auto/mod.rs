//! Decides what to try: which methods under one model, and then which other models.

mod case;
mod follow;
pub(super) mod plan;
mod rivals;

pub(super) use case::Case;

use super::algorithm::Method;
use super::driver::Driver;
use crate::{Algorithm, Error};

/// Leaves the best answer in each case.
pub(super) fn solve(
    driver: &mut Driver<'_>,
    plan: &[Method],
    cases: &mut [&mut Case],
) -> Result<(), Error> {
    follow::follow(driver, plan, cases)?;
    // Models are compared by the evidence of a support, which an image has none of.
    if driver.options.algorithm != Algorithm::Auto || driver.matrix.layout.is_image {
        return Ok(());
    }
    cases.iter_mut().try_for_each(|case| rivals::challenge(driver, case))
}
