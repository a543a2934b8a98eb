//! Lets tests make a debug build panic at a named point. A release build has none of it.

/// Panics once if the directory `BGMP_FAILPOINTS` holds a file of this name.
pub(super) fn reach(_name: &str) {
    #[cfg(debug_assertions)]
    if let Some(directory) = std::env::var_os("BGMP_FAILPOINTS") {
        let armed = std::fs::remove_file(std::path::Path::new(&directory).join(_name)).is_ok();
        assert!(!armed, "the failpoint `{_name}` was armed");
    }
}
