//! A job's events. Their ids count on through every attempt, so a reader can resume anywhere.

use super::claim::{Claim, PART_STILL_OURS, STILL_OURS};
use super::database::Change;
use super::statement::Arg::{self, Int, Text};
use super::{Signal, Store};
use crate::failure::Result;
use crate::jobs::Event;
use crate::request::JOURNAL_BYTES;
use sqlx::Row;

/// About the most bytes of events in one row, which readers fetch whole.
const RUN: usize = 64 << 10;

/// Events of one claim that are not yet known to be stored.
pub struct Journal {
    /// How many came before them.
    stored: i64,
    last: i64,
    lines: String,
    /// The bytes that it gathers for one transaction.
    capacity: usize,
}

impl Journal {
    pub fn of(claim: &Claim) -> Self {
        // A batch makes events too fast for a transaction a run. The database takes a copy.
        let capacity = if claim.part.is_some() { JOURNAL_BYTES as usize / 2 } else { RUN };
        Self { stored: claim.events, last: claim.events, lines: String::new(), capacity }
    }

    pub fn push(&mut self, event: &Event) {
        self.lines += &line(event);
        self.last += 1;
    }

    pub fn is_full(&self) -> bool {
        self.lines.len() >= self.capacity
    }

    pub fn clear(&mut self) {
        self.stored = self.last;
        self.lines.clear();
    }
}

pub(super) fn line(event: &Event) -> String {
    let (name, json) = event.render();
    [name, " ", &json, "\n"].concat()
}

impl Change<'_> {
    /// Stores a whole job's journal and makes the further assignments in `set`, if the claim still
    /// holds. `arg` is its `$4`.
    pub async fn append(
        &mut self,
        claim: &Claim,
        journal: &Journal,
        set: &str,
        arg: Option<Arg<'_>>,
    ) -> Result<bool> {
        let text = format!("UPDATE jobs SET last_event = $3 {set} {STILL_OURS}");
        let args = [&claim.args()[..], &[Int(journal.last)], arg.as_slice()].concat();
        let ours = !self.execute(&text, &args).await?.is_empty();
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

    /// Locks a split job, which comes before any change to one of its parts. False if it has ended.
    pub async fn lock_job(&mut self, seq: i64) -> Result<bool> {
        let text = "SELECT seq FROM jobs WHERE seq = $1 AND finished_at IS NULL {for_update}";
        Ok(!self.execute(text, &[Int(seq)]).await?.is_empty())
    }

    /// Locks a part's job, and adds the journal to its events, if the claim still holds.
    pub async fn append_to_part(&mut self, claim: &Claim, journal: &Journal) -> Result<bool> {
        if !self.lock_job(claim.seq).await? {
            return Ok(false);
        }
        let text = format!("SELECT events FROM parts {PART_STILL_OURS}");
        let Some(row) = self.execute(&text, &claim.args()).await?.pop() else { return Ok(false) };
        // Some are stored already where the fate of a commit was not heard.
        let known = (row.try_get::<i64, _>(0)? - journal.stored).max(0) as usize;
        let known: usize = journal.lines.split_inclusive('\n').take(known).map(str::len).sum();
        if known < journal.lines.len() {
            let text = format!("UPDATE parts SET events = $4 {PART_STILL_OURS}");
            self.execute(&text, &[&claim.args()[..], &[Int(journal.last)]].concat()).await?;
            self.add_events(claim.seq, &journal.lines[known..]).await?;
        }
        Ok(true)
    }

    /// Gives the `lines` the next ids of a job that is locked.
    pub async fn add_events(&mut self, seq: i64, mut lines: &str) -> Result<()> {
        let count = |lines: &str| memchr::memchr_iter(b'\n', lines.as_bytes()).count() as i64;
        let text =
            "UPDATE jobs SET last_event = last_event + $2 WHERE seq = $1 RETURNING last_event - $2";
        let Some(row) = self.execute(text, &[Int(seq), Int(count(lines))]).await?.pop() else {
            return Ok(());
        };
        let (mut last, mut args) = (row.try_get::<i64, _>(0)?, vec![Int(seq)]);
        let mut rows = Vec::new();
        while !lines.is_empty() {
            let past = lines.as_bytes().get(RUN..).and_then(|rest| memchr::memchr(b'\n', rest));
            let (run, rest) = lines.split_at(past.map_or(lines.len(), |past| RUN + past + 1));
            args.push(Text(run));
            rows.push(format!("($1, ${}, ${}, ${})", args.len() + 1, args.len() + 2, args.len()));
            args.extend([Int(last + 1), Int(last + count(run))]);
            (last, lines) = (last + count(run), rest);
        }
        self.execute(&format!("INSERT INTO events VALUES {}", rows.join(", ")), &args)
            .await
            .map(drop)
    }
}

impl Store {
    /// False if the work is no longer this claim's.
    pub(in crate::jobs) async fn append(&self, claim: &Claim, journal: &Journal) -> Result<bool> {
        if journal.lines.is_empty() {
            return Ok(true);
        }
        let mut change = self.db.begin().await?;
        let ours = match claim.part {
            Some(_) => change.append_to_part(claim, journal).await?,
            None => change.append(claim, journal, "", None).await?,
        };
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
