//! The HTTP API: one file a resource, and what they share.

mod accept;
mod analysis;
mod body;
mod compression;
mod error;
mod guard;
mod health;
mod job_list;
mod jobs;
mod keep_alive;
mod matrices;
mod page;
mod prefix;
mod recover;
mod server;
mod spec;
mod sse;

pub use server::serve;

use crate::jobs::{Download, Node};
use crate::request::{WarningCounts, parse_duration};
use axum::http::{HeaderMap, HeaderName, HeaderValue, Request, header};
use axum::response::{IntoResponse, Response};
use axum::{Router, middleware};
use metrics_exporter_prometheus::PrometheusHandle;
use std::sync::Arc;
use tower_http::catch_panic::CatchPanicLayer;
use tower_http::request_id::{MakeRequestUuid, PropagateRequestIdLayer, SetRequestIdLayer};
use tower_http::trace::TraceLayer;
use utoipa_axum::router::OpenApiRouter;
use utoipa_swagger_ui::SwaggerUi;

#[derive(Clone, clap::Args)]
pub struct Web {
    /// The address to listen on.
    #[arg(long, env = "BGMP_LISTEN", default_value = "127.0.0.1:8080", value_name = "HOST:PORT")]
    pub listen: String,
    /// Demand this bearer token. The variable keeps it out of the process list.
    #[arg(long, env = "BGMP_API_KEY", hide_env_values = true, value_parser = guard::parse_key, value_name = "KEY")]
    pub api_key: Option<String>,
    /// Web origins whose pages may use the API, such as `https://lab.example`, or `*`.
    #[arg(long, env = "BGMP_CORS_ORIGIN", value_delimiter = ',', value_parser = guard::parse_origin, value_name = "ORIGINS")]
    pub cors_origin: Vec<String>,
    /// The largest request body, and the largest matrix that is sent back in a dense form.
    #[arg(long, env = "BGMP_MAX_BODY", default_value = "4GiB", value_name = "SIZE")]
    pub max_body: bytesize::ByteSize,
    /// How long an upload may stall.
    #[arg(long, env = "BGMP_UPLOAD_TIMEOUT", default_value = "30s", value_parser = parse_duration, value_name = "TIME")]
    pub upload_timeout: std::time::Duration,
}

#[derive(Clone)]
struct App {
    node: Arc<Node>,
    web: Arc<Web>,
    metrics: PrometheusHandle,
    on_loopback: bool,
}

type Routes = OpenApiRouter<App>;

fn router(app: App) -> Router {
    let resources = [
        recover::routes(),
        jobs::routes(),
        job_list::routes(),
        matrices::routes(),
        analysis::routes(),
        health::metrics_route(),
    ];
    let guarded = resources.into_iter().fold(Routes::with_openapi(spec::base()), Routes::merge);
    let guarded =
        guarded.route_layer(middleware::from_fn_with_state(app.clone(), guard::demand_key));
    let (routes, mut document) = guarded.merge(health::probe_routes()).split_for_parts();
    spec::complete(&mut document);
    let offline = utoipa_swagger_ui::Config::new(["../openapi.json"]).validator_url("none");
    let docs = Router::from(SwaggerUi::new("/docs").config(offline)).merge(spec::route(document));

    let id = HeaderName::from_static("x-request-id");
    // Both values are the client's text, so they are logged with escapes.
    let span = |request: &Request<_>| tracing::info_span!("request", id = request_id(request.headers()), method = %request.method(), path = request.uri().path());
    let routes = routes.merge(page::routes()).merge(docs).layer(middleware::from_fn(health::count));
    // Wrapped whole, so that the layers below also see what the router answers by itself.
    let routes = Router::new().fallback_service(routes.with_state(app.clone()));
    let routes = routes.layer(middleware::from_fn(prefix::in_location));
    let routes = routes.layer(CatchPanicLayer::new()).layer(middleware::from_fn(error::as_problem));
    let routes = match guard::cors(&app.web) {
        Some(cors) => routes.layer(cors),
        None => routes,
    };
    routes
        .layer(compression::layer())
        .layer(middleware::from_fn_with_state(app, guard::check_origin))
        .layer(TraceLayer::new_for_http().make_span_with(span).on_failure(()))
        .layer(PropagateRequestIdLayer::new(id.clone()))
        .layer(SetRequestIdLayer::new(id, MakeRequestUuid))
}

fn header_text(headers: &HeaderMap, name: impl header::AsHeaderName) -> &str {
    headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default()
}

/// As much of it as is logged.
fn request_id(headers: &HeaderMap) -> &str {
    let id = header_text(headers, "x-request-id");
    &id[..id.len().min(128)]
}

const JSON: &str = "application/json";
const BYTES: &str = "application/octet-stream";

fn send(media_type: &'static str, Download { len, pieces }: Download) -> Response {
    let mut response =
        ([(header::CONTENT_TYPE, media_type)], compression::body(pieces)).into_response();
    response.headers_mut().extend(len.map(|len| (header::CONTENT_LENGTH, len.into())));
    response
}

/// For an answer whose `fields` leave out its warnings, so that they do not pass unseen.
fn with_warnings(mut response: Response, counts: &WarningCounts) -> Response {
    let list =
        Vec::from_iter(counts.iter().map(|(code, count)| format!("{code}={count}"))).join(", ");
    let value = HeaderValue::try_from(list).ok().filter(|value| !value.is_empty());
    response
        .headers_mut()
        .extend(value.map(|value| (HeaderName::from_static("bgmp-warnings"), value)));
    response
}

/// The size of a page of a list.
fn page_size(limit: Option<u32>) -> crate::failure::Result<u32> {
    let wrong = |limit| {
        crate::failure::Failure::field("limit", format!("is {limit}; it must be from 1 to 1000"))
    };
    limit.map_or(Ok(50), |limit| {
        Some(limit).filter(|limit| (1..=1000).contains(limit)).ok_or_else(|| wrong(limit))
    })
}
