//! Everything that outlives the process: a database for the queue, and a blob store for large data.

mod blobs;
mod claims;
mod database;
mod directory;
mod journal;
mod matrices;
mod queue;
mod room;
mod signals;

pub(super) use claims::{Claim, Ending};
pub(super) use journal::Journal;
pub use matrices::StoredMatrix;
pub use queue::{Job, Status};
pub(super) use signals::Signal;

use super::Config;
use crate::failure::{Code, Failure, Result};
use database::Database;
use directory::Directory;

pub struct Store {
    db: Database,
    blobs: blobs::Blobs,
    pub(super) signals: signals::Signals,
    /// Absent where the database is PostgreSQL.
    directory: Option<Directory>,
}

impl Store {
    pub(super) async fn open(config: &Config) -> Result<Self> {
        let (db, directory) = match &config.database_url {
            Some(url) => (Database::postgres(url).await?, None),
            None => {
                let directory = Directory::lock(&config.data_dir)?;
                (Database::sqlite(&directory.path).await?, Some(directory))
            }
        };
        let blobs = blobs::Blobs::open(config.blob_url.as_deref(), &config.data_dir.join("blobs"))?;
        let store = Self {
            db,
            blobs,
            signals: signals::Signals::new(config.database_url.clone()),
            directory,
        };
        if let Some(directory) = &store.directory {
            // The lock shows that whoever held these leases and uploads is gone.
            store
                .freeing(|| {
                    store
                        .db
                        .execute("UPDATE jobs SET lease_until = 0 WHERE status = 'running'", &[])
                })
                .await?;
            store
                .freeing(|| {
                    store
                        .db
                        .execute("UPDATE blobs SET pending_until = 0 WHERE pending_until > 0", &[])
                })
                .await?;
            directory.reserve.restore();
            directory.sync()?;
        }
        Ok(store)
    }

    /// Whether other processes may change it.
    pub(super) fn is_shared(&self) -> bool {
        self.db.shared
    }

    /// Whether the database answers.
    pub async fn ping(&self) -> Result<()> {
        self.db.read("SELECT seq FROM jobs LIMIT 1", &[]).await.map(drop)
    }

    /// Waits until what has been committed would survive a power cut.
    pub(super) async fn sync(&self) -> Result<()> {
        match &self.directory {
            Some(directory) => directory.sync_log().await,
            None => Ok(()),
        }
    }
}

/// The cause is logged, since it may name hosts and paths that are no business of a client's.
fn storage_failure(cause: &(dyn std::error::Error + 'static)) -> Failure {
    tracing::warn!(%cause, "the storage failed");
    let out_of_space = |error: &(dyn std::error::Error + 'static)| {
        use std::io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
        let code =
            error.downcast_ref::<sqlx::Error>().and_then(|error| error.as_database_error()?.code());
        let kind = error.downcast_ref::<std::io::Error>().map(std::io::Error::kind);
        // SQLITE_FULL, SQLITE_IOERR_SHMSIZE and PostgreSQL's disk_full.
        matches!(code.as_deref(), Some("13" | "4874" | "53100"))
            || matches!(kind, Some(StorageFull | QuotaExceeded | FileTooLarge))
    };
    match std::iter::successors(Some(cause), |error| error.source()).any(out_of_space) {
        true => room::full(),
        false => Code::StorageUnavailable.because("the storage does not answer; retry"),
    }
}

/// A failure to start, which is the operator's to read in full.
fn unusable(what: impl std::fmt::Display, cause: impl std::fmt::Display) -> Failure {
    Code::StorageUnavailable.because(format!("{what}: {cause}"))
}

/// Anything else is no id of ours, and is kept away from the database.
fn is_id(text: &str) -> bool {
    text.len() <= 64 && text.bytes().all(|byte| byte.is_ascii_hexdigit() || byte == b'-')
}

fn timestamp(milliseconds: i64) -> String {
    format!("{:.3}", jiff::Timestamp::from_millisecond(milliseconds).unwrap_or_default())
}
