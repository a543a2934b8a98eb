//! A job's record.

use super::timestamp;
use crate::failure::{Code, Failure, Result};
use crate::request::{Labels, ResultFields, WarningCounts};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sqlx::Row;
use sqlx::any::AnyRow;
use std::ops::Range;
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

    pub fn name(self) -> &'static str {
        match self {
            Self::Queued => "queued",
            Self::Running => "running",
            Self::Succeeded => "succeeded",
            Self::Failed => "failed",
            Self::Cancelled => "cancelled",
        }
    }
}

/// How far a job is, in vectors.
#[derive(Debug, Clone, Copy, Serialize, utoipa::ToSchema)]
pub struct Progress {
    /// The vectors from 0 up to this one are finished, and can be read.
    pub done: i64,
    pub total: i64,
}

/// A queued recovery.
#[derive(Serialize, utoipa::ToSchema)]
pub struct Job {
    #[serde(skip)]
    pub seq: i64,
    #[serde(skip)]
    pub last_event: i64,
    #[serde(skip)]
    pub is_split: bool,
    pub id: String,
    pub status: Status,
    pub rows: i64,
    pub cols: i64,
    /// How many vectors it recovers.
    pub vectors: i64,
    pub progress: Progress,
    /// How many warnings of each code its finished vectors have. Null until those of a job that an
    /// earlier release solved are counted.
    #[schema(value_type = Option<BTreeMap<String, u64>>, required)]
    pub warnings: Option<WarningCounts>,
    #[schema(value_type = BTreeMap<String, String>)]
    pub labels: Labels,
    pub priority: i64,
    /// The stored matrix that it was submitted with.
    pub matrix_id: Option<String>,
    /// The fields that its result keeps, unless it keeps all.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fields: Option<ResultFields>,
    /// How often it, or any one of its parts, has been started.
    pub attempts: i64,
    pub created_at: String,
    pub started_at: Option<String>,
    pub finished_at: Option<String>,
    /// Why it has no result.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<Failure>,
}

/// One column, since the driver's cost for each of nineteen would be most of a listing's time.
pub(super) const RECORD: &str = "CAST({json_array}(seq, last_event, id, status, height, width, vectors, attempt, \
    created_at, started_at, finished_at, error, part_size, done, warnings, labels, priority, matrix_id, fields) AS TEXT)";

/// The items of [`RECORD`], in its order.
#[derive(Deserialize)]
struct Columns {
    seq: i64,
    last_event: i64,
    id: String,
    status: Status,
    height: i64,
    width: i64,
    vectors: i64,
    attempt: i64,
    created_at: i64,
    started_at: Option<i64>,
    finished_at: Option<i64>,
    error: Option<String>,
    part_size: i64,
    done: i64,
    warnings: Option<String>,
    labels: Option<String>,
    priority: i64,
    matrix_id: Option<String>,
    fields: Option<ResultFields>,
}

impl Job {
    /// The id of the `result` or `error` that closes its events, once it has ended.
    pub fn closing_event(&self) -> Option<i64> {
        self.status.has_ended().then_some(self.last_event + 1)
    }

    /// Whether these of its vectors are finished.
    pub fn has_done(&self, vectors: &Range<usize>) -> bool {
        vectors.end as i64 <= self.progress.done
    }

    /// How long its latest attempt has run, by this node's clock.
    pub fn running_for(&self) -> Option<Duration> {
        let started = self.started_at.as_ref().filter(|_| self.status == Status::Running)?;
        let since = jiff::Timestamp::now().duration_since(started.parse().ok()?);
        Some(since.try_into().unwrap_or_default())
    }

    /// From a row that starts with [`RECORD`].
    pub(super) fn from_row(row: &AnyRow) -> Result<Self> {
        let job: Columns = parsed(row.try_get(0)?)?;
        let has_succeeded = job.status == Status::Succeeded;
        let warnings = job.warnings.as_deref().map(parsed).transpose()?;
        Ok(Self {
            seq: job.seq,
            last_event: job.last_event,
            is_split: job.part_size > 0,
            id: job.id,
            status: job.status,
            rows: job.height,
            cols: job.width,
            vectors: job.vectors,
            progress: Progress {
                done: if has_succeeded { job.vectors } else { job.done },
                total: job.vectors,
            },
            warnings: warnings.or((!has_succeeded).then(WarningCounts::new)),
            labels: job.labels.as_deref().map(parsed).transpose()?.unwrap_or_default(),
            priority: job.priority,
            matrix_id: job.matrix_id,
            fields: job.fields,
            attempts: job.attempt,
            created_at: timestamp(job.created_at),
            started_at: job.started_at.map(timestamp),
            finished_at: job.finished_at.map(timestamp),
            error: job.error.map(|json| parsed(&json).unwrap_or_else(|unknown| unknown)),
        })
    }
}

pub(super) fn parsed<T: DeserializeOwned>(json: &str) -> Result<T> {
    serde_json::from_str(json)
        .map_err(|_| Code::Internal.because("the job is from a newer release of bgmp"))
}
