//! Server-sent events. The frames are written here so that a large result is sent without a copy.

use crate::jobs::{Pieces, Update};
use axum::body::Body;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};
use serde_json::json;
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

pub(super) fn frames(updates: impl Stream<Item = Update> + Send + 'static) -> Pieces {
    let frames = stream::unfold(Box::pin(updates), |mut updates| async {
        let frames = match tokio::time::timeout(KEEP_ALIVE, updates.next()).await {
            Ok(next) => frames_of(next?),
            Err(_) => text(": keep-alive\n\n"),
        };
        Some((frames, updates))
    });
    frames.flatten().boxed()
}

fn frames_of(update: Update) -> Pieces {
    let frame = |(id, name, json)| format!("event: {name}\nid: {id}\ndata: {json}\n\n");
    match update {
        Update::Events(events) => text(events.into_iter().map(frame).collect::<String>()),
        // It has no id, since it is not replayed.
        Update::Working(time, progress) => {
            let mut data = progress.map_or_else(|| json!({}), |progress| json!(progress));
            data["elapsed_ms"] = json!(time.as_millis() as u64);
            text(format!("event: progress\ndata: {data}\n\n"))
        }
        Update::End(id, outcome) => {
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
