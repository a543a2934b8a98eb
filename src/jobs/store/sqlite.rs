//! The queue in a file of the data directory.

use super::fault::{Fault, unusable};
use super::room::is_out_of_room;
use super::statement::{Arg, bound, migrator, not_migrated};
use crate::failure::{Code, Failure, Result};
use sqlx::any::{AnyPoolOptions, AnyRow};
use sqlx::{Any, AnyPool, Executor};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

const MIGRATIONS: &[&str] = &[
    include_str!("../../../migrations/sqlite/0001_queue.sql"),
    include_str!("../../../migrations/sqlite/0002_parts.sql"),
];
/// A commit does not sync. Whoever promises durability syncs the log, and so shares the cost.
const SETUP: &str =
    "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA journal_size_limit = 16777216";
const NOW: &str = "CAST(unixepoch('subsec') * 1000 AS BIGINT)";

#[derive(Clone)]
pub(super) struct Sqlite {
    /// One connection, so that writers queue fairly and never find it busy.
    pub writer: AnyPool,
    pub reader: AnyPool,
    /// The reserve's flag, which a write that finds the disk full sets.
    wants_room: Arc<AtomicBool>,
    directory: PathBuf,
}

impl Sqlite {
    pub async fn open(directory: &Path, wants_room: Arc<AtomicBool>) -> Result<Self> {
        let path = directory.join("queue.db");
        let is_new = !path.metadata().is_ok_and(|file| file.len() > 0);
        let file = url::Url::from_file_path(path)
            .map_err(|()| unusable(directory.display(), "not absolute"))?;
        let url = format!("sqlite://{}?mode=rwc", file.path());
        let pool = |size| {
            options(SETUP)
                .max_connections(size)
                .test_before_acquire(false)
                .idle_timeout(None)
                .max_lifetime(None)
        };
        let failed =
            |error| unusable(format!("cannot open the queue in {}", directory.display()), error);
        if is_new {
            // This lets the file shrink on a full disk. It can be chosen only before the first write.
            let first = options("PRAGMA auto_vacuum = INCREMENTAL").max_connections(1);
            first.connect(&url).await.map_err(failed)?.close().await;
        }
        let writer = pool(1).connect(&url).await.map_err(failed)?;
        migrator(MIGRATIONS).run(&writer).await.map_err(not_migrated)?;
        let reader = pool(4).connect(&url).await.map_err(failed)?;
        Ok(Self { writer, reader, wants_room, directory: directory.into() })
    }

    pub async fn fetch(
        &self,
        on: impl Executor<'_, Database = Any>,
        text: &str,
        args: &[Arg<'_>],
    ) -> Result<Vec<AnyRow>> {
        let text =
            text.replace("{now}", NOW).replace("{skip_locked}", "").replace("{for_update}", "");
        let text = text.replace("{json_array}", "json_array");
        self.explained(bound(text, args).fetch_all(on).await).await
    }

    /// SQLite reports a quota as an I/O error without its cause, so a write of our own finds that.
    pub async fn explained<T>(&self, result: sqlx::Result<T>) -> Result<T> {
        let result = match result.map_err(Failure::from) {
            Err(failure) if failure.code == Code::StorageUnavailable => {
                let is_full = is_out_of_room(&self.directory).await;
                Err(if is_full { Fault::Full.failure() } else { failure })
            }
            result => result,
        };
        if result.as_ref().is_err_and(|failure| failure.code == Code::StorageFull) {
            self.wants_room.store(true, Relaxed);
        }
        result
    }
}

fn options(setup: &'static str) -> AnyPoolOptions {
    sqlx::any::install_default_drivers();
    AnyPoolOptions::new().after_connect(move |connection, _| {
        Box::pin(async move { connection.execute(setup).await.map(drop) })
    })
}
