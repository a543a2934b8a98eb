//! Housekeeping that any node may do. The blobs have a round of their own, so that a slow blob
//! store delays nothing else.

use super::Node;
use super::cache::Origin;
use crate::failure::{Code, Result};
use std::sync::Arc;
use std::time::Duration;

const EVERY: Duration = Duration::from_secs(1);
/// After a failure, so that a store that keeps refusing does not fill the log.
const BLOBS_AFTER_FAILURE: Duration = Duration::from_secs(5);

impl Node {
    pub(super) async fn reclaim_lapsed(&self) -> Result<()> {
        self.store.reclaim_lapsed(self.config.max_attempts).await
    }

    /// Only their status is at stake, so a failure stops nothing.
    pub(super) async fn requeue_idle_batches(&self) {
        if let Err(failure) = self.store.requeue_idle_batches().await {
            tracing::warn!(%failure, "cannot mark the waiting batches as queued");
        }
    }

    /// Lapsed leases, expired jobs, room on the disk, and the cache.
    pub(super) async fn keep_queue(self: Arc<Self>) {
        while self.pause(EVERY).await {
            let reclaimed = self.reclaim_lapsed().await;
            let expired = self.store.expire(self.config.job_ttl).await;
            let forgotten = self.forget_matrices_of_ended_jobs().await;
            if let Err(failure) = reclaimed.and(expired).and(forgotten) {
                tracing::warn!(%failure, "housekeeping failed, and will be tried again");
            }
            self.store.regain_room().await;
            // A solve that was cancelled while it loaded has not trimmed the cache.
            self.cache.settle();
        }
    }

    async fn forget_matrices_of_ended_jobs(&self) -> Result<()> {
        for id in self.cache.jobs() {
            match self.store.job(&id).await {
                Ok(job) if !job.status.has_ended() => {}
                Err(failure) if failure.code != Code::NotFound => return Err(failure),
                _ => self.cache.forget(&Origin::Job(id)),
            }
        }
        Ok(())
    }

    /// Earlier releases did not count a job's warnings. One that cannot be counted now waits for the
    /// next start.
    pub(super) async fn count_earlier_warnings(self: Arc<Self>) {
        let mut before = i64::MAX;
        while !self.draining.is_cancelled()
            && let Ok(Some(job)) = self.store.uncounted(before).await
        {
            before = job.seq;
            let counted =
                async { self.store.set_warnings(&job, &self.warnings_in(&job).await?).await };
            if let Err(failure) = counted.await {
                tracing::warn!(id = job.id, %failure, "cannot count a job's warnings");
            }
        }
    }

    pub(super) async fn keep_blobs(self: Arc<Self>) {
        while self.pause(EVERY).await {
            let proven = self.store.prove_blobs().await;
            let collected = self.store.collect_blobs().await;
            if let Err(failure) = proven.and(collected) {
                tracing::warn!(%failure, "housekeeping of the blobs failed, and will be tried again");
                self.pause(BLOBS_AFTER_FAILURE).await;
            }
        }
    }

    /// False if this node has stopped.
    pub(super) async fn pause(&self, time: Duration) -> bool {
        self.stopped.run_until_cancelled(tokio::time::sleep(time)).await.is_some()
    }
}
