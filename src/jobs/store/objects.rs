//! Named bytes in S3 or in a folder. No call takes longer than its limit.

use super::fault::{Fault, in_full, storage_failure, unusable};
use crate::failure::{Code, Result};
use crate::format::write::Chunks;
use crate::jobs::stream_chunks;
use futures_util::TryStreamExt;
use object_store::aws::AmazonS3Builder;
use object_store::buffered::BufWriter;
use object_store::local::LocalFileSystem;
use object_store::path::Path as Key;
use object_store::{ObjectStore, ObjectStoreExt, RetryConfig};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use tokio::io::AsyncWriteExt;

/// S3 takes no smaller parts.
const PART: usize = 5 << 20;
/// What a call to S3 may take with its retries, beside a second for each megabyte that it moves.
pub(super) const PATIENCE: Duration = Duration::from_secs(10);

type Call<T> = object_store::Result<T>;

#[derive(Clone)]
pub(super) struct Objects {
    store: Arc<dyn ObjectStore>,
    /// New objects go under the first. Any second is where the first release put them: it encoded
    /// the URL's path once more, which turned `my data` into `my%2520data`.
    prefixes: Vec<Key>,
    /// Where they are files.
    folder: Option<PathBuf>,
}

impl Objects {
    pub fn open(url: Option<&str>, default: &Path) -> Result<Self> {
        let Some(text) = url else { return Self::in_folder(default) };
        let wrong = || unusable("--blob-url", "it must be s3://BUCKET/PREFIX or file:///PATH");
        let url = url::Url::parse(text).map_err(|_| wrong())?;
        match url.scheme() {
            "file" => Self::in_folder(&url.to_file_path().map_err(|()| wrong())?),
            "s3" => Self::in_bucket(&url),
            _ => Err(wrong()),
        }
    }

    fn in_folder(path: &Path) -> Result<Self> {
        std::fs::create_dir_all(path).map_err(|error| unusable(path.display(), error))?;
        let store = LocalFileSystem::new_with_prefix(path)
            .map_err(|error| unusable(path.display(), error))?;
        Ok(Self {
            store: Arc::new(store.with_fsync(true)),
            prefixes: vec![Key::default()],
            folder: Some(path.into()),
        })
    }

    fn in_bucket(url: &url::Url) -> Result<Self> {
        let retry = RetryConfig { max_retries: 3, retry_timeout: PATIENCE, ..Default::default() };
        let bucket = AmazonS3Builder::from_env().with_url(url.as_str()).with_retry(retry).build();
        let bucket = bucket.map_err(|error| unusable("--blob-url", error))?;
        let decoded = Key::from_url_path(url.path()).ok();
        let mut prefixes = Vec::from_iter(decoded.into_iter().chain([url.path().into()]));
        prefixes.dedup();
        Ok(Self { store: Arc::new(bucket), prefixes, folder: None })
    }

    fn keys(&self, name: &str) -> Vec<Key> {
        self.prefixes.iter().map(|prefix| prefix.clone().join(name)).collect()
    }

    /// A slow disk is waited for, since a write to it cannot be called off.
    async fn in_time<T>(&self, bytes: usize, call: impl Future<Output = Call<T>>) -> Call<T> {
        if self.folder.is_some() {
            return call.await;
        }
        let limit = PATIENCE + Duration::from_micros(bytes as u64);
        tokio::time::timeout(limit, call).await.unwrap_or_else(|_| {
            let source = format!("no answer within {limit:.0?}").into();
            Err(object_store::Error::Generic { store: "S3", source })
        })
    }

    /// Writes, reads and deletes an object. The error is for the operator.
    pub async fn probe(&self) -> Result<(), (Fault, String)> {
        let key = self.keys(&format!("probe-{}", uuid::Uuid::now_v7())).remove(0);
        let failed =
            |verb, error| (Fault::of(&error), format!("cannot {verb}: {}", in_full(&error)));
        let written = self.in_time(0, self.store.put(&key, "bgmp".into())).await;
        written.map_err(|error| failed("write", error))?;
        let read = self.in_time(0, self.store.get_range(&key, 0..4)).await;
        if let Err(error) = self.in_time(0, self.store.delete(&key)).await {
            tracing::warn!(
                cause = in_full(&error),
                "cannot delete from the blob store, so it will only grow"
            );
        }
        read.map(drop).map_err(|error| failed("read", error))
    }

    pub async fn write(&self, name: &str, chunks: Chunks) -> Result<()> {
        let key = self.keys(name).remove(0);
        let mut writer =
            BufWriter::with_capacity(self.store.clone(), key, PART).with_max_concurrency(2);
        let mut chunks = std::pin::pin!(stream_chunks(chunks));
        // At most two parts are on their way, beside the one that is being filled.
        let mut unsent = 0;
        while let Some(chunk) = chunks.try_next().await? {
            unsent = (unsent + chunk.len()).min(3 * PART);
            if let Err(error) = self.in_time(unsent, writer.put(chunk)).await {
                let own = self.clone();
                // The caller need not wait for a store that has just failed.
                tokio::spawn(async move { own.in_time(0, writer.abort()).await });
                return Err(storage_failure(&error));
            }
        }
        let finish = async {
            let finished = writer.shutdown().await;
            finished.map_err(|error| object_store::Error::Generic {
                store: "blob",
                source: error.into(),
            })
        };
        self.in_time(unsent, finish).await.map_err(|error| storage_failure(&error))
    }

    pub async fn read(&self, name: &str, size: usize) -> Result<Vec<u8>> {
        match self.read_anywhere(name, size).await {
            // S3 answers 404 for a missing bucket too, and without the right to list, 403 for a
            // missing object. So an object counts as lost only once the store has served another.
            Err(error) if is_denied(&error) => match self.probe().await {
                Ok(()) | Err((Fault::Full, _)) => {}
                Err((fault, cause)) => {
                    tracing::warn!(cause, "the storage failed");
                    return Err(fault.failure());
                }
            },
            Ok(bytes) if bytes.len() != size => {}
            read => return read.map_err(|error| storage_failure(&error)),
        }
        match self.read_anywhere(name, size).await {
            Ok(bytes) if bytes.len() == size => Ok(bytes),
            Err(error) if !is_denied(&error) => Err(storage_failure(&error)),
            lost => {
                let cause = lost.err().map(|error| in_full(&error));
                tracing::warn!(name, cause, "a blob is lost");
                Err(Code::Internal.because(
                    "stored data is missing, cut short or not readable; do all nodes have the same --blob-url?",
                ))
            }
        }
    }

    async fn read_anywhere(&self, name: &str, size: usize) -> Call<Vec<u8>> {
        let keys = self.keys(name);
        match (self.read_at(&keys[0], size).await, keys.get(1)) {
            (Err(error), Some(earlier)) if is_denied(&error) => self.read_at(earlier, size).await,
            (read, _) => read,
        }
    }

    /// Up to `size` bytes. In ranges, since a local file would otherwise come 8 KB at a time.
    async fn read_at(&self, key: &Key, size: usize) -> Call<Vec<u8>> {
        let mut bytes = Vec::with_capacity(size);
        for start in (0..size).step_by(PART) {
            let end = size.min(start + PART);
            let range = self.store.get_range(key, start as u64..end as u64);
            bytes.extend_from_slice(&self.in_time(end - start, range).await?);
            if bytes.len() < end {
                break;
            }
        }
        Ok(bytes)
    }

    pub async fn delete(&self, name: &str) -> Result<()> {
        for (place, key) in self.keys(name).iter().enumerate() {
            match self.in_time(0, self.store.delete(key)).await {
                Ok(()) => {}
                Err(error) if is_absent(&error) && self.folder.is_some() => {
                    self.delete_partial(name)
                }
                Err(error) if is_absent(&error) && !error.to_string().contains("NoSuchBucket") => {}
                // A policy may cover the present prefix alone.
                Err(error) if place > 0 && Fault::of(&error) == Fault::Refusal => {}
                Err(error) => return Err(storage_failure(&error)),
            }
        }
        Ok(())
    }

    /// object_store writes `name#n` and renames it, and cannot list or delete such files.
    fn delete_partial(&self, name: &str) {
        let partial = format!("{name}#");
        for entry in self.folder.iter().flat_map(std::fs::read_dir).flatten().flatten() {
            if entry.file_name().to_string_lossy().starts_with(&partial) {
                std::fs::remove_file(entry.path()).ok();
            }
        }
    }
}

fn is_absent(error: &object_store::Error) -> bool {
    matches!(error, object_store::Error::NotFound { .. })
}

fn is_denied(error: &object_store::Error) -> bool {
    is_absent(error) || Fault::of(error) == Fault::Refusal
}
