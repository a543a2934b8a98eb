//! Stored bytes, to be read whole or a piece at a time.

use super::database::Database;
use super::objects::Objects;
use super::statement::Arg::Int;
use crate::failure::{Code, Failure, Result};
use crate::memory::Lease;
use bytes::Bytes;
use sqlx::Row;
use std::ops::Range;

const PIECE_OF_A_FILE: u64 = 256 << 10;
/// Each piece from S3 costs a round trip.
const PIECE_FROM_S3: u64 = 1 << 20;

/// Some segments end to end, each after the place at which it starts. None is empty.
pub struct Contents(Vec<(u64, Segment)>);

pub(super) enum Segment {
    Inline(Bytes),
    /// A part's result that is small enough to lie in the database.
    Row {
        db: Database,
        job: i64,
        start: i64,
        size: u64,
    },
    Blob {
        objects: Objects,
        name: String,
        size: u64,
    },
}

pub(super) fn just_deleted() -> Failure {
    Code::NotFound.because("the job has just been deleted")
}

impl Segment {
    fn len(&self) -> u64 {
        match self {
            Self::Inline(bytes) => bytes.len() as u64,
            Self::Row { size, .. } | Self::Blob { size, .. } => *size,
        }
    }

    fn is_remote(&self) -> bool {
        matches!(self, Self::Blob { objects, .. } if objects.is_remote())
    }

    fn piece_len(&self) -> u64 {
        self.len().min(if self.is_remote() { PIECE_FROM_S3 } else { PIECE_OF_A_FILE })
    }

    async fn read(&self, range: Range<u64>) -> Result<Bytes> {
        let within = |bytes: Bytes| bytes.slice(range.start as usize..range.end as usize);
        match self {
            Self::Inline(bytes) => Ok(within(bytes.clone())),
            Self::Row { db, job, start, .. } => {
                let text = "SELECT content FROM parts WHERE job = $1 AND start = $2";
                let row = db.read(text, &[Int(*job), Int(*start)]).await?.pop();
                Ok(within(row.ok_or_else(just_deleted)?.try_get::<Vec<u8>, _>(0)?.into()))
            }
            Self::Blob { objects, name, size } => objects.read_range(name, range, *size).await,
        }
    }
}

impl Contents {
    pub(super) fn joined(segments: impl IntoIterator<Item = Segment>) -> Self {
        let mut end = 0;
        let placed = |segment: Segment| {
            end += segment.len();
            (end - segment.len(), segment)
        };
        Self(segments.into_iter().map(placed).collect())
    }

    pub(super) fn inline(bytes: impl Into<Bytes>) -> Self {
        Self::joined([Segment::Inline(bytes.into())])
    }

    pub(super) fn blob(objects: Objects, name: String, size: u64) -> Self {
        Self::joined([Segment::Blob { objects, name, size }])
    }

    pub fn len(&self) -> u64 {
        self.0.last().map_or(0, |(start, segment)| start + segment.len())
    }

    /// The memory of its list of segments, each with a blob's name and keys.
    pub fn own_bytes(&self) -> usize {
        self.0.len() * (size_of::<(u64, Segment)>() + 160)
    }

    pub fn is_remote(&self) -> bool {
        self.0.iter().any(|(_, segment)| segment.is_remote())
    }

    /// The most that a piece holds.
    pub fn piece_len(&self) -> usize {
        self.0.iter().map(|(_, segment)| segment.piece_len()).max().unwrap_or(0) as usize
    }

    /// The segment that holds the place `at`, after the place at which it starts.
    fn segment(&self, at: u64) -> Result<&(u64, Segment)> {
        let after = self.0.partition_point(|(start, _)| *start <= at);
        let segment = self.0[..after].last().filter(|_| at < self.len());
        segment.ok_or_else(|| Code::Internal.because("stored data is cut short"))
    }

    /// The piece that holds the place `at`, after the place at which it starts.
    pub async fn piece(&self, at: u64) -> Result<(u64, Bytes)> {
        let (offset, segment) = self.segment(at)?;
        let start = (at - offset) / segment.piece_len() * segment.piece_len();
        let end = (start + segment.piece_len()).min(segment.len());
        Ok((offset + start, segment.read(start..end).await?))
    }

    /// The caller has leased them.
    pub async fn read(&self, range: Range<u64>) -> Result<Vec<u8>> {
        self.segment(range.end.saturating_sub(1))?;
        let mut bytes = Vec::with_capacity((range.end - range.start) as usize);
        let mut at = range.start;
        while at < range.end {
            let (offset, segment) = self.segment(at)?;
            // In ranges, since a local file would otherwise come 8 KB at a time.
            let end = range.end.min(offset + segment.len()).min(at + 5 * PIECE_FROM_S3);
            bytes.extend_from_slice(&segment.read(at - offset..end - offset).await?);
            at = end;
        }
        Ok(bytes)
    }

    /// The bytes of a `range`, which stay leased for as long as they live.
    pub async fn leased_range(&self, range: Range<u64>, lease: &Lease) -> Result<Bytes> {
        let lease = lease.split((range.end - range.start) as f64)?;
        Ok(lease.attach(self.read(range).await?))
    }

    pub async fn leased(self, lease: &Lease) -> Result<Bytes> {
        self.leased_range(0..self.len(), lease).await
    }
}
