//! From a request to its answer on this node: checking, loading H, solving and accounting.

use super::cache::{Loaded, Origin};
use super::{Encoded, Event, Node, Ticket, failpoint};
use crate::failure::{Code, Failure, Result};
use crate::memory::{Allowance, Lease};
use crate::request::{BACKLOG_BYTES, Body, Draft, Expect, MatrixInfo, Recipe, Reply, Source, Task};
use crate::{Iteration, Observer, Precision, Switch};
use std::sync::Arc;
use std::time::Instant;
use tokio::runtime::Handle;
use tokio::sync::mpsc::Sender;
use tokio_util::sync::CancellationToken;

/// A task that has its memory and its matrix, so that only the solve itself can still fail.
pub struct Ready {
    task: Task,
    matrix: Arc<Loaded>,
    ticket: Ticket,
}

/// Passes events on without waiting. It stops the solve if those that are unread outgrow the memory.
struct Watch {
    events: Option<Sender<Event>>,
    batch: bool,
    backlog: Allowance,
    failure: Option<Failure>,
    iterations: metrics::Counter,
}

impl Watch {
    fn send(&mut self, event: Event) {
        let Some(events) = &self.events else { return };
        let _ = events.try_send(event);
        let unread = events.max_capacity() - events.capacity();
        if let Err(failure) = self.backlog.cover((unread * size_of::<Event>()) as f64) {
            self.failure.get_or_insert(failure.within(format!("with {unread} events unread")));
        }
    }
}

impl Observer for Watch {
    fn iteration(&mut self, vector: usize, iteration: &Iteration) {
        self.iterations.increment(1);
        self.send(Event::Iteration(self.batch.then_some(vector), *iteration));
    }

    fn switch(&mut self, vector: usize, switch: &Switch) {
        self.send(Event::Switch(self.batch.then_some(vector), switch.clone()));
    }

    fn cancelled(&self) -> bool {
        self.failure.is_some()
    }
}

impl Node {
    /// What is known of the matrix that a draft's `matrix_id` names.
    pub(super) async fn stored_info(&self, draft: &Draft) -> Result<Option<MatrixInfo>> {
        let id = draft.settings.matrix_id.as_ref().filter(|_| !draft.has_other_matrix());
        let Some(id) = id else { return Ok(None) };
        // Only another node can delete a matrix and leave it in this one's cache.
        if !self.store.is_shared()
            && let Some(info) = self.cache.info(&Origin::Stored(id.clone()))
        {
            return Ok(Some(info));
        }
        Ok(Some(self.store.matrix(id).await?.info()))
    }

    /// Parses, checks and fits in one go, since each change of thread is much of a small request's time.
    pub async fn check(
        self: &Arc<Self>,
        body: Body,
        expect: Expect,
        ticket: &Ticket,
    ) -> Result<Task> {
        let (node, runtime, size) = (self.clone(), Handle::current(), body.bytes() as f64);
        let check = move |lease: &_| {
            let draft = body.parse(lease)?;
            let stored = runtime.block_on(node.stored_info(&draft))?;
            let mut task = draft.check(expect, stored, lease)?;
            task.release_input(lease);
            task.fit(lease.limit(), lease.bytes(), "--max-memory").map(|_| task)
        };
        self.compute(ticket, size, check).await
    }

    /// `task` has been fitted to a budget.
    pub async fn prepare(&self, task: Task, ticket: Ticket) -> Result<Ready> {
        let recipe = task.recipe();
        ticket.lease.take(task.working_bytes(&recipe)?)?;
        Ok(Ready { matrix: self.load(&task, recipe, &ticket).await?, task, ticket })
    }

    async fn load(&self, task: &Task, recipe: Recipe, ticket: &Ticket) -> Result<Arc<Loaded>> {
        let load = Box::pin(async {
            let own = ticket.lease.split(recipe.bytes())?;
            let source = match &task.source {
                Source::Stored(id) => Source::Inline(self.read_matrix(id, ticket).await?.into()),
                source => source.clone(),
            };
            let info = task.info;
            let build = move |lease: &_| {
                Ok(Arc::new(Loaded { matrix: recipe.build(&source, lease)?, lease: own, info }))
            };
            let overdue = |limit| format!("preparing H passed the --time-limit of {limit:?}");
            self.compute_in_time(ticket, recipe.bytes() / 8.0, overdue, drop, build).await
        });
        let loaded = match &task.source {
            Source::Inline(_) | Source::Operator(_) => load.await,
            Source::Seed(seed) => self.cache.get((Origin::Seed(*seed), recipe), load).await,
            Source::Stored(id) => self.cache.get((Origin::Stored(id.clone()), recipe), load).await,
        }?;
        ticket.lease.borrow_from(Some(&loaded.lease));
        Ok(loaded)
    }

    /// The answer as `encode` gives it, whose memory stays on the ticket's lease. Dropping the future
    /// cancels the solve.
    pub async fn solve(
        self: Arc<Self>,
        ready: Ready,
        events: Option<Sender<Event>>,
        encode: fn(Reply, &Lease) -> Result<Encoded>,
    ) -> Result<Encoded> {
        let Ready { task, matrix, ticket } = ready;
        let (node, runtime, batch, held) =
            (self.clone(), Handle::current(), task.batch, ticket.clone());
        let (size, abandoned) = (task.work(), CancellationToken::new());
        let _on_drop = abandoned.clone().drop_guard();
        let solving = self.watched(&ticket, size, (events, batch), move |observer| {
            failpoint::reach("solve");
            let double = task.recipe_in(Precision::F64);
            let in_double = || {
                held.lease.borrow_from(None);
                task.must_fit(&double, &node.budget)?;
                held.lease.take(
                    (task.working_bytes(&double)? - task.working_bytes(&task.recipe())?).max(0.0),
                )?;
                let load = abandoned.run_until_cancelled(node.load(&task, double, &held));
                runtime.block_on(load).ok_or(crate::Error::Cancelled)?
            };
            let reply = task.solve(matrix, in_double, (&held.lease).into(), observer);
            drop(task);
            held.lease.borrow_from(None);
            let answer = reply.and_then(|reply| encode(reply, &held.lease));
            if answer.is_err() {
                held.lease.shrink_to(0);
            }
            node.cache.settle();
            answer
        });
        solving.await
    }

    /// Runs any solver under the time limit, and counts it. Dropping the future cancels it.
    pub async fn watched<T: Send + 'static>(
        &self,
        ticket: &Ticket,
        size: f64,
        (events, batch): (Option<Sender<Event>>, bool),
        work: impl FnOnce(&mut dyn Observer) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let backlog = Allowance::new(&ticket.lease, BACKLOG_BYTES);
        let iterations = metrics::counter!("bgmp_iterations_total");
        let mut watch = Watch { events, batch, backlog, failure: None, iterations };
        let run = move |_: &_| work(&mut watch).map_err(|failure| watch.failure.unwrap_or(failure));
        let overdue = |limit| {
            format!("the solve passed the --time-limit of {limit:?}; lower `max_iterations`")
        };
        let started = Instant::now();
        let count = move |failure: Option<Code>| {
            let outcome = failure.map_or_else(|| "succeeded".into(), Code::name);
            metrics::counter!("bgmp_solves_total", "outcome" => outcome).increment(1);
            metrics::histogram!("bgmp_solve_seconds").record(started.elapsed());
        };
        self.compute_in_time(ticket, size, overdue, count, run).await
    }

    /// A stored matrix's values. Their memory stays on the ticket.
    pub async fn read_matrix(&self, id: &str, ticket: &Ticket) -> Result<crate::format::Array> {
        let mut bytes = self.store.matrix_bytes(id, &ticket.lease).await?;
        let decode = move |lease: &_| crate::format::stored::decode(&mut bytes, lease);
        let damaged = |failure: Failure| match failure.code {
            Code::InvalidFile => {
                Code::Internal.because(format!("the stored matrix cannot be read: {failure}"))
            }
            _ => failure,
        };
        self.compute(ticket, 0.0, decode).await.map_err(damaged)
    }
}
