//! `POST /recover` and `POST /recover/batch`.

use super::spec::{Binary, Event, RecoveryForm, RecoveryRequest};
use super::{App, Routes, accept, body, json, sse};
use crate::export::{NPZ, Results};
use crate::failure::{Code, Result};
use crate::jobs::{self, Progress};
use crate::request::{Answer, BatchAnswer, Expect, Reply};
use axum::extract::{Request, State};
use axum::http::header;
use axum::response::{IntoResponse, Response};
use futures_util::stream;
use tokio::sync::mpsc::UnboundedReceiver;
use tokio_util::task::AbortOnDropHandle;
use tracing::Instrument;
use utoipa_axum::routes;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(recover)).routes(routes!(recover_batch))
}

/// Recover one vector
///
/// With `Accept: text/event-stream`, each `iteration` and `switch` is sent as it happens, and the
/// stream ends with one `result` or one `error`. Hanging up cancels the solve.
#[utoipa::path(post, path = "/recover", tag = "recovery",
    request_body(content((RecoveryRequest = "application/json"), (RecoveryForm = "multipart/form-data"))),
    responses((status = 200, description = "The result, or its stream", content((Answer = "application/json"), (Event = "text/event-stream"), (Binary = "application/x-npz")))))]
async fn recover(State(app): State<App>, request: Request) -> Result<Response> {
    solve(app, request, Expect::One).await
}

/// Recover many vectors through one H
///
/// Takes `ys` in place of `y`. A vector that fails has an `error` in its place. Events carry `vector`.
#[utoipa::path(post, path = "/recover/batch", tag = "recovery",
    request_body(content((RecoveryRequest = "application/json"), (RecoveryForm = "multipart/form-data"))),
    responses((status = 200, description = "The results, or their stream", content((BatchAnswer = "application/json"), (Event = "text/event-stream"), (Binary = "application/x-npz")))))]
async fn recover_batch(State(app): State<App>, request: Request) -> Result<Response> {
    solve(app, request, Expect::Batch).await
}

async fn solve(app: App, request: Request, expect: Expect) -> Result<Response> {
    let ticket = app.node.admit()?;
    let wanted =
        accept::preferred(request.headers(), "application/json", &[sse::EVENT_STREAM, NPZ]);
    let body = body::recovery(&app, &ticket, request).await?;
    let mut task = app.node.check(body, expect, &ticket).await?;
    task.fit(app.node.budget.total, "--max-memory")?;
    let ready = app.node.prepare(task, ticket).await?;
    match wanted {
        sse::EVENT_STREAM => {}
        NPZ => {
            let file = app.node.solve(ready, None, |reply| Results::from(reply).to_npz()).await?;
            return Ok(([(header::CONTENT_TYPE, NPZ)], file).into_response());
        }
        _ => return app.node.solve(ready, None, Reply::into_json).await.map(json),
    }

    // The channel has no bound, so the solver never waits. The lease covers every event of a run.
    let (sender, receiver) = tokio::sync::mpsc::unbounded_channel();
    let solving = AbortOnDropHandle::new(tokio::spawn(
        app.node.solve(ready, Some(sender), Reply::into_json).in_current_span(),
    ));
    let next = |state| async {
        let (mut receiver, solving, sent): (UnboundedReceiver<jobs::Event>, Solving, i64) = state?;
        let mut events = Vec::new();
        let count = receiver.recv_many(&mut events, 64).await as i64;
        if count == 0 {
            let panicked = |_| Err(Code::Internal.because("the solve panicked"));
            return Some((
                Progress::End(Some(sent + 1), solving.await.unwrap_or_else(panicked)),
                None,
            ));
        }
        let events = (sent + 1..).zip(events).map(|(id, event)| {
            let (name, json) = event.render();
            (id, name.into(), json)
        });
        Some((Progress::Events(events.collect()), Some((receiver, solving, sent + count))))
    };
    Ok(sse::respond(stream::unfold(Some((receiver, solving, 0)), next)))
}

/// Dropping it cancels the solve.
type Solving = AbortOnDropHandle<Result<bytes::Bytes>>;
