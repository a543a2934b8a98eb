//! One budget for all large allocations. Memory is leased from it before it is allocated.

use crate::failure::{Code, Failure, Result};
use bytes::Bytes;
use bytesize::ByteSize;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

type Evict = Box<dyn Fn() -> bool + Send + Sync>;

pub struct Budget {
    pub total: u64,
    reserved: AtomicU64,
    /// Frees one thing that is cached or idle, and says whether there was one.
    evict: OnceLock<Evict>,
}

impl Budget {
    pub fn new(total: u64) -> Arc<Self> {
        Arc::new(Self { total, reserved: AtomicU64::new(0), evict: OnceLock::new() })
    }

    /// Three quarters of the cgroup's memory or, outside one, of the machine's.
    pub fn default_total() -> u64 {
        // Where the system does not say, a guess that `--max-memory` can correct.
        let Ok(mut system) = sysinfo::System::new() else { return 1 << 30 };
        system.refresh_memory();
        let own = sysinfo::get_current_pid().ok().and_then(|pid| {
            system.refresh_processes(sysinfo::ProcessesToUpdate::Some(&[pid]), false);
            system.process(pid)?.cgroup_limits()
        });
        let groups = [own, system.cgroup_limits()].into_iter().flatten();
        let limit = groups.map(|group| group.total_memory).fold(system.total_memory(), u64::min);
        // The program itself needs a fixed amount, which matters in a small container.
        (limit / 4 * 3).min(limit.saturating_sub(48 << 20)).max(8 << 20)
    }

    pub fn on_pressure(&self, evict: Evict) {
        let _ = self.evict.set(evict);
    }

    pub fn reserved(&self) -> u64 {
        self.reserved.load(Relaxed)
    }

    pub fn lease(self: &Arc<Self>) -> Lease {
        self.lease_for(Arc::default())
    }

    /// A lease that counts against the `share` too.
    pub fn lease_within(self: &Arc<Self>, share: &Arc<Share>) -> Lease {
        self.lease_for(Arc::new(Work { share: Some(share.clone()), ..Work::default() }))
    }

    fn lease_for(self: &Arc<Self>, work: Arc<Work>) -> Lease {
        Lease(Arc::new(Account { budget: self.clone(), work, balance: Mutex::default() }))
    }

    fn reserve(&self, bytes: u64) -> bool {
        let add = |reserved: u64| Some(reserved + bytes).filter(|&sum| sum <= self.total);
        self.reserved.fetch_update(Relaxed, Relaxed, add).is_ok()
    }
}

pub fn too_large(needed: f64, limit: u64, flag: &str) -> Failure {
    let needed = match needed < 1e18 {
        true => ByteSize(needed as u64).to_string(),
        false => format!("{needed:.1e} bytes"),
    };
    let limit = ByteSize(limit);
    Code::TooLarge.because(format!("this needs {needed} or more, and {flag} is {limit}"))
}

/// One piece of work's share of the budget. It is returned when the last clone is dropped.
#[derive(Clone)]
pub struct Lease(Arc<Account>);

struct Account {
    budget: Arc<Budget>,
    work: Arc<Work>,
    balance: Mutex<Balance>,
}

/// What a lease and all that were split from it hold together. Waiting frees none of that.
#[derive(Default)]
struct Work {
    reserved: AtomicU64,
    /// Of others' memory, which it keeps from being freed.
    borrowed: AtomicU64,
    /// The most that it has asked for.
    demand: AtomicU64,
    share: Option<Arc<Share>>,
}

/// What downloads may hold of a budget together, so that they never shut out solves. One that has
/// begun may grow past it, and one that is alone may begin past it.
pub struct Share {
    limit: u64,
    reserved: AtomicU64,
    /// Ends one that has stalled, and says whether there was one.
    evict: Evict,
}

impl Share {
    pub fn new(limit: u64, evict: Evict) -> Arc<Self> {
        Arc::new(Self { limit, reserved: AtomicU64::new(0), evict })
    }

    fn make_room(&self, bytes: f64) -> Result<()> {
        let is_full = |reserved: u64| reserved > 0 && reserved as f64 + bytes > self.limit as f64;
        while is_full(self.reserved.load(Relaxed)) {
            if !(self.evict)() {
                let detail = "other downloads hold their share of the memory (--max-memory); retry";
                return Err(Code::Overloaded.because(detail));
            }
        }
        Ok(())
    }
}

#[derive(Default)]
struct Balance {
    reserved: u64,
    used: u64,
}

impl Lease {
    /// Accounts for `bytes` that are about to be allocated. A float, since claims may overflow.
    pub fn take(&self, bytes: f64) -> Result<()> {
        self.cover(|balance| balance.used as f64 + bytes.ceil())?.used += bytes.ceil() as u64;
        Ok(())
    }

    /// Reserves memory now, so that taking this much later cannot fail.
    pub fn prepay(&self, bytes: u64) -> Result<()> {
        self.cover(|_| bytes as f64).map(drop)
    }

    /// A lease of its own for something that is freed earlier or later than the rest.
    pub fn split(&self, bytes: f64) -> Result<Self> {
        self.take(bytes)?;
        let bytes = bytes.ceil() as u64;
        let mut balance = lock(&self.0.balance);
        *balance = Balance { reserved: balance.reserved - bytes, used: balance.used - bytes };
        let part = self.0.budget.lease_for(self.0.work.clone());
        *lock(&part.0.balance) = Balance { reserved: bytes, used: bytes };
        Ok(part)
    }

    /// Returns all but `bytes` to the budget.
    pub fn shrink_to(&self, bytes: usize) {
        let mut balance = lock(&self.0.balance);
        let kept = balance.reserved.min(bytes as u64);
        self.0.release(balance.reserved - kept);
        *balance = Balance { reserved: kept, used: kept };
    }

    /// Says that this work now keeps `other` alive, in place of any that it kept before.
    pub fn borrow_from(&self, other: Option<&Self>) {
        let foreign = other.filter(|other| !Arc::ptr_eq(&other.0.work, &self.0.work));
        self.0.work.borrowed.store(foreign.map_or(0, Self::bytes), Relaxed);
    }

    /// The most that this work has needed at once, whether or not it got that.
    pub fn demand(&self) -> u64 {
        self.0.work.demand.load(Relaxed)
    }

    /// The most that it could ever hold.
    pub fn limit(&self) -> u64 {
        self.0.budget.total
    }

    pub fn bytes(&self) -> u64 {
        lock(&self.0.balance).used
    }

    /// What it holds together with the leases that were split from it.
    pub fn bytes_with_parts(&self) -> u64 {
        self.0.work.reserved.load(Relaxed)
    }

    /// Keeps the memory of `bytes` leased for as long as they live.
    pub fn attach(self, bytes: Vec<u8>) -> Bytes {
        struct Leased(Vec<u8>, Lease);
        impl AsRef<[u8]> for Leased {
            fn as_ref(&self) -> &[u8] {
                &self.0
            }
        }
        let leased = Leased(bytes, self);
        leased.1.shrink_to(leased.0.len());
        Bytes::from_owner(leased)
    }

    /// Brings the reserved bytes up to what is `needed` of this balance.
    fn cover(&self, needed: impl Fn(&Balance) -> f64) -> Result<MutexGuard<'_, Balance>> {
        // Every reader of files passes here often.
        crate::cancel::checkpoint();
        let Account { budget, work, .. } = &*self.0;
        if let Some(share) = work.share.as_ref().filter(|_| work.reserved.load(Relaxed) == 0) {
            share.make_room(needed(&Balance::default()))?;
        }
        loop {
            let mut balance = lock(&self.0.balance);
            let more = (needed(&balance) - balance.reserved as f64).max(0.0);
            let in_all = (work.reserved.load(Relaxed) + work.borrowed.load(Relaxed)) as f64 + more;
            if in_all > budget.total as f64 {
                return Err(too_large(in_all, budget.total, "--max-memory"));
            }
            work.demand.fetch_max(in_all as u64, Relaxed);
            if budget.reserve(more as u64) {
                balance.reserved += more as u64;
                for count in work.counts() {
                    count.fetch_add(more as u64, Relaxed);
                }
                return Ok(balance);
            }
            // The cache reads balances under its own lock, so it must not be called under one.
            drop(balance);
            if !budget.evict.get().is_some_and(|evict| evict()) {
                let detail = "other work holds the memory that this needs (--max-memory); retry";
                return Err(Code::Overloaded.because(detail));
            }
        }
    }
}

impl Work {
    /// Its own reserved bytes, and its share's.
    fn counts(&self) -> impl Iterator<Item = &AtomicU64> {
        std::iter::once(&self.reserved).chain(self.share.as_ref().map(|share| &share.reserved))
    }
}

impl Account {
    fn release(&self, bytes: u64) {
        for count in self.work.counts().chain([&self.budget.reserved]) {
            count.fetch_sub(bytes, Relaxed);
        }
    }
}

impl Drop for Account {
    fn drop(&mut self) {
        self.release(lock(&self.balance).reserved);
    }
}

/// Keeps a lease ahead of something that grows a little at a time.
pub struct Allowance {
    lease: Lease,
    covered: f64,
}

impl Allowance {
    const STEP: f64 = 64e3;

    /// The lease has `covered` the first bytes already.
    pub fn new(lease: &Lease, covered: f64) -> Self {
        Self { lease: lease.clone(), covered }
    }

    /// `bytes` are its whole size.
    pub fn cover(&mut self, bytes: f64) -> Result<()> {
        if bytes > self.covered {
            let more = (bytes - self.covered).max(Self::STEP);
            self.lease.take(more)?;
            self.covered += more;
        }
        Ok(())
    }
}

/// Every mutex here guards plain counters or lists, which a panic cannot leave half-changed.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_can_never_fit_is_told_from_what_must_wait() {
        let budget = Budget::new(100);
        let (first, second) = (budget.lease(), budget.lease());
        first.take(70.0).unwrap();
        assert_eq!(first.take(40.0).unwrap_err().code, Code::TooLarge);
        assert_eq!(second.take(40.0).unwrap_err().code, Code::Overloaded);
        let kept = first.split(20.0).unwrap();
        drop(first);
        assert_eq!(budget.reserved(), 20);
        drop(kept);
        assert_eq!(budget.reserved(), 0);
    }

    #[test]
    fn work_is_never_told_to_wait_for_itself() {
        let budget = Budget::new(100);
        let (work, cached) = (budget.lease(), budget.lease());
        let part = work.split(60.0).unwrap();
        assert_eq!(work.take(50.0).unwrap_err().code, Code::TooLarge);
        drop(part);
        cached.take(60.0).unwrap();
        assert_eq!(work.take(50.0).unwrap_err().code, Code::Overloaded);
        work.borrow_from(Some(&cached));
        assert_eq!(work.take(50.0).unwrap_err().code, Code::TooLarge);
    }

    #[test]
    fn no_balance_is_locked_while_the_cache_evicts() {
        let budget = Budget::new(100);
        let (cached, growing) = (budget.lease(), budget.lease());
        cached.take(70.0).unwrap();
        let (cached, watched) = (Mutex::new(Some(cached)), growing.clone());
        budget.on_pressure(Box::new(move || {
            assert!(watched.0.balance.try_lock().is_ok());
            lock(&cached).take().is_some()
        }));
        growing.take(40.0).unwrap();
        assert_eq!(budget.reserved(), 40);
    }
}
