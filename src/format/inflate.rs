//! Decompression that stops at the memory budget.

use super::{MOST_VARIABLES, bad, too_many_variables};
use crate::failure::Result;
use crate::memory::Lease;
use bytes::Bytes;
use std::io::{Cursor, Read};

const STEP: u64 = 1 << 20;

/// Reads to the end, taking the memory a step ahead of it.
pub(super) fn inflate(mut reader: impl Read, lease: &Lease) -> Result<Bytes> {
    let mut bytes = Vec::new();
    loop {
        let step = (bytes.len() as u64).clamp(1 << 12, STEP);
        lease.take(step as f64)?;
        let read = reader.by_ref().take(step).read_to_end(&mut bytes).map_err(damaged)?;
        if (read as u64) < step {
            return Ok(bytes.into());
        }
    }
}

/// The content of a gzip stream. Anything else is returned as it is.
pub fn gunzip(bytes: Bytes, lease: &Lease) -> Result<Bytes> {
    if !bytes.starts_with(&[0x1f, 0x8b]) {
        return Ok(bytes);
    }
    inflate(flate2::bufread::MultiGzDecoder::new(&bytes[..]), lease)
}

pub(super) fn damaged(error: impl std::fmt::Display) -> crate::failure::Failure {
    bad(format!("the compressed data is damaged or cut short ({error})"))
}

/// A zip archive whose claimed sizes have been leased.
pub(super) struct Archive {
    zip: zip::ZipArchive<Cursor<Bytes>>,
    pub names: Vec<String>,
    pub claimed: f64,
}

impl Archive {
    pub fn open(bytes: Bytes, lease: &Lease) -> Result<Self> {
        let mut zip = zip::ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
        if zip.len() > MOST_VARIABLES {
            return Err(too_many_variables());
        }
        let (mut names, mut claimed) = (Vec::new(), 0.0);
        for name in zip.file_names() {
            names.push(name.map_err(damaged)?.into_owned());
        }
        for index in 0..zip.len() {
            claimed += zip.by_index_raw(index).map_err(damaged)?.size() as f64;
        }
        lease.take(claimed)?;
        Ok(Self { zip, names, claimed })
    }

    /// Empty if there is none of this name.
    pub fn member(&mut self, name: &str) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let index = self.names.iter().position(|known| known == name);
        index.map_or(Ok(()), |index| self.copy(index, &mut bytes)).map(|()| bytes)
    }

    /// Fails if the member holds more than it claimed, or its checksum is wrong.
    pub fn copy(&mut self, index: usize, to: &mut impl std::io::Write) -> Result<()> {
        let member = self.zip.by_index(index).map_err(damaged)?;
        let size = member.size();
        match std::io::copy(&mut member.take(size + 1), to).map_err(damaged)? == size {
            true => Ok(()),
            false => Err(damaged("a member is not of the size that it claims")),
        }
    }
}
