//! What an error of the storage means: an outage that will pass, no room, or a refusal that stays
//! until an operator acts.

use crate::failure::{Code, Failure};
use std::error::Error;
use std::io::ErrorKind;

type Cause = dyn Error + 'static;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Fault {
    Outage,
    Full,
    Refusal,
}

impl Fault {
    /// What is not known to be anything else counts as an outage, which loses no job.
    pub fn of(cause: &Cause) -> Self {
        causes(cause).find_map(Self::of_one).unwrap_or(Self::Outage)
    }

    fn of_one(error: &Cause) -> Option<Self> {
        if let Some(error) = error.downcast_ref::<std::io::Error>() {
            return Self::of_file(error.kind());
        }
        if let Some(sqlx::Error::Database(error)) = error.downcast_ref() {
            let code = error.code()?;
            return if error.try_downcast_ref::<sqlx::sqlite::SqliteError>().is_some() {
                Self::of_sqlite(code.parse().ok()?)
            } else {
                Self::of_postgres(&code, error.message())
            };
        }
        Self::of_s3(&error.to_string())
    }

    fn of_file(kind: ErrorKind) -> Option<Self> {
        use ErrorKind::*;
        match kind {
            StorageFull | QuotaExceeded | FileTooLarge => Some(Self::Full),
            PermissionDenied | ReadOnlyFilesystem | NotADirectory | IsADirectory => {
                Some(Self::Refusal)
            }
            _ => None,
        }
    }

    /// The low byte of an extended result code is the primary one.
    fn of_sqlite(code: i32) -> Option<Self> {
        const PERM: i32 = 3;
        const READONLY: i32 = 8;
        const CORRUPT: i32 = 11;
        const FULL: i32 = 13;
        const TOOBIG: i32 = 18;
        const NOTADB: i32 = 26;
        const IOERR_SHMSIZE: i32 = 4874;
        match (code, code & 0xff) {
            (IOERR_SHMSIZE, _) | (_, FULL) => Some(Self::Full),
            (_, PERM | READONLY | CORRUPT | TOOBIG | NOTADB) => Some(Self::Refusal),
            _ => None,
        }
    }

    /// A read-only server is not among the refusals, since a failover passes through one.
    fn of_postgres(state: &str, message: &str) -> Option<Self> {
        // A quota comes as a general I/O error, with the system's own words.
        if state == "53100" || message.to_lowercase().contains("quota exceeded") {
            return Some(Self::Full);
        }
        // Data, constraints, login, no such database or schema, rights or tables, limits, damage.
        let lasting = ["22", "23", "28", "3D", "3F", "42", "54", "XX001", "XX002"];
        lasting.iter().any(|class| state.starts_with(class)).then_some(Self::Refusal)
    }

    /// object_store keeps the type that holds the HTTP status private, so its text is read.
    fn of_s3(text: &str) -> Option<Self> {
        let Some(answer) = text.strip_prefix("Server returned non-2xx status code: ") else {
            // A wrong region, a scheme that is not allowed, and a certificate that is not trusted.
            let settings = ["Received redirect", "builder error", "invalid peer certificate"];
            return settings.iter().any(|start| text.starts_with(start)).then_some(Self::Refusal);
        };
        let status: u16 = answer.get(..3)?.parse().ok()?;
        let is_retried =
            ["RequestTimeout", "NoSuchUpload"].iter().any(|code| answer.contains(code));
        Some(match status {
            _ if status == 507 || answer.contains("QuotaExceeded") => Self::Full,
            _ if is_retried => Self::Outage,
            408 | 409 | 429 => Self::Outage,
            300..=499 | 501 => Self::Refusal,
            _ => Self::Outage,
        })
    }

    pub fn failure(self) -> Failure {
        match self {
            Self::Outage => Code::StorageUnavailable.because("the storage does not answer; retry"),
            Self::Full => Code::StorageFull.because(
                "the disk is full and nothing was stored; delete jobs or matrices, then retry",
            ),
            Self::Refusal => Code::StorageRefused.because(
                "the storage refuses this service, as for wrong credentials or a missing bucket; the service's log has the cause",
            ),
        }
    }
}

/// An `io::Error` that wraps another leaves that one out of its sources.
fn causes(cause: &Cause) -> impl Iterator<Item = &Cause> {
    std::iter::successors(Some(cause), |&error| {
        match error.downcast_ref().and_then(std::io::Error::get_ref) {
            Some(inner) => Some(inner),
            None => error.source(),
        }
    })
}

/// An error with those of its causes that it does not already tell.
pub(super) fn in_full(cause: &Cause) -> String {
    causes(cause).map(|error| error.to_string()).fold(String::new(), |told, more| {
        if told.is_empty() {
            more
        } else if told.contains(&more) {
            told
        } else {
            format!("{told}: {more}")
        }
    })
}

/// The cause is logged, since it may name hosts and paths that are no business of a client's.
pub(super) fn storage_failure(cause: &Cause) -> Failure {
    tracing::warn!(cause = in_full(cause), "the storage failed");
    Fault::of(cause).failure()
}

/// A failure to start, which is the operator's to read in full.
pub(super) fn unusable(what: impl std::fmt::Display, cause: impl std::fmt::Display) -> Failure {
    Code::StorageUnavailable.because(format!("{what}: {cause}"))
}

impl From<sqlx::Error> for Failure {
    fn from(error: sqlx::Error) -> Self {
        // Of the references that a statement can break, only a job's to its matrix is not our own doing.
        if error.as_database_error().is_some_and(|error| error.is_foreign_key_violation()) {
            let detail = "a queued or running job needs this matrix; cancel it, or wait";
            return Code::MatrixInUse.because(detail);
        }
        storage_failure(&error)
    }
}
