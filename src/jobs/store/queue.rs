//! Jobs as their users see them: submitting, looking, cancelling and deleting.

use super::database::Change;
use super::matrices::no_matrix;
use super::statement::Arg::{Int, MaybeText, Text};
use super::{Contents, Signal, Store, is_id, timestamp};
use crate::failure::{Code, Failure, Result, quoted};
use crate::jobs::stream_chunks;
use crate::request::{Record, Task};
use serde::{Deserialize, Serialize};
use sqlx::Row;
use sqlx::any::AnyRow;
use std::time::Duration;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Queued,
    Running,
    Succeeded,
    Failed,
    Cancelled,
}

impl Status {
    pub fn has_ended(self) -> bool {
        !matches!(self, Self::Queued | Self::Running)
    }

    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

/// A queued recovery.
#[derive(Serialize, utoipa::ToSchema)]
pub struct Job {
    #[serde(skip)]
    pub seq: i64,
    #[serde(skip)]
    pub last_event: i64,
    pub id: String,
    pub status: Status,
    pub rows: i64,
    pub cols: i64,
    /// How many vectors it recovers.
    pub vectors: i64,
    /// How often it has been started.
    pub attempts: i64,
    pub created_at: String,
    pub started_at: Option<String>,
    pub finished_at: Option<String>,
    /// Why it has no result.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<Failure>,
}

const COLUMNS: &str = "seq, last_event, id, status, height, width, vectors, attempt, created_at, started_at, finished_at, error";

impl Job {
    /// The id of the `result` or `error` that closes its events, once it has ended.
    pub fn closing_event(&self) -> Option<i64> {
        self.status.has_ended().then_some(self.last_event + 1)
    }

    /// How long its latest attempt has run, by this node's clock.
    pub fn running_for(&self) -> Option<Duration> {
        let started = self.started_at.as_ref().filter(|_| self.status == Status::Running)?;
        let since = jiff::Timestamp::now().duration_since(started.parse().ok()?);
        Some(since.try_into().unwrap_or_default())
    }

    fn from_row(row: &AnyRow) -> Result<Self> {
        let time = |name| row.try_get::<Option<i64>, _>(name).map(|time| time.map(timestamp));
        let unknown = |_| Code::Internal.because("the job is from a newer release of bgmp");
        Ok(Self {
            seq: row.try_get("seq")?,
            last_event: row.try_get("last_event")?,
            id: row.try_get("id")?,
            status: serde_json::from_value(row.try_get::<String, _>("status")?.into())
                .map_err(unknown)?,
            rows: row.try_get("height")?,
            cols: row.try_get("width")?,
            vectors: row.try_get("vectors")?,
            attempts: row.try_get("attempt")?,
            created_at: timestamp(row.try_get("created_at")?),
            started_at: time("started_at")?,
            finished_at: time("finished_at")?,
            error: (row.try_get::<Option<String>, _>("error")?)
                .map(|json| serde_json::from_str(&json).unwrap_or_else(unknown)),
        })
    }
}

impl Store {
    /// Returns once the job is durable. `key` is an idempotency key and the request's fingerprint.
    pub async fn submit(
        &self,
        task: &Task,
        record: &Record,
        memory: u64,
        key: Option<(&str, &str)>,
        max_queue: u32,
    ) -> Result<Job> {
        self.check_room()?;
        let payload =
            self.stage(Some(record.bytes() as u64), stream_chunks(record.chunks())).await?;
        let matrix = task.settings.matrix_id.as_deref();
        let text = format!(
            "INSERT INTO jobs (id, status, needs_matrix, idempotency_key, fingerprint, height, width, vectors, memory, turn, created_at)
             SELECT $1, 'queued', $2, $3, $4, $5, $6, $7, $8, {{now}}, {{now}}
             WHERE (SELECT count(*) FROM jobs WHERE status = 'queued') < $9
             ON CONFLICT DO NOTHING RETURNING {COLUMNS}"
        );
        let id = uuid::Uuid::now_v7().to_string();
        let texts =
            [Some(id.as_str()), matrix, key.map(|key| key.0), key.map(|key| key.1)].map(MaybeText);
        let counts =
            [task.info.rows, task.info.cols, task.vectors(), memory as usize, max_queue as usize];
        let args = [&texts[..], &counts.map(|count| Int(count as i64))].concat();
        let insert = async {
            let mut change = self.db.begin().await?;
            change.lock_intake().await?;
            let Some(job) =
                change.execute(&text, &args).await?.first().map(Job::from_row).transpose()?
            else {
                return Ok(None);
            };
            change.set_payload(job.seq, &payload).await?;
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
        let text = format!("SELECT {COLUMNS}, fingerprint FROM jobs WHERE idempotency_key = $1");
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
        let text = format!("SELECT {COLUMNS} FROM jobs WHERE id = $1");
        let rows = if is_id(id) { self.db.read(&text, &[Text(id)]).await? } else { Vec::new() };
        let missing = || {
            Code::NotFound.because(format!("no job has the id {}; it may have expired", quoted(id)))
        };
        Job::from_row(rows.first().ok_or_else(missing)?)
    }

    /// Newest first, from below `before`.
    pub async fn jobs(&self, status: Option<Status>, before: i64, limit: u32) -> Result<Vec<Job>> {
        let (name, filter) =
            (status.map(Status::name), if status.is_some() { "AND status = $3" } else { "" });
        let text = format!(
            "SELECT {COLUMNS} FROM jobs WHERE seq < $1 {filter} ORDER BY seq DESC LIMIT $2"
        );
        let args: Vec<_> =
            [Int(before), Int(limit.into())].into_iter().chain(name.as_deref().map(Text)).collect();
        self.db.read(&text, &args).await?.iter().map(Job::from_row).collect()
    }

    pub async fn count(&self, status: Status) -> Result<i64> {
        let rows = self
            .db
            .read("SELECT count(*) FROM jobs WHERE status = $1", &[Text(&status.name())])
            .await?;
        Ok(rows.first().map(|row| row.try_get(0)).transpose()?.unwrap_or(0))
    }

    /// What `/recover` would have answered.
    pub(in crate::jobs) async fn result(&self, job: &Job) -> Result<Contents> {
        match (job.status, &job.error) {
            (_, Some(failure)) => Err(failure.clone()),
            (Status::Succeeded, _) => self.payload(job.seq).await,
            (status, _) => Err(Code::NotFinished
                .because(format!("the job is {}; wait with ?wait=SECONDS", status.name()))),
        }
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
    /// Does nothing to a job that has ended.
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
            .execute(text, &[Int(seq), Text(&status.name()), Text(&failure.to_json())])
            .await?
            .is_empty()
        {
            self.execute("DELETE FROM payloads WHERE job = $1", &[Int(seq)]).await?;
            metrics::counter!("bgmp_jobs_total", "status" => status.name()).increment(1);
        }
        Ok(())
    }
}
