//! A solve without the GIL, during which the calling thread handles signals and the callback.

use bgmp::embed::{self, Apart, Failure, Request};
use bgmp::{Iteration, Observer};
use pyo3::prelude::*;
use rayon::ThreadPool;
use std::cell::{Cell, OnceCell};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

/// Too short for a person to notice after Ctrl-C.
const SIGNALS_EVERY: Duration = Duration::from_millis(50);

enum Event {
    Iteration(usize, Iteration),
    Ended(Result<Vec<Apart>, Failure>),
}

struct Relay<'a> {
    /// `None` if nobody wants the iterations.
    events: Option<Sender<Event>>,
    is_stopped: &'a AtomicBool,
}

impl Observer for Relay<'_> {
    fn iteration(&mut self, vector: usize, iteration: &Iteration) {
        if let Some(events) = &self.events {
            let _ = events.send(Event::Iteration(vector, *iteration));
        }
    }

    fn cancelled(&self) -> bool {
        self.is_stopped.load(Relaxed)
    }
}

/// A slow callback does not slow the solve.
pub fn solve(
    request: &Request<'_>,
    pool: &ThreadPool,
    callback: Option<&Py<PyAny>>,
) -> PyResult<Vec<Apart>> {
    let is_stopped = &AtomicBool::new(false);
    let (events, received) = mpsc::channel();
    pool.in_place_scope(|scope| {
        scope.spawn(move |_| {
            let mut relay = Relay { events: callback.map(|_| events.clone()), is_stopped };
            let _ = events.send(Event::Ended(request.solve(&mut relay)));
        });
        wait(&received, callback).inspect_err(|_| is_stopped.store(true, Relaxed))
    })
}

fn wait(events: &Receiver<Event>, callback: Option<&Py<PyAny>>) -> PyResult<Vec<Apart>> {
    loop {
        match (events.recv_timeout(SIGNALS_EVERY), callback) {
            (Ok(Event::Ended(outcome)), _) => return outcome.map_err(crate::raised),
            (Ok(Event::Iteration(vector, iteration)), Some(callback)) => {
                let event = (vector, embed::iteration_json(&iteration));
                Python::attach(|py| callback.call1(py, event).map(drop))?;
            }
            // The solve panicked, which the scope passes on as it ends.
            (Err(RecvTimeoutError::Disconnected), _) => return Ok(Vec::new()),
            _ => Python::attach(|py| py.check_signals())?,
        }
    }
}

struct Signals {
    checked: Cell<Instant>,
    raised: OnceCell<PyErr>,
}

impl Observer for Signals {
    fn cancelled(&self) -> bool {
        if self.checked.get().elapsed() >= SIGNALS_EVERY {
            if let Err(error) = Python::attach(|py| py.check_signals()) {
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
