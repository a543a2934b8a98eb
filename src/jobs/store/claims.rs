//! Jobs as workers see them: claiming, renewing and ending.

use super::claim::{
    Claim, Ending, NEXT_WHOLE, OPEN_BATCHES, PART_STILL_OURS, STILL_OURS, Solved, too_many_attempts,
};
use super::database::Change;
use super::job::Status;
use super::journal::Journal;
use super::statement::Arg::{Int, Text};
use super::{Signal, Store};
use crate::failure::Result;
use crate::jobs::Encoded;
use sqlx::Row;
use std::time::Duration;

impl Store {
    /// Takes the next work that fits this node's `total` memory, if it fits the `spare` memory too.
    /// Waiting for it, and not taking a later one, keeps large jobs from being starved.
    ///
    /// The next is of the highest priority, and among those has waited longest. A split job waits
    /// anew after each part that it hands out.
    pub(in crate::jobs) async fn claim(
        &self,
        (total, spare): (u64, u64),
        take_suspects: bool,
        lease: Duration,
    ) -> Result<Option<Claim>> {
        // PostgreSQL takes half as long again to plan the same with NOT EXISTS.
        let text = format!(
            "UPDATE jobs SET status = 'running', attempt = attempt + 1, lease_until = {{now}} + $4, started_at = {{now}}
            WHERE peak_memory <= $2 AND seq = ({NEXT_WHOLE} {{skip_locked}}) AND (SELECT 1 FROM {OPEN_BATCHES}
                AND (batch.priority > jobs.priority OR (batch.priority = jobs.priority AND batch.turn < jobs.turn)) LIMIT 1) IS NULL
            RETURNING seq, id, request_id, attempt, crashes, peak_memory, last_event, started_at - turn"
        );
        let crashes = if take_suspects { u64::MAX } else { 0 };
        let args = [total, spare, crashes, lease.as_millis() as u64]
            .map(|value| Int(value.try_into().unwrap_or(i64::MAX)));
        let Some(row) = self.db.execute(&text, &args).await?.pop() else {
            return self.claim_part(args).await;
        };
        metrics::histogram!("bgmp_queue_wait_seconds")
            .record(row.try_get::<i64, _>(7)? as f64 / 1e3);
        Ok(Some(Claim {
            seq: row.try_get(0)?,
            id: row.try_get(1)?,
            request_id: row.try_get(2)?,
            attempt: row.try_get(3)?,
            crashes: row.try_get(4)?,
            memory: row.try_get::<i64, _>(5)? as u64,
            events: row.try_get(6)?,
            part: None,
        }))
    }

    /// How many waiting jobs need more than `memory`.
    pub(in crate::jobs) async fn count_larger(&self, memory: u64) -> Result<i64> {
        let text = "SELECT count(*) FROM jobs WHERE status = 'queued' AND peak_memory > $1";
        let rows = self.db.read(text, &[Int(memory.try_into().unwrap_or(i64::MAX))]).await?;
        Ok(rows.first().map(|row| row.try_get(0)).transpose()?.unwrap_or(0))
    }

    /// False if the work is no longer this claim's.
    pub(in crate::jobs) async fn renew(&self, claim: &Claim, lease: Duration) -> Result<bool> {
        let until = format!("lease_until = {{now}} + {}", lease.as_millis());
        let text = match claim.part {
            Some(_) => format!("UPDATE parts SET {until} {PART_STILL_OURS} RETURNING job"),
            None => format!("UPDATE jobs SET {until} {STILL_OURS}"),
        };
        Ok(!self.db.execute(&text, &claim.args()).await?.is_empty())
    }

    pub(in crate::jobs) async fn stage_result(
        &self,
        result: Encoded,
        solved: Solved,
    ) -> Result<Ending> {
        let payload = self.stage(result.len(), result.pieces()).await?;
        Ok(Ending::Succeeded(payload, solved))
    }

    /// Stores the last events and the ending as one. False if the work is no longer this claim's.
    pub(in crate::jobs) async fn finish(
        &self,
        claim: &Claim,
        journal: &Journal,
        ending: &Ending,
    ) -> Result<bool> {
        let mut change = self.db.begin().await?;
        let signal = match claim.part {
            Some(_) => change.finish_part(claim, journal, ending).await?,
            None => change.finish_whole(claim, journal, ending).await?,
        };
        change.commit().await?;
        if let Some(signal) = signal {
            let has_succeeded =
                matches!((ending, signal), (Ending::Succeeded(..), Signal::Ended(_)));
            metrics::counter!("bgmp_jobs_total", "status" => "succeeded")
                .increment(has_succeeded.into());
            self.announce(signal).await;
        }
        if signal.is_none() || claim.part.is_none() {
            self.let_go(ending).await;
        }
        Ok(signal.is_some())
    }

    /// Lets a result's blob be collected, unless its job refers to it by now.
    pub(in crate::jobs) async fn let_go(&self, ending: &Ending) {
        if let Ending::Succeeded(payload, _) = ending {
            self.release_blob(payload.blob.as_deref()).await;
        }
    }

    /// Requeues the jobs whose workers went silent, and fails those that have lost too many.
    pub(in crate::jobs) async fn reclaim_lapsed(&self, max_attempts: u32) -> Result<()> {
        // From its second crash on, a job goes to the back of the queue.
        let text = "UPDATE jobs SET status = 'queued', crashes = crashes + 1, turn = CASE crashes WHEN 0 THEN turn ELSE {now} END
            WHERE seq IN (SELECT seq FROM jobs WHERE status = 'running' AND lease_until < {now} {skip_locked})
            RETURNING seq, crashes, id, request_id";
        let reclaim = || async {
            let (mut change, mut signals) = (self.db.begin().await?, Vec::new());
            for row in change.execute(text, &[]).await? {
                let (seq, crashes, id): (i64, i64, String) =
                    (row.try_get(0)?, row.try_get(1)?, row.try_get(2)?);
                let request_id: Option<String> = row.try_get(3)?;
                tracing::warn!(id, request_id, crashes, "a job lost its worker");
                if crashes < max_attempts.into() {
                    signals.push(Signal::Claimable);
                    continue;
                }
                change.end_without_result(seq, Status::Failed, &too_many_attempts(crashes)).await?;
                signals.push(Signal::Ended(seq));
            }
            change.commit().await.map(|()| signals)
        };
        for signal in self.freeing(reclaim).await? {
            self.announce(signal).await;
        }
        self.reclaim_lapsed_parts(max_attempts).await
    }
}

impl Change<'_> {
    /// What to announce. `None` if the job is no longer this claim's.
    async fn finish_whole(
        &mut self,
        claim: &Claim,
        journal: &Journal,
        ending: &Ending,
    ) -> Result<Option<Signal>> {
        let set = match *ending {
            Ending::Succeeded(..) => {
                ", status = 'succeeded', finished_at = {now}, needs_matrix = NULL, warnings = $4"
                    .into()
            }
            Ending::Failed(_) => String::new(),
            Ending::Returned { memory } => format!(", status = 'queued', peak_memory = {memory}"),
            Ending::Requeued { after, is_counted } => format!(
                ", status = 'queued', turn = {{now}} + {}, crashes = crashes + {}",
                after.as_millis(),
                u8::from(is_counted)
            ),
        };
        let warnings = match ending {
            Ending::Succeeded(_, solved) => Some(serde_json::json!(solved.warnings).to_string()),
            _ => None,
        };
        if !self.append(claim, journal, &set, warnings.as_deref().map(Text)).await? {
            return Ok(None);
        }
        match ending {
            Ending::Succeeded(payload, _) => self.set_payload(claim.seq, payload).await?,
            Ending::Failed(failure) => {
                self.end_without_result(claim.seq, Status::Failed, failure).await?
            }
            Ending::Returned { .. } | Ending::Requeued { .. } => {
                return Ok(Some(Signal::Claimable));
            }
        }
        Ok(Some(Signal::Ended(claim.seq)))
    }
}
