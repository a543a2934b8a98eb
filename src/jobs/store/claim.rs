//! What a worker holds, and how its attempt can end. A claim is a lease with an attempt number, and
//! every write of a worker's holds only while the job or the part is running under that number.

use super::blobs::Payload;
use super::statement::Arg;
use crate::failure::{Code, Failure};
use crate::request::{PartSizes, WarningCounts};
use std::ops::Range;
use std::time::Duration;

/// Of a whole job, or of one part of a split one.
pub struct Claim {
    pub seq: i64,
    pub id: String,
    /// Of the request that submitted the job.
    pub request_id: Option<String>,
    pub attempt: i64,
    /// How often it has lost its worker, or the storage has refused its input.
    pub crashes: i64,
    pub memory: u64,
    /// How many events it has stored in earlier attempts.
    pub events: i64,
    pub part: Option<Part>,
}

impl Claim {
    /// The values of [`STILL_OURS`] or, for a part, of [`PART_STILL_OURS`].
    pub(super) fn args(&self) -> Vec<Arg<'static>> {
        let start = self.part.as_ref().map(|part| part.vectors.start as i64);
        [self.seq, self.attempt].into_iter().chain(start).map(Arg::Int).collect()
    }
}

pub struct Part {
    pub vectors: Range<usize>,
    pub sizes: PartSizes,
    /// Of the job's time limit, by the parts that have finished.
    pub spent: Duration,
}

/// What is recorded of a solve, beside its result.
#[derive(Clone)]
pub struct Solved {
    pub warnings: WarningCounts,
    pub effort: Duration,
    /// The vectors that the job's next part should have.
    pub next_part: usize,
}

pub enum Ending {
    Succeeded(Payload, Solved),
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
pub(super) const PART_STILL_OURS: &str =
    "WHERE job = $1 AND attempt = $2 AND start = $3 AND status = 'running'";

/// The split jobs, as `batch`, that have a part for a node with the memory `$1`, which takes parts with
/// up to `$3` crashes.
pub(super) const OPEN_BATCHES: &str = "jobs batch WHERE batch.part_size > 0 AND batch.finished_at IS NULL
    AND batch.peak_memory <= $1 AND (batch.turn <= {now} OR batch.attempt = 0) AND (batch.assigned < batch.vectors
        OR EXISTS (SELECT 1 FROM parts WHERE parts.status = 'queued' AND job = batch.seq AND parts.crashes <= $3))";
/// The whole job that is next for such a node.
pub(super) const NEXT_WHOLE: &str =
    "SELECT seq FROM jobs WHERE status = 'queued' AND part_size = 0 AND peak_memory <= $1
    AND crashes <= $3 AND (turn <= {now} OR attempt = 0) ORDER BY priority DESC, turn, seq LIMIT 1";

pub(super) fn too_many_attempts(crashes: i64) -> Failure {
    Code::TooManyAttempts.because(format!(
        "its worker died or was cut off {crashes} times (--max-attempts); it may need more memory"
    ))
}
