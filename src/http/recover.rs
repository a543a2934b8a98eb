//! `POST /recover` and `POST /recover/batch`.

use super::spec::{Event, RecoveryForm, RecoveryRequest};
use super::{App, Routes, accepts, body, json, sse};
use crate::failure::{Code, Result};
use crate::jobs::Progress;
use crate::request::{Answer, BatchAnswer, Expect};
use axum::extract::{Request, State};
use axum::response::Response;
use futures_util::{StreamExt, stream};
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
    responses((status = 200, description = "The result, or its stream", content((Answer = "application/json"), (Event = "text/event-stream")))))]
async fn recover(State(app): State<App>, request: Request) -> Result<Response> {
    solve(app, request, Expect::One).await
}

/// Recover many vectors through one H
///
/// Takes `ys` in place of `y`. A vector that fails has an `error` in its place. Events carry `vector`.
#[utoipa::path(post, path = "/recover/batch", tag = "recovery",
    request_body(content((RecoveryRequest = "application/json"), (RecoveryForm = "multipart/form-data"))),
    responses((status = 200, description = "The results, or their stream", content((BatchAnswer = "application/json"), (Event = "text/event-stream")))))]
async fn recover_batch(State(app): State<App>, request: Request) -> Result<Response> {
    solve(app, request, Expect::Batch).await
}

async fn solve(app: App, request: Request, expect: Expect) -> Result<Response> {
    let (ticket, streams) = (app.node.admit()?, accepts(request.headers(), sse::EVENT_STREAM));
    let body = body::recovery(&app, &ticket, request).await?;
    let mut task = app.node.check(body, expect, &ticket).await?;
    task.fit(app.node.budget.total, "--max-memory")?;
    let ready = app.node.prepare(task, ticket).await?;
    if !streams {
        return app.node.solve(ready, None).await.map(json);
    }

    // The channel has no bound, so the solver never waits. The lease covers every event of a run.
    let (sender, mut receiver) = tokio::sync::mpsc::unbounded_channel();
    let solving =
        AbortOnDropHandle::new(tokio::spawn(app.node.solve(ready, Some(sender)).in_current_span()));
    let events = stream::poll_fn(move |context| receiver.poll_recv(context)).zip(stream::iter(1..));
    let events = events.map(|(event, id)| {
        let (name, json) = event.render();
        (id, name.into(), json)
    });
    let end = async {
        Progress::End(
            solving.await.unwrap_or_else(|_| Err(Code::Internal.because("the solve panicked"))),
        )
    };
    Ok(sse::respond(events.ready_chunks(64).map(Progress::Events).chain(stream::once(end))))
}
