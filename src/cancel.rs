//! How long work is stopped. The solver asks its observer between its pieces. Where work has a pool
//! of threads to itself, an interrupt also reaches the loops inside those pieces, by unwinding.

use crate::error::Error;
use std::cell::OnceCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

#[derive(Clone, Copy)]
pub(crate) struct Cancel<'a>(pub &'a dyn Fn() -> bool);

impl Cancel<'_> {
    #[cfg(test)]
    pub const NEVER: Cancel<'static> = Cancel(&|| false);

    pub fn check(self) -> Result<(), Error> {
        checkpoint();
        if self.0() { Err(Error::Cancelled) } else { Ok(()) }
    }
}

thread_local!(static INTERRUPT: OnceCell<Interrupt> = const { OnceCell::new() });

/// Ends the work on some threads at their next checkpoints. It stays raised.
#[derive(Clone, Default)]
pub struct Interrupt(Arc<AtomicBool>);

/// What a checkpoint unwinds with.
struct Interrupted;

/// Leaves the work if this thread's interrupt is raised. It costs about a nanosecond, and belongs in
/// each loop that may run for a second.
#[inline]
pub(crate) fn checkpoint() {
    if INTERRUPT.with(|own| own.get().is_some_and(|interrupt| interrupt.0.load(Relaxed))) {
        // Unlike a panic, this prints nothing.
        std::panic::resume_unwind(Box::new(Interrupted));
    }
}

#[cfg(feature = "embed")]
impl Interrupt {
    /// Makes the calling thread obey it, from now on.
    pub fn govern_thread(&self) {
        INTERRUPT.with(|own| drop(own.set(self.clone())));
    }

    /// Ends the work.
    pub fn raise(&self) {
        self.0.store(true, Relaxed);
    }

    /// Runs `work`, which is [`Error::Cancelled`] if it is interrupted. What it shares with other
    /// work must stay whole when it unwinds.
    pub fn catch<T, E: From<Error>>(work: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
        match std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)) {
            Ok(done) => done,
            Err(cause) if cause.is::<Interrupted>() => Err(Error::Cancelled.into()),
            Err(panic) => std::panic::resume_unwind(panic),
        }
    }
}
