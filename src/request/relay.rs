//! Stands between the solver and a request's observer.

use super::growth::Meter;
use crate::{Iteration, Observer, Switch};
use std::ops::Range;
use std::time::Instant;

/// Numbers events by their place in the whole batch, and stops the solve when its memory or its time
/// runs out.
pub(super) struct Relay<'a> {
    pub observer: &'a mut dyn Observer,
    pub meter: &'a Meter,
    pub deadline: Option<Instant>,
    /// The place in the batch of the solver's first vector.
    pub first: usize,
    /// Any other vector is solved only because it shares a group with one of these.
    pub wanted: Range<usize>,
}

impl Relay<'_> {
    pub fn is_overdue(&self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }

    fn in_batch(&self, place: usize) -> Option<usize> {
        Some(self.first + place).filter(|vector| self.wanted.contains(vector))
    }
}

impl Observer for Relay<'_> {
    fn iteration(&mut self, place: usize, iteration: &Iteration) {
        self.meter.add_iteration();
        if let Some(vector) = self.in_batch(place) {
            self.observer.iteration(vector, iteration);
        }
    }

    fn switch(&mut self, place: usize, switch: &Switch) {
        if let Some(vector) = self.in_batch(place) {
            self.observer.switch(vector, switch);
        }
    }

    fn progress(&mut self, done: usize, total: usize) {
        self.observer.progress(done * self.wanted.len() / total, self.wanted.len());
    }

    fn cancelled(&self) -> bool {
        self.meter.failure.get().is_some() || self.is_overdue() || self.observer.cancelled()
    }
}
