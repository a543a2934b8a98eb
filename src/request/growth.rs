//! Leases the memory of a solve's history as it grows, since no one knows its length beforehand.

use crate::failure::{Code, Failure};
use crate::memory::{Allowance, Lease};
use crate::{Iteration, Observer, Switch};

/// An iteration in a history, with what the allocator loses around it.
pub const ITERATION_BYTES: f64 = 1.25 * size_of::<Iteration>() as f64;

/// Where a history that is longer than expected gets its memory.
pub struct Growth<'a> {
    /// It covers [`Task::working_bytes`](super::Task::working_bytes) already.
    pub lease: &'a Lease,
    /// What an iteration will take in the end.
    pub iteration_bytes: f64,
}

impl<'a> From<&'a Lease> for Growth<'a> {
    fn from(lease: &'a Lease) -> Self {
        Self { lease, iteration_bytes: ITERATION_BYTES }
    }
}

/// Stops the solve when the memory runs out.
pub(super) struct Metered<'a> {
    observer: &'a mut dyn Observer,
    allowance: Allowance,
    iteration_bytes: f64,
    iterations: u64,
    pub failure: Option<Failure>,
}

impl<'a> Metered<'a> {
    pub fn new(observer: &'a mut dyn Observer, growth: Growth<'_>, expected: f64) -> Self {
        let allowance = Allowance::new(growth.lease, expected * ITERATION_BYTES);
        let iteration_bytes = growth.iteration_bytes;
        Self { observer, allowance, iteration_bytes, iterations: 0, failure: None }
    }
}

impl Observer for Metered<'_> {
    fn iteration(&mut self, vector: usize, iteration: &Iteration) {
        self.iterations += 1;
        if let Err(failure) = self.allowance.cover(self.iterations as f64 * self.iteration_bytes) {
            self.failure.get_or_insert(match failure.code {
                Code::TooLarge => failure.code.because(format!(
                    "with a history of {} iterations {failure}; send fewer vectors, or lower `max_iterations`",
                    self.iterations
                )),
                _ => failure,
            });
        }
        self.observer.iteration(vector, iteration);
    }

    fn switch(&mut self, vector: usize, switch: &Switch) {
        self.observer.switch(vector, switch);
    }

    fn cancelled(&self) -> bool {
        self.failure.is_some() || self.observer.cancelled()
    }
}
