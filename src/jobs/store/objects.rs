//! Named bytes in S3 or in a folder. No call takes longer than its limit.

use super::fault::{Fault, in_full, storage_failure, unusable};
use crate::failure::{Code, Result};
use crate::jobs::Pieces;
use bytes::Bytes;
use futures_util::TryStreamExt;
use object_store::aws::AmazonS3Builder;
use object_store::buffered::BufWriter;
use object_store::local::LocalFileSystem;
use object_store::path::Path as Key;
use object_store::{GetOptions, ObjectStore, ObjectStoreExt, RetryConfig};
use std::ops::Range;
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
pub struct Objects {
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
        let bucket = AmazonS3Builder::from_env().with_url(url.as_str()).with_retry(retry);
        // DeleteObjects answers 200 even where it refuses a key. A plain DELETE has a true status.
        let bucket = bucket.with_disable_bulk_delete(true).build();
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
    pub(super) async fn probe(&self) -> Result<(), (Fault, String)> {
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

    /// Returns its size.
    pub async fn write(&self, name: &str, mut chunks: Pieces) -> Result<usize> {
        let key = self.keys(name).remove(0);
        let mut writer =
            BufWriter::with_capacity(self.store.clone(), key, PART).with_max_concurrency(2);
        // At most two parts are on their way, beside the one that is being filled.
        let unsent = |size: usize| size.min(3 * PART);
        let mut size = 0;
        let put = async {
            while let Some(chunk) = chunks.try_next().await? {
                size += chunk.len();
                let put = self.in_time(unsent(size), writer.put(chunk)).await;
                put.map_err(|error| storage_failure(&error))?;
            }
            Ok(())
        };
        if let Err(failure) = put.await {
            let own = self.clone();
            let abort = tokio::spawn(async move { own.in_time(0, writer.abort()).await });
            // A disk has its room back before the caller hears. S3 has just failed, and may hang.
            if !self.is_remote() {
                let _ = abort.await;
            }
            return Err(failure);
        }
        let finish = async {
            let finished = writer.shutdown().await;
            finished.map_err(|error| object_store::Error::Generic {
                store: "blob",
                source: error.into(),
            })
        };
        self.in_time(unsent(size), finish).await.map_err(|error| storage_failure(&error))?;
        Ok(size)
    }

    pub fn is_remote(&self) -> bool {
        self.folder.is_none()
    }

    /// A part of an object that was written with this `size`.
    pub async fn read_range(&self, name: &str, range: Range<u64>, size: u64) -> Result<Bytes> {
        let read = || self.read_anywhere(name, range.clone(), size);
        match read().await {
            // S3 answers 404 for a missing bucket too, and without the right to list, 403 for a
            // missing object. So an object counts as lost only once the store has served another.
            Err(error) if is_denied(&error) => match self.probe().await {
                Ok(()) | Err((Fault::Full, _)) => {}
                Err((fault, cause)) => {
                    tracing::warn!(cause, "the storage failed");
                    return Err(fault.failure());
                }
            },
            Err(error) => return Err(storage_failure(&error)),
            Ok(Some(bytes)) => return Ok(bytes),
            Ok(None) => {}
        }
        match read().await {
            Ok(Some(bytes)) => Ok(bytes),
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

    /// `None` if the object is cut short.
    async fn read_anywhere(&self, name: &str, range: Range<u64>, size: u64) -> Call<Option<Bytes>> {
        let len = (range.end - range.start) as usize;
        let read_at = |key: Key| {
            let options = GetOptions::new().with_range(Some(range.clone()));
            self.in_time(len, async move {
                let found = self.store.get_opts(&key, options).await?;
                if found.meta.size < size { Ok(None) } else { found.bytes().await.map(Some) }
            })
        };
        let keys = self.keys(name);
        match (read_at(keys[0].clone()).await, keys.get(1)) {
            (Err(error), Some(earlier)) if is_denied(&error) => read_at(earlier.clone()).await,
            (read, _) => read,
        }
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
