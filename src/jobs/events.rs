//! What a solve reports as it runs, and following a job's reports from the store.

use super::store::Signal;
use super::{Job, Node};
use crate::failure::{Code, Result};
use crate::{Iteration, Switch};
use futures_util::Stream;
use serde::Serialize;
use std::sync::Arc;
use std::time::Duration;

/// The solver hands these over as they are, and others spend the time of writing them out.
/// A batch's events say which vector they are about.
pub enum Event {
    Iteration(Option<usize>, Iteration),
    Switch(Option<usize>, Switch),
    /// The job has started over, as this attempt.
    Restart(i64),
}

impl Event {
    /// Its name and its JSON.
    pub fn render(&self) -> (&'static str, String) {
        #[derive(Serialize)]
        struct About<T> {
            #[serde(skip_serializing_if = "Option::is_none")]
            vector: Option<usize>,
            #[serde(flatten)]
            event: T,
        }
        let (name, json) = match *self {
            Self::Iteration(vector, ref event) => {
                ("iteration", serde_json::to_string(&About { vector, event }))
            }
            Self::Switch(vector, ref event) => {
                ("switch", serde_json::to_string(&About { vector, event }))
            }
            Self::Restart(attempt) => ("restart", Ok(format!(r#"{{"attempt":{attempt}}}"#))),
        };
        (name, json.unwrap_or_default())
    }
}

/// What a reader of a job gets.
pub enum Progress {
    /// Each event's id, name and JSON.
    Events(Vec<(i64, String, String)>),
    /// Its id, and the result's JSON or why there is none. Nothing follows. It has no id where
    /// asking again could end otherwise.
    End(Option<i64>, Result<bytes::Bytes>),
}

/// Covers a wake-up that was lost on its way from another node.
const POLL: Duration = Duration::from_secs(1);

impl Node {
    /// The events after `after`, through to the job's end. It waits out an outage of the storage,
    /// and ends early only when this node stops.
    pub fn follow(self: Arc<Self>, job: Job, after: i64) -> impl Stream<Item = Progress> + Send {
        futures_util::stream::unfold(Some((self, job, after)), |state| async {
            let (node, job, after) = state?;
            loop {
                let changed = node.store.signals.next(Signal::Changed(job.seq));
                match node.progress(&job.id, after).await {
                    Ok(Some(Progress::Events(events))) => {
                        let last = events.last().map_or(after, |event| event.0);
                        return Some((Progress::Events(events), Some((node, job, last))));
                    }
                    Ok(Some(end)) => return Some((end, None)),
                    Err(failure) if !failure.code.is_transient() => {
                        return Some((Progress::End(None, Err(failure)), None));
                    }
                    _ => drop(
                        node.stopped
                            .run_until_cancelled(tokio::time::timeout(POLL, changed))
                            .await?,
                    ),
                }
            }
        })
    }

    async fn progress(&self, id: &str, after: i64) -> Result<Option<Progress>> {
        // The status is read first: once it is final, every event is already stored.
        let job = self.store.job(id).await?;
        let events = self.store.events_after(job.seq, after).await?;
        if !events.is_empty() {
            return Ok(Some(Progress::Events(events)));
        }
        let Some(closing) = job.closing_event() else { return Ok(None) };
        match self.store.result(&job, &self.budget.lease()).await {
            // The result is there, so a reader that asks again may get it.
            Err(failure) if job.error.is_none() && failure.code != Code::Internal => Err(failure),
            result => Ok(Some(Progress::End(Some(closing), result))),
        }
    }

    /// The job once it has ended, or as it is when `limit` has passed or this node stops.
    pub async fn wait_for(&self, id: &str, limit: Duration) -> Result<Job> {
        let (deadline, mut job) = (tokio::time::Instant::now() + limit, self.store.job(id).await?);
        while !job.status.has_ended()
            && tokio::time::Instant::now() < deadline
            && !self.stopped.is_cancelled()
        {
            let ended = self.store.signals.next(Signal::Ended(job.seq));
            job = self.store.job(id).await?;
            if !job.status.has_ended() {
                let until = deadline.min(tokio::time::Instant::now() + POLL);
                self.stopped.run_until_cancelled(tokio::time::timeout_at(until, ended)).await;
            }
        }
        Ok(job)
    }
}
