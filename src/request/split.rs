//! Whether the queue splits a batch into parts, and how large those may be.

use super::task::Task;
use crate::failure::Result;

/// The input and the results of one part, unless a single group takes more.
const PART_BYTES: f64 = 16e6;
/// A batch has at least this many parts, where its groups allow. So workers finish together, and
/// little is lost with one of them.
const LEAST_PARTS: usize = 16;

/// What a part holds of its events on their way to the database.
pub const JOURNAL_BYTES: f64 = 1e6;

/// How the queue runs a task.
#[derive(Clone, Copy, Default)]
pub struct JobPlan {
    /// What a worker needs for it, or for its largest part.
    pub memory: u64,
    pub parts: Option<PartSizes>,
}

/// A part has a multiple of `least` vectors, unless it is the last.
#[derive(Clone, Copy)]
pub struct PartSizes {
    pub least: usize,
    pub most: usize,
}

impl Task {
    /// As [`Self::fit`], for a job. A batch is taken if its parts fit, however large it is.
    pub fn fit_as_job(&mut self, limit: u64, flag: &str) -> Result<JobPlan> {
        // Where a direct request would fit, the job has its plan, and so its bits.
        let whole = self.fit(limit, 0, flag);
        if whole.is_err() {
            self.fallback_memory = 0;
        }
        let mut sizes = self.part_sizes(limit)?;
        if sizes.least >= self.vectors() {
            return Ok(JobPlan { memory: whole?, parts: None });
        }
        if whole.is_err() {
            self.fit_part(sizes.most, limit, 0, flag)?;
            // With that memory the plan may start with another method, whose groups differ.
            sizes = self.part_sizes(limit)?;
        }
        let memory =
            self.peak_bytes_of(sizes.most.min(self.vectors()), &self.recipe())? + JOURNAL_BYTES;
        if memory <= limit as f64 {
            return Ok(JobPlan { memory: memory as u64, parts: Some(sizes) });
        }
        Ok(JobPlan { memory: whole?, parts: None })
    }

    fn part_sizes(&self, limit: u64) -> Result<PartSizes> {
        let (least, vectors) = (self.group_size()?, self.vectors());
        let each =
            self.vector_bytes() + self.results_bytes(vectors, &self.recipe()) / vectors as f64;
        let fitting = PART_BYTES.min(limit as f64 / 16.0) / each;
        let most = (fitting as usize).min(vectors / LEAST_PARTS);
        Ok(PartSizes { least, most: (most / least).max(1) * least })
    }
}
