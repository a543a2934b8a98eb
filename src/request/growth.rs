//! Leases the memory of histories and of lean results as they grow, since no one knows their size
//! beforehand.

use crate::Iteration;
use crate::failure::{Code, Failure};
use crate::memory::{Allowance, Lease, lock};
use std::sync::{Mutex, OnceLock};

/// An iteration in a history, with what the allocator loses around it.
pub const ITERATION_BYTES: f64 = 1.25 * size_of::<Iteration>() as f64;

/// Where results that are larger than expected get their memory.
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

pub(super) struct Meter {
    held: Mutex<Held>,
    iteration_bytes: f64,
    /// Set when the memory has run out. The solve must then stop.
    pub failure: OnceLock<Failure>,
}

struct Held {
    allowance: Allowance,
    iterations: usize,
    other_bytes: usize,
}

impl Meter {
    /// The lease has covered the `expected` bytes already.
    pub fn new(Growth { lease, iteration_bytes }: Growth<'_>, expected: f64) -> Self {
        let held =
            Held { allowance: Allowance::new(lease, expected), iterations: 0, other_bytes: 0 };
        Self { held: held.into(), iteration_bytes, failure: OnceLock::new() }
    }

    pub fn add_iteration(&self) {
        self.change(|held| held.iterations += 1);
    }

    /// For a result that takes `bytes`, and no longer has a history of so many `iterations`.
    pub fn add_result(&self, bytes: usize, iterations: usize) {
        self.change(|held| {
            held.iterations = held.iterations.saturating_sub(iterations);
            held.other_bytes += bytes;
        });
    }

    fn change(&self, change: impl FnOnce(&mut Held)) {
        let held = &mut *lock(&self.held);
        change(held);
        let of_history = held.iterations as f64 * self.iteration_bytes;
        let Err(failure) = held.allowance.cover(of_history + held.other_bytes as f64) else {
            return;
        };
        let _ = self.failure.set(match failure.code {
            Code::TooLarge if of_history < held.other_bytes as f64 => failure.code.because(format!(
                "with the results so far {failure}; send fewer vectors, ask for fewer `fields`, or submit a job"
            )),
            Code::TooLarge => failure.code.because(format!(
                "with a history of {} iterations {failure}; send fewer vectors, or lower `max_iterations`",
                held.iterations
            )),
            _ => failure,
        });
    }
}
