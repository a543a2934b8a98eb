//! A job's result, or some of it, read from the storage a piece at a time and in any format.

use super::download::{CONNECTION_BYTES, Download};
use super::encoded::{CHUNK, Encoded, copies};
use super::store::Contents;
use super::{Job, Node, Ticket};
use crate::export::{self, Npz, Results, Stored, Text, not_written};
use crate::failure::{Failure, Result};
use crate::memory::Lease;
use crate::request::{ResultFields, VectorRange, WarningCounts};
use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use std::io::{BufWriter, Write};
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;
use tokio::runtime::Handle;

/// The longest history that a plot holds, or the buffers of a PNG's encoder.
const DRAWING_BYTES: f64 = 4e6;

/// Which of a job's result is wanted. By default, all that it kept.
#[derive(Clone, Copy, Default)]
pub struct Selection {
    pub fields: Option<ResultFields>,
    pub vectors: Option<VectorRange>,
}

impl Selection {
    /// The places of its vectors. Fails if the `job` can never give what it asks for.
    pub fn among(self, job: &Job) -> Result<Option<Range<usize>>> {
        job.fields.zip(self.fields).map_or(Ok(()), |(kept, wanted)| kept.must_cover(wanted))?;
        self.vectors.map(|vectors| vectors.among(job.vectors as usize)).transpose()
    }
}

/// The one vector that a picture shows.
fn only(vector: usize, job: &Job) -> Result<Option<Range<usize>>> {
    if vector >= job.vectors as usize {
        return Err(Failure::field(
            "vector",
            format!("is {vector}; the last is {}", job.vectors - 1),
        ));
    }
    Ok(Some(vector..vector + 1))
}

impl Node {
    /// What `/recover` would have answered.
    pub async fn result(&self, job: &Job, selection: Selection) -> Result<Download> {
        let vectors = selection.among(job)?;
        let fields = selection.fields.filter(|&fields| Some(fields) != job.fields);
        if vectors.is_none() && fields.is_none() {
            return self.as_stored(job).await;
        }
        let convert = move |stored: Stored, _: &Lease| {
            let stored = stored.with_fields(fields);
            let write = move |out: &mut dyn Write| {
                let mut out = BufWriter::new(out);
                stored.write_json(&mut out)?;
                out.flush().map_err(not_written)
            };
            Ok(Encoded::Written(Arc::new(write), None))
        };
        self.converted(job, vectors, convert).await
    }

    pub async fn result_as_npz(&self, job: &Job, selection: Selection) -> Result<Download> {
        let fields = selection.fields.or(job.fields);
        let convert = move |stored: Stored, lease: &Lease| {
            lease.take(Npz::VECTOR_BYTES * stored.count() as f64)?;
            Encoded::npz_of(stored.with_fields(fields))
        };
        self.converted(job, selection.among(job)?, convert).await
    }

    /// The SVG of one of its vectors.
    pub async fn plot(&self, job: &Job, vector: usize) -> Result<Download> {
        let draw = |stored: Stored, lease: &Lease| {
            let _drawing = lease.split(DRAWING_BYTES)?;
            Ok(Encoded::Whole(crate::plot::result(&stored.at(0)??)?.into()))
        };
        self.converted(job, only(vector, job)?, draw).await
    }

    /// The PNG of one of its vectors.
    pub async fn image(&self, job: &Job, vector: usize) -> Result<Download> {
        job.fields.map_or(Ok(()), export::check_picture_fields)?;
        let pixels = job.cols as f64;
        let draw = move |stored: Stored, lease: &Lease| {
            export::check_picture(stored.at(0)??.field::<Vec<_>>("shape")?.as_deref())?;
            let (_drawing, mut file) = (lease.split(DRAWING_BYTES)?, Vec::new());
            lease.take(1.1 * pixels)?;
            export::png(&stored, &mut file).map(|()| Encoded::Whole(file.into()))
        };
        self.converted(job, only(vector, job)?, draw).await
    }

    /// Those in its stored result.
    pub(super) async fn warnings_in(&self, job: &Job) -> Result<WarningCounts> {
        let count = |stored: Stored, _: &Lease| {
            let mut counts = WarningCounts::new();
            for place in 0..stored.count() {
                let Ok(vector) = stored.vector(place)? else { continue };
                for code in vector.summary()?.codes.unwrap_or_default() {
                    *counts.entry(code).or_default() += 1;
                }
            }
            Ok(counts)
        };
        Ok(self.with_stored(job, None, self.ticket(), count).await?.0)
    }

    async fn converted(
        &self,
        job: &Job,
        vectors: Option<Range<usize>>,
        convert: impl FnOnce(Stored, &Lease) -> Result<Encoded> + Send + 'static,
    ) -> Result<Download> {
        let (file, lease) = self.with_stored(job, vectors, self.admit()?, convert).await?;
        Ok(self.download(file, lease))
    }

    /// Also returns the lease of what the `work` has kept.
    async fn with_stored<T: Send + 'static>(
        &self,
        job: &Job,
        vectors: Option<Range<usize>>,
        mut ticket: Ticket,
        work: impl FnOnce(Stored, &Lease) -> Result<T> + Send + 'static,
    ) -> Result<(T, Lease)> {
        ticket.lease = self.reader_lease();
        let (contents, first) = self.store.result(job, vectors.clone()).await?;
        let pieces = Text::PIECES_HELD * contents.piece_len();
        ticket.lease.take((pieces + contents.own_bytes() + CONNECTION_BYTES) as f64)?;
        let text = self.text(contents).await?;
        let work = move |lease: &_| work(Stored::open_part(text, first, vectors, lease)?, lease);
        Ok((self.compute(&ticket, 0.0, work).await?, ticket.lease))
    }

    async fn as_stored(&self, job: &Job) -> Result<Download> {
        let lease = self.reader_lease();
        let (contents, _) = self.store.result(job, None).await?;
        let len = contents.len();
        if len <= CHUNK as u64 {
            return Ok(self.download(Encoded::Whole(contents.read(0..len).await?.into()), lease));
        }
        lease.take((contents.piece_len() + contents.own_bytes() + CONNECTION_BYTES) as f64)?;
        // The start is read now, so that a fault of the storage still has a status.
        let first = Bytes::from(contents.read(0..len.min(contents.piece_len() as u64)).await?);
        let read = first.len() as u64;
        let rest = stream::try_unfold((contents, read), move |(contents, read)| async move {
            if read == len {
                return Result::<_>::Ok(None);
            }
            let (start, piece) = contents.piece(read).await?;
            let end = start + piece.len() as u64;
            Ok(Some((piece.slice((read - start) as usize..), (contents, end))))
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
            true => Some(self.copies.hold(
                contents.read(0..len).await?,
                lease,
                Duration::ZERO,
                <_>::default(),
            )),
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
