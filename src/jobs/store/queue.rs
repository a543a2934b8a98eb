//! Jobs as their users see them: submitting, looking, cancelling and deleting.

use super::database::Change;
use super::job::{Job, RECORD, Status};
use super::matrices::no_matrix;
use super::statement::Arg::{Int, MaybeText, Text};
use super::{Signal, Store, is_id};
use crate::failure::{Code, Failure, Result, quoted};
use crate::jobs::stream_chunks;
use crate::request::{JobPlan, Labels, Record, Task};
use sqlx::Row;
use std::time::Duration;

/// A job that is about to be queued.
pub struct Submission {
    pub task: Task,
    pub record: Record,
    pub plan: JobPlan,
    /// Of the request that submits it, for the log.
    pub request_id: String,
}

impl Store {
    /// Returns once the job is durable. `key` is an idempotency key and the request's fingerprint.
    pub(in crate::jobs) async fn submit(
        &self,
        Submission { task, record, plan, request_id }: &Submission,
        key: Option<(&str, &str)>,
        max_queue: u32,
    ) -> Result<Job> {
        self.check_room()?;
        let payload =
            self.stage(Some(record.bytes() as u64), stream_chunks(record.chunks())).await?;
        let settings = &task.settings;
        let matrix = settings.matrix_id.as_deref();
        // Batches take turns, so all soon count as running. Those with no part running wait all the same.
        let begun = plan.parts.map_or("", |_| {
            "+ (SELECT count(*) FROM jobs WHERE status = 'running' AND part_size > 0
                AND NOT EXISTS (SELECT 1 FROM parts WHERE parts.status = 'running' AND job = seq))"
        });
        let text = format!(
            "INSERT INTO jobs (id, status, needs_matrix, matrix_id, idempotency_key, fingerprint, request_id, labels, fields,
                height, width, vectors, peak_memory, part_size, least_part, largest_part, priority, turn, created_at)
             SELECT $1, 'queued', $2, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $12, $13, $15, {{now}}, {{now}}
             WHERE (SELECT count(*) FROM jobs WHERE status = 'queued') {begun} < $14
             ON CONFLICT DO NOTHING RETURNING {RECORD}"
        );
        let id = uuid::Uuid::now_v7().to_string();
        let labels = settings.labels.as_ref().map(|labels| serde_json::json!(labels).to_string());
        let fields = settings.fields.map(|fields| fields.to_string());
        let (given_key, fingerprint) = key.unzip();
        let texts = [
            Some(&*id),
            matrix,
            given_key,
            fingerprint,
            Some(request_id),
            labels.as_deref(),
            fields.as_deref(),
        ];
        let (least, most) = plan.parts.map_or((0, 0), |sizes| (sizes.least, sizes.most));
        let counts = [
            task.info.rows,
            task.info.cols,
            task.vectors(),
            plan.memory as usize,
            least,
            most,
            max_queue as usize,
        ];
        let priority = [Int(settings.priority.unwrap_or(0))];
        let args =
            [&texts.map(MaybeText)[..], &counts.map(|count| Int(count as i64)), &priority].concat();
        let insert = async {
            let mut change = self.db.begin().await?;
            change.lock_intake().await?;
            let Some(job) =
                change.execute(&text, &args).await?.first().map(Job::from_row).transpose()?
            else {
                return Ok(None);
            };
            change.set_payload(job.seq, &payload).await?;
            for label in settings.labels.iter().flat_map(Labels::pairs).collect::<Vec<_>>() {
                change
                    .execute("INSERT INTO labels VALUES ($1, $2)", &[Text(&label), Int(job.seq)])
                    .await?;
            }
            change.commit().await.map(|()| Some(job))
        };
        let inserted = insert.await;
        // After an outage the commit may yet land, so the blob stays pending.
        if !inserted.as_ref().is_err_and(|failure| failure.code == Code::StorageUnavailable) {
            self.release_blob(payload.blob.as_deref()).await;
        }
        match inserted {
            Ok(Some(job)) => {
                self.announce(Signal::Claimable).await;
                self.sync().await.map(|()| job)
            }
            Ok(None) => self.job_for_key(key).await?.ok_or_else(|| {
                Code::QueueFull.because(format!(
                    "{max_queue} jobs are waiting (--max-queue); retry, or cancel some"
                ))
            }),
            Err(failure) if failure.code == Code::MatrixInUse => {
                Err(no_matrix(matrix.unwrap_or_default()))
            }
            Err(failure) => Err(failure),
        }
    }

    /// The job that an idempotency key made, with the fingerprint of its request.
    pub async fn keyed(&self, key: &str) -> Result<Option<(Job, String)>> {
        let text = format!("SELECT {RECORD}, fingerprint FROM jobs WHERE idempotency_key = $1");
        let rows = self.db.read(&text, &[Text(key)]).await?;
        rows.first().map(|row| Ok((Job::from_row(row)?, row.try_get("fingerprint")?))).transpose()
    }

    /// The job that this key and fingerprint already made. Another fingerprint is a conflict.
    pub async fn job_for_key(&self, key: Option<(&str, &str)>) -> Result<Option<Job>> {
        let Some((key, fingerprint)) = key else { return Ok(None) };
        match self.keyed(key).await? {
            Some((job, known)) if known != fingerprint => {
                Err(Code::IdempotencyConflict.because(format!(
                    "this Idempotency-Key made job {} from another request; use a new key",
                    job.id
                )))
            }
            // Whoever made it may not have synced yet.
            Some((job, _)) => self.sync().await.map(|()| Some(job)),
            None => Ok(None),
        }
    }

    pub async fn job(&self, id: &str) -> Result<Job> {
        let text = format!("SELECT {RECORD} FROM jobs WHERE id = $1");
        let rows = if is_id(id) { self.db.read(&text, &[Text(id)]).await? } else { Vec::new() };
        let missing = || {
            Code::NotFound.because(format!("no job has the id {}; it may have expired", quoted(id)))
        };
        Job::from_row(rows.first().ok_or_else(missing)?)
    }

    pub async fn count(&self, status: Status) -> Result<i64> {
        let rows = self
            .db
            .read("SELECT count(*) FROM jobs WHERE status = $1", &[Text(status.name())])
            .await?;
        Ok(rows.first().map(|row| row.try_get(0)).transpose()?.unwrap_or(0))
    }

    pub async fn cancel(&self, id: &str) -> Result<Job> {
        let seq = self.job(id).await?.seq;
        let cancel = || async {
            let mut change = self.db.begin().await?;
            change
                .end_without_result(
                    seq,
                    Status::Cancelled,
                    &Code::Cancelled.because("the job was cancelled"),
                )
                .await?;
            change.commit().await
        };
        self.freeing(cancel).await?;
        self.announce(Signal::Withdrawn(seq)).await;
        self.sync().await?;
        match self.job(id).await? {
            job if job.status == Status::Cancelled => Ok(job),
            job => {
                Err(Code::AlreadyFinished
                    .because(format!("the job has already {}", job.status.name())))
            }
        }
    }

    pub async fn delete_job(&self, id: &str) -> Result<()> {
        let seq = self.job(id).await?.seq;
        let args = [Int(seq)];
        self.freeing(|| self.db.execute("DELETE FROM jobs WHERE seq = $1", &args)).await?;
        self.announce(Signal::Withdrawn(seq)).await;
        self.sync().await
    }

    /// Deletes jobs that ended more than `ttl` ago, a batch at a time so that others get their turn.
    pub(in crate::jobs) async fn expire(&self, ttl: Duration) -> Result<()> {
        let text = "DELETE FROM jobs WHERE seq IN
            (SELECT seq FROM jobs WHERE finished_at < {now} - $1 LIMIT 100 {skip_locked}) RETURNING seq";
        let args = [Int(ttl.as_millis() as i64)];
        while self.freeing(|| self.db.execute(text, &args)).await?.len() == 100 {}
        Ok(())
    }
}

impl Change<'_> {
    /// Does nothing to a job that has ended. The finished parts of a batch stay.
    pub async fn end_without_result(
        &mut self,
        seq: i64,
        status: Status,
        failure: &Failure,
    ) -> Result<()> {
        let text =
            "UPDATE jobs SET status = $2, error = $3, finished_at = {now}, needs_matrix = NULL
            WHERE seq = $1 AND status IN ('queued', 'running') RETURNING seq";
        if !self
            .execute(text, &[Int(seq), Text(status.name()), Text(&failure.to_json())])
            .await?
            .is_empty()
        {
            self.execute("DELETE FROM payloads WHERE job = $1", &[Int(seq)]).await?;
            let unfinished = "DELETE FROM parts WHERE status IN ('queued', 'running') AND job = $1";
            self.execute(unfinished, &[Int(seq)]).await?;
            metrics::counter!("bgmp_jobs_total", "status" => status.name()).increment(1);
        }
        Ok(())
    }
}
