//! Answers on their way to a client. A reader that has stalled keeps its memory only until other work
//! needs that.

use super::Node;
use super::encoded::{CHUNK, Encoded, Pieces};
use crate::failure::{Code, Result};
use crate::memory::Lease;
use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};
use std::task::Poll;
use std::time::Duration;
use tokio_util::sync::CancellationToken;

tokio::task_local! {
    /// Closes the connection that this task serves, which frees what is queued for it.
    pub static HANG_UP: CancellationToken;
}

/// A reader that has taken nothing for this long may be cut off.
const STALLED: Duration = Duration::from_secs(5);
/// What hyper queues for a connection, and the chunks on their way there.
pub(super) const CONNECTION_BYTES: usize = 10 * CHUNK;

pub struct Download {
    pub len: Option<u64>,
    pub pieces: Pieces,
}

impl From<Encoded> for Download {
    fn from(answer: Encoded) -> Self {
        Self { len: answer.len(), pieces: answer.pieces() }
    }
}

impl Node {
    /// For reading a job's result or events.
    pub fn reader_lease(&self) -> Lease {
        self.budget.lease_within(&self.readers_share)
    }

    pub fn download(&self, answer: Encoded, lease: Lease) -> Download {
        let Download { len, pieces } = answer.into();
        // The socket takes one chunk at once.
        let is_small = len.is_some_and(|len| len <= CHUNK as u64);
        Download { len, pieces: if is_small { pieces } else { self.while_read(pieces, lease) } }
    }

    /// `pieces` need the memory of `lease`. Both are dropped if that is needed and nobody reads.
    pub fn while_read(
        &self,
        pieces: impl Stream<Item = Result<Bytes>> + Send + 'static,
        lease: Lease,
    ) -> Pieces {
        let hang_up = HANG_UP.try_with(Clone::clone).unwrap_or_default();
        let held = self.readers.hold(pieces.boxed(), lease, STALLED, hang_up);
        let cut_off = || {
            let detail = "the reader stalled, and other work needed its memory; retry";
            Poll::Ready(Some(Err(Code::Overloaded.because(detail))))
        };
        let next = move |context: &mut std::task::Context<'_>| {
            held.with(|pieces| pieces.poll_next_unpin(context), Poll::is_ready)
                .unwrap_or_else(cut_off)
        };
        stream::poll_fn(next).boxed()
    }
}
