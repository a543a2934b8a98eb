//! Everything that outlives the process: a database for the queue, and a blob store for large data.

mod blobs;
mod claim;
mod claims;
mod contents;
mod database;
mod directory;
mod fault;
mod job;
mod journal;
mod listing;
mod matrices;
mod objects;
mod parts;
mod postgres;
mod queue;
mod results;
mod room;
mod signals;
mod sqlite;
mod statement;

pub(super) use claim::{Claim, Ending, Part, Solved};
pub(super) use contents::Contents;
pub use job::{Job, Progress, Status};
pub(super) use journal::Journal;
pub use listing::Filter;
pub use matrices::StoredMatrix;
pub(super) use queue::Submission;
pub(super) use signals::Signal;

use super::Config;
use crate::failure::{Code, Result};
use database::Database;
use directory::Directory;
use objects::Objects;
use postgres::Postgres;
use sqlite::Sqlite;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

pub struct Store {
    db: Database,
    objects: Objects,
    /// Whether the blob store has answered since this process started.
    has_proven_blobs: AtomicBool,
    pub(super) signals: signals::Signals,
    /// Absent where the database is PostgreSQL.
    directory: Option<Directory>,
}

impl Store {
    pub(super) async fn open(config: &Config) -> Result<Self> {
        let (db, directory) = match &config.database_url {
            Some(url) => (Database::Postgres(Postgres::open(url).await?), None),
            None => {
                let directory = Directory::lock(&config.data_dir)?;
                // Opening takes room for SQLite's log.
                directory.reserve.release_if_needed().await;
                let db =
                    Sqlite::open(&directory.path, directory.reserve.wants_room.clone()).await?;
                (Database::Sqlite(db), Some(directory))
            }
        };
        let store = Self {
            objects: Objects::open(config.blob_url.as_deref(), &config.data_dir.join("blobs"))?,
            has_proven_blobs: false.into(),
            signals: signals::Signals::new(&db),
            db,
            directory,
        };
        store.prove_blobs().await?;
        if let Some(directory) = &store.directory {
            // The lock shows that whoever held these leases and uploads is gone.
            for text in [
                "UPDATE jobs SET lease_until = 0 WHERE status = 'running' AND part_size = 0",
                "UPDATE parts SET lease_until = 0 WHERE status = 'running'",
                "UPDATE blobs SET keep_until = 0 WHERE keep_until > 0 AND job IS NULL",
            ] {
                store.freeing(|| store.db.execute(text, &[])).await?;
            }
            directory.reserve.restore().await;
            directory.sync()?;
        }
        Ok(store)
    }

    /// Whether other processes may change it.
    pub(super) fn is_shared(&self) -> bool {
        matches!(self.db, Database::Postgres(_))
    }

    /// Whether the database answers and is no standby, and the blob store has answered once.
    pub async fn ping(&self) -> Result<()> {
        let not_ready = |detail: &str| Code::StorageUnavailable.because(detail);
        let answered = self.db.read("SELECT seq FROM jobs LIMIT 1", &[]).await;
        answered.map_err(|failure| not_ready(&failure.detail))?;
        if self.has_proven_blobs.load(Relaxed) {
            Ok(())
        } else {
            Err(not_ready("the blob store has not served this node yet"))
        }
    }

    /// Waits until what has been committed would survive a power cut.
    pub(super) async fn sync(&self) -> Result<()> {
        match &self.directory {
            Some(directory) => directory.sync_log().await,
            None => Ok(()),
        }
    }
}

/// Anything else is no id of ours, and is kept away from the database.
fn is_id(text: &str) -> bool {
    text.len() <= 64 && text.bytes().all(|byte| byte.is_ascii_hexdigit() || byte == b'-')
}

fn timestamp(milliseconds: i64) -> String {
    format!("{:.3}", jiff::Timestamp::from_millisecond(milliseconds).unwrap_or_default())
}
