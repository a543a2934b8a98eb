//! The bytes of an answer: whole where they are few, and otherwise written as they are wanted.

use crate::export::{Npz, Results, not_written};
use crate::failure::{Code, Result};
use crate::memory::Lease;
use crate::request::Reply;
use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::{self, BoxStream};
use std::io::{self, BufWriter, Write};
use std::sync::Arc;
use tokio::sync::mpsc;

/// The most bytes that go to a connection at once.
pub(super) const CHUNK: usize = 64 << 10;
/// An answer this small is always held whole.
const SMALL: u64 = 128 << 10;

pub type Pieces = BoxStream<'static, Result<Bytes>>;
type Writer = dyn Fn(&mut dyn Write) -> Result<()> + Send + Sync;

/// It holds no lease itself. Whoever keeps it keeps that too.
#[derive(Clone)]
pub enum Encoded {
    Whole(Bytes),
    /// With its length, if that is known.
    Written(Arc<Writer>, Option<u64>),
}

impl Encoded {
    /// `lease` was the solve's. It is left with what the answer holds.
    pub fn json(reply: Reply, lease: &Lease) -> Result<Self> {
        Self::text(reply, |reply, out| reply.write_json(out), lease)
    }

    /// As [`Self::json`], for a part of a batch.
    pub(super) fn part(reply: Reply, lease: &Lease) -> Result<Self> {
        Self::text(reply, |reply, out| reply.write_outcomes(out), lease)
    }

    fn text(
        reply: Reply,
        write: fn(&Reply, &mut BufWriter<&mut dyn Write>) -> io::Result<()>,
        lease: &Lease,
    ) -> Result<Self> {
        let held = reply.bytes();
        let write = move |out: &mut dyn Write| {
            let mut out = BufWriter::new(out);
            write(&reply, &mut out).and_then(|()| out.flush()).map_err(not_written)
        };
        Self::Written(Arc::new(write), None).settled(held, 4 * held as u64, lease)
    }

    /// As [`Self::json`].
    pub fn npz(reply: Reply, lease: &Lease) -> Result<Self> {
        let held = reply.bytes() + Npz::VECTOR_BYTES as usize * reply.count();
        lease.take((held as f64 - lease.bytes() as f64).max(0.0))?;
        let written = Self::npz_of(reply)?;
        let len = written.len().unwrap_or(u64::MAX);
        written.settled(held, len, lease)
    }

    pub(super) fn npz_of(results: impl Results + Send + Sync + 'static) -> Result<Self> {
        let npz = Npz::plan(&results, true)?;
        let len = npz.len();
        Ok(Self::Written(Arc::new(move |out| npz.write(&results, out)), Some(len)))
    }

    /// Whole, if `most` bytes fit well in the memory that the solve has left behind.
    fn settled(self, held: usize, most: u64, lease: &Lease) -> Result<Self> {
        let vacated = lease.bytes().saturating_sub(held as u64);
        match self {
            Self::Written(write, _) if most <= SMALL.max(vacated / 2) => {
                let mut bytes = Vec::new();
                write(&mut bytes)?;
                lease.shrink_to(bytes.len());
                Ok(Self::Whole(bytes.into()))
            }
            written => {
                lease.shrink_to(held + 4 * CHUNK);
                Ok(written)
            }
        }
    }

    pub fn len(&self) -> Option<u64> {
        match self {
            Self::Whole(bytes) => Some(bytes.len() as u64),
            Self::Written(_, len) => *len,
        }
    }

    /// Each is a copy, so that a connection's buffer keeps nothing larger alive.
    pub fn pieces(self) -> Pieces {
        match self {
            Self::Whole(bytes) => copies(bytes).boxed(),
            Self::Written(write, _) => on_own_thread(write),
        }
    }
}

pub(super) fn copies(bytes: Bytes) -> impl futures_util::Stream<Item = Result<Bytes>> {
    let starts = (0..bytes.len()).step_by(CHUNK);
    let copy = move |at: usize| Ok(Bytes::copy_from_slice(&bytes[at..bytes.len().min(at + CHUNK)]));
    stream::iter(starts.map(copy))
}

/// The thread waits for the reader, so it must not be one that other work needs.
fn on_own_thread(write: Arc<Writer>) -> Pieces {
    let (sender, mut receiver) = mpsc::channel(2);
    let work = move || {
        let mut out = BufWriter::with_capacity(CHUNK, Channel(sender.clone()));
        let written = write(&mut out).and_then(|()| out.flush().map_err(not_written));
        let _ = sender.blocking_send(written.map(|()| None));
    };
    if let Err(error) = std::thread::Builder::new().name("bgmp-write".into()).spawn(work) {
        let failure = Code::Overloaded.because(format!("no thread could be started: {error}"));
        return stream::iter([Err(failure)]).boxed();
    }
    // Only `None` says that nothing is missing.
    let next =
        |sent: Option<Result<_>>| sent.unwrap_or(Err(not_written("it panicked"))).transpose();
    stream::poll_fn(move |context| receiver.poll_recv(context).map(next)).boxed()
}

struct Channel(mpsc::Sender<Result<Option<Bytes>>>);

impl Write for Channel {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let piece = &bytes[..bytes.len().min(CHUNK)];
        let sent = self.0.blocking_send(Ok(Some(Bytes::copy_from_slice(piece))));
        sent.map(|()| piece.len()).map_err(|_| io::ErrorKind::BrokenPipe.into())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
