//! A request's bytes, received but not yet parsed.

use super::{Draft, Fields, Settings};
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
        let parts = match self {
            Self::Json(text) => return Draft::from_json(text, lease),
            Self::Form(parts) => parts,
        };
        let (mut draft, mut fields) = (Draft::default(), Fields::<Settings>::new(Draft::ARRAYS));
        for (name, content) in parts {
            match Draft::ARRAYS.contains(&name.as_str()) {
                true => draft.set_file(&name, content, lease)?,
                false => fields.set_form(&name, &content)?,
            }
        }
        draft.settings = fields.finish()?;
        Ok(draft)
    }
}
