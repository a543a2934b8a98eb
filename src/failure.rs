//! What the service and the command tell a user when they cannot do what was asked.

use serde::{Deserialize, Serialize};

/// The stable name of a kind of failure.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Code {
    InvalidJson,
    InvalidRequest,
    InvalidField,
    UnknownField,
    InvalidFile,
    Diverged,
    Unauthorized,
    ForbiddenOrigin,
    NotFound,
    MethodNotAllowed,
    UploadTimeout,
    IdempotencyConflict,
    MatrixInUse,
    NotFinished,
    AlreadyFinished,
    Cancelled,
    TooLarge,
    TimeLimit,
    QueueFull,
    Overloaded,
    ShuttingDown,
    StorageUnavailable,
    StorageFull,
    StorageRefused,
    TooManyAttempts,
    ResultNotStored,
    Internal,
}

impl Code {
    pub fn status(self) -> u16 {
        match self {
            Self::InvalidJson | Self::InvalidRequest => 400,
            Self::Unauthorized => 401,
            Self::ForbiddenOrigin => 403,
            Self::NotFound => 404,
            Self::MethodNotAllowed => 405,
            Self::UploadTimeout => 408,
            Self::IdempotencyConflict | Self::MatrixInUse | Self::Cancelled => 409,
            Self::NotFinished | Self::AlreadyFinished => 409,
            Self::TooLarge => 413,
            Self::InvalidField | Self::UnknownField | Self::InvalidFile => 422,
            Self::Diverged | Self::TimeLimit => 422,
            Self::QueueFull => 429,
            Self::TooManyAttempts | Self::ResultNotStored | Self::Internal => 500,
            Self::StorageRefused => 500,
            Self::Overloaded | Self::ShuttingDown | Self::StorageUnavailable => 503,
            Self::StorageFull => 507,
        }
    }

    pub fn name(self) -> String {
        serde_json::json!(self).as_str().unwrap_or_default().into()
    }

    /// Whether the same request may succeed a little later.
    pub fn is_transient(self) -> bool {
        matches!(self.status(), 429 | 503 | 507)
    }

    pub fn because(self, detail: impl Into<String>) -> Failure {
        let title = self.name().replace('_', " ");
        Failure { title, status: self.status(), code: self, detail: detail.into() }
    }
}

/// An error, as RFC 9457 problem details.
#[derive(Debug, Clone, Deserialize, thiserror::Error, utoipa::ToSchema)]
#[schema(as = Problem)]
#[error("{detail}")]
pub struct Failure {
    title: String,
    /// The HTTP status.
    status: u16,
    pub(crate) code: Code,
    /// The field, the value or position, and the way out.
    pub detail: String,
}

impl Serialize for Failure {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self { title, status, code, detail } = self;
        let kind = format!("urn:bgmp:{}", code.name());
        serde_json::json!({"type": kind, "title": title, "status": status, "code": code, "detail": detail})
            .serialize(serializer)
    }
}

pub type Result<T, E = Failure> = std::result::Result<T, E>;

impl Failure {
    /// What is wrong with one field.
    pub fn field(field: &str, problem: impl std::fmt::Display) -> Self {
        Code::InvalidField.because(format!("`{field}` {problem}"))
    }

    /// Says which part of the input the failure is about.
    pub fn within(self, place: impl std::fmt::Display) -> Self {
        self.code.because(format!("{place}: {}", self.detail))
    }

    /// The problem document.
    pub fn to_json(&self) -> String {
        serde_json::json!(self).to_string()
    }
}

impl From<crate::Error> for Failure {
    fn from(error: crate::Error) -> Self {
        let code = match error {
            crate::Error::Invalid { .. } => Code::InvalidField,
            crate::Error::Diverged { .. } => Code::Diverged,
            crate::Error::Cancelled => Code::Cancelled,
        };
        code.because(error.to_string())
    }
}

/// A user's text for a message: short, in quotes, and with control characters escaped.
pub fn quoted(text: &str) -> String {
    let shown: String = text.chars().take(70).collect();
    format!("{shown:?}{}", if shown.len() < text.len() { "…" } else { "" })
}
