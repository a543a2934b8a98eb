//! From a request to its answer on this node: checking, loading H, solving and accounting.

use super::cache::{Loaded, Origin};
use super::store::Contents;
use super::watch::Listener;
use super::{Encoded, Node, Ticket, failpoint};
use crate::Precision;
use crate::failure::{Code, Failure, Result};
use crate::format::{Array, stored};
use crate::memory::Lease;
use crate::request::{Body, Draft, Expect, MatrixInfo, Recipe, Reply, Source, Task, WarningCounts};
use bytes::Bytes;
use std::sync::Arc;
use std::time::Instant;
use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;

/// A task that has its memory and its matrix, so that only the solve itself can still fail.
pub struct Ready {
    task: Task,
    matrix: Arc<Loaded>,
    ticket: Ticket,
    /// Where the task is a part of a split job.
    input: Option<Arc<JobInput>>,
}

/// A split job's record, which its parts share.
pub(super) struct JobInput {
    pub id: String,
    pub record: Contents,
}

/// What a solve gives.
pub struct Finished {
    pub answer: Encoded,
    pub warnings: WarningCounts,
    /// When its first iteration ended.
    pub(super) under_way: Option<Instant>,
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
            draft.settings.check_for_direct()?;
            node.check_time_limit(&draft.settings)?;
            let stored = runtime.block_on(node.stored_info(&draft))?;
            let mut task = draft.check(expect, stored, lease)?;
            task.release_input(lease);
            task.fit(lease.limit(), lease.bytes(), "--max-memory").map(|_| task)
        };
        self.compute(ticket, size, check).await
    }

    /// `task` has been fitted to a budget.
    pub async fn prepare(&self, task: Task, ticket: Ticket) -> Result<Ready> {
        self.prepare_with(task, None, ticket).await
    }

    pub(super) async fn prepare_with(
        &self,
        task: Task,
        input: Option<Arc<JobInput>>,
        mut ticket: Ticket,
    ) -> Result<Ready> {
        let recipe = task.recipe();
        ticket.time_limit = task.settings.time_limit;
        ticket.lease.take(task.working_bytes(&recipe)?)?;
        let matrix = self.load(&task, input.as_deref(), recipe, &ticket).await?;
        Ok(Ready { matrix, task, ticket, input })
    }

    async fn load(
        &self,
        task: &Task,
        input: Option<&JobInput>,
        recipe: Recipe,
        ticket: &Ticket,
    ) -> Result<Arc<Loaded>> {
        let load = Box::pin(async {
            let own = ticket.lease.split(recipe.bytes())?;
            let source = match (&task.source, input) {
                (Source::Stored(id), _) => {
                    Source::Inline(self.read_matrix(id, ticket).await?.into())
                }
                (Source::InRecord(place), Some(input)) => {
                    let bytes = input.record.leased_range(place.clone(), &ticket.lease).await?;
                    Source::Inline(self.decode_matrix(bytes, ticket).await?.into())
                }
                (source, _) => source.clone(),
            };
            let info = task.info;
            let build = move |lease: &_| {
                Ok(Arc::new(Loaded { matrix: recipe.build(&source, lease)?, lease: own, info }))
            };
            let overdue = |limit| format!("preparing H passed the --time-limit of {limit:?}");
            self.compute_in_time(ticket, recipe.bytes() / 8.0, overdue, drop, build).await
        });
        let origin = match &task.source {
            Source::Seed(seed) => Some(Origin::Seed(*seed)),
            Source::Stored(id) => Some(Origin::Stored(id.clone())),
            Source::Inline(_) | Source::InRecord(_) | Source::Operator(_) => {
                input.map(|input| Origin::Job(input.id.clone()))
            }
        };
        let loaded = match origin {
            Some(origin) => self.cache.get((origin, recipe), load).await,
            None => load.await,
        }?;
        ticket.lease.borrow_from(Some(&loaded.lease));
        Ok(loaded)
    }

    /// The answer as `encode` gives it, whose memory stays on the ticket's lease. Dropping the future
    /// cancels the solve.
    pub async fn solve(
        self: Arc<Self>,
        ready: Ready,
        listener: Listener,
        encode: fn(Reply, &Lease) -> Result<Encoded>,
    ) -> Result<Finished> {
        let Ready { task, matrix, ticket, input } = ready;
        let (node, runtime, held) = (self.clone(), Handle::current(), ticket.clone());
        let (size, abandoned) = (task.work(), CancellationToken::new());
        let _on_drop = abandoned.clone().drop_guard();
        let solving = self.watch(&ticket, size, listener, move |observer| {
            failpoint::reach("solve");
            let double = task.recipe_in(Precision::F64);
            let in_double = || {
                held.lease.borrow_from(None);
                task.must_fit(&double, &node.budget)?;
                held.lease.take(
                    (task.working_bytes(&double)? - task.working_bytes(&task.recipe())?).max(0.0),
                )?;
                let load = abandoned.run_until_cancelled(node.load(
                    &task,
                    input.as_deref(),
                    double,
                    &held,
                ));
                runtime.block_on(load).ok_or(crate::Error::Cancelled)?
            };
            let reply = task.solve(matrix, in_double, (&held.lease).into(), observer);
            drop(task);
            held.lease.borrow_from(None);
            let answer =
                reply.and_then(|reply| Ok((reply.warnings.counts(), encode(reply, &held.lease)?)));
            if answer.is_err() {
                held.lease.shrink_to(0);
            }
            node.cache.settle();
            answer
        });
        let ((warnings, answer), under_way) = solving.await?;
        for (code, &count) in &warnings {
            metrics::counter!("bgmp_warnings_total", "code" => code.clone()).increment(count);
        }
        Ok(Finished { answer, warnings, under_way })
    }

    /// A stored matrix's values. Their memory stays on the ticket.
    pub async fn read_matrix(&self, id: &str, ticket: &Ticket) -> Result<Array> {
        self.decode_matrix(self.store.matrix_bytes(id, &ticket.lease).await?, ticket).await
    }

    async fn decode_matrix(&self, mut bytes: Bytes, ticket: &Ticket) -> Result<Array> {
        let decode = move |lease: &_| stored::decode(&mut bytes, lease);
        let damaged = |failure: Failure| match failure.code {
            Code::InvalidFile => {
                Code::Internal.because(format!("the stored matrix cannot be read: {failure}"))
            }
            _ => failure,
        };
        self.compute(ticket, 0.0, decode).await.map_err(damaged)
    }
}
