//! The data directory of a node that stands alone.

use super::fault::{storage_failure, unusable};
use super::room::Reserve;
use crate::failure::Result;
use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

pub(super) struct Directory {
    pub path: PathBuf,
    pub reserve: Reserve,
    /// The system releases it when the process ends, however that happens.
    _lock: File,
    /// How many have asked for a sync, and how many of them the last one served.
    asked: AtomicU64,
    served: tokio::sync::Mutex<u64>,
}

impl Directory {
    pub fn lock(path: &Path) -> Result<Self> {
        let failed = |error| {
            unusable(
                format!("cannot use the data directory {} (--data-dir)", path.display()),
                error,
            )
        };
        let path = fs::create_dir_all(path.join("blobs"))
            .and_then(|()| path.canonicalize())
            .map_err(failed)?;
        let lock =
            File::options().create(true).append(true).open(path.join("lock")).map_err(failed)?;
        // A process that was just killed takes a moment to let go.
        for waited in 0.. {
            match lock.try_lock() {
                Ok(()) => break,
                Err(TryLockError::WouldBlock) if waited < 40 => {
                    std::thread::sleep(std::time::Duration::from_millis(25))
                }
                Err(TryLockError::WouldBlock) => {
                    let advice =
                        "stop it, choose another --data-dir, or share a queue with --database-url";
                    return Err(unusable(
                        format!("{} is in use by another bgmp process", path.display()),
                        advice,
                    ));
                }
                Err(TryLockError::Error(error)) => return Err(failed(error)),
            }
        }
        Ok(Self {
            reserve: Reserve::new(&path),
            path,
            _lock: lock,
            asked: AtomicU64::new(0),
            served: 0.into(),
        })
    }

    /// Makes the directory and the names of its files durable.
    pub fn sync(&self) -> Result<()> {
        let sync = |path: &Path| File::open(path).and_then(|directory| directory.sync_all());
        // The parent may be unreadable, and then it is not one that we made.
        let _ = self.path.parent().map(sync);
        sync(&self.path).map_err(|error| unusable(self.path.display(), error))
    }

    /// Syncs SQLite's write-ahead log, once for all who asked while the last sync ran.
    pub async fn sync_log(&self) -> Result<()> {
        let own = self.asked.fetch_add(1, SeqCst) + 1;
        let mut served = self.served.lock().await;
        if *served < own {
            let (covered, log) = (self.asked.load(SeqCst), self.path.join("queue.db-wal"));
            let sync = tokio::task::spawn_blocking(move || File::open(log)?.sync_data());
            sync.await
                .unwrap_or_else(|error| Err(error.into()))
                .map_err(|error| storage_failure(&error))?;
            *served = covered;
        }
        Ok(())
    }
}
