//! Wake-ups, within this process and through PostgreSQL's NOTIFY. Polling covers any that is lost.

use super::Store;
use super::database::Arg::Text;
use serde::{Deserialize, Serialize};
use sqlx::postgres::PgListener;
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

const CHANNEL: &str = "bgmp";

pub struct Signals(Sender<Signal>);

impl Signals {
    pub(super) fn new(postgres_url: Option<String>) -> Self {
        let sender = Sender::new(1024);
        if let Some(url) = postgres_url {
            tokio::spawn(relay(url, sender.clone()));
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
        if self.db.shared {
            let payload = serde_json::json!(signal).to_string();
            let _ =
                self.db.execute("SELECT pg_notify($1, $2)", &[Text(CHANNEL), Text(&payload)]).await;
        }
    }
}

async fn relay(url: String, sender: Sender<Signal>) {
    let listen = async || -> sqlx::Result<()> {
        let mut listener = PgListener::connect(&url).await?;
        loop {
            // Listening again after a silence shows whether the connection still lives.
            let patience = Duration::from_secs(10);
            tokio::time::timeout(patience, listener.listen(CHANNEL))
                .await
                .map_err(std::io::Error::from)??;
            while let Ok(notification) = tokio::time::timeout(6 * patience, listener.recv()).await {
                let _ =
                    serde_json::from_str(notification?.payload()).map(|signal| sender.send(signal));
            }
        }
    };
    loop {
        let _ = listen()
            .await
            .inspect_err(|error| tracing::debug!(%error, "not listening for wake-ups"));
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}
