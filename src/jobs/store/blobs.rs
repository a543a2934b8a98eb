//! Large data. A blob is listed in the database before it is written and is never rewritten, so
//! what a crash leaves behind is found, and nothing that is not ours is ever deleted.

use super::database::Arg::{Int, MaybeBytes, MaybeText, Text};
use super::database::Change;
use super::{Store, storage_failure, unusable};
use crate::failure::{Code, Failure, Result};
use crate::format::write::Chunks;
use crate::jobs::stream_chunks;
use crate::memory::Lease;
use bytes::Bytes;
use futures_util::TryStreamExt;
use object_store::aws::AmazonS3Builder;
use object_store::buffered::BufWriter;
use object_store::local::LocalFileSystem;
use object_store::prefix::PrefixStore;
use object_store::{ObjectStore, ObjectStoreExt, RetryConfig};
use sqlx::Row;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use tokio::io::AsyncWriteExt;

/// Payloads up to this size live in the database, which spares them a sync of their own.
const INLINE: usize = 128 << 10;
/// S3 takes no smaller parts.
const PART: usize = 5 << 20;
/// How long an upload that nothing refers to yet is left alone.
const PENDING_MS: i64 = 6 * 3_600_000;

pub(super) struct Blobs {
    store: Arc<dyn ObjectStore>,
    /// Where they are files.
    folder: Option<PathBuf>,
}

impl Blobs {
    pub fn open(url: Option<&str>, default: &Path) -> Result<Self> {
        let local = |path: &Path| {
            std::fs::create_dir_all(path).map_err(|error| unusable(path.display(), error))?;
            let store = LocalFileSystem::new_with_prefix(path)
                .map_err(|error| unusable(path.display(), error))?;
            Ok(Self { store: Arc::new(store.with_fsync(true)), folder: Some(path.into()) })
        };
        let Some(text) = url else { return local(default) };
        let wrong = || unusable("--blob-url", "it must be s3://BUCKET/PREFIX or file:///PATH");
        let url = url::Url::parse(text).map_err(|_| wrong())?;
        match url.scheme() {
            "file" => local(&url.to_file_path().map_err(|()| wrong())?),
            "s3" => {
                // The default keeps a client waiting for three minutes before it hears of an outage.
                let retry = RetryConfig {
                    max_retries: 3,
                    retry_timeout: Duration::from_secs(10),
                    ..RetryConfig::default()
                };
                let bucket = AmazonS3Builder::from_env().with_url(text).with_retry(retry).build();
                let bucket = bucket.map_err(|error| unusable("--blob-url", error))?;
                Ok(Self { store: Arc::new(PrefixStore::new(bucket, url.path())), folder: None })
            }
            _ => Err(wrong()),
        }
    }

    async fn delete(&self, name: &str) -> Result<()> {
        match self.store.delete(&name.into()).await {
            Ok(()) => Ok(()),
            // object_store writes `name#n` and renames it, and cannot list or delete such files.
            Err(object_store::Error::NotFound { .. }) => {
                let partial = format!("{name}#");
                for entry in self.folder.iter().flat_map(std::fs::read_dir).flatten().flatten() {
                    if entry.file_name().to_string_lossy().starts_with(&partial) {
                        std::fs::remove_file(entry.path()).ok();
                    }
                }
                Ok(())
            }
            Err(error) => Err(storage_failure(&error)),
        }
    }

    async fn write(&self, name: &str, chunks: Chunks) -> Result<()> {
        let mut writer =
            BufWriter::with_capacity(self.store.clone(), name.into(), PART).with_max_concurrency(2);
        let mut chunks = std::pin::pin!(stream_chunks(chunks));
        while let Some(chunk) = chunks.try_next().await? {
            if let Err(error) = writer.put(chunk).await {
                let _ = writer.abort().await;
                return Err(storage_failure(&error));
            }
        }
        writer.shutdown().await.map_err(|error| storage_failure(&error))
    }
}

/// A job's input or result, on its way into the database.
pub struct Payload {
    size: usize,
    pub blob: Option<String>,
    content: Option<Vec<u8>>,
}

impl Store {
    /// Writes a new blob, and returns its name.
    pub(super) async fn write_blob(&self, chunks: Chunks) -> Result<String> {
        let name = uuid::Uuid::now_v7().to_string();
        self.db
            .execute("INSERT INTO blobs VALUES ($1, {now} + $2)", &[Text(&name), Int(PENDING_MS)])
            .await?;
        let written = self.blobs.write(&name, chunks).await;
        if written.is_err() {
            self.release_blob(Some(&name)).await;
        }
        written.map(|()| name)
    }

    /// Says that an upload is over. From here on the blob lives only while something refers to it.
    pub(super) async fn release_blob(&self, name: Option<&str>) {
        if let Some(name) = name {
            let _ = self
                .db
                .execute("UPDATE blobs SET pending_until = 0 WHERE name = $1", &[Text(name)])
                .await;
        }
    }

    pub(super) async fn read_blob(&self, name: &str, size: i64, lease: &Lease) -> Result<Bytes> {
        let lease = lease.split(size as f64)?;
        let failed = |error: object_store::Error| match error {
            object_store::Error::NotFound { .. } => lost(),
            error => storage_failure(&error),
        };
        let mut bytes = Vec::with_capacity(size as usize);
        // In ranges, since a local file would otherwise come 8 KB at a time.
        for start in (0..size as u64).step_by(PART) {
            let range = start..(size as u64).min(start + PART as u64);
            bytes.extend_from_slice(
                &self.blobs.store.get_range(&name.into(), range).await.map_err(failed)?,
            );
        }
        if bytes.len() == size as usize { Ok(lease.attach(bytes)) } else { Err(lost()) }
    }

    /// `size` is the length of all the chunks.
    pub(super) async fn stage(&self, size: usize, chunks: Chunks) -> Result<Payload> {
        if size <= INLINE {
            let content = chunks.collect::<Vec<_>>().concat();
            return Ok(Payload { size, blob: None, content: Some(content) });
        }
        Ok(Payload { size, blob: Some(self.write_blob(chunks).await?), content: None })
    }

    /// The input of a job that has not ended, or the result of one that succeeded.
    pub(in crate::jobs) async fn payload(&self, job: i64, lease: &Lease) -> Result<Bytes> {
        let rows = self
            .db
            .read("SELECT size, blob, content FROM payloads WHERE job = $1", &[Int(job)])
            .await?;
        let row =
            rows.first().ok_or_else(|| Code::NotFound.because("the job has just been deleted"))?;
        match row.try_get::<Option<String>, _>(1)? {
            Some(name) => self.read_blob(&name, row.try_get(0)?, lease).await,
            None => Ok(row.try_get::<Vec<u8>, _>(2)?.into()),
        }
    }

    /// Deletes the blobs that nothing refers to.
    pub(in crate::jobs) async fn collect_blobs(&self) -> Result<()> {
        let unused = "SELECT name FROM blobs WHERE pending_until < {now}
            AND NOT EXISTS (SELECT 1 FROM payloads WHERE blob = name)
            AND NOT EXISTS (SELECT 1 FROM matrices WHERE blob = name) LIMIT 1000";
        let unused = self.db.read(unused, &[]).await?;
        if !unused.is_empty() {
            // A power cut must not bring back a reference to what is deleted next.
            self.sync().await?;
        }
        for row in unused {
            let name: String = row.try_get(0)?;
            self.blobs.delete(&name).await?;
            self.db.execute("DELETE FROM blobs WHERE name = $1", &[Text(&name)]).await?;
        }
        self.regain_room().await;
        Ok(())
    }
}

impl Change<'_> {
    pub async fn set_payload(&mut self, job: i64, payload: &Payload) -> Result<()> {
        let text = "INSERT INTO payloads VALUES ($1, $2, $3, $4) ON CONFLICT (job)
            DO UPDATE SET size = excluded.size, blob = excluded.blob, content = excluded.content";
        let args = [
            Int(job),
            Int(payload.size as i64),
            MaybeText(payload.blob.as_deref()),
            MaybeBytes(payload.content.as_deref()),
        ];
        self.execute(text, &args).await.map(drop)
    }
}

fn lost() -> Failure {
    Code::Internal
        .because("stored data is missing or cut short; do all nodes have the same --blob-url?")
}
