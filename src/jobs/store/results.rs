//! Where the results of a job's vectors lie.

use super::Store;
use super::contents::{Contents, Segment, just_deleted};
use super::job::{Job, RECORD, Status};
use super::statement::Arg::{Int, Text};
use crate::failure::{Code, Result};
use crate::request::{BATCH_END, BATCH_START, WarningCounts};
use sqlx::Row;
use std::ops::Range;

impl Store {
    /// The JSON of a result that holds these `vectors`, or all, and the place of the first that it holds.
    pub(in crate::jobs) async fn result(
        &self,
        job: &Job,
        vectors: Option<Range<usize>>,
    ) -> Result<(Contents, usize)> {
        let is_ready = vectors.as_ref().is_some_and(|vectors| job.has_done(vectors));
        match (job.status, &job.error) {
            (Status::Succeeded, _) if !job.is_split => Ok((self.payload(job.seq).await?, 0)),
            (status, _) if is_ready || status == Status::Succeeded => {
                self.parts_with(job, vectors.unwrap_or(0..job.vectors as usize)).await
            }
            (_, Some(failure)) => Err(failure.clone()),
            (status, _) => {
                let done = match job.progress.done {
                    0 => String::new(),
                    done => format!(", or read those that are done with ?vectors=0-{}", done - 1),
                };
                let detail = format!("the job is {}; wait with ?wait=SECONDS{done}", status.name());
                Err(Code::NotFinished.because(detail))
            }
        }
    }

    /// The finished parts that hold these `vectors`, as the result of a batch.
    async fn parts_with(&self, job: &Job, vectors: Range<usize>) -> Result<(Contents, usize)> {
        let text = "SELECT start, size, blob FROM parts WHERE job = $1 AND start < $3
            AND start >= (SELECT max(start) FROM parts WHERE job = $1 AND start <= $2) ORDER BY start";
        let args = [job.seq, vectors.start as i64, vectors.end as i64].map(Int);
        let rows = self.db.read(text, &args).await?;
        let first: i64 = rows.first().ok_or_else(just_deleted)?.try_get(0)?;
        let mut segments = Vec::with_capacity(2 * rows.len() + 1);
        for row in rows {
            let (start, size) = (row.try_get(0)?, row.try_get::<i64, _>(1)? as u64);
            segments.push(Segment::Inline(if start == first { BATCH_START } else { "," }.into()));
            segments.push(match row.try_get::<Option<String>, _>(2)? {
                Some(name) => Segment::Blob { objects: self.objects.clone(), name, size },
                None => Segment::Row { db: self.db.clone(), job: job.seq, start, size },
            });
        }
        segments.push(Segment::Inline(BATCH_END.into()));
        Ok((Contents::joined(segments), first as usize))
    }

    /// The newest job from below `before` that an earlier release solved, and whose warnings are not counted.
    pub(in crate::jobs) async fn uncounted(&self, before: i64) -> Result<Option<Job>> {
        let text = format!(
            "SELECT {RECORD} FROM jobs WHERE status = 'succeeded' AND warnings IS NULL AND seq < $1 ORDER BY seq DESC LIMIT 1"
        );
        self.db.read(&text, &[Int(before)]).await?.first().map(Job::from_row).transpose()
    }

    pub(in crate::jobs) async fn set_warnings(
        &self,
        job: &Job,
        counts: &WarningCounts,
    ) -> Result<()> {
        let counts = serde_json::json!(counts).to_string();
        let text = "UPDATE jobs SET warnings = $2 WHERE seq = $1";
        self.db.execute(text, &[Int(job.seq), Text(&counts)]).await.map(drop)
    }
}
