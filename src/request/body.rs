//! A request's bytes, received but not yet parsed.

use super::Draft;
use crate::failure::Result;
use crate::memory::Lease;
use bytes::Bytes;

pub enum Body {
    Json(Bytes),
    /// The name and content of each part.
    Form(Vec<(String, Bytes)>),
}

impl Body {
    pub fn bytes(&self) -> usize {
        match self {
            Self::Json(text) => text.len(),
            Self::Form(parts) => parts.iter().map(|(_, content)| content.len()).sum(),
        }
    }

    pub fn parse(self, lease: &Lease) -> Result<Draft> {
        match self {
            Self::Json(text) => Draft::from_json(text, lease),
            Self::Form(parts) => Draft::from_form(parts, lease),
        }
    }
}
