//! The page at `/`, embedded in the binary.

use super::App;
use axum::Router;
use axum::routing::get;

const SCRIPT: &str = "text/javascript; charset=utf-8";
const FILES: [(&str, &str, &str); 10] = [
    ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("/page/style.css", "text/css; charset=utf-8", include_str!("page/style.css")),
    ("/page/app.js", SCRIPT, include_str!("page/app.js")),
    ("/page/api.js", SCRIPT, include_str!("page/api.js")),
    ("/page/charts.js", SCRIPT, include_str!("page/charts.js")),
    ("/page/dom.js", SCRIPT, include_str!("page/dom.js")),
    ("/page/follow.js", SCRIPT, include_str!("page/follow.js")),
    ("/page/queue.js", SCRIPT, include_str!("page/queue.js")),
    ("/page/result.js", SCRIPT, include_str!("page/result.js")),
    ("/page/examples.js", SCRIPT, include_str!("page/examples.js")),
];

/// The browser itself then refuses anything from elsewhere, and any inline script.
const POLICY: &str =
    "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'";

pub(super) fn routes() -> Router<App> {
    FILES.into_iter().fold(Router::new(), |router, (path, media_type, content)| {
        let headers = [
            ("content-type", media_type),
            ("content-security-policy", POLICY),
            ("cache-control", "no-cache"),
        ];
        router.route(path, get(move || async move { (headers, content) }))
    })
}
