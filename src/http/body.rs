//! Reads request bodies within the limits of size, memory and time.

use super::{App, header_text};
use crate::failure::{Code, Failure, Result, quoted};
use crate::jobs::Ticket;
use crate::memory::too_large;
use crate::request::{Body, pairs_in};
use axum::extract::Request;
use axum::http::header;
use bytes::Bytes;
use futures_util::{Stream, StreamExt, TryStreamExt};
use std::time::{Duration, Instant};

/// Bytes a second below which a trickle counts as stalled.
const SLOWEST: f64 = 1024.0;

/// The body's chunks, with their memory on the ticket, and the length that it declares.
fn chunks(
    app: &App,
    ticket: &Ticket,
    request: Request,
) -> Result<(impl Stream<Item = Result<Bytes>> + Send + use<>, usize)> {
    let encoding = header_text(request.headers(), header::CONTENT_ENCODING).to_lowercase();
    if !["", "identity", "gzip", "x-gzip"].contains(&encoding.as_str()) {
        return Err(Code::InvalidRequest
            .because(format!("the Content-Encoding {} is not read; use gzip", quoted(&encoding))));
    }
    let declared: u64 = header_text(request.headers(), header::CONTENT_LENGTH).parse().unwrap_or(0);
    let (limit, patience, lease) =
        (app.web.max_body.0, app.web.upload_timeout, ticket.lease.clone());
    let within = move |size: u64| {
        if size <= limit { Ok(()) } else { Err(too_large(size as f64, limit, "--max-body")) }
    };
    within(declared)?;
    lease.take(declared as f64)?;
    let (started, body) = (Instant::now(), request.into_body().into_data_stream());
    let next = move |(mut body, received): (axum::body::BodyDataStream, u64)| {
        let lease = lease.clone();
        async move {
            let earned = (patience + Duration::from_secs_f64(received as f64 / SLOWEST))
                .saturating_sub(started.elapsed());
            let stalled = |_| {
                Code::UploadTimeout
                    .because(format!("the upload stalled for {patience:?} (--upload-timeout)"))
            };
            let Some(chunk) =
                tokio::time::timeout(patience.min(earned), body.next()).await.map_err(stalled)?
            else {
                return Ok(None);
            };
            let chunk = chunk.map_err(|error| {
                Code::InvalidRequest.because(format!("the body broke off: {error}"))
            })?;
            let total = received + chunk.len() as u64;
            within(total)?;
            lease.take(total.saturating_sub(declared.max(received)) as f64)?;
            Ok(Some((chunk, (body, total))))
        }
    };
    Ok((futures_util::stream::try_unfold((body, 0), next), declared as usize))
}

async fn collect(chunks: impl Stream<Item = Result<Bytes>>, capacity: usize) -> Result<Bytes> {
    let append = |mut all: Vec<u8>, chunk: Bytes| {
        all.extend_from_slice(&chunk);
        std::future::ready(Ok(all))
    };
    chunks.try_fold(Vec::with_capacity(capacity), append).await.map(Bytes::from)
}

pub(super) async fn whole(app: &App, ticket: &Ticket, request: Request) -> Result<Bytes> {
    let (chunks, declared) = chunks(app, ticket, request)?;
    collect(chunks, declared).await
}

pub(super) fn is_form(request: &Request) -> bool {
    header_text(request.headers(), header::CONTENT_TYPE).to_lowercase().starts_with("multipart/")
}

/// The name and content of each part of a form.
pub(super) async fn form(
    app: &App,
    ticket: &Ticket,
    request: Request,
) -> Result<Vec<(String, Bytes)>> {
    let broken = |error: multer::Error| match error {
        multer::Error::StreamReadFailed(cause) if cause.is::<Failure>() => cause
            .downcast()
            .map_or_else(|other| Code::Internal.because(other.to_string()), |failure| *failure),
        error => Code::InvalidRequest.because(format!("the multipart form is malformed: {error}")),
    };
    let boundary = multer::parse_boundary(header_text(request.headers(), header::CONTENT_TYPE))
        .map_err(broken)?;
    let chunks = match header_text(request.headers(), header::CONTENT_ENCODING)
        .to_lowercase()
        .ends_with("gzip")
    {
        true => {
            let body = whole(app, ticket, request).await?;
            let body =
                app.node.compute(ticket, 0.0, |lease| crate::format::gunzip(body, lease)).await?;
            // The parser and the parts each hold a copy.
            ticket.lease.take(2.0 * body.len() as f64)?;
            futures_util::stream::iter([Ok(body)]).boxed()
        }
        false => chunks(app, ticket, request)?.0.boxed(),
    };
    // Yielding keeps the parser from reading ahead of the parts, which would hold the body twice.
    // The empty last chunk is for multer, which fails if the body ends as it looks for the first boundary.
    let paced = chunks.chain(futures_util::stream::iter([Ok(Bytes::new())])).then(|chunk| async {
        tokio::task::yield_now().await;
        chunk
    });
    let (mut form, mut parts) = (multer::Multipart::new(paced, boundary), Vec::new());
    while let Some(part) = form.next_field().await.map_err(broken)? {
        if parts.len() == 64 {
            return Err(Code::InvalidRequest.because("the form has more than 64 parts"));
        }
        parts.push((
            part.name().unwrap_or_default().into(),
            collect(part.map_err(broken), 0).await?,
        ));
    }
    Ok(parts)
}

/// A recovery request, as JSON, an `.npz` or a form.
pub(super) async fn recovery(app: &App, ticket: &Ticket, request: Request) -> Result<Body> {
    let query = pairs_in(request.uri().query());
    let query = query.into_iter().map(|(name, text)| (name, text.into())).collect();
    Ok(match is_form(&request) {
        true => Body::Form { parts: form(app, ticket, request).await?, query },
        false => Body::Whole { content: whole(app, ticket, request).await?, query },
    })
}
