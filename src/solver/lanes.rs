//! Solves the groups of a batch side by side, where one group is too small to keep the threads busy.

use super::result::{Iteration, Observer, Switch};
use crate::Error;
use rayon::prelude::*;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// All lanes together take at most this much memory. A problem that needs more has long products.
const MOST_BYTES: f64 = 256e6;

/// How many of the `groups` may be under way at once, if each needs `bytes`.
pub(super) fn count(groups: usize, bytes: f64, memory_limit: Option<usize>) -> usize {
    let room = memory_limit.map_or(MOST_BYTES, |limit| MOST_BYTES.min(limit as f64 / 2.0));
    ((room / bytes) as usize).clamp(1, groups.max(1))
}

type Solve<'a, T> = dyn Fn(usize, &mut dyn Observer) -> Result<Vec<T>, Error> + Sync + 'a;

/// The results of all `groups` in their order, which do not depend on the count of `lanes`.
pub(super) fn run<T: Send>(
    (groups, vectors): (usize, usize),
    lanes: usize,
    observer: &mut dyn Observer,
    solve: &Solve<'_, T>,
) -> Result<Vec<T>, Error> {
    let observer = Mutex::new(observer);
    let next = AtomicUsize::new(0);
    let done = AtomicUsize::new(0);
    let lane = |_| {
        let turns = std::iter::repeat_with(|| next.fetch_add(1, Relaxed));
        let solved = |group| {
            let mut shared = Shared(&observer);
            let results = solve(group, &mut shared)?;
            // Counted under the lock, so that the observer hears the counts in their order.
            let mut observer = shared.lock();
            observer.progress(done.fetch_add(results.len(), Relaxed) + results.len(), vectors);
            Ok((group, results))
        };
        let own: Result<Vec<_>, Error> =
            turns.take_while(|&group| group < groups).map(solved).collect();
        own.inspect_err(|_| next.store(groups, Relaxed))
    };
    let lanes = (0..lanes.min(rayon::current_num_threads())).into_par_iter().map(lane);
    // Entering the pool once spares every parallel sweep a hand-over from outside it.
    let by_lane: Vec<_> = rayon::scope(|_| lanes.collect::<Result<_, _>>())?;
    let mut solved: Vec<_> = by_lane.into_iter().flatten().collect();
    solved.sort_unstable_by_key(|&(group, _)| group);
    Ok(solved.into_iter().flat_map(|(_, results)| results).collect())
}

struct Shared<'a, 'b>(&'a Mutex<&'b mut dyn Observer>);

impl<'b> Shared<'_, 'b> {
    /// An observer's panic ends the whole solve anyway.
    fn lock(&self) -> MutexGuard<'_, &'b mut dyn Observer> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Observer for Shared<'_, '_> {
    fn iteration(&mut self, vector: usize, iteration: &Iteration) {
        self.lock().iteration(vector, iteration);
    }

    fn switch(&mut self, vector: usize, switch: &Switch) {
        self.lock().switch(vector, switch);
    }

    fn cancelled(&self) -> bool {
        self.lock().cancelled()
    }
}
