//! Server-sent events. The frames are written here so that a large result is sent without a copy.

use crate::jobs::{Pieces, Progress};
use axum::body::Body;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};
use std::time::Duration;

pub(super) const EVENT_STREAM: &str = "text/event-stream";
const KEEP_ALIVE: Duration = Duration::from_secs(5);

pub(super) fn respond(frames: Pieces) -> Response {
    let headers = [
        ("content-type", EVENT_STREAM),
        ("cache-control", "no-cache, no-transform"),
        ("x-accel-buffering", "no"),
    ];
    (headers, Body::from_stream(frames)).into_response()
}

pub(super) fn frames(progress: impl Stream<Item = Progress> + Send + 'static) -> Pieces {
    let frames = stream::unfold(Box::pin(progress), |mut progress| async {
        let frames = match tokio::time::timeout(KEEP_ALIVE, progress.next()).await {
            Ok(next) => frames_of(next?),
            Err(_) => text(": keep-alive\n\n"),
        };
        Some((frames, progress))
    });
    frames.flatten().boxed()
}

fn frames_of(progress: Progress) -> Pieces {
    let frame = |(id, name, json)| format!("event: {name}\nid: {id}\ndata: {json}\n\n");
    match progress {
        Progress::Events(events) => text(events.into_iter().map(frame).collect::<String>()),
        // It has no id, since it is not replayed.
        Progress::Working(time) => {
            text(format!("event: progress\ndata: {{\"elapsed_ms\":{}}}\n\n", time.as_millis()))
        }
        Progress::End(id, outcome) => {
            let id = id.map_or(String::new(), |id| format!("id: {id}\n"));
            let (name, json) = match outcome {
                Ok(result) => ("result", result.pieces),
                Err(failure) => ("error", text(failure.to_json())),
            };
            text(format!("event: {name}\n{id}data: ")).chain(json).chain(text("\n\n")).boxed()
        }
    }
}

fn text(text: impl Into<Bytes>) -> Pieces {
    stream::iter([Ok(text.into())]).boxed()
}
