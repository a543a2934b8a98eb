//! Matrices that are ready to solve with, within a size. The least recently used go first.

use crate::Matrix;
use crate::failure::Result;
use crate::memory::{Lease, lock};
use crate::request::{MatrixInfo, Recipe};
use std::borrow::Borrow;
use std::sync::{Arc, Mutex};
use tokio::sync::OnceCell;

#[derive(Clone, PartialEq, Eq)]
pub(super) enum Origin {
    Seed(u32),
    Stored(String),
    /// The H or the operator that came with the split job of this id.
    Job(String),
}

pub(super) struct Loaded {
    pub matrix: Matrix,
    pub lease: Lease,
    /// H as it was given, before any basis or change of precision.
    pub info: MatrixInfo,
}

impl Loaded {
    /// What solves have added to the matrix since it was leased.
    fn growth(&self) -> u64 {
        (self.matrix.bytes() as u64).saturating_sub(self.lease.bytes())
    }
}

impl Borrow<Matrix> for Arc<Loaded> {
    fn borrow(&self) -> &Matrix {
        &self.matrix
    }
}

struct Entry {
    key: (Origin, Recipe),
    cell: Arc<OnceCell<Arc<Loaded>>>,
}

impl Entry {
    fn is_idle(&self) -> bool {
        Arc::strong_count(&self.cell) == 1
            && self.cell.get().is_none_or(|loaded| Arc::strong_count(loaded) == 1)
    }

    fn bytes(&self) -> u64 {
        self.cell.get().map_or(0, |loaded| loaded.lease.bytes())
    }
}

/// Few enough to search in a list.
const MOST_ENTRIES: usize = 256;

pub(super) struct Cache {
    limit: u64,
    /// The most recently used is last.
    entries: Mutex<Vec<Entry>>,
    /// Keeps growth from being leased twice.
    settling: Mutex<()>,
}

impl Cache {
    pub fn new(limit: u64) -> Self {
        Self { limit, entries: Mutex::default(), settling: Mutex::default() }
    }

    /// Of callers that want the same matrix at once, only one runs `load`.
    pub async fn get(
        &self,
        key: (Origin, Recipe),
        load: impl Future<Output = Result<Arc<Loaded>>>,
    ) -> Result<Arc<Loaded>> {
        let cell = {
            let mut entries = lock(&self.entries);
            let known =
                entries.iter().rposition(|entry| entry.key == key).map(|i| entries.remove(i));
            let entry = known.unwrap_or_else(|| Entry { key, cell: Arc::default() });
            let cell = entry.cell.clone();
            entries.push(entry);
            cell
        };
        let loading = || {
            metrics::counter!("bgmp_matrix_loads_total").increment(1);
            load
        };
        cell.get_or_try_init(loading).await.cloned()
    }

    pub fn info(&self, origin: &Origin) -> Option<MatrixInfo> {
        let entries = lock(&self.entries);
        let mut matching = entries.iter().rev().filter(|entry| entry.key.0 == *origin);
        matching.find_map(|entry| Some(entry.cell.get()?.info))
    }

    /// After a solve: accounts for factorisations that it left, and comes back within the size.
    pub fn settle(&self) {
        let _alone = lock(&self.settling);
        // Only these are held, so that the others can be evicted to make room for them.
        let grown: Vec<_> = (lock(&self.entries).iter())
            .filter_map(|entry| entry.cell.get().filter(|loaded| loaded.growth() > 0).cloned())
            .collect();
        for loaded in grown {
            if loaded.lease.take(loaded.growth() as f64).is_err() {
                lock(&self.entries).retain(|entry| {
                    entry.cell.get().is_none_or(|other| !Arc::ptr_eq(other, &loaded))
                });
            }
        }
        let too_many = || lock(&self.entries).len() > MOST_ENTRIES;
        while (self.bytes(false) > self.limit || too_many()) && self.evict_one() {}
    }

    pub fn evict_one(&self) -> bool {
        let mut entries = lock(&self.entries);
        entries.iter().position(Entry::is_idle).map(|i| entries.remove(i)).is_some()
    }

    pub fn forget(&self, origin: &Origin) {
        lock(&self.entries).retain(|entry| entry.key.0 != *origin);
    }

    /// The ids of the jobs whose own matrices it holds.
    pub fn jobs(&self) -> Vec<String> {
        let job = |entry: &Entry| {
            if let Origin::Job(id) = &entry.key.0 { Some(id.clone()) } else { None }
        };
        lock(&self.entries).iter().filter_map(job).collect()
    }

    pub fn bytes(&self, idle_only: bool) -> u64 {
        lock(&self.entries)
            .iter()
            .filter(|entry| !idle_only || entry.is_idle())
            .map(Entry::bytes)
            .sum()
    }
}
