//! The one gate for everything that reads a body or solves. It never makes a request wait.

use super::Node;
use crate::failure::{Code, Failure, Result};
use crate::memory::Lease;
use crate::request::{Settings, TimeLimit};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};
use tokio::sync::OwnedSemaphorePermit;
use tokio_util::task::task_tracker::TaskTrackerToken;

/// Admitted work. Its slot and its memory are free again when the last clone is dropped.
#[derive(Clone)]
pub struct Ticket {
    pub lease: Lease,
    /// When its time limit ends, from the time that H began to be built.
    pub(super) deadline: Arc<OnceLock<Instant>>,
    /// The request's own, which may be below the node's.
    pub(super) time_limit: Option<TimeLimit>,
    /// Of that limit, by earlier parts of its job.
    pub(super) spent: Duration,
    _slot: Option<Arc<OwnedSemaphorePermit>>,
    _in_progress: TaskTrackerToken,
}

impl Node {
    pub fn admit(&self) -> Result<Ticket> {
        if self.draining.is_cancelled() {
            return Err(Code::ShuttingDown.because("this node is shutting down; retry"));
        }
        let slot = self.slots.clone().try_acquire_owned().map_err(|_| {
            let limit = self.config.max_concurrent;
            Code::Overloaded
                .because(format!("{limit} requests are in progress (--max-concurrent); retry"))
        })?;
        Ok(Ticket { _slot: Some(Arc::new(slot)), ..self.ticket() })
    }

    /// For a queued job, which the count of workers bounds.
    pub(super) fn ticket(&self) -> Ticket {
        Ticket {
            lease: self.budget.lease(),
            deadline: Arc::default(),
            time_limit: None,
            spent: Duration::ZERO,
            _slot: None,
            _in_progress: self.work.token(),
        }
    }

    /// Refuses a request that asks for more time than this node gives.
    pub(super) fn check_time_limit(&self, settings: &Settings) -> Result<()> {
        let most = self.config.time_limit;
        settings.time_limit.filter(|limit| limit.0 > most).map_or(Ok(()), |TimeLimit(limit)| {
            let problem = format!("is {limit:?}, and this service allows {most:?} (--time-limit)");
            Err(Failure::field("time_limit", problem))
        })
    }

    /// The memory that new work could get, if all that is idle gave way.
    pub(super) fn spare_memory(&self) -> u64 {
        let idle = self.cache.bytes(true) + self.copies.idle_bytes() + self.readers.idle_bytes();
        self.budget.total.saturating_sub(self.budget.reserved()) + idle
    }
}
