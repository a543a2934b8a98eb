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
    /// Frees one cached thing, and says whether there was one.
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
        Lease(Arc::new(Account { budget: self.clone(), balance: Mutex::default() }))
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
    balance: Mutex<Balance>,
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
        let part = self.0.budget.lease();
        *lock(&part.0.balance) = Balance { reserved: bytes, used: bytes };
        Ok(part)
    }

    /// Returns all but `bytes` to the budget.
    pub fn shrink_to(&self, bytes: usize) {
        let mut balance = lock(&self.0.balance);
        let kept = balance.reserved.min(bytes as u64);
        self.0.budget.reserved.fetch_sub(balance.reserved - kept, Relaxed);
        *balance = Balance { reserved: kept, used: kept };
    }

    /// The most that it could ever hold.
    pub fn limit(&self) -> u64 {
        self.0.budget.total
    }

    pub fn bytes(&self) -> u64 {
        lock(&self.0.balance).used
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
        let budget = &self.0.budget;
        loop {
            let mut balance = lock(&self.0.balance);
            let needed = needed(&balance);
            if needed > budget.total as f64 {
                return Err(too_large(needed, budget.total, "--max-memory"));
            }
            let more = (needed as u64).saturating_sub(balance.reserved);
            if budget.reserve(more) {
                balance.reserved += more;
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

impl Drop for Account {
    fn drop(&mut self) {
        self.budget.reserved.fetch_sub(lock(&self.balance).reserved, Relaxed);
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
