//! The queue in PostgreSQL. Nothing relies on a session: every statement is unnamed, and runs in a
//! transaction that makes its own settings. So a pooler may give each transaction another server.

mod passfile;
mod primary;
mod settings;
mod uri;

use super::fault::{in_full, unusable};
use super::statement::{Arg, bound, migrator, not_migrated};
use crate::failure::{Failure, Result};
use futures_util::TryFutureExt;
use primary::Primary;
use sqlx::any::AnyRow;
use sqlx::postgres::{PgConnectOptions, PgListener, PgPoolOptions};
use sqlx::{AssertSqlSafe, ConnectOptions, Connection, Executor, Row};
use std::sync::Arc;
use std::time::Duration;

const MIGRATIONS: &[&str] = &[
    include_str!("../../../../migrations/postgres/0001_queue.sql"),
    include_str!("../../../../migrations/postgres/0002_parts.sql"),
];
const NOW: &str = "CAST(extract(epoch FROM statement_timestamp()) * 1000 AS BIGINT)";
/// Each statement must see what others have committed, whatever the server's default. A node that
/// is cut off must not keep its rows locked. And of the levels of commit, only `off` can lose one.
const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED;
    SET LOCAL idle_in_transaction_session_timeout = '10s';
    SET LOCAL client_min_messages = warning;
    SELECT set_config('synchronous_commit', 'on', true)
        WHERE current_setting('synchronous_commit') = 'off'";
/// Within [`PATIENCE`]. A wait that only we gave up would keep its connection for as long as another
/// node keeps the row, until none was left to read with.
const LIMIT_WAITS: &str = "SET LOCAL lock_timeout = '4s'";
/// Does nothing, but fails on a server that is read-only.
const DEMAND_WRITES: &str = "SELECT FROM jobs WHERE false FOR UPDATE";
// The first key is "bgmp" in ASCII.
const LOCK_SCHEMA: &str = "SELECT pg_advisory_xact_lock(1650945392, 1)";
const LOCK_INTAKE: &str = "SELECT pg_advisory_xact_lock(1650945392, 2)";
const CHANNEL: &str = "bgmp";
/// A server that takes longer than this is taken to be cut off.
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub(super) struct Postgres(Arc<Primary>);

impl Postgres {
    pub async fn open(url: &str) -> Result<Self> {
        let servers = settings::servers(url, &|name| std::env::var(name).ok())?;
        // PgBouncer refuses `extra_float_digits`, and no float is stored.
        let stateless =
            |server: PgConnectOptions| server.statement_cache_capacity(0).extra_float_digits(None);
        let primary = Primary::find(servers.into_iter().map(stateless).collect());
        let primary = Box::pin(primary).await.map_err(with_advice)?;
        migrate(&primary.pool().connect_options()).await?;
        Ok(Self(Arc::new(primary)))
    }

    pub async fn begin(&self) -> Result<Transaction> {
        let begin = || async {
            let text = AssertSqlSafe(format!("{BEGIN}; {LIMIT_WAITS}; {DEMAND_WRITES}"));
            in_time(self.0.pool().begin_with(text)).await
        };
        let begun = match begin().await {
            Err(error) if Box::pin(self.0.move_on(&error)).await => begin().await,
            begun => begun,
        };
        Ok(Transaction(begun?))
    }

    /// `payload` is text of ours, without quotes of the single kind.
    pub async fn notify(&self, payload: &str) -> Result<()> {
        let text = AssertSqlSafe(format!("NOTIFY {CHANNEL}, '{payload}'"));
        patiently(self.0.pool().execute(text)).await.map(drop)
    }

    /// Passes on each payload until the connection fails or the primary moves. Returns `Ok` at once
    /// behind a pooler that shares servers between transactions, where nothing would arrive.
    pub async fn listen(&self, hear: impl Fn(&str)) -> sqlx::Result<()> {
        let pool = self.0.pool();
        let own = PgPoolOptions::new().max_connections(1).max_lifetime(None).idle_timeout(None);
        let own = own.connect_lazy_with((*pool.connect_options()).clone());
        let mut listener = PgListener::connect_with(&own).await?;
        let server = "SELECT pg_backend_pid()";
        let first: i32 = in_time((&mut listener).fetch_one(server)).await?.try_get(0)?;
        let second: i32 = in_time(pool.fetch_one(server)).await?.try_get(0)?;
        if first == second {
            return Ok(());
        }
        let listening = async {
            loop {
                // Listening again after a silence shows whether the connection still lives.
                in_time(listener.listen(CHANNEL)).await?;
                while let Ok(heard) = tokio::time::timeout(12 * PATIENCE, listener.recv()).await {
                    hear(heard?.payload());
                }
            }
        };
        pool.close_event().do_until(Box::pin(listening)).await?
    }
}

pub(super) struct Transaction(sqlx::Transaction<'static, sqlx::Postgres>);

impl Transaction {
    pub async fn fetch(&mut self, text: &str, args: &[Arg<'_>]) -> Result<Vec<AnyRow>> {
        let text = text.replace("{now}", NOW).replace("{skip_locked}", "FOR UPDATE SKIP LOCKED");
        let text =
            text.replace("{for_update}", "FOR UPDATE").replace("{json_array}", "json_build_array");
        let rows = patiently(bound(text, args).fetch_all(&mut *self.0)).await?;
        Ok(rows.iter().map(AnyRow::try_from).collect::<sqlx::Result<_>>()?)
    }

    pub async fn lock_intake(&mut self) -> Result<()> {
        patiently(self.0.execute(LOCK_INTAKE)).await.map(drop)
    }

    pub async fn commit(self) -> Result<()> {
        patiently(self.0.commit()).await
    }
}

/// `step` is boxed at once. sqlx's futures are large, and each caller's would hold several copies,
/// until a worker's overflows its stack.
fn in_time<T>(
    step: impl Future<Output = sqlx::Result<T>>,
) -> impl Future<Output = sqlx::Result<T>> {
    let step = Box::pin(step);
    async { tokio::time::timeout(PATIENCE, step).await.map_err(std::io::Error::from)? }
}

fn patiently<T>(step: impl Future<Output = sqlx::Result<T>>) -> impl Future<Output = Result<T>> {
    in_time(step).err_into()
}

/// In one transaction, since sqlx's own lock lasts for a session.
async fn migrate(server: &PgConnectOptions) -> Result<()> {
    let not_connected = |error: sqlx::Error| with_advice(in_full(&error));
    let mut connection = in_time(server.connect()).await.map_err(not_connected)?;
    let mut transaction = connection.begin_with(BEGIN).await.map_err(not_connected)?;
    transaction.execute(LOCK_SCHEMA).await.map_err(not_connected)?;
    let mut migrator = migrator(MIGRATIONS);
    migrator.set_locking(false);
    migrator.run(&mut *transaction).await.map_err(not_migrated)?;
    transaction.commit().await.map_err(not_connected)?;
    connection.close().await.map_err(not_connected)
}

/// What the TLS library and the poolers say, and what to do about it.
const ADVICE: [(&[&str], &str); 5] = [
    (
        &["UnsupportedCertVersion"],
        "a certificate is X.509 version 1, and only version 3 is read. Issue it again with a subjectAltName: \
         add `-addext subjectAltName=DNS:HOST` to `openssl req`, and `-copy_extensions copy` to `openssl x509 -req`",
    ),
    (
        &["CaUsedAsEndEntity"],
        "the server's certificate is marked as an authority's, which cannot be verified. \
         Issue it again with `-addext basicConstraints=CA:FALSE`",
    ),
    (
        &["NotValidForName", "not valid for name"],
        "the server's certificate must name the URL's host in its subjectAltName; a common name does not count",
    ),
    (
        &["UnknownIssuer", "BadSignature"],
        "the server's certificate was not signed by an authority in `sslrootcert`",
    ),
    (&["statement pooling"], "set the pooler's pool_mode to session or transaction"),
];

fn with_advice(cause: String) -> Failure {
    let advice = ADVICE.iter().find(|(signs, _)| signs.iter().any(|sign| cause.contains(sign)));
    let advice = advice.map_or(String::new(), |(_, advice)| format!("; {advice}"));
    unusable("cannot connect to --database-url", cause + &advice)
}
