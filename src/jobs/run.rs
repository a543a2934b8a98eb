//! From a request to its answer on this node: checking, loading H, solving and accounting.

use super::cache::{Loaded, Origin};
use super::{Event, Node, Ticket, failpoint};
use crate::failure::{Code, Failure, Result};
use crate::request::{Body, Draft, Expect, MatrixInfo, Recipe, Reply, Source, Task};
use crate::{Iteration, Observer, Precision, Switch};
use bytes::Bytes;
use std::sync::Arc;
use std::time::Instant;
use tokio::runtime::Handle;
use tokio::sync::mpsc::UnboundedSender;
use tokio_util::sync::CancellationToken;

/// A task that has its memory and its matrix, so that only the solve itself can still fail.
pub struct Ready {
    task: Task,
    matrix: Arc<Loaded>,
    ticket: Ticket,
}

/// Passes events on without waiting, and stops the solve when told to or when its time is up.
struct Watch {
    events: Option<UnboundedSender<Event>>,
    batch: bool,
    cancel: CancellationToken,
    deadline: Instant,
    iterations: u64,
}

impl Watch {
    fn send(&self, event: Event) {
        let _ = self.events.as_ref().map(|events| events.send(event));
    }
}

impl Observer for Watch {
    fn iteration(&mut self, vector: usize, iteration: &Iteration) {
        self.iterations += 1;
        self.send(Event::Iteration(self.batch.then_some(vector), *iteration));
    }

    fn switch(&mut self, vector: usize, switch: &Switch) {
        self.send(Event::Switch(self.batch.then_some(vector), switch.clone()));
    }

    fn cancelled(&self) -> bool {
        self.cancel.is_cancelled() || Instant::now() > self.deadline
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

    /// Parses and checks in one go, since each change of thread is much of a small request's time.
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
            draft.check(expect, stored, lease)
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
            self.compute(ticket, recipe.bytes() / 8.0, build).await
        });
        match &task.source {
            Source::Inline(_) | Source::Operator(_) => load.await,
            Source::Seed(seed) => self.cache.get((Origin::Seed(*seed), recipe), load).await,
            Source::Stored(id) => self.cache.get((Origin::Stored(id.clone()), recipe), load).await,
        }
    }

    /// The answer, in the bytes that `encode` gives it. Dropping the future cancels the solve.
    pub async fn solve(
        self: Arc<Self>,
        ready: Ready,
        events: Option<UnboundedSender<Event>>,
        encode: fn(Reply) -> Result<Vec<u8>>,
    ) -> Result<Bytes> {
        let Ready { task, matrix, ticket } = ready;
        let (node, runtime, batch, held) =
            (self.clone(), Handle::current(), task.batch, ticket.clone());
        let size = task.work();
        let solving = self.watched(&ticket, size, (events, batch), move |observer| {
            failpoint::reach("solve");
            let double = task.recipe_in(Precision::F64);
            let in_double = || {
                task.must_fit(&double, &node.budget)?;
                held.lease.take(
                    (task.working_bytes(&double)? - task.working_bytes(&task.recipe())?).max(0.0),
                )?;
                runtime.block_on(node.load(&task, double, &held))
            };
            let answer = task.solve(matrix, in_double, observer).and_then(encode);
            drop(task);
            held.lease.shrink_to(answer.as_ref().map_or(0, Vec::len));
            node.cache.settle();
            Ok(held.lease.clone().attach(answer?))
        });
        solving.await
    }

    /// Runs any solver under the time limit, and counts it. Dropping the future cancels it.
    pub async fn watched<T: Send + 'static>(
        &self,
        ticket: &Ticket,
        size: f64,
        (events, batch): (Option<UnboundedSender<Event>>, bool),
        work: impl FnOnce(&mut dyn Observer) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (cancel, started, limit) =
            (self.stopped.child_token(), Instant::now(), self.config.time_limit);
        let (_on_drop, stopped) = (cancel.clone().drop_guard(), self.stopped.clone());
        let mut watch = Watch { events, batch, cancel, deadline: started + limit, iterations: 0 };
        let explain = move |failure: Failure| match failure.code {
            Code::Cancelled if stopped.is_cancelled() => {
                Code::ShuttingDown.because("this node is shutting down; retry")
            }
            Code::Cancelled if started.elapsed() > limit => Code::TimeLimit.because(format!(
                "the solve passed the --time-limit of {limit:?}; lower `max_iterations`"
            )),
            _ => failure,
        };
        let run = move |_: &_| {
            let result = work(&mut watch).map_err(explain);
            let outcome =
                result.as_ref().map_or_else(|failure| failure.code.name(), |_| "succeeded".into());
            metrics::counter!("bgmp_solves_total", "outcome" => outcome).increment(1);
            metrics::counter!("bgmp_iterations_total").increment(watch.iterations);
            metrics::histogram!("bgmp_solve_seconds").record(started.elapsed());
            result
        };
        self.compute(ticket, size, run).await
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
