//! Large data. A blob is listed in the database before it is written and is never rewritten, so
//! what a crash leaves behind is found, and nothing that is not ours is ever deleted.

use super::contents::{Contents, just_deleted};
use super::database::Change;
use super::fault::{Fault, unusable};
use super::statement::Arg::{self, Int, MaybeBytes, MaybeText, Text};
use super::{Store, objects};
use crate::failure::{Code, Result};
use crate::jobs::Pieces;
use futures_util::TryStreamExt;
use sqlx::Row;
use std::sync::atomic::Ordering::Relaxed;

/// Payloads up to this size live in the database, which spares them a sync of their own.
const INLINE: u64 = 128 << 10;
/// How long an upload that nothing refers to yet is left alone.
const PENDING_MS: i64 = 6 * 3_600_000;
/// How long one that could not be deleted lets the others go first.
const UNDELETED_MS: i64 = 30_000;

/// A job's input or result, on its way into the database.
pub struct Payload {
    size: usize,
    pub blob: Option<String>,
    content: Option<Vec<u8>>,
}

impl Payload {
    /// Its size, its blob and its content.
    pub(super) fn args(&self) -> [Arg<'_>; 3] {
        [
            Int(self.size as i64),
            MaybeText(self.blob.as_deref()),
            MaybeBytes(self.content.as_deref()),
        ]
    }
}

impl Store {
    /// Writes a new blob, and returns its name and its size.
    pub(super) async fn write_blob(&self, chunks: Pieces) -> Result<(String, usize)> {
        let name = uuid::Uuid::now_v7().to_string();
        self.db
            .execute(
                "INSERT INTO blobs (name, keep_until) VALUES ($1, {now} + $2)",
                &[Text(&name), Int(PENDING_MS)],
            )
            .await?;
        let failure = match self.objects.write(&name, chunks).await {
            Ok(size) => return Ok((name, size)),
            Err(failure) => failure,
        };
        if failure.code == Code::StorageFull {
            self.note_full_disk();
        }
        // A write that was given up on may yet land.
        let may_land = failure.code == Code::StorageUnavailable;
        self.keep_pending(&name, if may_land { objects::PATIENCE.as_millis() as i64 } else { -1 })
            .await;
        Err(failure)
    }

    /// Says that an upload is over. From here on the blob lives only while something refers to it.
    pub(super) async fn release_blob(&self, name: Option<&str>) {
        if let Some(name) = name {
            self.keep_pending(name, -1).await;
        }
    }

    /// If this fails, the blob is only collected later.
    async fn keep_pending(&self, name: &str, milliseconds: i64) {
        let text = "UPDATE blobs SET keep_until = {now} + $2 WHERE name = $1";
        let _ = self.db.execute(text, &[Text(name), Int(milliseconds)]).await;
    }

    pub(super) fn blob(&self, name: String, size: i64) -> Contents {
        Contents::blob(self.objects.clone(), name, size as u64)
    }

    /// Tries the blob store, until it has once been found usable. Only a refusal is an error: an
    /// outage may pass, and a full store needs a running node to empty it.
    pub(in crate::jobs) async fn prove_blobs(&self) -> Result<()> {
        if self.has_proven_blobs.load(Relaxed) {
            return Ok(());
        }
        let fault = match self.objects.probe().await {
            Ok(()) => None,
            Err((Fault::Refusal, cause)) => {
                return Err(unusable("the blob store (--blob-url) refuses this node", cause));
            }
            Err((fault, cause)) => {
                tracing::warn!(cause, "the blob store is not usable yet");
                Some(fault)
            }
        };
        self.has_proven_blobs.store(fault != Some(Fault::Outage), Relaxed);
        Ok(())
    }

    /// `size` is the length of all the chunks, if that is known.
    pub(super) async fn stage(&self, size: Option<u64>, chunks: Pieces) -> Result<Payload> {
        if size.is_some_and(|size| size <= INLINE) {
            let content = chunks.try_collect::<Vec<_>>().await?.concat();
            return Ok(Payload { size: content.len(), blob: None, content: Some(content) });
        }
        let (name, size) = self.write_blob(chunks).await?;
        Ok(Payload { size, blob: Some(name), content: None })
    }

    /// The input of a job that has not ended, or the result of one that succeeded.
    pub(in crate::jobs) async fn payload(&self, job: i64) -> Result<Contents> {
        let rows = self
            .db
            .read("SELECT size, blob, content FROM payloads WHERE job = $1", &[Int(job)])
            .await?;
        let row = rows.first().ok_or_else(just_deleted)?;
        match row.try_get::<Option<String>, _>(1)? {
            Some(name) => Ok(self.blob(name, row.try_get(0)?)),
            None => Ok(Contents::inline(row.try_get::<Vec<u8>, _>(2)?)),
        }
    }

    /// Deletes the blobs that nothing refers to. One that the store will not delete holds up no other.
    pub(in crate::jobs) async fn collect_blobs(&self) -> Result<()> {
        let unused = "SELECT name FROM blobs WHERE job IS NULL AND keep_until < {now}
            AND NOT EXISTS (SELECT 1 FROM payloads WHERE blob = name)
            AND NOT EXISTS (SELECT 1 FROM matrices WHERE blob = name) LIMIT 1000";
        let unused = self.db.read(unused, &[]).await?;
        if !unused.is_empty() {
            // A power cut must not bring back a reference to what is deleted next.
            self.sync().await?;
        }
        for row in unused {
            let name: String = row.try_get(0)?;
            if let Err(failure) = self.objects.delete(&name).await {
                self.keep_pending(&name, UNDELETED_MS).await;
                if failure.code == Code::StorageRefused {
                    continue;
                }
                return Err(failure);
            }
            let args = [Text(&name)];
            self.freeing(|| self.db.execute("DELETE FROM blobs WHERE name = $1", &args)).await?;
        }
        Ok(())
    }
}

impl Change<'_> {
    pub async fn set_payload(&mut self, job: i64, payload: &Payload) -> Result<()> {
        let text = "INSERT INTO payloads VALUES ($1, $2, $3, $4) ON CONFLICT (job)
            DO UPDATE SET size = excluded.size, blob = excluded.blob, content = excluded.content";
        self.execute(text, &[&[Int(job)][..], &payload.args()].concat()).await.map(drop)
    }
}
