//! Housekeeping that any node may do: lapsed leases, expired jobs and unused blobs.

use super::Node;
use crate::failure::Result;
use std::sync::Arc;
use std::time::Duration;

const EVERY: Duration = Duration::from_secs(1);

impl Node {
    pub(super) async fn reclaim_lapsed(&self) -> Result<()> {
        self.store.reclaim_lapsed(self.config.max_attempts).await
    }

    pub(super) async fn keep_up(self: Arc<Self>) {
        while self.stopped.run_until_cancelled(tokio::time::sleep(EVERY)).await.is_some() {
            let reclaimed = self.reclaim_lapsed().await;
            let expired = self.store.expire(self.config.job_ttl).await;
            let collected = self.store.collect_blobs().await;
            if let Err(failure) = reclaimed.and(expired).and(collected) {
                tracing::warn!(%failure, "housekeeping failed, and will be tried again");
            }
            // A solve that was cancelled while it loaded has not trimmed the cache.
            self.cache.settle();
        }
    }
}
