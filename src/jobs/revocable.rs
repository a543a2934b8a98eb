//! Memory that nobody is using for now, and that is taken back when other work lacks it.

use crate::memory::{Lease, lock};
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};
use tokio_util::sync::CancellationToken;

#[derive(Default)]
pub(super) struct Revocables(Mutex<Vec<Weak<dyn Revoke>>>);

pub(super) struct Revocable<T>(Arc<Mutex<Option<Held<T>>>>);

struct Held<T> {
    value: T,
    lease: Lease,
    /// `None` while its user waits for something else.
    idle_since: Option<Instant>,
    patience: Duration,
    revoked: CancellationToken,
}

trait Revoke: Send + Sync {
    /// Its bytes, if it has been idle for long enough. With `revoke`, it then gives them up.
    fn idle_bytes(&self, revoke: bool) -> u64;
}

impl<T: Send> Revoke for Mutex<Option<Held<T>>> {
    fn idle_bytes(&self, revoke: bool) -> u64 {
        // One that is locked is in use, perhaps by the very work that lacks memory.
        let Ok(mut slot) = self.try_lock() else { return 0 };
        let is_idle =
            |held: &&Held<T>| held.idle_since.is_some_and(|since| since.elapsed() >= held.patience);
        let bytes = slot.as_ref().filter(is_idle).map_or(0, |held| held.lease.bytes_with_parts());
        if let Some(held) = slot.take_if(|_| revoke && bytes > 0) {
            held.revoked.cancel();
        }
        bytes
    }
}

impl Revocables {
    /// `value` may be dropped with its `lease` once it has been idle for `patience`. `revoked` is then
    /// cancelled.
    pub fn hold<T: Send + 'static>(
        &self,
        value: T,
        lease: Lease,
        patience: Duration,
        revoked: CancellationToken,
    ) -> Revocable<T> {
        let held = Held { value, lease, idle_since: Some(Instant::now()), patience, revoked };
        let slot = Arc::new(Mutex::new(Some(held)));
        let mut all = lock(&self.0);
        all.retain(|other| other.strong_count() > 0);
        all.push(Arc::downgrade(&slot) as _);
        Revocable(slot)
    }

    fn all(&self) -> Vec<Arc<dyn Revoke>> {
        lock(&self.0).iter().filter_map(Weak::upgrade).collect()
    }

    /// Takes back the oldest that is idle, and says whether there was one.
    pub fn revoke_one(&self) -> bool {
        self.all().iter().any(|one| one.idle_bytes(true) > 0)
    }

    pub fn idle_bytes(&self) -> u64 {
        self.all().iter().map(|one| one.idle_bytes(false)).sum()
    }
}

impl<T> Revocable<T> {
    /// `None` once it has been taken back. It counts as idle from now, if the outcome says so.
    pub fn with<R>(&self, work: impl FnOnce(&mut T) -> R, is_idle: fn(&R) -> bool) -> Option<R> {
        let mut slot = lock(&self.0);
        let held = slot.as_mut()?;
        let outcome = work(&mut held.value);
        held.idle_since = is_idle(&outcome).then(Instant::now);
        Some(outcome)
    }
}
