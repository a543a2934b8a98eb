//! SQLite or PostgreSQL behind one set of statements. They differ only in `{now}` and `{skip_locked}`.

use super::{storage_failure, unusable};
use crate::failure::{Code, Failure, Result};
use sqlx::any::{AnyArguments, AnyPoolOptions, AnyRow};
use sqlx::migrate::{MigrateError, Migration, MigrationType, Migrator};
use sqlx::query::Query;
use sqlx::{Any, AnyPool, AssertSqlSafe, SqlSafeStr, Transaction};
use std::path::Path;
use std::time::Duration;

// The migrations, in order. `sqlx::migrate!` would compile sqlx, SQLite and TLS a second time.
const SQLITE: &[&str] = &[include_str!("../../../migrations/sqlite/0001_queue.sql")];
const POSTGRES: &[&str] = &[include_str!("../../../migrations/postgres/0001_queue.sql")];

/// A value for `$1`, `$2` and so on.
#[derive(Clone, Copy)]
pub(super) enum Arg<'a> {
    Int(i64),
    Text(&'a str),
    MaybeText(Option<&'a str>),
    MaybeBytes(Option<&'a [u8]>),
}

pub(super) struct Database {
    /// For SQLite, one connection, so that writers queue fairly and never find it busy.
    writer: AnyPool,
    reader: AnyPool,
    pub shared: bool,
}

/// A PostgreSQL that takes longer than this is taken to be cut off.
const PATIENCE: Duration = Duration::from_secs(5);

impl Database {
    pub async fn sqlite(directory: &Path) -> Result<Self> {
        let path = directory.join("queue.db");
        let is_new = !path.metadata().is_ok_and(|file| file.len() > 0);
        let file = url::Url::from_file_path(path);
        let url = format!(
            "sqlite://{}?mode=rwc",
            file.map_err(|()| unusable(directory.display(), "not absolute"))?.path()
        );
        // A commit does not sync. Whoever promises durability syncs the log, and so shares the cost.
        let setup = "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA journal_size_limit = 16777216";
        let pool = |size| {
            options(setup)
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
        migrate(SQLITE, &writer).await?;
        Ok(Self { reader: pool(4).connect(&url).await.map_err(failed)?, writer, shared: false })
    }

    pub async fn postgres(url: &str) -> Result<Self> {
        if !url.starts_with("postgres://") && !url.starts_with("postgresql://") {
            return Err(unusable(
                "--database-url",
                "it must start with postgres://; leave it out for SQLite",
            ));
        }
        // A node that is cut off in mid-transaction must not keep its rows locked.
        let setup =
            "SET idle_in_transaction_session_timeout = '10s'; SET client_min_messages = warning";
        let failed = |error| unusable("cannot connect to --database-url", error);
        // Nodes often start together with their database.
        let first = options(setup).max_connections(1).acquire_timeout(Duration::from_secs(30));
        let first = first.connect(url).await.map_err(failed)?;
        migrate(POSTGRES, &first).await?;
        first.close().await;
        let pool = options(setup)
            .max_connections(8)
            .acquire_timeout(PATIENCE / 2)
            .connect_lazy(url)
            .map_err(failed)?;
        Ok(Self { reader: pool.clone(), writer: pool, shared: true })
    }

    /// `text` is always a literal of ours. Whatever a user sent travels in `args`.
    fn query(&self, text: &str, args: &[Arg<'_>]) -> Query<'static, Any, AnyArguments> {
        let (now, skip_locked) = match self.shared {
            true => (
                "CAST(extract(epoch FROM statement_timestamp()) * 1000 AS BIGINT)",
                "FOR UPDATE SKIP LOCKED",
            ),
            false => ("CAST(unixepoch('subsec') * 1000 AS BIGINT)", ""),
        };
        let query = sqlx::query(AssertSqlSafe(
            text.replace("{now}", now).replace("{skip_locked}", skip_locked),
        ));
        args.iter().fold(query, |query, arg| match *arg {
            Arg::Int(value) => query.bind(value),
            Arg::Text(text) => query.bind(text.to_owned()),
            Arg::MaybeText(text) => query.bind(text.map(str::to_owned)),
            Arg::MaybeBytes(bytes) => query.bind(bytes.map(<[u8]>::to_vec)),
        })
    }

    async fn patiently<T>(&self, step: impl Future<Output = sqlx::Result<T>>) -> Result<T> {
        match self.shared {
            true => Ok(tokio::time::timeout(PATIENCE, step)
                .await
                .map_err(|late| storage_failure(&late))??),
            false => Ok(step.await?),
        }
    }

    pub async fn read(&self, text: &str, args: &[Arg<'_>]) -> Result<Vec<AnyRow>> {
        self.patiently(self.query(text, args).fetch_all(&self.reader)).await
    }

    /// One statement as its own transaction. All rows are fetched, so a failed commit is seen.
    pub async fn execute(&self, text: &str, args: &[Arg<'_>]) -> Result<Vec<AnyRow>> {
        self.patiently(self.query(text, args).fetch_all(&self.writer)).await
    }

    pub async fn begin(&self) -> Result<Change<'_>> {
        Ok(Change { db: self, transaction: self.patiently(self.writer.begin()).await? })
    }
}

/// A transaction. Dropping it rolls it back.
pub(super) struct Change<'a> {
    db: &'a Database,
    transaction: Transaction<'static, Any>,
}

impl Change<'_> {
    pub async fn execute(&mut self, text: &str, args: &[Arg<'_>]) -> Result<Vec<AnyRow>> {
        self.db.patiently(self.db.query(text, args).fetch_all(&mut *self.transaction)).await
    }

    pub async fn commit(self) -> Result<()> {
        self.db.patiently(self.transaction.commit()).await
    }
}

fn options(setup: &'static str) -> AnyPoolOptions {
    sqlx::any::install_default_drivers();
    AnyPoolOptions::new().after_connect(move |connection, _| {
        Box::pin(async move { sqlx::Executor::execute(connection, setup).await.map(drop) })
    })
}

async fn migrate(steps: &[&'static str], pool: &AnyPool) -> Result<()> {
    let step = |(version, text): (i64, &&'static str)| {
        Migration::new(version, "".into(), MigrationType::Simple, (*text).into_sql_str(), false)
    };
    Migrator::with_migrations((1..).zip(steps).map(step).collect()).run(pool).await.map_err(
        |error| match error {
            MigrateError::VersionMissing(_) => unusable(
                "the data is from a newer release of bgmp",
                "upgrade this one; nothing was changed",
            ),
            error => unusable("cannot set up the database", error),
        },
    )
}

impl From<sqlx::Error> for Failure {
    fn from(error: sqlx::Error) -> Self {
        // Of the references that a statement can break, only a job's to its matrix is not our own doing.
        match error.as_database_error().is_some_and(|error| error.is_foreign_key_violation()) {
            true => Code::MatrixInUse
                .because("a queued or running job needs this matrix; cancel it, or wait"),
            false => storage_failure(&error),
        }
    }
}
