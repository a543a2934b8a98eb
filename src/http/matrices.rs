//! The `/matrices` routes.

use super::prefix::Prefix;
use super::spec::{File, JsonArray};
use super::{App, BYTES, JSON, Routes, accept, body, page_size, send};
use crate::Warning;
use crate::failure::{Code, Result};
use crate::format::write;
use crate::jobs::{Download, StoredMatrix, stream_chunks};
use crate::memory::too_large;
use crate::request::typed;
use axum::Json;
use axum::extract::{Path, RawQuery, Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(put_matrix, list_matrices))
        .routes(routes!(get_matrix, delete_matrix))
        .routes(routes!(matrix_data))
}

#[derive(Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Choice {
    /// Which variable to take from a file of several.
    variable: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct Uploaded {
    #[serde(flatten)]
    matrix: StoredMatrix,
    /// What was skipped or assumed in reading the file.
    warnings: Vec<Warning>,
}

/// Store a matrix
///
/// The body is a matrix file of any supported format, or a form with one such file.
#[utoipa::path(post, path = "/matrices", tag = "matrices", params(Choice),
    request_body(content = File, content_type = "application/octet-stream"),
    responses((status = 201, description = "Stored durably", body = Uploaded), (status = 200, description = "It was stored already", body = Uploaded)))]
async fn put_matrix(
    State(app): State<App>,
    RawQuery(query): RawQuery,
    request: Request,
) -> Result<Response> {
    let (Choice { variable }, ticket) = (typed(query)?, app.node.admit()?);
    let file = match body::is_form(&request) {
        true => match <[_; 1]>::try_from(body::form(&app, &ticket, request).await?) {
            Ok([(_, file)]) => file,
            Err(_) => {
                return Err(Code::InvalidRequest
                    .because("the form must hold one file; name a variable with ?variable="));
            }
        },
        false => body::whole(&app, &ticket, request).await?,
    };
    let (matrix, new, notes) = app.node.put_matrix(file, variable, ticket).await?;
    let (status, location) = (
        if new { StatusCode::CREATED } else { StatusCode::OK },
        format!("/matrices/{}", matrix.id),
    );
    let warnings = notes.into_iter().map(crate::Warning::input_note).collect();
    Ok((status, [(header::LOCATION, location)], Json(Uploaded { matrix, warnings }))
        .into_response())
}

#[derive(Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Paging {
    /// Matrices on a page; 50 by default.
    #[param(minimum = 1, maximum = 1000)]
    limit: Option<u32>,
    /// The id after which the page starts.
    after: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct MatrixList {
    matrices: Vec<StoredMatrix>,
    /// The path of the next page, or null on the last.
    next: Option<String>,
}

/// List the stored matrices
#[utoipa::path(get, path = "/matrices", tag = "matrices", params(Paging), responses((status = 200, description = "A page", body = MatrixList)))]
async fn list_matrices(
    State(app): State<App>,
    Prefix(prefix): Prefix,
    RawQuery(query): RawQuery,
) -> Result<Json<MatrixList>> {
    let Paging { limit, after } = typed(query)?;
    let limit = page_size(limit)?;
    let mut matrices = app.node.store.matrices(&after.unwrap_or_default(), limit + 1).await?;
    let more = matrices.drain(matrices.len().min(limit as usize)..).count() > 0;
    let next = matrices
        .last()
        .filter(|_| more)
        .map(|last| format!("{prefix}/matrices?after={}&limit={limit}", last.id));
    Ok(Json(MatrixList { matrices, next }))
}

/// Look at a stored matrix
#[utoipa::path(get, path = "/matrices/{id}", tag = "matrices", params(("id" = String, Path)),
    responses((status = 200, description = "The matrix", body = StoredMatrix)))]
async fn get_matrix(State(app): State<App>, Path(id): Path<String>) -> Result<Json<StoredMatrix>> {
    app.node.store.matrix(&id).await.map(Json)
}

/// Delete a stored matrix
///
/// Gives 409 while a queued or running job needs it.
#[utoipa::path(delete, path = "/matrices/{id}", tag = "matrices", params(("id" = String, Path)), responses((status = 204, description = "Deleted")))]
async fn delete_matrix(State(app): State<App>, Path(id): Path<String>) -> Result<StatusCode> {
    app.node.delete_matrix(id).await.map(|()| StatusCode::NO_CONTENT)
}

const MARKET: &str = "text/x-matrix-market";

/// Download a stored matrix's values
///
/// As `.npy`, or by `Accept` as JSON rows or as Matrix Market coordinates, which suit a large sparse one.
#[utoipa::path(get, path = "/matrices/{id}/data", tag = "matrices", params(("id" = String, Path)),
    responses((status = 200, description = "The exact values",
        content((File = "application/octet-stream"), (JsonArray = "application/json"), (String = "text/x-matrix-market")))))]
async fn matrix_data(
    State(app): State<App>,
    Path(id): Path<String>,
    headers: HeaderMap,
) -> Result<Response> {
    let (ticket, matrix) = (app.node.admit()?, app.node.store.matrix(&id).await?);
    let (dense, limit) = (8.0 * matrix.rows as f64 * matrix.cols as f64, app.web.max_body.0);
    let media_type = accept::preferred(&headers, BYTES, &[MARKET, JSON]);
    if media_type != MARKET && dense > (limit as f64).max(20.0 * matrix.bytes as f64) {
        return Err(too_large(dense, limit, "--max-body")
            .within(format!("as a dense array (ask for {MARKET} instead)")));
    }
    let array = app.node.read_matrix(&id, &ticket).await?;
    let chunks = match media_type {
        MARKET => write::as_market(array, matrix.nonzeros),
        JSON => write::as_json(array),
        _ => write::as_npy(array),
    };
    let pieces = app.node.while_read(stream_chunks(chunks), ticket.lease);
    Ok(send(media_type, Download { len: None, pieces }))
}
