//! Runs work within limits, and keeps jobs and matrices. It knows nothing of HTTP.

mod admission;
mod cache;
mod conclude;
mod config;
mod download;
mod encoded;
mod events;
mod failpoint;
mod pacing;
mod pool;
mod results;
mod revocable;
mod run;
mod store;
mod submit;
mod upkeep;
mod watch;
mod worker;

pub use admission::Ticket;
pub use config::Config;
pub use download::{Download, HANG_UP};
pub use encoded::{Encoded, Pieces};
pub use events::{Event, LULL, Update, event_channel};
pub use pool::stream_chunks;
pub use results::Selection;
pub use store::{Filter, Job, Status, StoredMatrix};
pub use watch::Listener;

use crate::failure::Result;
use crate::memory::{Budget, Share};
use revocable::Revocables;
use std::sync::Arc;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

/// One process's share of the service.
pub struct Node {
    pub config: Config,
    pub store: store::Store,
    pub budget: Arc<Budget>,
    cache: Arc<cache::Cache>,
    /// Of results that are being converted.
    copies: Arc<Revocables>,
    /// Answers that are being sent.
    readers: Arc<Revocables>,
    /// Of the memory, for the readers of jobs' results and events.
    readers_share: Arc<Share>,
    pools: Arc<pool::Pools>,
    slots: Arc<Semaphore>,
    /// One for each worker, for parts whose results are being stored.
    storing: Arc<Semaphore>,
    /// Requests and jobs in progress.
    work: TaskTracker,
    /// No new work is taken.
    pub draining: CancellationToken,
    /// The grace period is over: solves are cancelled and streams end.
    pub stopped: CancellationToken,
}

impl Node {
    /// Opens the storage and starts the workers.
    pub async fn start(config: Config) -> Result<Arc<Self>> {
        let budget =
            Budget::new(config.max_memory.map_or_else(Budget::default_total, |size| size.0));
        let cache =
            Arc::new(cache::Cache::new(config.cache_size.map_or(budget.total / 2, |size| size.0)));
        let evictable = Arc::downgrade(&cache);
        let (copies, readers) = <(Arc<Revocables>, Arc<Revocables>)>::default();
        let revocable = (copies.clone(), readers.clone());
        // The least harm first.
        budget.on_pressure(Box::new(move || {
            revocable.0.revoke_one()
                || evictable.upgrade().is_some_and(|cache| cache.evict_one())
                || revocable.1.revoke_one()
        }));
        let stalled = readers.clone();
        let node = Arc::new(Self {
            readers_share: Share::new(budget.total / 2, Box::new(move || stalled.revoke_one())),
            store: store::Store::open(&config).await?,
            slots: Arc::new(Semaphore::new(config.max_concurrent as usize)),
            storing: Arc::new(Semaphore::new(config.workers.into())),
            pools: Arc::default(),
            work: TaskTracker::new(),
            draining: CancellationToken::new(),
            stopped: CancellationToken::new(),
            config,
            budget,
            cache,
            copies,
            readers,
        });
        node.reclaim_lapsed().await?;
        node.requeue_idle_batches().await;
        let jobs = node.store.count_larger(node.budget.total).await?;
        if jobs > 0 && node.config.workers > 0 {
            tracing::warn!(jobs, "some jobs wait for a worker with a larger --max-memory");
        }
        node.work.spawn(node.clone().dispatch());
        tokio::spawn(node.clone().keep_queue());
        tokio::spawn(node.clone().keep_blobs());
        tokio::spawn(node.clone().count_earlier_warnings());
        Ok(node)
    }

    /// Stops intake, lets work finish within the grace period, and requeues the rest.
    pub async fn shut_down(&self) {
        self.draining.cancel();
        self.work.close();
        let _ = tokio::time::timeout(self.config.grace, self.work.wait()).await;
        self.stopped.cancel();
        // A job that cannot be handed back in this time returns to the queue when its lease ends.
        let handed_back = async {
            self.work.wait().await;
            self.requeue_idle_batches().await;
        };
        let _ = tokio::time::timeout(std::time::Duration::from_secs(3), handed_back).await;
    }

    pub fn cached_bytes(&self) -> u64 {
        self.cache.bytes(false)
    }
}
