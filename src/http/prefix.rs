//! The path under which a proxy shows the service, as `X-Forwarded-Prefix` gives it.

use super::header_text;
use crate::failure::{Code, Result};
use axum::extract::{FromRequestParts, Request};
use axum::http::request::Parts;
use axum::http::{HeaderValue, header};
use axum::middleware::Next;
use axum::response::Response;

/// Such as `/bgmp`, or empty.
pub(super) struct Prefix(pub String);

impl<S: Sync> FromRequestParts<S> for Prefix {
    type Rejection = crate::failure::Failure;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let prefix = header_text(&parts.headers, "x-forwarded-prefix").trim_end_matches('/');
        // Anything else could make a link lead to another host.
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "/-._~%:@+=,".contains(c);
        let is_path =
            prefix.starts_with('/') && !prefix.contains("//") && prefix.chars().all(is_plain);
        if is_path || prefix.is_empty() {
            return Ok(Self(prefix.into()));
        }
        Err(Code::InvalidRequest.because("X-Forwarded-Prefix must be a path, such as /bgmp"))
    }
}

pub(super) async fn in_location(Prefix(prefix): Prefix, request: Request, next: Next) -> Response {
    let mut response = next.run(request).await;
    let location = header_text(response.headers(), header::LOCATION);
    if location.starts_with('/')
        && let Ok(location) = HeaderValue::try_from(prefix + location)
    {
        response.headers_mut().insert(header::LOCATION, location);
    }
    response
}
