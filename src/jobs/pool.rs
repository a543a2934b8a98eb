//! The blocking pool. Each piece of work gets threads of its own, since in a shared rayon pool a
//! small solve would wait for a large one's sweeps. Admission bounds how many there are.

use super::config::cores;
use super::{Node, Pieces, Ticket};
use crate::cancel::Interrupt;
use crate::failure::{Code, Failure, Result};
use crate::format::write::Chunks;
use crate::memory::{Lease, lock};
use crate::request::{SMALL_WORK, TimeLimit};
use futures_util::StreamExt;
use rayon::{ThreadPool, ThreadPoolBuilder};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;
use std::time::Instant;

const MOST_IDLE: usize = 16;

/// Idle pools: of one thread, and of one a core.
#[derive(Default)]
pub(super) struct Pools([Mutex<Vec<Pool>>; 2]);

/// Dropping it stops its work, and then its threads.
struct Pool {
    threads: ThreadPool,
    interrupt: Interrupt,
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.interrupt.raise();
    }
}

fn build(large: bool) -> Result<Pool> {
    let interrupt = Interrupt::default();
    let own = interrupt.clone();
    let builder = ThreadPoolBuilder::new().thread_name(|_| "bgmp-solve".into());
    let builder = builder.num_threads(if large { cores() } else { 1 }).start_handler(move |_| {
        own.govern_thread();
        // Health probes and small solves go first. On Linux this holds for the calling thread alone.
        #[cfg(target_os = "linux")]
        let _ = rustix::process::nice(if large { 10 } else { 2 });
    });
    let threads = builder.build().map_err(|error| {
        Code::Overloaded.because(format!("no thread could be started: {error}"))
    })?;
    Ok(Pool { threads, interrupt })
}

fn panicked() -> Failure {
    Code::Internal
        .because("the work panicked, which is a bug in bgmp; the server's log has the place")
}

impl Node {
    /// Runs `work` on about `size` numbers, off the async threads. The ticket is held until it ends.
    /// Dropping the future stops it.
    pub async fn compute<T: Send + 'static>(
        &self,
        ticket: &Ticket,
        size: f64,
        work: impl FnOnce(&Lease) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.compute_until(std::future::pending(), ticket, size, work).await
    }

    /// As [`Self::compute`], until the ticket's time is up or this node stops. `overdue` says what
    /// took too long, and `ended` hears the outcome even if the caller has gone.
    pub(super) async fn compute_in_time<T: Send + 'static>(
        &self,
        ticket: &Ticket,
        size: f64,
        overdue: fn(std::time::Duration) -> String,
        ended: impl FnOnce(Option<Code>) + Send + 'static,
        work: impl FnOnce(&Lease) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let own = ticket.time_limit.filter(|own| own.0 <= self.config.time_limit);
        let (limit, stopped) =
            (own.map_or(self.config.time_limit, |own| own.0), self.stopped.clone());
        let deadline =
            *ticket.deadline.get_or_init(|| Instant::now() + limit.saturating_sub(ticket.spent));
        let explain = move |failure: Failure| match failure.code {
            Code::Cancelled if stopped.is_cancelled() => {
                Code::ShuttingDown.because("this node is shutting down; retry")
            }
            Code::Cancelled if Instant::now() >= deadline => {
                own.map_or_else(|| Code::TimeLimit.because(overdue(limit)), TimeLimit::passed)
            }
            _ => failure,
        };
        let work = move |lease: &_| {
            let result = Interrupt::catch(|| work(lease)).map_err(explain);
            ended(result.as_ref().err().map(|failure| failure.code));
            result
        };
        let stop = async {
            self.stopped.run_until_cancelled(tokio::time::sleep_until(deadline.into())).await;
        };
        self.compute_until(stop, ticket, size, work).await
    }

    async fn compute_until<T: Send + 'static>(
        &self,
        stop: impl Future<Output = ()>,
        ticket: &Ticket,
        size: f64,
        work: impl FnOnce(&Lease) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let large = size >= SMALL_WORK;
        let idle = lock(&self.pools.0[usize::from(large)]).pop();
        let pool = idle.map_or_else(|| build(large), Ok)?;
        let ((sender, mut receiver), ticket) = (tokio::sync::oneshot::channel(), ticket.clone());
        let span = tracing::Span::current();
        pool.threads.spawn(move || {
            let work = AssertUnwindSafe(|| Interrupt::catch(|| work(&ticket.lease)));
            let result = span.in_scope(|| catch_unwind(work));
            drop(ticket);
            let _ = sender.send(result.unwrap_or_else(|_| Err(panicked())));
        });
        let result = tokio::select! {
            result = &mut receiver => result.map_err(|_| panicked())?,
            () = stop => {
                drop(pool);
                return receiver.await.map_err(|_| panicked())?;
            }
        };
        let mut idle = lock(&self.pools.0[usize::from(large)]);
        if idle.len() < MOST_IDLE {
            idle.push(pool);
        }
        result
    }
}

/// Makes each chunk off the async threads, and only when it is wanted.
pub fn stream_chunks(chunks: Chunks) -> Pieces {
    futures_util::stream::try_unfold(chunks, |mut chunks| async {
        let next =
            tokio::task::spawn_blocking(|| chunks.next().map(|chunk| (chunk.into(), chunks)));
        next.await.map_err(|_| panicked())
    })
    .boxed()
}
