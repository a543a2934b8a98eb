//! Accepting jobs, and storing and deleting matrices.

use super::cache::Origin;
use super::store::Submission;
use super::{Job, Node, StoredMatrix, Ticket};
use crate::failure::{Code, Result};
use crate::format::stored;
use crate::request::{Body, Expect, JobPlan, MatrixInfo, matrix_in};
use bytes::Bytes;
use std::sync::Arc;

impl Node {
    /// Checks a request in full and queues it, unless its idempotency `key` has made a job already.
    pub async fn submit(
        self: &Arc<Self>,
        body: Body,
        key: Option<String>,
        request_id: String,
        ticket: Ticket,
    ) -> Result<Job> {
        let draft = self.compute(&ticket, body.bytes() as f64, |lease| body.parse(lease)).await?;
        draft.settings.check_for_job()?;
        self.check_time_limit(&draft.settings)?;
        let earlier = match &key {
            Some(key) => self.store.keyed(key).await?,
            None => None,
        };
        // A retry must find its job even if the matrix has been deleted since.
        let stored = match (self.stored_info(&draft).await, &earlier) {
            (Err(failure), Some((job, _))) if failure.code == Code::NotFound => Some(MatrixInfo {
                rows: job.rows as usize,
                cols: job.cols as usize,
                nonzeros: None,
                complex: false,
            }),
            (stored, _) => stored?,
        };
        let (limit, flag) = self
            .config
            .max_job_memory
            .map_or((self.budget.total, "--max-memory"), |size| (size.0, "--max-job-memory"));
        let (keyed, is_retry) = (key.is_some(), earlier.is_some());
        let check = move |lease: &_| {
            let mut task = draft.check(Expect::Either, stored, lease)?;
            let plan = if is_retry { JobPlan::default() } else { task.fit_as_job(limit, flag)? };
            let record = task.record()?;
            let fingerprint = keyed.then(|| record.fingerprint());
            let record = if plan.parts.is_some() { record.for_parts() } else { record };
            Ok((fingerprint, Submission { task, record, plan, request_id }))
        };
        let (fingerprint, submission) =
            self.compute(&ticket, ticket.lease.bytes() as f64 / 16.0, check).await?;
        let node = self.clone();
        to_the_end(ticket, async move {
            let key = key.as_deref().zip(fingerprint.as_deref());
            if is_retry {
                let gone = || {
                    Code::Overloaded
                        .because("the job of this Idempotency-Key has just been deleted; retry")
                };
                return node.store.job_for_key(key).await?.ok_or_else(gone);
            }
            node.store.submit(&submission, key, node.config.max_queue).await
        })
        .await
    }

    /// Stores the matrix in a file. Also returns whether it is new, and what was skipped in reading it.
    pub async fn put_matrix(
        self: &Arc<Self>,
        file: Bytes,
        variable: Option<String>,
        ticket: Ticket,
    ) -> Result<(StoredMatrix, bool, Vec<String>)> {
        let (size, node) = (file.len() as f64, self.clone());
        let read = move |lease: &_| {
            let (array, survey, notes) = matrix_in(file, variable.as_deref(), lease)?;
            Ok((stored::digest(stored::encode(array.clone(), survey)), array, survey, notes))
        };
        let (id, array, survey, notes) = self.compute(&ticket, size, read).await?;
        let (matrix, new) =
            to_the_end(ticket, async move { node.store.put_matrix(&id, array, survey).await })
                .await?;
        Ok((matrix, new, notes))
    }

    pub async fn delete_matrix(self: &Arc<Self>, id: String) -> Result<()> {
        let node = self.clone();
        to_the_end(self.ticket(), async move {
            let deleted = node.store.delete_matrix(&id).await;
            // After any other failure, the row may be gone all the same.
            if !deleted.as_ref().is_err_and(|failure| failure.code == Code::MatrixInUse) {
                node.cache.forget(&Origin::Stored(id));
            }
            deleted
        })
        .await
    }
}

/// A write goes on if its client hangs up, so that it leaves either everything or nothing.
async fn to_the_end<T: Send + 'static>(
    ticket: Ticket,
    write: impl Future<Output = Result<T>> + Send + 'static,
) -> Result<T> {
    let write = tokio::spawn(async move { (write.await, ticket).0 });
    write
        .await
        .unwrap_or_else(|_| Err(Code::Internal.because("storing panicked, which is a bug in bgmp")))
}
