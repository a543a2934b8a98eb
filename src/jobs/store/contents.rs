//! Stored bytes, to be read whole or a piece at a time.

use super::objects::Objects;
use crate::failure::Result;
use crate::memory::Lease;
use bytes::Bytes;

const PIECE_OF_A_FILE: u64 = 256 << 10;
/// Each piece from S3 costs a round trip.
const PIECE_FROM_S3: u64 = 1 << 20;

pub enum Contents {
    /// From the database, and small.
    Inline(Bytes),
    Blob {
        objects: Objects,
        name: String,
        size: u64,
    },
}

impl Contents {
    pub fn len(&self) -> u64 {
        match self {
            Self::Inline(bytes) => bytes.len() as u64,
            Self::Blob { size, .. } => *size,
        }
    }

    pub fn is_remote(&self) -> bool {
        matches!(self, Self::Blob { objects, .. } if objects.is_remote())
    }

    /// The most that a piece holds.
    pub fn piece_len(&self) -> usize {
        self.len().min(if self.is_remote() { PIECE_FROM_S3 } else { PIECE_OF_A_FILE }) as usize
    }

    /// The piece that holds the place `at`, after the place at which it starts.
    pub async fn piece(&self, at: u64) -> Result<(u64, Bytes)> {
        match self {
            Self::Inline(bytes) => Ok((0, bytes.clone())),
            Self::Blob { objects, name, size } => {
                let start = at - at % self.piece_len() as u64;
                let end = (start + self.piece_len() as u64).min(*size);
                Ok((start, objects.read_range(name, start..end, *size).await?))
            }
        }
    }

    /// The caller has leased them.
    pub async fn all(&self) -> Result<Vec<u8>> {
        match self {
            Self::Inline(bytes) => Ok(bytes.to_vec()),
            Self::Blob { objects, name, size } => objects.read(name, *size as usize).await,
        }
    }

    /// All of them, which stay leased for as long as they live.
    pub async fn leased(self, lease: &Lease) -> Result<Bytes> {
        let lease = lease.split(self.len() as f64)?;
        Ok(lease.attach(self.all().await?))
    }
}
