//! Submitting a job, and the routes of one job.

use super::spec::{Binary, Choice, Event, Npz, RecoveryForm, RecoveryRequest, Reply};
use super::{
    App, BYTES, JSON, Routes, accept, body, header_text, keep_alive, request_id, send, sse,
    with_warnings,
};
use crate::export::NPZ;
use crate::failure::{Code, Failure, Result};
use crate::jobs::{Job, Selection};
use crate::request::{VectorRange, from_pairs, pairs_in, typed};
use axum::Json;
use axum::extract::{Path, RawQuery, Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use std::time::Duration;
use utoipa::IntoParams;
use utoipa_axum::routes;

pub(super) fn routes() -> Routes {
    let routes = Routes::new().routes(routes!(submit_job)).routes(routes!(get_job, delete_job));
    routes
        .routes(routes!(job_result))
        .routes(routes!(job_events))
        .routes(routes!(job_plot))
        .routes(routes!(job_image))
        .routes(routes!(cancel_job))
}

/// Queue a recovery or a batch
///
/// The request is checked in full first, and 202 means that the job is on disk.
#[utoipa::path(post, path = "/jobs", tag = "jobs",
    params(("Idempotency-Key" = Option<String>, Header, nullable = false, description = "The same key and request give the same job.")),
    request_body(content((RecoveryRequest = "application/json"), (RecoveryForm = "multipart/form-data"), (Npz = "application/octet-stream"))),
    responses((status = 202, description = "The job", body = Job, headers(("Location" = String)))))]
async fn submit_job(State(app): State<App>, request: Request) -> Result<Response> {
    let (node, ticket) = (&app.node, app.node.admit()?);
    let key = request.headers().get("idempotency-key").map(|key| {
        let key = key.to_str().ok().filter(|key| (1..=255).contains(&key.len())).map(String::from);
        key.ok_or_else(|| {
            Code::InvalidRequest.because("an Idempotency-Key is 1 to 255 ASCII characters")
        })
    });
    let key = key.transpose()?;
    let request_id = request_id(request.headers()).to_owned();
    let body = body::recovery(&app, &ticket, request).await?;
    let job = node.submit(body, key, request_id, ticket).await?;
    Ok((StatusCode::ACCEPTED, [(header::LOCATION, format!("/jobs/{}", job.id))], Json(job))
        .into_response())
}

#[derive(Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Waiting {
    /// Seconds to hold the request for the job to end, up to an hour.
    #[param(minimum = 0)]
    wait: Option<f64>,
}

/// The job once it has ended or finished these `vectors`, or when the `wait` is over.
async fn awaited(
    app: &App,
    id: &str,
    wait: Option<f64>,
    vectors: Option<VectorRange>,
) -> Result<Job> {
    match wait.unwrap_or(0.0) {
        seconds @ 0.0.. => {
            app.node.wait_for(id, vectors, Duration::from_secs_f64(seconds.min(3600.0))).await
        }
        seconds => {
            Err(Failure::field("wait", format!("is {seconds}; it must be 0 or more seconds")))
        }
    }
}

/// What a query chooses of a result, and its other pairs.
fn selection_in(query: Option<String>) -> Result<(Selection, Vec<(String, String)>)> {
    let (own, others) =
        pairs_in(query.as_deref()).into_iter().partition(|pair| Choice::NAMES.contains(&&*pair.0));
    let Choice { fields, vectors } = from_pairs(own, Vec::new())?;
    Ok((Selection { fields, vectors }, others))
}

/// Look at a job
#[utoipa::path(get, path = "/jobs/{id}", tag = "jobs", params(("id" = String, Path), Waiting),
    responses((status = 200, description = "The job", body = Job)))]
async fn get_job(
    State(app): State<App>,
    Path(id): Path<String>,
    RawQuery(query): RawQuery,
) -> Result<Json<Job>> {
    awaited(&app, &id, typed::<Waiting>(query)?.wait, None).await.map(Json)
}

/// Get what `/recover` would have answered
///
/// That is the job's error if it failed, and 409 if it is cancelled or has not ended. With
/// `vectors`, those that are done can be read at any time, and `wait` waits only for them.
#[utoipa::path(get, path = "/jobs/{id}/result", tag = "jobs", params(("id" = String, Path), Waiting, Choice),
    responses((status = 200, description = "The result", content((Reply = "application/json"), (Binary = "application/x-npz")))))]
async fn job_result(
    State(app): State<App>,
    Path(id): Path<String>,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
) -> Result<Response> {
    let wanted = accept::preferred(&headers, JSON, &[NPZ]);
    let (selection, others) = selection_in(query)?;
    let Waiting { wait } = from_pairs(others, Choice::NAMES.into())?;
    let answer = async move {
        let job = awaited(&app, &id, wait, selection.vectors).await?;
        let file = match wanted {
            NPZ => app.node.result_as_npz(&job, selection).await,
            _ => app.node.result(&job, selection).await,
        };
        let response = send(wanted, file?);
        let hides_warnings =
            selection.fields.or(job.fields).is_some_and(|fields| !fields.has("warnings"));
        Ok(match job.warnings.filter(|_| hides_warnings) {
            Some(warnings) => with_warnings(response, &warnings),
            None => response,
        })
    };
    keep_alive::while_waiting(keep_alive::is_preferred(&headers), wanted, answer).await
}

/// Follow a job's events
///
/// They replay from the start or from `Last-Event-ID`. A `restart` event says that the job, or a part of
/// it, started over. `fields` and `vectors` choose from the closing `result`, and `vectors`
/// also leaves out the events of the others.
#[utoipa::path(get, path = "/jobs/{id}/events", tag = "jobs",
    params(("id" = String, Path), ("Last-Event-ID" = Option<u64>, Header, nullable = false), Choice),
    responses((status = 200, description = "The stream", content((String = "text/*"), (Event = "text/event-stream"))),
        (status = 204, description = "`Last-Event-ID` is that of the closing `result` or `error`, so nothing follows")))]
async fn job_events(
    State(app): State<App>,
    Path(id): Path<String>,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
) -> Result<Response> {
    // Other pairs are passed over, since some clients of event streams add their own.
    let (selection, _) = selection_in(query)?;
    let after = match header_text(&headers, "last-event-id") {
        "" => Some(0),
        text => text.parse::<i64>().ok().filter(|&after| after >= 0),
    };
    let after = after.ok_or_else(|| {
        Code::InvalidRequest.because("Last-Event-ID must be the id of an event, a whole number")
    })?;
    let job = app.node.store.job(&id).await?;
    selection.among(&job)?;
    // This is what stops a browser's EventSource from asking again.
    if job.closing_event() == Some(after) {
        return Ok(StatusCode::NO_CONTENT.into_response());
    }
    let lease = app.node.reader_lease();
    let frames = sse::frames(app.node.clone().follow(job, after, selection, lease.clone()));
    Ok(sse::respond(app.node.while_read(frames, lease)))
}

#[derive(Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Picture {
    /// Of a batch, which vector to draw, from 0.
    vector: Option<usize>,
}

/// Draw a job's result
#[utoipa::path(get, path = "/jobs/{id}/plot.svg", tag = "jobs", params(("id" = String, Path), Picture),
    responses((status = 200, description = "The picture", content((String = "image/svg+xml"), (Binary = "application/octet-stream")))))]
async fn job_plot(
    State(app): State<App>,
    Path(id): Path<String>,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
) -> Result<Response> {
    let vector = typed::<Picture>(query)?.vector.unwrap_or(0);
    let job = app.node.store.job(&id).await?;
    Ok(send(
        accept::preferred(&headers, "image/svg+xml", &[BYTES]),
        app.node.plot(&job, vector).await?,
    ))
}

/// Get the magnitude of a job's image
///
/// The job's `shape` must have two or three sides. A volume's slices stand one below the other.
#[utoipa::path(get, path = "/jobs/{id}/image.png", tag = "jobs", params(("id" = String, Path), Picture),
    responses((status = 200, description = "The image, with its largest value as white", content((Binary = "image/png"), (Binary = "application/octet-stream")))))]
async fn job_image(
    State(app): State<App>,
    Path(id): Path<String>,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
) -> Result<Response> {
    let vector = typed::<Picture>(query)?.vector.unwrap_or(0);
    let job = app.node.store.job(&id).await?;
    Ok(send(
        accept::preferred(&headers, "image/png", &[BYTES]),
        app.node.image(&job, vector).await?,
    ))
}

/// Cancel a job
///
/// A running solve stops within about a second. A job that has succeeded or failed gives 409.
#[utoipa::path(post, path = "/jobs/{id}/cancel", tag = "jobs", params(("id" = String, Path)),
    responses((status = 200, description = "The cancelled job", body = Job)))]
async fn cancel_job(State(app): State<App>, Path(id): Path<String>) -> Result<Json<Job>> {
    app.node.store.cancel(&id).await.map(Json)
}

/// Delete a job with its events and result, stopping it if it runs
#[utoipa::path(delete, path = "/jobs/{id}", tag = "jobs", params(("id" = String, Path)), responses((status = 204, description = "Deleted")))]
async fn delete_job(State(app): State<App>, Path(id): Path<String>) -> Result<StatusCode> {
    app.node.store.delete_job(&id).await.map(|()| StatusCode::NO_CONTENT)
}
