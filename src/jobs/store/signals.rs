//! Wake-ups, within this process and through PostgreSQL's NOTIFY. Polling covers any that is lost.

use super::Store;
use super::database::Database;
use super::postgres::Postgres;
use serde::{Deserialize, Serialize};
use std::time::Duration;
use tokio::sync::broadcast::{Sender, error::RecvError};

/// The numbers are jobs' `seq`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Signal {
    Claimable,
    Changed(i64),
    Ended(i64),
    /// Ended by a user, so that its worker should stop.
    Withdrawn(i64),
}

impl Signal {
    /// Each signal about a job implies the weaker ones.
    fn implies(self, wanted: Self) -> bool {
        match (self, wanted) {
            (Self::Withdrawn(a), Self::Ended(b) | Self::Changed(b))
            | (Self::Ended(a), Self::Changed(b)) => a == b,
            _ => self == wanted,
        }
    }
}

pub struct Signals(Sender<Signal>);

impl Signals {
    pub(super) fn new(db: &Database) -> Self {
        let sender = Sender::new(1024);
        if let Database::Postgres(db) = db {
            tokio::spawn(relay(db.clone(), sender.clone()));
        }
        Self(sender)
    }

    /// Listens from this call on, so make it before looking at what the signal is about.
    pub fn next(&self, wanted: Signal) -> impl Future<Output = ()> + Send + use<> {
        let mut receiver = self.0.subscribe();
        async move {
            loop {
                match receiver.recv().await {
                    Ok(signal) if !signal.implies(wanted) => {}
                    Err(RecvError::Closed) => std::future::pending().await,
                    _ => return,
                }
            }
        }
    }

    /// Tells this process alone.
    pub fn send(&self, signal: Signal) {
        let _ = self.0.send(signal);
    }
}

impl Store {
    /// Tells every node.
    pub(super) async fn announce(&self, signal: Signal) {
        self.signals.send(signal);
        if let Database::Postgres(db) = &self.db {
            let _ = db.notify(&serde_json::json!(signal).to_string()).await;
        }
    }
}

async fn relay(db: Postgres, sender: Sender<Signal>) {
    let hear =
        |payload: &str| drop(serde_json::from_str(payload).map(|signal| sender.send(signal)));
    while let Err(error) = db.listen(hear).await {
        tracing::debug!(%error, "not listening for wake-ups");
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
    tracing::info!("the database is behind transaction pooling, so this node polls for wake-ups");
}
