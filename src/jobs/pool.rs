//! The blocking pool. Each piece of work gets threads of its own, since in a shared rayon pool a
//! small solve would wait for a large one's sweeps. Admission bounds how many there are.

use super::config::cores;
use super::{Node, Ticket};
use crate::failure::{Code, Failure, Result};
use crate::format::write::Chunks;
use crate::memory::{Lease, lock};
use crate::request::SMALL_WORK;
use bytes::Bytes;
use futures_util::Stream;
use rayon::{ThreadPool, ThreadPoolBuilder};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;

const MOST_IDLE: usize = 16;

/// Idle pools: of one thread, and of one a core.
#[derive(Default)]
pub(super) struct Pools([Mutex<Vec<ThreadPool>>; 2]);

fn build(large: bool) -> Result<ThreadPool> {
    let builder = ThreadPoolBuilder::new().thread_name(|_| "bgmp-solve".into());
    let builder = builder.num_threads(if large { cores() } else { 1 }).start_handler(move |_| {
        // Health probes and small solves go first. On Linux this holds for the calling thread alone.
        #[cfg(target_os = "linux")]
        let _ = rustix::process::nice(if large { 10 } else { 2 });
    });
    builder
        .build()
        .map_err(|error| Code::Overloaded.because(format!("no thread could be started: {error}")))
}

fn panicked() -> Failure {
    Code::Internal
        .because("the work panicked, which is a bug in bgmp; the server's log has the place")
}

impl Node {
    /// Runs `work` on about `size` numbers, off the async threads. The ticket is held until it ends.
    pub async fn compute<T: Send + 'static>(
        &self,
        ticket: &Ticket,
        size: f64,
        work: impl FnOnce(&Lease) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let large = size >= SMALL_WORK;
        let idle = lock(&self.pools.0[usize::from(large)]).pop();
        let pool = idle.map_or_else(|| build(large), Ok)?;
        let ((sender, receiver), ticket) = (tokio::sync::oneshot::channel(), ticket.clone());
        let span = tracing::Span::current();
        pool.spawn(move || {
            let result = span.in_scope(|| catch_unwind(AssertUnwindSafe(|| work(&ticket.lease))));
            drop(ticket);
            let _ = sender.send(result.unwrap_or_else(|_| Err(panicked())));
        });
        // If the caller goes away, the pool is dropped, and its threads end with the work.
        let result = receiver.await.map_err(|_| panicked())?;
        let mut idle = lock(&self.pools.0[usize::from(large)]);
        if idle.len() < MOST_IDLE {
            idle.push(pool);
        }
        result
    }
}

/// Makes each chunk off the async threads, and only when it is wanted.
pub fn stream_chunks(chunks: Chunks) -> impl Stream<Item = Result<Bytes>> + Send {
    futures_util::stream::try_unfold(chunks, |mut chunks| async {
        let next =
            tokio::task::spawn_blocking(|| chunks.next().map(|chunk| (chunk.into(), chunks)));
        next.await.map_err(|_| panicked())
    })
}
