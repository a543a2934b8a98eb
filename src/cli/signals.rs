//! Ends a command on SIGTERM or Ctrl-C, and leaves no unfinished file behind. As a container's first
//! process it would otherwise ignore both.

use crate::memory::lock;
use std::path::PathBuf;
use std::sync::Mutex;

/// The file that is being written, if any. Hold the lock while making it.
pub(super) static UNFINISHED: Mutex<Option<PathBuf>> = Mutex::new(None);

#[cfg(unix)]
pub(super) fn end_on_signal() -> std::io::Result<()> {
    use signal_hook::consts::{SIGINT, SIGTERM};
    let mut signals = signal_hook::iterator::Signals::new([SIGINT, SIGTERM])?;
    let wait = move || {
        let Some(signal) = signals.forever().next() else { return };
        let unfinished = lock(&UNFINISHED);
        let _ = unfinished.as_ref().map(std::fs::remove_file);
        // A shell stops its script only if the command dies of the signal, which the first process cannot.
        if std::process::id() != 1 {
            let _ = signal_hook::low_level::emulate_default_handler(signal);
        }
        signal_hook::low_level::exit(128 + signal)
    };
    std::thread::Builder::new().spawn(wait).map(drop)
}

#[cfg(not(unix))]
pub(super) fn end_on_signal() -> std::io::Result<()> {
    Ok(())
}
