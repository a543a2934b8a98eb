//! Claims jobs and sees each through: its lease, its events and its end.

use super::conclude::Conclusion;
use super::pacing::next_part;
use super::run::{Finished, JobInput};
use super::store::{Claim, Journal, Progress, Signal, Solved};
use super::{Encoded, Event, Listener, Node, Ticket, event_channel};
use crate::failure::{Code, Result};
use crate::request::{JOURNAL_BYTES, Task};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::runtime::Handle;
use tokio::sync::mpsc::{Receiver, Sender};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

/// How long an idle worker trusts that it would have been woken.
const POLL: Duration = Duration::from_millis(500);
/// Events are stored in runs, at most this often.
const FLUSH: Duration = Duration::from_millis(40);
/// The same for a part of a batch, whose job takes one transaction at a time.
const PART_FLUSH: Duration = Duration::from_millis(400);
const RETRY: Duration = Duration::from_millis(250);

impl Node {
    pub(super) async fn dispatch(self: Arc<Self>) {
        let workers = Arc::new(Semaphore::new(self.config.workers.into()));
        // Jobs that have lost a worker run one at a time, so that a deadly one takes few others along.
        let suspect = Arc::new(Semaphore::new(1));
        while let Some(Ok(worker)) =
            self.draining.run_until_cancelled(workers.clone().acquire_owned()).await
        {
            let woken = self.store.signals.next(Signal::Claimable);
            let memory = (self.budget.total, self.spare_memory());
            match self.store.claim(memory, suspect.available_permits() > 0, self.config.lease).await
            {
                Ok(Some(claim)) => {
                    let alone = (claim.crashes > 0)
                        .then(|| suspect.clone().try_acquire_owned().ok())
                        .flatten();
                    let Claim { id, request_id, attempt, part, .. } = &claim;
                    let vectors = part
                        .as_ref()
                        .map(|part| format!("{}-{}", part.vectors.start, part.vectors.end - 1));
                    let span = tracing::info_span!("job", id, request_id, attempt, vectors);
                    let mut ticket = self.ticket();
                    ticket.spent = part.as_ref().map_or(Duration::ZERO, |part| part.spent);
                    // If a request took the memory meanwhile, the job asks again as it goes.
                    let _ = ticket.lease.prepay(claim.memory);
                    let permits = alone.into_iter().chain([worker]).collect();
                    self.work.spawn(self.clone().attend(claim, ticket, permits).instrument(span));
                }
                idle => {
                    idle.inspect_err(|failure| tracing::warn!(%failure, "cannot claim a job")).ok();
                    self.draining.run_until_cancelled(timeout(POLL, woken)).await;
                }
            }
        }
    }

    async fn attend(
        self: Arc<Self>,
        claim: Claim,
        ticket: Ticket,
        permits: Vec<OwnedSemaphorePermit>,
    ) {
        let withdrawn = CancellationToken::new();
        let holding = async {
            self.hold_lease(&claim).await;
            withdrawn.cancel();
            std::future::pending().await
        };
        let ended = tokio::select! {
            biased;
            ended = self.attempt(&claim, ticket, permits, &withdrawn) => ended,
            never = holding => never,
        };
        self.store.signals.send(Signal::Claimable);
        match ended {
            Ok(true) => self
                .store
                .sync()
                .await
                .unwrap_or_else(|failure| tracing::warn!(%failure, "cannot sync")),
            Err(failure) => {
                tracing::warn!(%failure, "cannot end the job; it returns when its lease ends")
            }
            Ok(false) => {
                tracing::info!("the job is no longer this worker's, so its work is dropped")
            }
        }
    }

    /// False if the job is no longer this worker's.
    async fn attempt(
        self: &Arc<Self>,
        claim: &Claim,
        ticket: Ticket,
        mut permits: Vec<OwnedSemaphorePermit>,
        withdrawn: &CancellationToken,
    ) -> Result<bool> {
        let started = Instant::now();
        let (sender, mut receiver) = event_channel();
        if claim.attempt > 1 {
            let _ = sender.try_send(Event::Restart(
                claim.attempt,
                claim.part.as_ref().map(|part| part.vectors.clone()),
            ));
        }
        let mut journal = Journal::of(claim);
        // It covers the result until that is stored.
        let lease = ticket.lease.clone();
        let outcome = tokio::select! {
            outcome = self.run_job(claim, ticket, sender) => outcome,
            () = self.keep_journal(claim, &mut journal, &mut receiver) => return Ok(false),
            () = withdrawn.cancelled() => return Ok(false),
        };
        let effort = started.elapsed();
        if claim.part.is_some() && outcome.is_ok() {
            // The worker goes on while this part is stored, but gets no further ahead than that.
            permits = Vec::from_iter(self.storing.clone().acquire_owned().await);
        }
        // What the database does not take now is stored with the ending.
        while fill(&mut journal, &mut receiver)
            && matches!(self.store.append(claim, &journal).await, Ok(true))
        {
            journal.clear();
        }
        while let Ok(event) = receiver.try_recv() {
            journal.push(&event);
        }
        match &outcome {
            Ok((_, progress)) => {
                progress.iter().for_each(|&all| journal.push(&Event::Progress(all)))
            }
            Err(_) => lease.shrink_to(0),
        }
        if outcome.as_ref().is_err_and(|failure| failure.code == Code::Overloaded) {
            // It keeps its place, and would be claimed again at once.
            self.pause(RETRY).await;
        }
        let demand = lease.demand();
        let outcome = outcome.map(|(Finished { answer, warnings, under_way }, _)| {
            let setup = under_way.map_or(Duration::ZERO, |time| time - started);
            let next_part = claim.part.as_ref().map_or(0, |part| next_part(part, setup, effort));
            (answer, Solved { warnings, effort, next_part })
        });
        // This is never dropped half-way, which would leave a result's blob pending for hours.
        Conclusion { node: self, claim, journal: &journal, withdrawn, permits, effort, demand }
            .record(outcome)
            .await
    }

    /// Also returns the progress that it makes, where no parts report that.
    async fn run_job(
        self: &Arc<Self>,
        claim: &Claim,
        ticket: Ticket,
        events: Sender<Event>,
    ) -> Result<(Finished, Option<Progress>)> {
        let prepare = async {
            let (task, input) = self.read_task(claim, &ticket).await?;
            let listener = Listener {
                events: Some(events),
                is_batch: task.batch,
                fields: task.settings.fields,
            };
            let total = task.vectors() as i64;
            Result::<_>::Ok((self.prepare_with(task, input, ticket).await?, listener, total))
        };
        let ready = self.stopped.run_until_cancelled(prepare).await;
        let (ready, listener, total) =
            ready.ok_or_else(|| Code::ShuttingDown.because("this node is shutting down"))??;
        let is_whole_batch = listener.is_batch && claim.part.is_none();
        let encode = if claim.part.is_some() { Encoded::part } else { Encoded::json };
        let finished = self.clone().solve(ready, listener, encode).await?;
        Ok((finished, is_whole_batch.then_some(Progress { done: total, total })))
    }

    /// With its job's input, if the task is a part.
    async fn read_task(
        &self,
        claim: &Claim,
        ticket: &Ticket,
    ) -> Result<(Task, Option<Arc<JobInput>>)> {
        let record = self.store.payload(claim.seq).await?;
        let Some(part) = &claim.part else {
            let record = record.leased(&ticket.lease).await?;
            return Ok((
                self.compute(ticket, 0.0, |lease| Task::from_record(record, lease)).await?,
                None,
            ));
        };
        ticket.lease.take(JOURNAL_BYTES)?;
        let input = Arc::new(JobInput { id: claim.id.clone(), record });
        let (own, vectors, runtime) = (input.clone(), part.vectors.clone(), Handle::current());
        let read = move |lease: &_| {
            Task::from_part(
                |range| runtime.block_on(own.record.leased_range(range, lease)),
                vectors,
                lease,
            )
        };
        Ok((self.compute(ticket, 0.0, read).await?, Some(input)))
    }

    /// Stores events as they come. Returns only if the job has been taken away.
    async fn keep_journal(
        &self,
        claim: &Claim,
        journal: &mut Journal,
        events: &mut Receiver<Event>,
    ) {
        loop {
            if !fill(journal, events) {
                sleep(if claim.part.is_some() { PART_FLUSH } else { FLUSH }).await;
                fill(journal, events);
            }
            match self.store.append(claim, journal).await {
                Ok(true) => journal.clear(),
                Ok(false) => return,
                Err(_) => sleep(RETRY).await,
            }
        }
    }

    /// Renews the lease. Returns only if the job has been cancelled, deleted or given to another.
    async fn hold_lease(&self, claim: &Claim) {
        // The first renewal is early, in case a cancellation came before anyone listened for it.
        let (mut pause, mut withdrawn) =
            (FLUSH, self.store.signals.next(Signal::Withdrawn(claim.seq)));
        loop {
            let _ = timeout(pause, withdrawn).await;
            withdrawn = self.store.signals.next(Signal::Withdrawn(claim.seq));
            match self.store.renew(claim, self.config.lease).await {
                Ok(false) => return,
                Ok(true) => pause = self.config.lease / 4,
                Err(_) => pause = RETRY,
            }
        }
    }
}

/// Returns whether the journal is full. Other events wait in the channel, whose memory is leased.
fn fill(journal: &mut Journal, events: &mut Receiver<Event>) -> bool {
    while !journal.is_full()
        && let Ok(event) = events.try_recv()
    {
        journal.push(&event);
    }
    journal.is_full()
}
