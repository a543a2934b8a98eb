//! SQLite or PostgreSQL behind one set of statements. They differ only in `{now}`, `{json_array}`,
//! `{for_update}` and `{skip_locked}`. A statement is always a literal of ours: what a user sent travels
//! in its `args`.

use super::postgres::{self, Postgres};
use super::sqlite::Sqlite;
use super::statement::Arg;
use crate::failure::Result;
use sqlx::any::AnyRow;

#[derive(Clone)]
pub(super) enum Database {
    Sqlite(Sqlite),
    Postgres(Postgres),
}

impl Database {
    pub async fn read(&self, text: &str, args: &[Arg<'_>]) -> Result<Vec<AnyRow>> {
        match self {
            Self::Sqlite(db) => db.fetch(&db.reader, text, args).await,
            Self::Postgres(_) => self.execute(text, args).await,
        }
    }

    /// One statement as its own transaction. All rows are fetched, so a failed commit is seen.
    pub async fn execute(&self, text: &str, args: &[Arg<'_>]) -> Result<Vec<AnyRow>> {
        if let Self::Sqlite(db) = self {
            return db.fetch(&db.writer, text, args).await;
        }
        let mut change = self.begin().await?;
        let rows = change.execute(text, args).await?;
        change.commit().await.map(|()| rows)
    }

    pub async fn begin(&self) -> Result<Change<'_>> {
        Ok(match self {
            Self::Sqlite(db) => {
                let transaction = Box::pin(db.writer.begin()).await;
                Change::Sqlite(db, db.explained(transaction).await?)
            }
            Self::Postgres(db) => Change::Postgres(db.begin().await?),
        })
    }
}

/// A transaction. Dropping it rolls it back.
pub(super) enum Change<'a> {
    Sqlite(&'a Sqlite, sqlx::Transaction<'static, sqlx::Any>),
    Postgres(postgres::Transaction),
}

impl Change<'_> {
    pub async fn execute(&mut self, text: &str, args: &[Arg<'_>]) -> Result<Vec<AnyRow>> {
        match self {
            Self::Sqlite(db, transaction) => db.fetch(&mut **transaction, text, args).await,
            Self::Postgres(transaction) => transaction.fetch(text, args).await,
        }
    }

    /// Keeps other submissions out until this ends, so that its count of the queue stays true.
    pub async fn lock_intake(&mut self) -> Result<()> {
        match self {
            // It has one writer.
            Self::Sqlite(..) => Ok(()),
            Self::Postgres(transaction) => transaction.lock_intake().await,
        }
    }

    pub async fn commit(self) -> Result<()> {
        match self {
            Self::Sqlite(db, transaction) => db.explained(transaction.commit().await).await,
            Self::Postgres(transaction) => transaction.commit().await,
        }
    }
}
