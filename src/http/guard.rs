//! Who may call: the API key, and which web pages.

use super::{App, Web, header_text};
use crate::failure::{Code, Result, quoted};
use axum::extract::{Request, State};
use axum::http::header;
use axum::middleware::Next;
use axum::response::Response;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use tower_http::cors::{AllowHeaders, AllowOrigin, Any, CorsLayer};
use url::{Host, Url};

/// An empty key is refused, since it is more often a variable that failed to expand than a wish.
pub(super) fn parse_key(text: &str) -> Result<String, &'static str> {
    Some(text.trim())
        .filter(|key| !key.is_empty())
        .map(String::from)
        .ok_or("the key is empty; leave it unset for none")
}

pub(super) fn parse_origin(text: &str) -> Result<String, &'static str> {
    let origin = Url::parse(text.trim()).ok().map(|url| url.origin()).filter(url::Origin::is_tuple);
    let origin = if text == "*" {
        Some(text.into())
    } else {
        origin.map(|origin| origin.ascii_serialization())
    };
    origin.ok_or("write an origin such as https://lab.example")
}

pub(super) async fn demand_key(
    State(app): State<App>,
    request: Request,
    next: Next,
) -> Result<Response> {
    if let Some(key) = &app.web.api_key {
        let given =
            request.headers().get(header::AUTHORIZATION).map_or(&[][..], |value| value.as_bytes());
        let (scheme, token) = given.split_at_checked(7).unwrap_or_default();
        // Comparing hashes hides the key's length too.
        let matches = Sha256::digest(token.trim_ascii())[..].ct_eq(&Sha256::digest(key)[..]);
        if !(scheme.eq_ignore_ascii_case(b"bearer ") && bool::from(matches)) {
            return Err(
                Code::Unauthorized.because("send the API key as `Authorization: Bearer KEY`")
            );
        }
    }
    Ok(next.run(request).await)
}

fn is_allowed(web: &Web, origin: &str) -> bool {
    web.cors_origin.iter().any(|allowed| allowed == "*" || allowed == origin)
}

pub(super) fn cors(web: &Web) -> Option<CorsLayer> {
    let own = web.clone();
    let origins = AllowOrigin::predicate(move |origin, _| {
        is_allowed(&own, origin.to_str().unwrap_or_default())
    });
    let layer = CorsLayer::new().allow_origin(origins).allow_methods(Any).expose_headers(Any);
    (!web.cors_origin.is_empty()).then(|| layer.allow_headers(AllowHeaders::mirror_request()))
}

/// CORS alone only hides answers: a form on any site could still submit, with no preflight.
pub(super) async fn check_origin(
    State(app): State<App>,
    request: Request,
    next: Next,
) -> Result<Response> {
    let headers = request.headers();
    let (origin, host) = (header_text(headers, header::ORIGIN), header_text(headers, header::HOST));
    // The browser's own word holds behind a proxy that rewrites Host.
    let same_origin = match header_text(headers, "sec-fetch-site") {
        "" => origin
            .split_once("://")
            .is_some_and(|(_, authority)| authority.eq_ignore_ascii_case(host)),
        site => site == "same-origin",
    };
    if headers.contains_key(header::ORIGIN) && !same_origin && !is_allowed(&app.web, origin) {
        let detail = format!(
            "pages from {} may not use this service; allow them with --cors-origin",
            quoted(origin)
        );
        return Err(Code::ForbiddenOrigin.because(detail));
    }
    if app.on_loopback && app.web.api_key.is_none() && is_foreign(&app.web, host) {
        let detail = format!(
            "{} is not a name of this machine; set an API key, or list it in --cors-origin",
            quoted(host)
        );
        return Err(Code::ForbiddenOrigin.because(detail));
    }
    Ok(next.run(request).await)
}

/// A site can point its own name at 127.0.0.1, and its pages then count as this origin.
fn is_foreign(web: &Web, host: &str) -> bool {
    let url = Url::parse(&format!("http://{host}"));
    let Ok(Some(Host::Domain(name))) = url.as_ref().map(Url::host) else { return false };
    let listed =
        ["http", "https"].iter().any(|scheme| is_allowed(web, &format!("{scheme}://{host}")));
    name.contains('.') && !name.ends_with(".localhost") && !listed
}
