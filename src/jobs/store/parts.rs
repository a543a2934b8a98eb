//! The parts of a split job. A change to a part first locks its job, so that they never wait for each
//! other in a circle. Only a lease is renewed without that.

use super::blobs::Payload;
use super::claim::{
    Claim, Ending, NEXT_WHOLE, OPEN_BATCHES, PART_STILL_OURS, Part, Solved, too_many_attempts,
};
use super::database::Change;
use super::job::{Progress, Status, parsed};
use super::journal::{Journal, line};
use super::statement::Arg::{self, Int, Text};
use super::{Signal, Store};
use crate::failure::Result;
use crate::jobs::Event;
use crate::request::{PartSizes, WarningCounts};
use sqlx::Row;
use std::time::Duration;

impl Store {
    /// `args` are the total and the spare memory, the most crashes, and the lease.
    pub(super) async fn claim_part(&self, args: [Arg<'_>; 4]) -> Result<Option<Claim>> {
        // A whole job that was not claimed although it comes first is waiting for memory.
        let text = format!(
            "SELECT seq FROM (SELECT seq, priority, turn, peak_memory FROM {OPEN_BATCHES} ORDER BY priority DESC, turn, seq LIMIT 1) chosen
            WHERE peak_memory <= $2 AND NOT EXISTS (SELECT 1 FROM jobs whole WHERE whole.seq = ({NEXT_WHOLE}) AND whole.peak_memory > $2
                AND (whole.priority > chosen.priority OR (whole.priority = chosen.priority AND whole.turn <= chosen.turn)))"
        );
        // Another worker may take a job's last part first, and the next job may then have one.
        while let Some(row) = self.db.read(&text, &args[..3]).await?.pop() {
            let mut change = self.db.begin().await?;
            let claim = change.take_part(row.try_get(0)?, args[2], args[3]).await?;
            change.commit().await?;
            if claim.is_some() {
                return Ok(claim);
            }
        }
        Ok(None)
    }

    /// For this long, no part of the claim's job is handed out.
    pub(in crate::jobs) async fn postpone(&self, claim: &Claim, time: Duration) -> Result<()> {
        let text = "UPDATE jobs SET turn = {now} + $2 WHERE seq = $1 AND turn < {now} + $2";
        self.db.execute(text, &[Int(claim.seq), Int(time.as_millis() as i64)]).await.map(drop)
    }

    /// A batch counts as running between its parts, where no lease shows that its workers have left.
    pub(in crate::jobs) async fn requeue_idle_batches(&self) -> Result<()> {
        let running = "SELECT seq FROM jobs WHERE status = 'running' AND part_size > 0";
        for row in self.db.read(running, &[]).await? {
            let (seq, mut change) = (row.try_get(0)?, self.db.begin().await?);
            change.lock_job(seq).await?;
            change.requeue_if_idle(seq).await?;
            change.commit().await?;
        }
        Ok(())
    }

    /// Requeues the parts whose workers went silent, and fails the jobs of those that have lost too many.
    pub(super) async fn reclaim_lapsed_parts(&self, max_attempts: u32) -> Result<()> {
        let lapsed = "SELECT DISTINCT job, id, request_id FROM parts JOIN jobs ON seq = job
            WHERE parts.status = 'running' AND parts.lease_until < {now}";
        let requeue = "UPDATE parts SET status = 'queued', crashes = crashes + 1
            WHERE status = 'running' AND job = $1 AND lease_until < {now} RETURNING start, crashes";
        for row in self.db.read(lapsed, &[]).await? {
            let (seq, id, request_id): (i64, String, Option<String>) =
                (row.try_get(0)?, row.try_get(1)?, row.try_get(2)?);
            let reclaim = || async {
                let (mut change, mut signal) = (self.db.begin().await?, Signal::Claimable);
                change.lock_job(seq).await?;
                for part in change.execute(requeue, &[Int(seq)]).await? {
                    let (first_vector, crashes): (i64, i64) = (part.try_get(0)?, part.try_get(1)?);
                    tracing::warn!(
                        id,
                        request_id,
                        first_vector,
                        crashes,
                        "a part of a job lost its worker"
                    );
                    if crashes >= max_attempts.into() {
                        change
                            .end_without_result(seq, Status::Failed, &too_many_attempts(crashes))
                            .await?;
                        signal = Signal::Withdrawn(seq);
                    }
                }
                change.requeue_if_idle(seq).await?;
                change.commit().await.map(|()| signal)
            };
            self.announce(self.freeing(reclaim).await?).await;
        }
        Ok(())
    }
}

impl Change<'_> {
    /// A part that was handed back with at most so many `crashes`, or else a new one.
    async fn take_part(
        &mut self,
        seq: i64,
        crashes: Arg<'_>,
        lease: Arg<'_>,
    ) -> Result<Option<Claim>> {
        if !self.lock_job(seq).await? {
            return Ok(None);
        }
        let again = "UPDATE parts SET status = 'running', attempt = attempt + 1, lease_until = {now} + $2
            WHERE job = $1 AND start = (SELECT min(start) FROM parts WHERE status = 'queued' AND job = $1 AND crashes <= $3)
            RETURNING start, stop, attempt, crashes, events";
        let new = "INSERT INTO parts (job, start, stop, status, attempt, lease_until)
            SELECT seq, assigned, CASE WHEN assigned + part_size < vectors THEN assigned + part_size ELSE vectors END,
                'running', 1, {now} + $2 FROM jobs WHERE seq = $1 AND assigned < vectors
            RETURNING start, stop, attempt, crashes, events";
        let args = [Int(seq), lease, crashes];
        let part = match self.execute(again, &args).await?.pop() {
            None => self.execute(new, &args[..2]).await?.pop(),
            part => part,
        };
        let Some(part) = part else { return Ok(None) };
        let (start, stop, attempt): (i64, i64, i64) =
            (part.try_get(0)?, part.try_get(1)?, part.try_get(2)?);
        let text = "UPDATE jobs SET status = 'running', turn = {now}, started_at = coalesce(started_at, {now}),
                assigned = CASE WHEN assigned < $2 THEN $2 ELSE assigned END, attempt = CASE WHEN attempt < $3 THEN $3 ELSE attempt END
            WHERE seq = $1 RETURNING id, request_id, peak_memory, least_part, largest_part, spent, started_at - created_at";
        let Some(job) = self.execute(text, &[Int(seq), Int(stop), Int(attempt)]).await?.pop()
        else {
            return Ok(None);
        };
        let count = |column: usize| job.try_get::<i64, _>(column).map(|count| count as u64);
        if (start, attempt) == (0, 1) {
            metrics::histogram!("bgmp_queue_wait_seconds").record(count(6)? as f64 / 1e3);
        }
        Ok(Some(Claim {
            seq,
            id: job.try_get(0)?,
            request_id: job.try_get(1)?,
            attempt,
            crashes: part.try_get(3)?,
            memory: count(2)?,
            events: part.try_get(4)?,
            part: Some(Part {
                vectors: start as usize..stop as usize,
                sizes: PartSizes { least: count(3)? as usize, most: count(4)? as usize },
                spent: Duration::from_millis(count(5)?),
            }),
        }))
    }

    /// What to announce. `None` if the part is no longer this claim's.
    pub async fn finish_part(
        &mut self,
        claim: &Claim,
        journal: &Journal,
        ending: &Ending,
    ) -> Result<Option<Signal>> {
        if !self.append_to_part(claim, journal).await? {
            return Ok(None);
        }
        let (of_job, is_counted) = match *ending {
            Ending::Succeeded(ref payload, ref solved) => {
                self.keep_result(claim, payload).await?;
                return self.advance(claim.seq, solved).await.map(Some);
            }
            Ending::Failed(ref failure) => {
                self.end_without_result(claim.seq, Status::Failed, failure).await?;
                return Ok(Some(Signal::Withdrawn(claim.seq)));
            }
            Ending::Returned { memory } => (
                format!(
                    "peak_memory = CASE WHEN peak_memory < {memory} THEN {memory} ELSE peak_memory END"
                ),
                false,
            ),
            // The storage would fail its other parts too.
            Ending::Requeued { after, is_counted } => {
                (format!("turn = {{now}} + {}", after.as_millis()), is_counted)
            }
        };
        let crashes = u8::from(is_counted);
        let text = format!(
            "UPDATE parts SET status = 'queued', crashes = crashes + {crashes} {PART_STILL_OURS}"
        );
        self.execute(&text, &claim.args()).await?;
        self.execute(&format!("UPDATE jobs SET {of_job} WHERE seq = $1"), &[Int(claim.seq)])
            .await?;
        self.requeue_if_idle(claim.seq).await.map(|()| Some(Signal::Claimable))
    }

    async fn keep_result(&mut self, claim: &Claim, payload: &Payload) -> Result<()> {
        let text = format!(
            "UPDATE parts SET status = 'succeeded', size = $4, blob = $5, content = $6 {PART_STILL_OURS}"
        );
        self.execute(&text, &[&claim.args()[..], &payload.args()].concat()).await?;
        if let Some(name) = &payload.blob {
            let text = "UPDATE blobs SET job = $1, keep_until = 0 WHERE name = $2";
            self.execute(text, &[Int(claim.seq), Text(name)]).await?;
        }
        Ok(())
    }

    /// Counts a finished part towards its job, which ends with the last. Returns what to announce.
    async fn advance(&mut self, seq: i64, solved: &Solved) -> Result<Signal> {
        let text = "SELECT coalesce(warnings, '{}'), done, vectors, {now} - spent_until,
                coalesce((SELECT min(start) FROM parts WHERE status IN ('queued', 'running') AND job = $1), assigned)
            FROM jobs WHERE seq = $1";
        let Some(job) = self.execute(text, &[Int(seq)]).await?.pop() else {
            return Ok(Signal::Changed(seq));
        };
        let mut warnings: WarningCounts = parsed(job.try_get(0)?)?;
        for (code, count) in &solved.warnings {
            *warnings.entry(code.clone()).or_default() += count;
        }
        let progress = Progress { done: job.try_get(4)?, total: job.try_get(2)? };
        if progress.done > job.try_get(1)? {
            self.add_events(seq, &line(&Event::Progress(progress))).await?;
        }
        // Time in which several parts ran counts once.
        let spent = job.try_get::<i64, _>(3)?.clamp(0, solved.effort.as_millis() as i64);
        let has_ended = progress.done == progress.total;
        let ending = if has_ended {
            ", status = 'succeeded', finished_at = {now}, needs_matrix = NULL"
        } else {
            ""
        };
        let text = format!(
            "UPDATE jobs SET warnings = $2, done = $3, part_size = $4, spent = spent + $5, spent_until = {{now}} {ending} WHERE seq = $1"
        );
        let warnings = serde_json::json!(warnings).to_string();
        let args = [
            Int(seq),
            Text(&warnings),
            Int(progress.done),
            Int(solved.next_part as i64),
            Int(spent),
        ];
        self.execute(&text, &args).await?;
        if !has_ended {
            return Ok(Signal::Changed(seq));
        }
        self.execute("DELETE FROM payloads WHERE job = $1", &[Int(seq)]).await?;
        Ok(Signal::Ended(seq))
    }

    /// A job whose parts have all left their workers counts as queued again.
    async fn requeue_if_idle(&mut self, seq: i64) -> Result<()> {
        let text = "UPDATE jobs SET status = 'queued' WHERE seq = $1 AND status = 'running'
            AND NOT EXISTS (SELECT 1 FROM parts WHERE parts.status = 'running' AND job = $1)";
        self.execute(text, &[Int(seq)]).await.map(drop)
    }
}
