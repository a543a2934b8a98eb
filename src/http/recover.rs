//! `POST /recover` and `POST /recover/batch`.

use super::spec::{BatchAnswer, Binary, Choice, Event, Npz, RecoveryForm, RecoveryRequest};
use super::{App, JSON, Routes, accept, body, keep_alive, send, sse, with_warnings};
use crate::export::NPZ;
use crate::failure::{Code, Result};
use crate::jobs::{Encoded, LULL, Listener, Node, Ticket, Update, event_channel};
use crate::request::{Answer, Expect, Task};
use axum::extract::{Request, State};
use axum::response::Response;
use futures_util::stream;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::time::timeout;
use tokio_util::task::AbortOnDropHandle;
use tracing::Instrument;
use utoipa_axum::routes;

/// A stream's headers wait this long for H, so that a lack of memory still has its own status.
const HEADERS_WITHIN: Duration = Duration::from_millis(200);

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(recover)).routes(routes!(recover_batch))
}

/// Recover one vector
///
/// With `Accept: text/event-stream`, each `iteration` and `switch` is sent as it happens, and the
/// stream ends with one `result` or one `error`. Hanging up cancels the solve.
#[utoipa::path(post, path = "/recover", tag = "recovery", params(Choice),
    request_body(content((RecoveryRequest = "application/json"), (RecoveryForm = "multipart/form-data"), (Npz = "application/octet-stream"))),
    responses((status = 200, description = "The result, or its stream", content((Answer = "application/json"), (Event = "text/event-stream"), (Binary = "application/x-npz")))))]
async fn recover(State(app): State<App>, request: Request) -> Result<Response> {
    solve(app, request, Expect::One).await
}

/// Recover many vectors through one H
///
/// Takes `ys` in place of `y`. A vector that fails has an `error` in its place. Events carry `vector`.
#[utoipa::path(post, path = "/recover/batch", tag = "recovery", params(Choice),
    request_body(content((RecoveryRequest = "application/json"), (RecoveryForm = "multipart/form-data"), (Npz = "application/octet-stream"))),
    responses((status = 200, description = "The results, or their stream", content((BatchAnswer = "application/json"), (Event = "text/event-stream"), (Binary = "application/x-npz")))))]
async fn recover_batch(State(app): State<App>, request: Request) -> Result<Response> {
    solve(app, request, Expect::Batch).await
}

async fn solve(app: App, request: Request, expect: Expect) -> Result<Response> {
    let ticket = app.node.admit()?;
    let wanted = accept::preferred(request.headers(), JSON, &[sse::EVENT_STREAM, NPZ]);
    let is_kept_alive = keep_alive::is_preferred(request.headers());
    let body = body::recovery(&app, &ticket, request).await?;
    let node = app.node;
    if wanted == sse::EVENT_STREAM {
        let task = node.check(body, expect, &ticket).await?;
        return streamed(node, task, ticket).await;
    }
    let answer = async move {
        let (task, lease) = (node.check(body, expect, &ticket).await?, ticket.lease.clone());
        let hides_warnings = !task.settings.keeps("warnings");
        let ready = node.prepare(task, ticket).await?;
        let encode = if wanted == NPZ { Encoded::npz } else { Encoded::json };
        let finished = node.clone().solve(ready, Listener::default(), encode).await?;
        let response = send(wanted, node.download(finished.answer, lease));
        Ok(if hides_warnings { with_warnings(response, &finished.warnings) } else { response })
    };
    keep_alive::while_waiting(is_kept_alive, wanted, answer).await
}

async fn streamed(node: Arc<Node>, task: Task, ticket: Ticket) -> Result<Response> {
    let (started, lease, own) = (Instant::now(), ticket.lease.clone(), node.clone());
    let is_batch = task.batch;
    let mut preparing = Box::pin(async move { own.prepare(task, ticket).await });
    let early = timeout(HEADERS_WITHIN, &mut preparing).await.ok().transpose()?;

    let ((sender, receiver), own) = (event_channel(), node.clone());
    let solve = async move {
        let ready = match early {
            Some(ready) => ready,
            None => preparing.await?,
        };
        let listener = Listener { events: Some(sender), is_batch, fields: None };
        Ok(own.solve(ready, listener, Encoded::json).await?.answer)
    };
    // Dropping it cancels the solve.
    let solving = AbortOnDropHandle::new(tokio::spawn(solve.in_current_span()));
    let updates = stream::unfold(Some((receiver, solving, 0)), move |state| async move {
        let (mut receiver, solving, sent) = state?;
        let mut events = Vec::new();
        let update = match timeout(LULL, receiver.recv_many(&mut events, 64)).await {
            Err(_) => Update::Working(started.elapsed(), None),
            Ok(0) => {
                let panicked = |_| Err(Code::Internal.because("the solve panicked"));
                let answer = solving.await.unwrap_or_else(panicked);
                return Some((Update::End(Some(sent + 1), answer.map(Into::into)), None));
            }
            Ok(_) => {
                let numbered = (sent + 1..).zip(&events).map(|(id, event)| {
                    let (name, json) = event.render();
                    (id, name.into(), json)
                });
                Update::Events(numbered.collect())
            }
        };
        Some((update, Some((receiver, solving, sent + events.len() as i64))))
    });
    Ok(sse::respond(node.while_read(sse::frames(updates), lease)))
}
