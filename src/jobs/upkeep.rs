//! Housekeeping that any node may do. The blobs have a round of their own, so that a slow blob
//! store delays nothing else.

use super::Node;
use crate::failure::Result;
use std::sync::Arc;
use std::time::Duration;

const EVERY: Duration = Duration::from_secs(1);
/// After a failure, so that a store that keeps refusing does not fill the log.
const BLOBS_AFTER_FAILURE: Duration = Duration::from_secs(5);

impl Node {
    pub(super) async fn reclaim_lapsed(&self) -> Result<()> {
        self.store.reclaim_lapsed(self.config.max_attempts).await
    }

    /// Lapsed leases, expired jobs, room on the disk, and the cache.
    pub(super) async fn keep_queue(self: Arc<Self>) {
        while self.pause(EVERY).await {
            let reclaimed = self.reclaim_lapsed().await;
            let expired = self.store.expire(self.config.job_ttl).await;
            if let Err(failure) = reclaimed.and(expired) {
                tracing::warn!(%failure, "housekeeping failed, and will be tried again");
            }
            self.store.regain_room().await;
            // A solve that was cancelled while it loaded has not trimmed the cache.
            self.cache.settle();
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
