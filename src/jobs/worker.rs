//! Claims jobs and sees each through: its lease, its events and its end.

use super::conclude::Conclusion;
use super::store::{Claim, Journal, Signal};
use super::{Encoded, Event, Node, Ticket, event_channel};
use crate::failure::{Code, Result};
use crate::request::Task;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::mpsc::{Receiver, Sender};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

/// How long an idle worker trusts that it would have been woken.
const POLL: Duration = Duration::from_millis(500);
/// Events are stored in runs, at most this often.
const FLUSH: Duration = Duration::from_millis(40);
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
                    let span = tracing::info_span!("job", id = claim.id, attempt = claim.attempt);
                    let ticket = self.ticket();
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
        permits: Vec<OwnedSemaphorePermit>,
        withdrawn: &CancellationToken,
    ) -> Result<bool> {
        let started = Instant::now();
        let (sender, mut receiver) = event_channel();
        if claim.attempt > 1 {
            let _ = sender.try_send(Event::Restart(claim.attempt));
        }
        let mut journal = Journal::after(claim.last_event);
        // It covers the result until that is stored.
        let lease = ticket.lease.clone();
        let outcome = tokio::select! {
            outcome = self.run_job(claim, ticket, sender) => outcome,
            () = self.keep_journal(claim, &mut journal, &mut receiver) => return Ok(false),
            () = withdrawn.cancelled() => return Ok(false),
        };
        // What the database does not take now is stored with the ending.
        while fill(&mut journal, &mut receiver)
            && matches!(self.store.append(claim, &journal).await, Ok(true))
        {
            journal.clear();
        }
        while let Ok(event) = receiver.try_recv() {
            journal.push(&event);
        }
        if outcome.is_err() {
            lease.shrink_to(0);
        }
        if outcome.as_ref().is_err_and(|failure| failure.code == Code::Overloaded) {
            // It keeps its place, and would be claimed again at once.
            self.pause(RETRY).await;
        }
        // This is never dropped half-way, which would leave a result's blob pending for hours.
        let (effort, demand) = (started.elapsed(), lease.demand());
        Conclusion { node: self, claim, journal: &journal, withdrawn, permits, effort, demand }
            .record(outcome)
            .await
    }

    async fn run_job(
        self: &Arc<Self>,
        claim: &Claim,
        ticket: Ticket,
        events: Sender<Event>,
    ) -> Result<Encoded> {
        let prepare = async {
            let input = self.store.payload(claim.seq).await?.leased(&ticket.lease).await?;
            let task = self.compute(&ticket, 0.0, |lease| Task::from_record(input, lease)).await?;
            self.prepare(task, ticket).await
        };
        let ready = self.stopped.run_until_cancelled(prepare).await;
        let ready =
            ready.ok_or_else(|| Code::ShuttingDown.because("this node is shutting down"))??;
        self.clone().solve(ready, Some(events), Encoded::json).await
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
                sleep(FLUSH).await;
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
