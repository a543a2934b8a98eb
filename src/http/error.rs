//! Every error leaves as `application/problem+json`.

use super::header_text;
use crate::failure::{Code, Failure, quoted};
use axum::extract::Request;
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

pub(super) const PROBLEM: &str = "application/problem+json";

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let status =
            StatusCode::from_u16(self.code.status()).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let mut response =
            (status, [(header::CONTENT_TYPE, PROBLEM)], self.to_json()).into_response();
        if self.code.is_transient() {
            response.headers_mut().insert(header::RETRY_AFTER, HeaderValue::from_static("1"));
        }
        if self.code == Code::Unauthorized {
            response
                .headers_mut()
                .insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response
    }
}

/// Rewrites the errors that the router, an extractor or a caught panic made.
pub(super) async fn as_problem(request: Request, next: Next) -> Response {
    let (method, uri) = (request.method().clone(), request.uri().clone());
    let mut response = next.run(request).await;
    if response.status().as_u16() >= 400
        && header_text(response.headers(), header::CONTENT_TYPE) != PROBLEM
    {
        let path = quoted(uri.path());
        let failure = match response.status().as_u16() {
            404 => Code::NotFound.because(format!("there is no route {path}; /docs lists them")),
            405 => Code::MethodNotAllowed
                .because(format!("{path} does not take {method}; see the Allow header")),
            500.. => Code::Internal.because("the request panicked, which is a bug in bgmp"),
            _ => Code::InvalidRequest.because(format!("the path {path} is not valid text")),
        };
        let allowed = response.headers_mut().remove(header::ALLOW);
        response = failure.into_response();
        response.headers_mut().extend(allowed.map(|allowed| (header::ALLOW, allowed)));
    }
    response
        .headers_mut()
        .insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}
