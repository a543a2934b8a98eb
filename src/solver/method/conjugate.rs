//! Conjugate gradients, for a Hermitian positive definite system that is known by its products.

use crate::Error;
use crate::cancel::Cancel;
use crate::scalar::{add_scaled, dot};
use num_complex::Complex64;

/// Each solve starts from the last, so one that is cut short is carried on in the next iteration.
const MOST_STEPS: usize = 60;
/// A step that adds less than this share of one row's part in the fit changes no entry's belief.
const SMALL_STEP: f64 = 1e-2;

pub(super) type Product<'a> = &'a dyn Fn(&[Complex64]) -> Vec<Complex64>;

pub(super) struct Conjugate<'a> {
    pub system: Product<'a>,
    /// An approximate inverse.
    pub preconditioner: Product<'a>,
    pub cancel: Cancel<'a>,
}

impl Conjugate<'_> {
    /// Improves `solution`, which may be empty, as far as one iteration of a method needs.
    pub fn converge(
        &self,
        right: &[Complex64],
        solution: &mut Vec<Complex64>,
    ) -> Result<(), Error> {
        let small = SMALL_STEP / right.len() as f64;
        self.solve(right, solution, MOST_STEPS, |_, added| added < small)
    }

    /// The same, for a solution whose residual is compared with another's to a fraction of a percent.
    pub fn converge_closely(
        &self,
        right: &[Complex64],
        solution: &mut Vec<Complex64>,
    ) -> Result<(), Error> {
        let small = SMALL_STEP * SMALL_STEP / right.len() as f64;
        self.solve(right, solution, 4 * MOST_STEPS, |_, added| added < small)
    }

    /// Starts from the best multiple of `solution`, unless that is empty. `is_done` is given the
    /// solution after each step, and the share of its energy under the system that the step added.
    pub fn solve(
        &self,
        right: &[Complex64],
        solution: &mut Vec<Complex64>,
        most_steps: usize,
        mut is_done: impl FnMut(&[Complex64], f64) -> bool,
    ) -> Result<(), Error> {
        let mut residual = right.to_vec();
        let start = std::mem::replace(solution, vec![Complex64::ZERO; right.len()]);
        let mut total = 0.0;
        if !start.is_empty() {
            total = self.advance(&start, dot(&start, right).re, solution, &mut residual);
        }
        let mut direction = vec![Complex64::ZERO; right.len()];
        let mut before = f64::INFINITY;
        for _ in 0..most_steps {
            self.cancel.check()?;
            let mut steepest = (self.preconditioner)(&residual);
            let slope = dot(&steepest, &residual).re;
            if slope <= f64::EPSILON * f64::EPSILON * total {
                break;
            }
            add_scaled(&mut steepest, &direction, (slope / before).into());
            (direction, before) = (steepest, slope);
            let added = self.advance(&direction, slope, solution, &mut residual);
            total += added;
            if added == 0.0 || is_done(solution, added / total) {
                break;
            }
        }
        Ok(())
    }

    /// Moves to the best place along `direction`, and returns the energy that this adds.
    fn advance(
        &self,
        direction: &[Complex64],
        slope: f64,
        solution: &mut [Complex64],
        residual: &mut [Complex64],
    ) -> f64 {
        let image = (self.system)(direction);
        let curvature = dot(direction, &image).re;
        if curvature <= 0.0 {
            return 0.0;
        }
        let length = slope / curvature;
        add_scaled(solution, direction, length.into());
        add_scaled(residual, &image, (-length).into());
        length * slope
    }
}
