//! The `/jobs` routes.

use super::prefix::Prefix;
use super::spec::{Binary, Event, RecoveryForm, RecoveryRequest};
use super::{
    App, BYTES, JSON, Routes, accept, body, header_text, keep_alive, page_size, send, sse,
};
use crate::export::NPZ;
use crate::failure::{Code, Failure, Result};
use crate::jobs::{Job, Status};
use crate::request::{Reply, typed};
use axum::Json;
use axum::extract::{Path, RawQuery, Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use std::time::Duration;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

pub(super) fn routes() -> Routes {
    let routes =
        Routes::new().routes(routes!(submit_job, list_jobs)).routes(routes!(get_job, delete_job));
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
    request_body(content((RecoveryRequest = "application/json"), (RecoveryForm = "multipart/form-data"))),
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
    let body = body::recovery(&app, &ticket, request).await?;
    let job = node.submit(body, key, ticket).await?;
    Ok((StatusCode::ACCEPTED, [(header::LOCATION, format!("/jobs/{}", job.id))], Json(job))
        .into_response())
}

#[derive(Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Paging {
    /// Only jobs of this status.
    #[param(inline)]
    status: Option<Status>,
    /// Jobs on a page; 50 by default.
    #[param(minimum = 1, maximum = 1000)]
    limit: Option<u32>,
    /// Where the page starts, as `next` gives it.
    after: Option<i64>,
}

#[derive(Serialize, ToSchema)]
struct JobList {
    jobs: Vec<Job>,
    /// The path of the next page, or null on the last.
    next: Option<String>,
}

/// List jobs, newest first
#[utoipa::path(get, path = "/jobs", tag = "jobs", params(Paging), responses((status = 200, description = "A page", body = JobList)))]
async fn list_jobs(
    State(app): State<App>,
    Prefix(prefix): Prefix,
    RawQuery(query): RawQuery,
) -> Result<Json<JobList>> {
    let Paging { status, limit, after } = typed(query)?;
    let limit = page_size(limit)?;
    let mut jobs = app.node.store.jobs(status, after.unwrap_or(i64::MAX), limit + 1).await?;
    let filter = status.map_or(String::new(), |status| format!("&status={}", status.name()));
    let more = jobs.drain(jobs.len().min(limit as usize)..).count() > 0;
    let next = jobs
        .last()
        .filter(|_| more)
        .map(|last| format!("{prefix}/jobs?after={}&limit={limit}{filter}", last.seq));
    Ok(Json(JobList { jobs, next }))
}

#[derive(Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Waiting {
    /// Seconds to hold the request for the job to end, up to an hour.
    #[param(minimum = 0)]
    wait: Option<f64>,
}

async fn awaited(app: &App, id: &str, query: Option<String>) -> Result<Job> {
    match typed::<Waiting>(query)?.wait.unwrap_or(0.0) {
        seconds @ 0.0.. => {
            app.node.wait_for(id, Duration::from_secs_f64(seconds.min(3600.0))).await
        }
        seconds => {
            Err(Failure::field("wait", format!("is {seconds}; it must be 0 or more seconds")))
        }
    }
}

/// Look at a job
#[utoipa::path(get, path = "/jobs/{id}", tag = "jobs", params(("id" = String, Path), Waiting),
    responses((status = 200, description = "The job", body = Job)))]
async fn get_job(
    State(app): State<App>,
    Path(id): Path<String>,
    RawQuery(query): RawQuery,
) -> Result<Json<Job>> {
    awaited(&app, &id, query).await.map(Json)
}

/// Get what `/recover` would have answered
///
/// That is the job's error if it failed, and 409 if it is cancelled or has not ended.
#[utoipa::path(get, path = "/jobs/{id}/result", tag = "jobs", params(("id" = String, Path), Waiting),
    responses((status = 200, description = "The result", content((Reply = "application/json"), (Binary = "application/x-npz")))))]
async fn job_result(
    State(app): State<App>,
    Path(id): Path<String>,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
) -> Result<Response> {
    let wanted = accept::preferred(&headers, JSON, &[NPZ]);
    let answer = async move {
        let job = awaited(&app, &id, query).await?;
        let file = match wanted {
            NPZ => app.node.result_as_npz(&job).await,
            _ => app.node.result(&job).await,
        };
        Ok(send(wanted, file?))
    };
    keep_alive::while_waiting(keep_alive::is_preferred(&headers), wanted, answer).await
}

/// Follow a job's events
///
/// They replay from the start or from `Last-Event-ID`. A `restart` event says that the job started over.
#[utoipa::path(get, path = "/jobs/{id}/events", tag = "jobs",
    params(("id" = String, Path), ("Last-Event-ID" = Option<u64>, Header, nullable = false)),
    responses((status = 200, description = "The stream", content((String = "text/*"), (Event = "text/event-stream"))),
        (status = 204, description = "`Last-Event-ID` is that of the closing `result` or `error`, so nothing follows")))]
async fn job_events(
    State(app): State<App>,
    Path(id): Path<String>,
    headers: HeaderMap,
) -> Result<Response> {
    let after = match header_text(&headers, "last-event-id") {
        "" => Some(0),
        text => text.parse::<i64>().ok().filter(|&after| after >= 0),
    };
    let after = after.ok_or_else(|| {
        Code::InvalidRequest.because("Last-Event-ID must be the id of an event, a whole number")
    })?;
    let job = app.node.store.job(&id).await?;
    // This is what stops a browser's EventSource from asking again.
    if job.closing_event() == Some(after) {
        return Ok(StatusCode::NO_CONTENT.into_response());
    }
    let lease = app.node.reader_lease();
    let frames = sse::frames(app.node.clone().follow(job, after, lease.clone()));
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
