//! Answers on their way to a client. A job's result is read a piece at a time, in any format, and a
//! reader that has stalled keeps its memory only until other work needs that.

use super::encoded::{CHUNK, Encoded, Pieces, copies};
use super::store::Contents;
use super::{Job, Node};
use crate::export::{self, Npz, Results, Stored, Text};
use crate::failure::{Code, Result};
use crate::memory::Lease;
use bytes::Bytes;
use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use std::task::Poll;
use std::time::Duration;
use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;

tokio::task_local! {
    /// Closes the connection that this task serves, which frees what is queued for it.
    pub static HANG_UP: CancellationToken;
}

/// A reader that has taken nothing for this long may be cut off.
const STALLED: Duration = Duration::from_secs(5);
/// What hyper queues for a connection, and the chunks on their way there.
pub(super) const CONNECTION_BYTES: usize = 10 * CHUNK;
/// The longest history that a plot holds, or the buffers of a PNG's encoder.
const DRAWING_BYTES: f64 = 4e6;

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

    /// A job's result as an `.npz`.
    pub async fn result_as_npz(&self, job: &Job) -> Result<Download> {
        let convert = |stored: Stored, lease: &Lease| {
            lease.take(Npz::VECTOR_BYTES * stored.count() as f64)?;
            Encoded::npz_of(stored)
        };
        self.converted(job, convert).await
    }

    /// The SVG of one of its vectors.
    pub async fn plot(&self, job: &Job, vector: usize) -> Result<Download> {
        let draw = move |stored: Stored, lease: &Lease| {
            let _drawing = lease.split(DRAWING_BYTES)?;
            Ok(Encoded::Whole(crate::plot::result(&stored.chosen(vector)?)?.into()))
        };
        self.converted(job, draw).await
    }

    /// The PNG of one of its vectors.
    pub async fn image(&self, job: &Job, vector: usize) -> Result<Download> {
        let pixels = job.cols as f64;
        let draw = move |stored: Stored, lease: &Lease| {
            export::check_picture(stored.chosen(vector)?.field::<Vec<_>>("shape")?.as_deref())?;
            let (_drawing, mut file) = (lease.split(DRAWING_BYTES)?, Vec::new());
            lease.take(1.1 * pixels)?;
            export::png(&stored, vector, &mut file).map(|()| Encoded::Whole(file.into()))
        };
        self.converted(job, draw).await
    }

    async fn converted(
        &self,
        job: &Job,
        convert: impl FnOnce(Stored, &Lease) -> Result<Encoded> + Send + 'static,
    ) -> Result<Download> {
        let contents = self.store.result(job).await?;
        let mut ticket = self.admit()?;
        ticket.lease = self.reader_lease();
        ticket.lease.take((Text::PIECES_HELD * contents.piece_len() + CONNECTION_BYTES) as f64)?;
        let text = self.text(contents).await?;
        let convert = move |lease: &_| convert(Stored::open(text, lease)?, lease);
        let file = self.compute(&ticket, 0.0, convert).await?;
        Ok(self.download(file, ticket.lease))
    }

    /// What `/recover` would have answered.
    pub async fn result(&self, job: &Job) -> Result<Download> {
        let contents = self.store.result(job).await?;
        let (lease, len) = (self.reader_lease(), contents.len());
        if len > CHUNK as u64 {
            lease.take((contents.piece_len() + CONNECTION_BYTES) as f64)?;
        }
        // The first is read now, so that a fault of the storage still has a status.
        let (_, first) = contents.piece(0).await?;
        let read = first.len() as u64;
        if read == len {
            return Ok(self.download(Encoded::Whole(first), lease));
        }
        let rest = stream::try_unfold((contents, read), move |(contents, read)| async move {
            if read == len {
                return Result::<_>::Ok(None);
            }
            let (_, piece) = contents.piece(read).await?;
            let read = read + piece.len() as u64;
            Ok(Some((piece, (contents, read))))
        });
        let pieces = stream::iter([Ok(first)]).chain(rest).map_ok(copies).try_flatten();
        Ok(Download { len: Some(len), pieces: self.while_read(pieces, lease) })
    }

    /// A conversion passes over the text several times. So one in S3 is copied, if memory is ample,
    /// for as long as no other work wants that.
    async fn text(&self, contents: Contents) -> Result<Text> {
        let (len, lease) = (contents.len(), self.budget.lease());
        let free = self.budget.total.saturating_sub(self.budget.reserved());
        let copy = match contents.is_remote() && len <= free / 4 && lease.take(len as f64).is_ok() {
            true => {
                Some(self.copies.hold(contents.all().await?, lease, Duration::ZERO, <_>::default()))
            }
            false => None,
        };
        let runtime = Handle::current();
        Ok(Text::new(len, move |at| {
            crate::cancel::checkpoint();
            let part = |all: &mut Vec<u8>| {
                let rest = &all[at as usize..];
                (at, Bytes::copy_from_slice(&rest[..rest.len().min(CHUNK)]))
            };
            match copy.as_ref().and_then(|copy| copy.with(part, |_| true)) {
                Some(piece) => Ok(piece),
                None => runtime.block_on(contents.piece(at)),
            }
        }))
    }
}
