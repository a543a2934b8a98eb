//! Probes and metrics.

use super::{App, Routes};
use crate::failure::{Code, Result};
use crate::jobs::Status;
use axum::Json;
use axum::extract::{MatchedPath, Request, State};
use axum::http::header;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use metrics::gauge;
use utoipa_axum::routes;

pub(super) fn probe_routes() -> Routes {
    Routes::new().routes(routes!(healthz)).routes(routes!(readyz))
}

pub(super) fn metrics_route() -> Routes {
    Routes::new().routes(routes!(scrape))
}

#[derive(serde::Serialize, utoipa::ToSchema)]
struct Health {
    status: &'static str,
    version: &'static str,
}

const HEALTHY: Json<Health> = Json(Health { status: "ok", version: env!("CARGO_PKG_VERSION") });

/// Whether the process lives
#[utoipa::path(get, path = "/healthz", tag = "operations", security(()), responses((status = 200, description = "It does", body = Health)))]
async fn healthz() -> Json<Health> {
    HEALTHY
}

/// Whether this node takes work
///
/// Gives 503 while it shuts down, while its database is silent or read-only, and until its blob
/// store has answered.
#[utoipa::path(get, path = "/readyz", tag = "operations", security(()), responses((status = 200, description = "It does", body = Health)))]
async fn readyz(State(app): State<App>) -> Result<Json<Health>> {
    if app.node.draining.is_cancelled() {
        return Err(Code::ShuttingDown.because("this node is shutting down"));
    }
    app.node.store.ping().await.map(|()| HEALTHY)
}

/// Prometheus metrics
#[utoipa::path(get, path = "/metrics", tag = "operations", responses((status = 200, description = "The text format", body = String, content_type = "text/plain")))]
async fn scrape(State(App { node, metrics, .. }): State<App>) -> Response {
    for (name, status) in
        [("bgmp_queue_depth", Status::Queued), ("bgmp_jobs_running", Status::Running)]
    {
        // In an outage the other metrics are wanted all the more.
        match node.store.count(status).await {
            Ok(count) => gauge!(name).set(count as f64),
            Err(_) => break,
        }
    }
    gauge!("bgmp_memory_budget_bytes").set(node.budget.total as f64);
    gauge!("bgmp_memory_reserved_bytes").set(node.budget.reserved() as f64);
    gauge!("bgmp_cache_bytes").set(node.cached_bytes() as f64);
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], metrics.render()).into_response()
}

/// Counts and logs each response. Labels hold the route's pattern, never a client's text.
pub(super) async fn count(request: Request, next: Next) -> Response {
    let route =
        request.extensions().get::<MatchedPath>().map_or("none", MatchedPath::as_str).to_owned();
    let started = std::time::Instant::now();
    let response = next.run(request).await;
    let status = response.status().as_u16();
    if !["/healthz", "/readyz", "/metrics"].contains(&route.as_str()) {
        tracing::info!(status, elapsed_ms = started.elapsed().as_millis() as u64, "answered");
    }
    metrics::counter!("bgmp_http_requests_total", "route" => route, "status" => status.to_string())
        .increment(1);
    response
}
