//! `Prefer: keep-alive`: a slow answer is preceded by line feeds, so that no proxy takes the wait
//! for a dead server. The status is then 200 whatever follows, and a failure is a problem in the body.

use super::{BYTES, JSON, compression};
use crate::failure::Result;
use axum::body::Body;
use axum::http::HeaderMap;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use std::time::Duration;
use tokio::time::timeout;

const EVERY: Duration = Duration::from_secs(1);
const PREFERENCE: &str = "keep-alive";

pub(super) fn is_preferred(headers: &HeaderMap) -> bool {
    let lines = headers.get_all("prefer").iter().filter_map(|line| line.to_str().ok());
    lines.flat_map(|line| line.split(',')).any(|one| one.trim().eq_ignore_ascii_case(PREFERENCE))
}

/// The `answer`, which is of this `media_type` unless it fails.
pub(super) async fn while_waiting(
    is_preferred: bool,
    media_type: &'static str,
    answer: impl Future<Output = Result<Response>> + Send + 'static,
) -> Result<Response> {
    let mut answer = Box::pin(answer);
    if !is_preferred {
        return answer.await;
    }
    if let Ok(answer) = timeout(EVERY, &mut answer).await {
        return answer;
    }
    let line_feed = || Body::from(Bytes::from_static(b"\n"));
    let rest = stream::unfold(Some(answer), move |answer| async move {
        let mut answer = answer?;
        Some(match timeout(EVERY, &mut answer).await {
            Ok(answer) => (answer.into_response().into_body(), None),
            Err(_) => (line_feed(), Some(answer)),
        })
    });
    let bodies = stream::iter([line_feed()]).chain(rest);
    let headers = [
        // JSON may start with line feeds, and nothing else may.
        ("content-type", if media_type == JSON { JSON } else { BYTES }),
        ("preference-applied", PREFERENCE),
        ("x-accel-buffering", "no"),
    ];
    Ok((headers, compression::body(bodies.flat_map(Body::into_data_stream))).into_response())
}
