//! A solve without the GIL, during which the calling thread handles signals and the callback.

use crate::threads::Pool;
use bgmp::embed::{self, Apart, Failure, Interrupt, Request};
use bgmp::{Iteration, Observer};
use pyo3::prelude::*;
use std::cell::{Cell, OnceCell};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

/// Too short for a person to notice after Ctrl-C.
const SIGNALS_EVERY: Duration = Duration::from_millis(50);

enum Event<T> {
    Iteration(usize, Iteration),
    Finished(usize, usize),
    Ended(Result<T, Failure>),
}

/// What Python wants to hear of a solve.
#[derive(Default, FromPyObject)]
pub struct Callbacks(
    /// Takes a vector's place and an iteration's JSON.
    Option<Py<PyAny>>,
    /// Takes how many vectors are finished, and their total.
    Option<Py<PyAny>>,
);

impl Callbacks {
    pub fn is_empty(&self) -> bool {
        self.0.is_none() && self.1.is_none()
    }
}

struct Relay<'a, T> {
    events: Sender<Event<T>>,
    callbacks: &'a Callbacks,
}

impl<T: Send> Observer for Relay<'_, T> {
    fn iteration(&mut self, vector: usize, iteration: &Iteration) {
        if self.callbacks.0.is_some() {
            let _ = self.events.send(Event::Iteration(vector, *iteration));
        }
    }

    fn progress(&mut self, done: usize, total: usize) {
        if self.callbacks.1.is_some() {
            let _ = self.events.send(Event::Finished(done, total));
        }
    }
}

/// A slow callback does not slow the work.
pub fn run<T: Send>(
    pool: &Pool,
    callbacks: &Callbacks,
    work: impl FnOnce(&mut dyn Observer) -> Result<T, Failure> + Send,
) -> PyResult<T> {
    let (events, received) = mpsc::channel();
    let ended = pool.threads.in_place_scope(|scope| {
        scope.spawn(move |_| {
            let mut relay = Relay { events: events.clone(), callbacks };
            let _ = events.send(Event::Ended(Interrupt::catch(|| work(&mut relay))));
        });
        wait(&received, callbacks, &pool.interrupt).inspect_err(|_| pool.interrupt.raise())
    });
    Ok(ended?.expect("the scope passes a panic on"))
}

/// `None` if the work panicked.
fn wait<T>(
    events: &Receiver<Event<T>>,
    callbacks: &Callbacks,
    interrupt: &Interrupt,
) -> PyResult<Option<T>> {
    let stop = || interrupt.raise();
    loop {
        match (events.recv_timeout(SIGNALS_EVERY), callbacks) {
            (Ok(Event::Ended(outcome)), _) => return outcome.map(Some).map_err(crate::raised),
            (Ok(Event::Iteration(vector, iteration)), Callbacks(Some(callback), _)) => {
                let event = (vector, embed::iteration_json(&iteration));
                attach(|py| callback.call1(py, event).map(drop), stop)?;
            }
            (Ok(Event::Finished(done, total)), Callbacks(_, Some(callback))) => {
                let tell = |py: Python<'_>| {
                    callback.call1(py, (done, total)).and_then(|_| py.check_signals())
                };
                attach(tell, stop)?;
            }
            (Err(RecvTimeoutError::Disconnected), _) => return Ok(None),
            _ => attach(|py| py.check_signals(), stop)?,
        }
    }
}

/// A daemon thread may outlive the interpreter. It then stops its work, and waits for the exit as
/// Python's own threads do.
fn attach(call: impl FnOnce(Python<'_>) -> PyResult<()>, stop: impl FnOnce()) -> PyResult<()> {
    Python::try_attach(call).unwrap_or_else(|| {
        stop();
        loop {
            std::thread::park();
        }
    })
}

struct Signals {
    checked: Cell<Instant>,
    raised: OnceCell<PyErr>,
}

impl Observer for Signals {
    fn cancelled(&self) -> bool {
        if self.checked.get().elapsed() >= SIGNALS_EVERY {
            if let Err(error) = attach(|py| py.check_signals(), || ()) {
                let _ = self.raised.set(error);
            }
            self.checked.set(Instant::now());
        }
        self.raised.get().is_some()
    }
}

/// On the calling thread, which [works in place](crate::threads::works_in_place).
pub fn solve_in_place(request: &Request<'_>) -> PyResult<Vec<Apart>> {
    let mut signals = Signals { checked: Cell::new(Instant::now()), raised: OnceCell::new() };
    let outcome = request.solve(&mut signals);
    signals.raised.into_inner().map_or_else(|| outcome.map_err(crate::raised), Err)
}
