//! Jobs as workers see them. A claim is a lease with an attempt number, and every write of a
//! worker's holds only while the job is running under that number.

use super::blobs::Payload;
use super::statement::Arg::Int;
use super::{Journal, Signal, Status, Store};
use crate::failure::{Code, Failure, Result};
use crate::jobs::Encoded;
use sqlx::Row;
use std::time::Duration;

pub struct Claim {
    pub seq: i64,
    pub id: String,
    pub attempt: i64,
    /// How often the job has lost its worker, or the storage has refused its input.
    pub crashes: i64,
    pub memory: u64,
    pub last_event: i64,
}

pub enum Ending {
    Succeeded(Payload),
    Failed(Failure),
    /// Handed back in its place, to be claimed where this much memory is free.
    Returned {
        memory: u64,
    },
    /// Handed back, to be claimed no sooner than `after` from now.
    Requeued {
        after: Duration,
        /// Whether this counts against `--max-attempts`.
        is_counted: bool,
    },
}

pub(super) const STILL_OURS: &str =
    "WHERE seq = $1 AND attempt = $2 AND status = 'running' RETURNING seq";

impl Store {
    /// Takes the oldest job that fits this node's `total` memory, if it fits the `spare` memory
    /// too. Waiting for it, and not taking a later one, keeps large jobs from being starved.
    pub(in crate::jobs) async fn claim(
        &self,
        (total, spare): (u64, u64),
        take_suspects: bool,
        lease: Duration,
    ) -> Result<Option<Claim>> {
        let text = "UPDATE jobs SET status = 'running', attempt = attempt + 1, lease_until = {now} + $4, started_at = {now}
            WHERE memory <= $2 AND seq = (SELECT seq FROM jobs WHERE status = 'queued' AND memory <= $1 AND crashes <= $3
                AND (turn <= {now} OR attempt = 0) ORDER BY turn, seq LIMIT 1 {skip_locked})
            RETURNING seq, id, attempt, crashes, memory, last_event, started_at - turn";
        let crashes = if take_suspects { u64::MAX } else { 0 };
        let args = [total, spare, crashes, lease.as_millis() as u64]
            .map(|value| Int(value.try_into().unwrap_or(i64::MAX)));
        let Some(row) = self.db.execute(text, &args).await?.pop() else { return Ok(None) };
        metrics::histogram!("bgmp_queue_wait_seconds")
            .record(row.try_get::<i64, _>(6)? as f64 / 1e3);
        Ok(Some(Claim {
            seq: row.try_get(0)?,
            id: row.try_get(1)?,
            attempt: row.try_get(2)?,
            crashes: row.try_get(3)?,
            memory: row.try_get::<i64, _>(4)? as u64,
            last_event: row.try_get(5)?,
        }))
    }

    /// How many waiting jobs need more than `memory`.
    pub(in crate::jobs) async fn count_larger(&self, memory: u64) -> Result<i64> {
        let text = "SELECT count(*) FROM jobs WHERE status = 'queued' AND memory > $1";
        let rows = self.db.read(text, &[Int(memory.try_into().unwrap_or(i64::MAX))]).await?;
        Ok(rows.first().map(|row| row.try_get(0)).transpose()?.unwrap_or(0))
    }

    /// False if the job is no longer this claim's.
    pub(in crate::jobs) async fn renew(&self, claim: &Claim, lease: Duration) -> Result<bool> {
        let text = format!("UPDATE jobs SET lease_until = {{now}} + $3 {STILL_OURS}");
        let args = [Int(claim.seq), Int(claim.attempt), Int(lease.as_millis() as i64)];
        Ok(!self.db.execute(&text, &args).await?.is_empty())
    }

    pub(in crate::jobs) async fn stage_result(&self, result: Encoded) -> Result<Ending> {
        self.stage(result.len(), result.pieces()).await.map(Ending::Succeeded)
    }

    /// Stores the last events and the ending as one. False if the job is no longer this claim's.
    pub(in crate::jobs) async fn finish(
        &self,
        claim: &Claim,
        journal: &Journal,
        ending: &Ending,
    ) -> Result<bool> {
        let set = match *ending {
            Ending::Succeeded(_) => {
                ", status = 'succeeded', finished_at = {now}, needs_matrix = NULL".into()
            }
            Ending::Failed(_) => String::new(),
            Ending::Returned { memory } => format!(", status = 'queued', memory = {memory}"),
            Ending::Requeued { after, is_counted } => format!(
                ", status = 'queued', turn = {{now}} + {}, crashes = crashes + {}",
                after.as_millis(),
                u8::from(is_counted)
            ),
        };
        let mut change = self.db.begin().await?;
        let ours = change.append(claim, journal, &set).await?;
        match ending {
            Ending::Succeeded(payload) if ours => change.set_payload(claim.seq, payload).await?,
            Ending::Failed(failure) if ours => {
                change.end_without_result(claim.seq, Status::Failed, failure).await?
            }
            _ => {}
        }
        change.commit().await?;
        if ours {
            metrics::counter!("bgmp_jobs_total", "status" => "succeeded")
                .increment(matches!(ending, Ending::Succeeded(_)).into());
            self.announce(if matches!(ending, Ending::Returned { .. } | Ending::Requeued { .. }) {
                Signal::Claimable
            } else {
                Signal::Ended(claim.seq)
            })
            .await;
        }
        self.let_go(ending).await;
        Ok(ours)
    }

    /// Lets a result's blob be collected, unless its job refers to it by now.
    pub(in crate::jobs) async fn let_go(&self, ending: &Ending) {
        if let Ending::Succeeded(payload) = ending {
            self.release_blob(payload.blob.as_deref()).await;
        }
    }

    /// Requeues the jobs whose workers went silent, and fails those that have lost too many.
    pub(in crate::jobs) async fn reclaim_lapsed(&self, max_attempts: u32) -> Result<()> {
        // From its second crash on, a job goes to the back of the queue.
        let text = "UPDATE jobs SET status = 'queued', crashes = crashes + 1, turn = CASE crashes WHEN 0 THEN turn ELSE {now} END
            WHERE seq IN (SELECT seq FROM jobs WHERE status = 'running' AND lease_until < {now} {skip_locked})
            RETURNING seq, crashes, id";
        let reclaim = || async {
            let (mut change, mut signals) = (self.db.begin().await?, Vec::new());
            for row in change.execute(text, &[]).await? {
                let (seq, crashes, id): (i64, i64, String) =
                    (row.try_get(0)?, row.try_get(1)?, row.try_get(2)?);
                tracing::warn!(id, crashes, "a job lost its worker");
                if crashes < max_attempts.into() {
                    signals.push(Signal::Claimable);
                    continue;
                }
                let detail = format!(
                    "its worker died or was cut off {crashes} times (--max-attempts); it may need more memory"
                );
                change
                    .end_without_result(seq, Status::Failed, &Code::TooManyAttempts.because(detail))
                    .await?;
                signals.push(Signal::Ended(seq));
            }
            change.commit().await.map(|()| signals)
        };
        for signal in self.freeing(reclaim).await? {
            self.announce(signal).await;
        }
        Ok(())
    }
}
