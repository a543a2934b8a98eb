//! Keeps the connections on a server that takes writes. A standby is not even read from, since it
//! may not know yet of a job that has been accepted.

use super::{PATIENCE, in_time};
use crate::jobs::store::fault::in_full;
use crate::memory::lock;
use futures_util::{StreamExt, stream};
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::{ConnectOptions, Connection, Executor, PgPool, Row};
use std::io::ErrorKind;
use std::sync::Mutex;
use std::time::{Duration, Instant};

/// Nodes often start together with their database.
const PATIENCE_AT_START: Duration = Duration::from_secs(30);
const PAUSE_AT_START: Duration = Duration::from_millis(250);

pub(super) struct Primary {
    /// In the order of the URL.
    servers: Vec<PgConnectOptions>,
    /// Which of them is in use, and the connections to it.
    current: Mutex<(usize, PgPool)>,
    searching: tokio::sync::Mutex<()>,
}

impl Primary {
    /// The error has each server's cause.
    pub async fn find(servers: Vec<PgConnectOptions>) -> Result<Self, String> {
        let deadline = Instant::now() + PATIENCE_AT_START;
        let found = loop {
            match first_writable(&servers).await {
                Ok(found) => break found,
                Err(errors) if errors.iter().any(may_pass) && Instant::now() < deadline => {
                    tokio::time::sleep(PAUSE_AT_START).await
                }
                Err(errors) => {
                    let causes = servers.iter().zip(&errors);
                    let causes = causes
                        .map(|(server, error)| format!("{}: {}", name(server), in_full(error)));
                    return Err(causes.collect::<Vec<_>>().join("; "));
                }
            }
        };
        let current = Mutex::new((found, pool(&servers[found])));
        Ok(Self { servers, current, searching: Default::default() })
    }

    pub fn pool(&self) -> PgPool {
        lock(&self.current).1.clone()
    }

    /// After `error` from the present server. Returns whether there are new connections to try.
    pub async fn move_on(&self, error: &sqlx::Error) -> bool {
        // The same address may lead to another server by now, which only a new connection reaches.
        let is_read_only = has_state(error, READ_ONLY);
        if !is_read_only && self.servers.len() == 1 {
            return false;
        }
        let Ok(_alone) = self.searching.try_lock() else { return false };
        let found = first_writable(&self.servers).await.ok();
        let mut current = lock(&self.current);
        let next = found.unwrap_or(current.0);
        if next == current.0 && !is_read_only {
            return false;
        }
        if found.is_some() {
            tracing::info!(server = name(&self.servers[next]), "found the database's primary");
        }
        let (_, old) = std::mem::replace(&mut *current, (next, pool(&self.servers[next])));
        tokio::spawn(async move { old.close().await });
        found.is_some()
    }
}

fn pool(server: &PgConnectOptions) -> PgPool {
    let pool = PgPoolOptions::new().max_connections(8).acquire_timeout(PATIENCE / 2);
    pool.connect_lazy_with(server.clone())
}

/// All are asked at once, so that the silent ones delay the answer only once.
async fn first_writable(servers: &[PgConnectOptions]) -> Result<usize, Vec<sqlx::Error>> {
    let questions: Vec<_> = servers.iter().map(|server| in_time(takes_writes(server))).collect();
    let mut answers = stream::iter(questions).buffered(servers.len());
    let mut errors = Vec::new();
    while let Some(answer) = answers.next().await {
        match answer {
            Ok(()) => return Ok(errors.len()),
            Err(error) => errors.push(error),
        }
    }
    Err(errors)
}

async fn takes_writes(server: &PgConnectOptions) -> sqlx::Result<()> {
    let mut connection = server.connect().await?;
    let setting: String = connection.fetch_one("SHOW transaction_read_only").await?.try_get(0)?;
    let _ = connection.close().await;
    if setting == "off" {
        return Ok(());
    }
    let cause = "the server is read-only, as a standby is; the service needs the primary";
    Err(std::io::Error::new(ErrorKind::ReadOnlyFilesystem, cause).into())
}

const READ_ONLY: &str = "25006";
const TOO_MANY_CONNECTIONS: &str = "53300";
const STARTING_UP: &str = "57P03";

fn has_state(error: &sqlx::Error, state: &str) -> bool {
    error.as_database_error().and_then(|error| error.code()).is_some_and(|code| code == state)
}

/// Whether the server may only be starting, or waiting to be promoted.
fn may_pass(error: &sqlx::Error) -> bool {
    use ErrorKind::{ConnectionRefused, ReadOnlyFilesystem, TimedOut};
    match error {
        sqlx::Error::Io(error) => {
            matches!(error.kind(), ConnectionRefused | TimedOut | ReadOnlyFilesystem)
        }
        error => has_state(error, TOO_MANY_CONNECTIONS) || has_state(error, STARTING_UP),
    }
}

fn name(server: &PgConnectOptions) -> String {
    let host = server.get_socket().map_or(server.get_host().into(), |path| path.to_string_lossy());
    format!("{host}:{}", server.get_port())
}
