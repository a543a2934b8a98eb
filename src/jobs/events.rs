//! What a solve reports as it runs, and following a job's reports from the store.

use super::download::CONNECTION_BYTES;
use super::store::{Progress, Signal};
use super::{Download, Job, Node, Selection};
use crate::failure::{Code, Result};
use crate::memory::Lease;
use crate::request::VectorRange;
use crate::{Iteration, Switch};
use futures_util::Stream;
use serde::Serialize;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::mpsc;

/// The solver hands these over as they are, and others spend the time of writing them out.
/// A batch's events say which vector they are about.
pub enum Event {
    Iteration(Option<usize>, Iteration),
    Switch(Option<usize>, Switch),
    /// The job has started over, as this attempt: all of it, or the part with these vectors.
    Restart(i64, Option<Range<usize>>),
    Progress(Progress),
}

/// It never fills, so the solver never waits. Unlike an unbounded one, it tells the sender its length.
pub fn event_channel() -> (mpsc::Sender<Event>, mpsc::Receiver<Event>) {
    mpsc::channel(tokio::sync::Semaphore::MAX_PERMITS)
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
            Self::Restart(attempt, None) => ("restart", Ok(format!(r#"{{"attempt":{attempt}}}"#))),
            Self::Restart(attempt, Some(Range { start, end })) => (
                "restart",
                Ok(format!(r#"{{"attempt":{attempt},"vectors":[{start},{}]}}"#, end - 1)),
            ),
            Self::Progress(progress) => ("progress", serde_json::to_string(&progress)),
        };
        (name, json.unwrap_or_default())
    }
}

/// The vector that a rendered event is about, which stands first in it.
fn vector_of(json: &str) -> Option<usize> {
    json.strip_prefix(r#"{"vector":"#)?.split_once(',')?.0.parse().ok()
}

/// What a reader of a job gets.
pub enum Update {
    /// Each event's id, name and JSON.
    Events(Vec<(i64, String, String)>),
    /// The solve has run for this long, and has had no event for a [`LULL`]. A job tells how far it is.
    Working(Duration, Option<Progress>),
    /// Its id, and the result's JSON or why there is none. Nothing follows. It has no id where
    /// asking again could end otherwise.
    End(Option<i64>, Result<Download>),
}

/// How long a running solve's stream may go without an event.
pub const LULL: Duration = Duration::from_secs(2);

/// Covers a wake-up that was lost on its way from another node.
const POLL: Duration = Duration::from_secs(1);

/// Up to so many bytes of events need no lease, so a reader that keeps up never waits for memory.
const FEW_EVENTS: usize = 16 << 10;

impl Node {
    /// The events after `after`, through to the job's end. It waits out an outage of the storage,
    /// and ends early only when this node stops. `lease` covers the events that are on their way.
    pub fn follow(
        self: Arc<Self>,
        job: Job,
        after: i64,
        selection: Selection,
        lease: Lease,
    ) -> impl Stream<Item = Update> + Send {
        futures_util::stream::unfold(Some((self, job, after, lease)), move |state| async move {
            let (node, job, after, lease) = state?;
            lease.shrink_to(0);
            let asked = Instant::now();
            loop {
                let changed = node.store.signals.next(Signal::Changed(job.seq));
                match node
                    .update(&job.id, (after, selection), asked.elapsed() >= LULL, &lease)
                    .await
                {
                    Ok(Some(Update::Events(mut events))) => {
                        let last = events.last().map_or(after, |event| event.0);
                        if let Ok(Some(vectors)) = selection.among(&job) {
                            events.retain(|(_, _, json)| {
                                vector_of(json).is_none_or(|own| vectors.contains(&own))
                            });
                        }
                        return Some((Update::Events(events), Some((node, job, last, lease))));
                    }
                    Ok(Some(working @ Update::Working(..))) => {
                        return Some((working, Some((node, job, after, lease))));
                    }
                    Ok(Some(end)) => return Some((end, None)),
                    Err(failure) if !failure.code.is_transient() => {
                        return Some((Update::End(None, Err(failure)), None));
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

    async fn update(
        &self,
        id: &str,
        (after, selection): (i64, Selection),
        is_lull: bool,
        lease: &Lease,
    ) -> Result<Option<Update>> {
        // The status is read first: once it is final, every event is already stored.
        let job = self.store.job(id).await?;
        let events = self.store.events_after(job.seq, after).await?;
        let bytes: usize = events.iter().map(|(_, name, json)| name.len() + json.len()).sum();
        if bytes > FEW_EVENTS {
            // Their frames take up to twice as much, in a string that grows.
            lease.take((2 * bytes + CONNECTION_BYTES) as f64)?;
        }
        if !events.is_empty() {
            return Ok(Some(Update::Events(events)));
        }
        let Some(closing) = job.closing_event() else {
            let running = job.running_for().filter(|&time| is_lull && time >= LULL);
            return Ok(running.map(|time| Update::Working(time, Some(job.progress))));
        };
        let result = match &job.error {
            Some(failure) => Err(failure.clone()),
            None => self.result(&job, selection).await,
        };
        match result {
            // The result is there, so a reader that asks again may get it.
            Err(failure) if job.error.is_none() && failure.code != Code::Internal => Err(failure),
            result => Ok(Some(Update::End(Some(closing), result))),
        }
    }

    /// The job once it has ended or finished these `vectors`, or as it is when `limit` has passed or
    /// this node stops.
    pub async fn wait_for(
        &self,
        id: &str,
        vectors: Option<VectorRange>,
        limit: Duration,
    ) -> Result<Job> {
        let (deadline, mut job) = (tokio::time::Instant::now() + limit, self.store.job(id).await?);
        let vectors = vectors.map(|vectors| vectors.among(job.vectors as usize)).transpose()?;
        let is_over = |job: &Job| {
            job.status.has_ended() || vectors.as_ref().is_some_and(|vectors| job.has_done(vectors))
        };
        let signal =
            if vectors.is_some() { Signal::Changed(job.seq) } else { Signal::Ended(job.seq) };
        while !is_over(&job)
            && tokio::time::Instant::now() < deadline
            && !self.stopped.is_cancelled()
        {
            let ended = self.store.signals.next(signal);
            job = self.store.job(id).await?;
            if !is_over(&job) {
                let until = deadline.min(tokio::time::Instant::now() + POLL);
                self.stopped.run_until_cancelled(tokio::time::timeout_at(until, ended)).await;
            }
        }
        Ok(job)
    }
}
