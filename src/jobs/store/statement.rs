//! What both databases take: a statement with its values, and the migrations.

use super::fault::unusable;
use crate::failure::Failure;
use sqlx::migrate::{MigrateError, Migration, MigrationType, Migrator};
use sqlx::query::Query;
use sqlx::{AssertSqlSafe, Database, Encode, SqlSafeStr, Type};

/// A value for `$1`, `$2` and so on.
#[derive(Clone, Copy)]
pub(super) enum Arg<'a> {
    Int(i64),
    Text(&'a str),
    MaybeText(Option<&'a str>),
    MaybeBytes(Option<&'a [u8]>),
}

pub(super) fn bound<DB: Database>(
    text: String,
    args: &[Arg<'_>],
) -> Query<'static, DB, DB::Arguments>
where
    i64: Encode<'static, DB> + Type<DB>,
    Option<String>: Encode<'static, DB> + Type<DB>,
    Option<Vec<u8>>: Encode<'static, DB> + Type<DB>,
{
    args.iter().fold(sqlx::query(AssertSqlSafe(text)), |query, arg| match *arg {
        Arg::Int(value) => query.bind(value),
        Arg::Text(text) => query.bind(Some(text.to_owned())),
        Arg::MaybeText(text) => query.bind(text.map(str::to_owned)),
        Arg::MaybeBytes(bytes) => query.bind(bytes.map(<[u8]>::to_vec)),
    })
}

/// `steps` are in order. `sqlx::migrate!` would compile sqlx, SQLite and TLS a second time.
pub(super) fn migrator(steps: &[&'static str]) -> Migrator {
    let step = |(version, text): (i64, &&'static str)| {
        Migration::new(version, "".into(), MigrationType::Simple, (*text).into_sql_str(), false)
    };
    Migrator::with_migrations((1..).zip(steps).map(step).collect())
}

pub(super) fn not_migrated(error: MigrateError) -> Failure {
    match error {
        MigrateError::VersionMissing(_) => unusable(
            "the data is from a newer release of bgmp",
            "upgrade this one; nothing was changed",
        ),
        error => unusable("cannot set up the database", error),
    }
}
