//! The threads that solve. Each call has a pool to itself, so that none waits for another's sweeps.
//! Rayon's global pool is never used, since a forked child would wait for ever on its threads.

use bgmp::embed::Interrupt;
use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

const MOST_IDLE: usize = 8;

pub struct Pool {
    pub threads: ThreadPool,
    pub interrupt: Interrupt,
}

struct Idle {
    process: u32,
    threads: usize,
    pool: Pool,
}

/// Runs `work` without the GIL. 0 `threads` are one a core. Work that fails may have been
/// interrupted, which spoils its pool.
pub fn with_pool<T: Send>(
    py: Python<'_>,
    threads: usize,
    work: impl FnOnce(&Pool) -> PyResult<T> + Send,
) -> PyResult<T> {
    let kept = {
        let mut idle = idle(py);
        idle.iter().rposition(|one| one.threads == threads).map(|place| idle.remove(place).pool)
    };
    let pool = kept.map_or_else(|| build(threads), Ok)?;
    let done = py.detach(|| work(&pool))?;
    let mut idle = idle(py);
    idle.push(Idle { process: std::process::id(), threads, pool });
    if idle.len() > MOST_IDLE {
        idle.remove(0);
    }
    Ok(done)
}

/// Whether parallel work that the calling thread starts stays on it, which spares a small solve two
/// hand-overs. Rayon never lets go of such a thread, so only the first that asks becomes one.
pub fn works_in_place() -> bool {
    static IS_TAKEN: AtomicBool = AtomicBool::new(false);
    if !IS_TAKEN.swap(true, Relaxed) {
        std::mem::forget(ThreadPoolBuilder::new().num_threads(1).use_current_thread().build());
    }
    rayon::current_thread_index().is_some()
}

/// It is locked only under the GIL, which a fork holds too, so no child finds it locked.
fn idle(_: Python<'_>) -> MutexGuard<'static, Vec<Idle>> {
    static IDLE: Mutex<Vec<Idle>> = Mutex::new(Vec::new());
    let mut idle = IDLE.lock().unwrap_or_else(PoisonError::into_inner);
    if idle.first().is_some_and(|one| one.process != std::process::id()) {
        // These are a parent's. Dropping them would take locks that its threads may have held.
        std::mem::forget(std::mem::take(&mut *idle));
    }
    idle
}

fn build(threads: usize) -> PyResult<Pool> {
    let interrupt = Interrupt::default();
    let own = interrupt.clone();
    let builder = ThreadPoolBuilder::new().thread_name(|_| "bgmp-solve".into());
    let threads = builder.num_threads(threads).start_handler(move |_| own.govern_thread()).build();
    let threads = threads
        .map_err(|error| PyMemoryError::new_err(format!("no thread could be started: {error}")))?;
    Ok(Pool { threads, interrupt })
}
