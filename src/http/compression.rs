//! Answers are gzipped for a client that accepts it.

use super::BYTES;
use axum::BoxError;
use axum::body::Body;
use bytes::Bytes;
use futures_util::{Stream, StreamExt};
use tower_http::compression::predicate::{NotForContentType, Predicate, SizeAbove};
use tower_http::compression::{CompressionLayer, CompressionLevel};

/// A low level, since answers can be hundreds of megabytes and are compressed as they are sent.
const LEVEL: CompressionLevel = CompressionLevel::Precise(2);

pub(super) fn layer() -> CompressionLayer<impl Predicate> {
    let wanted = SizeAbove::new(1024)
        // Each event must leave at once.
        .and(NotForContentType::SSE)
        // Neither a PNG nor a matrix's raw floats get smaller.
        .and(NotForContentType::IMAGES)
        .and(NotForContentType::const_new(BYTES));
    CompressionLayer::new().quality(LEVEL).compress_when(wanted)
}

/// The compressor polls a body again after its end, which few streams allow.
pub(super) fn body<E: Into<BoxError>>(
    pieces: impl Stream<Item = Result<Bytes, E>> + Send + 'static,
) -> Body {
    Body::from_stream(pieces.fuse())
}
