//! The record of one vector's iterations and switches, through every algorithm that is tried.

use super::result::{Iteration, Observer, Switch};
use crate::Algorithm;
use num_complex::Complex64;

pub(super) struct Log {
    /// The vector's place in its batch.
    vector: usize,
    /// What the iterations are measured against. It steers nothing.
    pub truth: Option<Vec<Complex64>>,
    pub history: Vec<Iteration>,
    pub switches: Vec<Switch>,
    /// The algorithm that ran last.
    pub algorithm: Algorithm,
}

impl Log {
    pub fn new(vector: usize, truth: Option<Vec<Complex64>>, algorithm: Algorithm) -> Self {
        Self { vector, truth, history: Vec::new(), switches: Vec::new(), algorithm }
    }

    pub fn iteration(&mut self, iteration: Iteration, observer: &mut dyn Observer) {
        observer.iteration(self.vector, &iteration);
        self.history.push(iteration);
    }

    pub fn switch(&mut self, to: Algorithm, reason: &'static str, observer: &mut dyn Observer) {
        let from = std::mem::replace(&mut self.algorithm, to);
        let switch = Switch { after_iteration: self.history.len(), from, to, reason };
        observer.switch(self.vector, &switch);
        self.switches.push(switch);
    }
}
