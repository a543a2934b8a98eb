//! A job's events. Their ids count on through every attempt, so a reader can resume anywhere.

use super::claims::{Claim, STILL_OURS};
use super::database::Change;
use super::statement::Arg::{Int, Text};
use super::{Signal, Store};
use crate::failure::Result;
use crate::jobs::Event;
use sqlx::Row;

/// Events that are not yet known to be stored.
pub struct Journal {
    stored: i64,
    last: i64,
    lines: String,
}

impl Journal {
    pub fn after(stored: i64) -> Self {
        Self { stored, last: stored, lines: String::new() }
    }

    pub fn push(&mut self, event: &Event) {
        let (name, json) = event.render();
        self.lines.extend([name, " ", &json, "\n"]);
        self.last += 1;
    }

    /// Whether it is as long as one run should be, which readers fetch whole.
    pub fn is_full(&self) -> bool {
        self.lines.len() >= 64 << 10
    }

    pub fn clear(&mut self) {
        *self = Self::after(self.last);
    }
}

impl Change<'_> {
    /// Stores the journal and makes the further assignments in `set`, if the claim still holds.
    pub async fn append(&mut self, claim: &Claim, journal: &Journal, set: &str) -> Result<bool> {
        let text = format!("UPDATE jobs SET last_event = $3 {set} {STILL_OURS}");
        let ours = !self
            .execute(&text, &[Int(claim.seq), Int(claim.attempt), Int(journal.last)])
            .await?
            .is_empty();
        if ours && !journal.lines.is_empty() {
            // A run is written again, and longer, when the fate of its commit was not heard.
            let text = "INSERT INTO events VALUES ($1, $2, $3, $4) ON CONFLICT (job, first_id)
                DO UPDATE SET last_id = excluded.last_id, lines = excluded.lines";
            self.execute(
                text,
                &[Int(claim.seq), Int(journal.stored + 1), Int(journal.last), Text(&journal.lines)],
            )
            .await?;
        }
        Ok(ours)
    }
}

impl Store {
    /// False if the job is no longer this claim's.
    pub(in crate::jobs) async fn append(&self, claim: &Claim, journal: &Journal) -> Result<bool> {
        if journal.lines.is_empty() {
            return Ok(true);
        }
        let mut change = self.db.begin().await?;
        let ours = change.append(claim, journal, "").await?;
        change.commit().await?;
        self.announce(Signal::Changed(claim.seq)).await;
        Ok(ours)
    }

    /// Some of the next events, each as its id, name and JSON. Empty if there are none.
    pub(in crate::jobs) async fn events_after(
        &self,
        job: i64,
        after: i64,
    ) -> Result<Vec<(i64, String, String)>> {
        let text = "SELECT first_id, lines FROM events WHERE job = $1 AND last_id > $2 AND first_id >=
            coalesce((SELECT max(first_id) FROM events WHERE job = $1 AND first_id <= $2), 0) ORDER BY first_id LIMIT 8";
        let mut events = Vec::new();
        for row in self.db.read(text, &[Int(job), Int(after)]).await? {
            let (first, lines): (i64, String) = (row.try_get(0)?, row.try_get(1)?);
            let new = (first..)
                .zip(lines.lines().filter_map(|line| line.split_once(' ')))
                .filter(|(id, _)| *id > after);
            events.extend(new.map(|(id, (name, json))| (id, name.into(), json.into())));
        }
        Ok(events)
    }
}
