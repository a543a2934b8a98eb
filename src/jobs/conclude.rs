//! Records how an attempt ended, whatever state the storage is in. A job that waits for the storage
//! holds no worker. An outage never fails it, and a refusal or a full disk does so in bounded time.

use super::store::{Claim, Ending, Journal, Solved};
use super::{Encoded, Node};
use crate::failure::{Code, Failure, Result};
use std::time::{Duration, Instant};
use tokio::sync::OwnedSemaphorePermit;
use tokio_util::sync::CancellationToken;

const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
/// How many leases a result waits for the storage, and a requeued job at most for its next turn.
const LEASES: u32 = 4;

/// An attempt whose solve is over.
pub(super) struct Conclusion<'a> {
    pub node: &'a Node,
    pub claim: &'a Claim,
    pub journal: &'a Journal,
    /// The job has been cancelled, deleted or given to another.
    pub withdrawn: &'a CancellationToken,
    /// Its worker, or its turn to store a part, until the storage first fails.
    pub permits: Vec<OwnedSemaphorePermit>,
    /// How long the attempt took.
    pub effort: Duration,
    /// The most memory that it asked for.
    pub demand: u64,
}

impl Conclusion<'_> {
    /// False if the job is no longer this worker's.
    pub async fn record(mut self, outcome: Result<(Encoded, Solved)>) -> Result<bool> {
        let Self { node, claim, journal, .. } = self;
        let mut ending = match outcome {
            Ok((result, solved)) => self.stage(result, solved).await,
            Err(failure) => self.after(failure),
        };
        loop {
            // Without the database nothing else can be done, so its outage is waited out.
            let finish = || node.store.finish(claim, journal, &ending);
            let failure = match self.persistently(finish, Duration::MAX).await {
                Err(failure) => failure,
                ended => return ended.inspect(|&ours| self.log(ours, &ending)),
            };
            if self.withdrawn.is_cancelled() {
                node.store.let_go(&ending).await;
                return Ok(false);
            }
            if node.stopped.is_cancelled() {
                return Err(failure);
            }
            if matches!(ending, Ending::Succeeded(..)) {
                node.store.let_go(&ending).await;
                ending = Ending::Failed(not_stored(&failure));
            } else if failure.code != Code::StorageFull {
                return Err(failure);
            }
        }
    }

    fn log(&self, is_ours: bool, ending: &Ending) {
        let elapsed_ms = self.effort.as_millis() as u64;
        match ending {
            Ending::Succeeded(..) if is_ours => tracing::info!(elapsed_ms, "solved"),
            Ending::Failed(failure) if is_ours => {
                tracing::info!(elapsed_ms, code = failure.code.name(), "the job failed")
            }
            _ => {}
        }
    }

    async fn stage(&mut self, result: Encoded, solved: Solved) -> Ending {
        let node = self.node;
        // Waiting holds the result's memory, which is worth about what solving again would take.
        let outage = self.patience().max(self.effort);
        let stage = || node.store.stage_result(result.clone(), solved.clone());
        match self.persistently(stage, outage).await {
            Ok(ending) => ending,
            Err(failure)
                if failure.code == Code::StorageUnavailable || node.stopped.is_cancelled() =>
            {
                self.requeue(&failure)
            }
            Err(failure) => Ending::Failed(not_stored(&failure)),
        }
    }

    /// What becomes of a job that has no result.
    fn after(&self, failure: Failure) -> Ending {
        // A store that is too full even to be read counts as refusing.
        let failure = if failure.code == Code::StorageFull {
            Code::StorageRefused.because("the storage is full, and refuses to give the job's input")
        } else {
            failure
        };
        // Another node may have the right credentials, or this one may soon.
        let has_attempts = self.claim.crashes + 1 < self.node.config.max_attempts.into();
        if failure.code.is_transient() || (failure.code == Code::StorageRefused && has_attempts) {
            self.requeue(&failure)
        } else {
            Ending::Failed(failure)
        }
    }

    /// A job that only lacked memory or a running node keeps its place. One that the storage failed
    /// lets others pass, for twice as long each time.
    fn requeue(&self, failure: &Failure) -> Ending {
        tracing::info!(%failure, "the job goes back to the queue");
        let is_of_storage = matches!(failure.code, Code::StorageUnavailable | Code::StorageRefused);
        if !is_of_storage || self.node.stopped.is_cancelled() {
            // Two jobs that outgrow their estimates would otherwise keep stopping each other.
            return Ending::Returned { memory: self.claim.memory.max(self.demand) };
        }
        let doublings = (self.claim.attempt - 1).clamp(0, 4);
        Ending::Requeued {
            after: self.patience() / 16 * (1 << doublings),
            is_counted: failure.code == Code::StorageRefused,
        }
    }

    fn patience(&self) -> Duration {
        LEASES * self.node.config.lease
    }

    /// Repeats a write through an `outage` of this length, and other faults for a few leases.
    async fn persistently<T, F: Future<Output = Result<T>>>(
        &mut self,
        write: impl Fn() -> F,
        outage: Duration,
    ) -> Result<T> {
        let started = Instant::now();
        let mut lasting_since = None;
        let mut pause = FIRST_PAUSE;
        loop {
            let failure = match write().await {
                Err(failure) => failure,
                done => return done,
            };
            if self.claim.part.is_some() {
                // Its job's further parts would only fill the memory with results that wait too.
                let _ = self.node.store.postpone(self.claim, 2 * LONGEST_PAUSE).await;
            }
            self.permits.clear();
            let has_time = if failure.code == Code::StorageUnavailable {
                started.elapsed() < outage
            } else {
                lasting_since.get_or_insert_with(Instant::now).elapsed() < self.patience()
            };
            let is_wanted = !self.withdrawn.is_cancelled();
            if !(has_time && is_wanted && self.node.pause(pause).await) {
                return Err(failure);
            }
            pause = LONGEST_PAUSE.min(2 * pause);
        }
    }
}

fn not_stored(failure: &Failure) -> Failure {
    Code::ResultNotStored.because(match failure.code {
        Code::StorageFull => {
            "the disk stayed too full for the result; make room, and submit the job again".into()
        }
        _ => format!("the result could not be stored: {failure}"),
    })
}
