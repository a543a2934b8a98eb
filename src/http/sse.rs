//! Server-sent events. The frames are written here so that a large result is sent without a copy.

use crate::jobs::Progress;
use axum::body::Body;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};
use std::convert::Infallible;
use std::time::Duration;

pub(super) const EVENT_STREAM: &str = "text/event-stream";
const KEEP_ALIVE: Duration = Duration::from_secs(5);

pub(super) fn respond(progress: impl Stream<Item = Progress> + Send + 'static) -> Response {
    let frames = stream::unfold(Box::pin(progress), |mut progress| async {
        let frames = match tokio::time::timeout(KEEP_ALIVE, progress.next()).await {
            Ok(next) => frames(next?),
            Err(_) => vec![": keep-alive\n\n".into()],
        };
        Some((stream::iter(frames).map(Ok::<_, Infallible>), progress))
    });
    let headers = [
        ("content-type", EVENT_STREAM),
        ("cache-control", "no-cache, no-transform"),
        ("x-accel-buffering", "no"),
    ];
    (headers, Body::from_stream(frames.flatten())).into_response()
}

fn frames(progress: Progress) -> Vec<Bytes> {
    let frame = |(id, name, json)| format!("event: {name}\nid: {id}\ndata: {json}\n\n");
    match progress {
        Progress::Events(events) => vec![events.into_iter().map(frame).collect::<String>().into()],
        Progress::End(id, outcome) => {
            let id = id.map_or(String::new(), |id| format!("id: {id}\n"));
            let (name, json) = match outcome {
                Ok(result) => ("result", result),
                Err(failure) => ("error", failure.to_json().into()),
            };
            vec![format!("event: {name}\n{id}data: ").into(), json, "\n\n".into()]
        }
    }
}
