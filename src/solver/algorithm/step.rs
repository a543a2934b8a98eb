//! All that the driver asks of an algorithm.

use crate::Error;
use crate::cancel::Cancel;
use crate::solver::state::State;

/// An algorithm only steps. Stopping, damping, learning and reporting are the driver's.
pub(crate) trait Step: Send {
    /// One iteration of each live state: new beliefs and a new fit.
    fn step(&mut self, states: &mut [State], cancel: Cancel<'_>) -> Result<(), Error>;

    /// Hands over whatever is too costly to give at every step.
    fn finish(&mut self, _states: &mut [State]) {}
}

/// A solver for each state.
pub(super) struct Each<S>(pub Vec<S>);

impl<S: Step> Step for Each<S> {
    fn step(&mut self, states: &mut [State], cancel: Cancel<'_>) -> Result<(), Error> {
        let mut live = self.0.iter_mut().zip(states).filter(|(_, state)| state.live);
        live.try_for_each(|(solver, state)| solver.step(std::slice::from_mut(state), cancel))
    }
}
