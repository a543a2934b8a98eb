//! Finding jobs by what they have in common. Each filter has an index.

use super::job::{Job, RECORD, Status};
use super::statement::Arg::{self, Int, Text};
use super::{Signal, Store, is_id};
use crate::failure::Result;
use sqlx::Row;

/// Deleting goes on in steps of this many jobs, so that other writers get their turn.
const AT_ONCE: i64 = 200;

/// A job must meet all that is given.
pub struct Filter {
    pub status: Option<Status>,
    /// Each as `name:value`.
    pub labels: Vec<String>,
    pub matrix_id: Option<String>,
    /// The earliest time of submission, in milliseconds since 1970.
    pub since: Option<i64>,
}

impl Filter {
    pub fn is_empty(&self) -> bool {
        self.status.is_none()
            && self.labels.is_empty()
            && self.matrix_id.is_none()
            && self.since.is_none()
    }

    /// A statement for the `columns` of so many jobs, newest first and from below `before`, with its values.
    fn select(&self, columns: &str, before: i64, limit: i64) -> (String, Vec<Arg<'_>>) {
        // The first label's index gives the jobs in their order.
        let (tables, order) = match self.labels.is_empty() {
            true => ("jobs", "seq"),
            false => ("labels CROSS JOIN jobs", "job"),
        };
        let mut text = format!("SELECT {columns} FROM {tables} WHERE {order} < $1");
        let mut args = vec![Int(before), Int(limit)];
        let mut demand = |condition: &str, arg| {
            args.push(arg);
            text += &format!(" AND {}", condition.replace('?', &format!("${}", args.len())));
        };
        for (place, label) in self.labels.iter().enumerate() {
            let other =
                "EXISTS (SELECT 1 FROM labels other WHERE other.label = ? AND other.job = seq)";
            demand(if place == 0 { "seq = job AND label = ?" } else { other }, Text(label));
        }
        if let Some(status) = self.status {
            demand("status = ?", Text(status.name()));
        }
        if let Some(id) = &self.matrix_id {
            demand("matrix_id = ?", Text(if is_id(id) { id } else { "none" }));
        }
        if let Some(time) = self.since {
            // Jobs are numbered in the order of their submission, so the first one since then bounds the search.
            let first =
                "SELECT seq FROM jobs WHERE created_at >= ? ORDER BY created_at, seq LIMIT 1";
            demand(&format!("created_at >= ? AND {order} >= ({first})"), Int(time));
        }
        (format!("{text} ORDER BY {order} DESC LIMIT $2"), args)
    }
}

impl Store {
    /// Newest first, from below `before`.
    pub async fn jobs(&self, filter: &Filter, before: i64, limit: u32) -> Result<Vec<Job>> {
        let (text, args) = filter.select(RECORD, before, limit.into());
        self.db.read(&text, &args).await?.iter().map(Job::from_row).collect()
    }

    /// Returns their count. It goes from the newest to the oldest, so it takes none that is submitted meanwhile.
    pub async fn delete_jobs(&self, filter: &Filter) -> Result<u64> {
        let (mut before, mut count) = (i64::MAX, 0);
        loop {
            let (chosen, args) = filter.select("seq", before, AT_ONCE);
            // A job that has just left the status is not deleted for having had it.
            let status = filter.status.map(|status| format!("AND status = '{}'", status.name()));
            let text = format!(
                "DELETE FROM jobs WHERE seq IN ({chosen}) {} RETURNING seq, finished_at",
                status.unwrap_or_default()
            );
            let deleted = self.freeing(|| self.db.execute(&text, &args)).await?;
            if deleted.is_empty() {
                return self.sync().await.map(|()| count);
            }
            for row in deleted {
                let (seq, finished_at): (i64, Option<i64>) = (row.try_get(0)?, row.try_get(1)?);
                (before, count) = (before.min(seq), count + 1);
                if finished_at.is_none() {
                    self.announce(Signal::Withdrawn(seq)).await;
                }
            }
        }
    }
}
