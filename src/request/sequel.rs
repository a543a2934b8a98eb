//! Joins a second run of some vectors to their first.

use super::Answer;
use crate::failure::Result;
use crate::{Iteration, Observer, Switch};

/// Numbers a second run's events on from the first's, and adds them to its answers.
pub(super) struct Sequel<'a> {
    pub vectors: &'a [usize],
    pub answers: &'a mut [Result<Answer>],
    pub observer: &'a mut dyn Observer,
}

impl Observer for Sequel<'_> {
    fn iteration(&mut self, place: usize, iteration: &Iteration) {
        if let Ok(Answer { rest: answer, .. }) = &mut self.answers[self.vectors[place]] {
            let before = answer.history[answer.iterations - 1].elapsed_ms;
            let elapsed_ms = before + iteration.elapsed_ms;
            let iteration =
                Iteration { iteration: answer.history.len() + 1, elapsed_ms, ..*iteration };
            self.observer.iteration(self.vectors[place], &iteration);
            answer.history.push(iteration);
        }
    }

    fn switch(&mut self, place: usize, switch: &Switch) {
        if let Ok(Answer { rest: answer, .. }) = &mut self.answers[self.vectors[place]] {
            let switch = Switch { after_iteration: answer.history.len(), ..switch.clone() };
            self.observer.switch(self.vectors[place], &switch);
            answer.switches.push(switch);
        }
    }

    fn cancelled(&self) -> bool {
        self.observer.cancelled()
    }
}
