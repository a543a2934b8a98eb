//! A value that is worked out from a matrix on first use, and then kept with it.

use std::convert::Infallible;
use std::sync::OnceLock;

/// Threads that miss at once each compute the value. Waiting for the first would deadlock if its
/// rayon job were handed to the one that waits, and the wait could not be cancelled.
pub(crate) struct Cached<T>(OnceLock<T>);

impl<T> Default for Cached<T> {
    fn default() -> Self {
        Self(OnceLock::new())
    }
}

impl<T> Cached<T> {
    pub fn get(&self) -> Option<&T> {
        self.0.get()
    }

    pub fn get_or(&self, compute: impl FnOnce() -> T) -> &T {
        let Ok(value) = self.get_or_try(|| Ok::<_, Infallible>(compute()));
        value
    }

    pub fn get_or_try<E>(&self, compute: impl FnOnce() -> Result<T, E>) -> Result<&T, E> {
        if let Some(value) = self.0.get() {
            return Ok(value);
        }
        let value = compute()?;
        Ok(self.0.get_or_init(|| value))
    }
}
