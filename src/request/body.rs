//! A request's bytes, received but not yet parsed.

use super::draft::{Draft, Parts};
use crate::failure::Result;
use crate::memory::Lease;
use bytes::Bytes;

pub enum Body {
    /// JSON or an `.npz`.
    Whole {
        content: Bytes,
        query: Parts,
    },
    Form {
        parts: Parts,
        query: Parts,
    },
}

impl Body {
    pub fn bytes(&self) -> usize {
        match self {
            Self::Whole { content, .. } => content.len(),
            Self::Form { parts, .. } => parts.iter().map(|(_, content)| content.len()).sum(),
        }
    }

    pub fn parse(self, lease: &Lease) -> Result<Draft> {
        match self {
            Self::Whole { content, query } => Draft::from_whole(content, query, lease),
            Self::Form { parts, query } => Draft::from_form(parts, query, lease),
        }
    }
}
