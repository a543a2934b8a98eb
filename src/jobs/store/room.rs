//! Getting out of a full disk. Deleting first takes a write, so room is set aside for that.

use super::Store;
use crate::failure::{Code, Failure, Result};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// SQLite reuses its log only once it has copied it, about 4 MB, into the database.
const RESERVE: u64 = 5 << 20;

pub(super) fn full() -> Failure {
    Code::StorageFull
        .because("the disk is full and nothing was stored; delete jobs or matrices, then retry")
}

pub(super) struct Reserve {
    directory: PathBuf,
    /// Whatever room there is meanwhile is for deleting, and not for new data.
    spent: AtomicBool,
}

impl Reserve {
    pub fn new(directory: &Path) -> Self {
        Self { directory: directory.into(), spent: false.into() }
    }

    fn release(&self) {
        self.spent.fetch_or(std::fs::remove_file(self.directory.join("reserve")).is_ok(), Relaxed);
    }

    /// Does nothing unless that leaves some room beside it.
    pub fn restore(&self) {
        let path = self.directory.join("reserve");
        let free =
            || rustix::fs::statvfs(&self.directory).map(|disk| disk.f_bavail * disk.f_frsize);
        if !path.exists() && free().is_ok_and(|free| free > RESERVE + (1 << 20)) {
            match std::fs::write(&path, vec![1; RESERVE as usize]) {
                Ok(()) => self.spent.store(false, Relaxed),
                Err(_) => drop(std::fs::remove_file(&path)),
            }
        }
    }
}

impl Store {
    /// Runs a write that frees space. On a full disk it gets the reserve.
    pub(super) async fn freeing<T, F: Future<Output = Result<T>>>(
        &self,
        write: impl Fn() -> F,
    ) -> Result<T> {
        match (write().await, &self.directory) {
            (Err(failure), Some(directory)) if failure.code == Code::StorageFull => {
                directory.reserve.release();
                write().await
            }
            (result, _) => result,
        }
    }

    fn spent_reserve(&self) -> Option<&Reserve> {
        let reserve = self.directory.as_ref().map(|directory| &directory.reserve);
        reserve.filter(|reserve| reserve.spent.load(Relaxed))
    }

    /// Refuses new data while the reserve is spent.
    pub(super) fn check_room(&self) -> Result<()> {
        self.spent_reserve().inspect(|reserve| reserve.restore());
        self.spent_reserve().map_or(Ok(()), |_| Err(full()))
    }

    /// While the reserve is spent, SQLite hands back the pages that it would keep for later.
    pub(super) async fn regain_room(&self) {
        if self.spent_reserve().is_some() {
            for text in ["PRAGMA incremental_vacuum(500)", "PRAGMA wal_checkpoint(TRUNCATE)"] {
                let _ = self.db.execute(text, &[]).await;
            }
        }
        self.directory.iter().for_each(|directory| directory.reserve.restore());
    }
}
