//! Joins a second run of some vectors to their first.

use super::answer::Answer;
use crate::{Iteration, Observer, Switch};

/// Numbers a second run's events on from the first's, and adds them to its answers.
pub(super) struct Sequel<'a, 'b> {
    /// Each with the place by which the observer knows it.
    pub answers: &'a mut [(usize, &'b mut Answer)],
    pub observer: &'a mut dyn Observer,
}

impl Observer for Sequel<'_, '_> {
    fn iteration(&mut self, place: usize, iteration: &Iteration) {
        let (vector, Answer { rest: answer, .. }) = &mut self.answers[place];
        let before = answer.history[answer.iterations - 1].elapsed_ms;
        let elapsed_ms = before + iteration.elapsed_ms;
        let iteration = Iteration { iteration: answer.history.len() + 1, elapsed_ms, ..*iteration };
        self.observer.iteration(*vector, &iteration);
        answer.history.push(iteration);
    }

    fn switch(&mut self, place: usize, switch: &Switch) {
        let (vector, Answer { rest: answer, .. }) = &mut self.answers[place];
        let switch = Switch { after_iteration: answer.history.len(), ..switch.clone() };
        self.observer.switch(*vector, &switch);
        answer.switches.push(switch);
    }

    fn cancelled(&self) -> bool {
        self.observer.cancelled()
    }
}
