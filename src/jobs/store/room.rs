//! Getting out of a full disk or quota. Deleting first takes a write, so room is set aside for that.

use super::Store;
use super::fault::Fault;
use crate::failure::{Code, Result};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use tokio::sync::Mutex;

/// SQLite reuses its log only once it has copied it, about 4 MB, into the database.
const RESERVE: usize = 5 << 20;
/// With less than this free, a directory counts as full. Any one of SQLite's writes is smaller.
const LEAST_ROOM: usize = 1 << 20;
const CHECKPOINT: &str = "PRAGMA wal_checkpoint(TRUNCATE)";

/// Only a write shows this, since a quota does not appear in the file system's free space.
pub(super) async fn is_out_of_room(directory: &Path) -> bool {
    let directory = directory.to_owned();
    let trial = move || tempfile::tempfile_in(directory)?.write_all(&vec![1; LEAST_ROOM]);
    let written = tokio::task::spawn_blocking(trial).await;
    matches!(written, Ok(Err(error)) if Fault::of(&error) == Fault::Full)
}

pub(super) struct Reserve {
    directory: PathBuf,
    /// Whatever room there is meanwhile is for deleting, and not for new data.
    spent: AtomicBool,
    /// Set when a write finds the disk full, until housekeeping has given back what it can.
    pub wants_room: Arc<AtomicBool>,
    /// Held while its room is in use, so that it is not taken back in the meantime.
    turn: Mutex<()>,
}

impl Reserve {
    pub fn new(directory: &Path) -> Self {
        Self {
            directory: directory.into(),
            spent: false.into(),
            wants_room: Arc::default(),
            turn: Mutex::new(()),
        }
    }

    fn release(&self) {
        self.spent.fetch_or(std::fs::remove_file(self.directory.join("reserve")).is_ok(), Relaxed);
    }

    pub async fn release_if_needed(&self) {
        if is_out_of_room(&self.directory).await {
            self.release();
        }
    }

    /// Does nothing unless that leaves some room beside it.
    pub async fn restore(&self) {
        self.restore_leaving(LEAST_ROOM).await;
    }

    async fn restore_leaving(&self, room: usize) {
        let path = self.directory.join("reserve");
        let needed = RESERVE + room;
        let free =
            || rustix::fs::statvfs(&self.directory).map(|disk| disk.f_bavail * disk.f_frsize);
        // A crash may have cut the last attempt short.
        let is_whole = path.metadata().is_ok_and(|file| file.len() >= RESERVE as u64);
        if is_whole || !free().is_ok_and(|free| free >= needed as u64) {
            return;
        }
        let _turn = self.turn.lock().await;
        let write = move || {
            let written = std::fs::File::create(&path).and_then(|mut file| {
                file.write_all(&vec![1; needed])?;
                file.set_len(RESERVE as u64)
            });
            written.inspect_err(|_| drop(std::fs::remove_file(&path)))
        };
        let is_restored = matches!(tokio::task::spawn_blocking(write).await, Ok(Ok(())));
        self.spent.fetch_and(!is_restored, Relaxed);
    }
}

impl Store {
    /// Runs a write that frees space. On a full disk it gets the reserve.
    pub(super) async fn freeing<T, F: Future<Output = Result<T>>>(
        &self,
        write: impl Fn() -> F,
    ) -> Result<T> {
        match (write().await, &self.directory) {
            (Err(failure), Some(directory)) if failure.code.is_transient() => {
                let _turn = directory.reserve.turn.lock().await;
                // Otherwise it may only have met an attempt to restore the reserve.
                if failure.code == Code::StorageFull {
                    directory.reserve.release();
                }
                write().await
            }
            (result, _) => result,
        }
    }

    fn is_reserve_spent(&self) -> bool {
        self.directory.as_ref().is_some_and(|directory| directory.reserve.spent.load(Relaxed))
    }

    /// Refuses new data while the reserve is spent.
    pub(super) fn check_room(&self) -> Result<()> {
        if self.is_reserve_spent() { Err(Fault::Full.failure()) } else { Ok(()) }
    }

    /// Has the next round of housekeeping look for room.
    pub(super) fn note_full_disk(&self) {
        if let Some(directory) = &self.directory {
            directory.reserve.wants_room.store(true, Relaxed);
        }
    }

    /// After a write has found the disk full, and while the reserve is spent, SQLite hands back the
    /// log and the free pages that it would keep for later.
    pub(in crate::jobs) async fn regain_room(&self) {
        let Some(directory) = &self.directory else { return };
        let was_spent = self.is_reserve_spent();
        if directory.reserve.wants_room.swap(false, Relaxed) || was_spent {
            let run = |text| self.freeing(move || self.db.execute(text, &[]));
            // The log is emptied first, since moving pages writes to it.
            let _ = run(CHECKPOINT).await;
            // It answers with a row for each page that it frees.
            if run("PRAGMA incremental_vacuum(500)").await.is_ok_and(|pages| !pages.is_empty()) {
                self.note_full_disk();
            }
            let _ = run(CHECKPOINT).await;
        }
        // A reserve that was only borrowed for this goes back at once, before results fill its room.
        let is_borrowed = !was_spent && self.is_reserve_spent();
        directory.reserve.restore_leaving(if is_borrowed { 0 } else { LEAST_ROOM }).await;
    }
}
