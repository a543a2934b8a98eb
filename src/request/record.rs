//! A task as the queue stores it: `BGMPJOB`, a version byte, the length of a JSON head as a
//! little-endian u32, the head, and then `ys`, any `x_true` and any H as stored arrays.

use super::Settings;
use super::task::{MatrixInfo, Source, Task};
use crate::failure::{Code, Result};
use crate::format::write::Chunks;
use crate::format::{Array, Survey, stored};
use crate::memory::Lease;
use bytes::{Buf, Bytes};
use serde::{Deserialize, Serialize};

const MAGIC: &[u8; 8] = b"BGMPJOB\x01";

#[derive(Serialize, Deserialize)]
struct Head {
    /// Only the fields that were given, so that a new field changes no fingerprint.
    settings: serde_json::Map<String, serde_json::Value>,
    info: MatrixInfo,
    batch: bool,
    has_truths: bool,
    notes: Vec<String>,
    fallback_memory: u64,
}

/// A task, ready to be written.
pub struct Record {
    head: Head,
    arrays: Vec<(Array, Survey)>,
}

impl Record {
    pub fn bytes(&self) -> usize {
        let arrays = self.arrays.iter().map(|(array, survey)| stored::encoded_len(array, *survey));
        self.start().len() + arrays.sum::<usize>()
    }

    fn start(&self) -> Vec<u8> {
        let head = serde_json::json!(self.head).to_string();
        [MAGIC, &(head.len() as u32).to_le_bytes()[..], head.as_bytes()].concat()
    }

    fn array_chunks(&self) -> Chunks {
        Box::new(
            self.arrays
                .clone()
                .into_iter()
                .flat_map(|(array, survey)| stored::encode(array, survey)),
        )
    }

    pub fn chunks(&self) -> Chunks {
        Box::new(std::iter::once(self.start()).chain(self.array_chunks()))
    }

    /// Equal for two requests that ask the same, however each was written.
    pub fn fingerprint(&self) -> String {
        let Head { settings, batch, has_truths, .. } = &self.head;
        let asked = serde_json::json!([settings, batch, has_truths]).to_string();
        stored::digest(std::iter::once(asked.into_bytes()).chain(self.array_chunks()))
    }
}

impl Task {
    pub fn record(&self) -> Result<Record> {
        let inline = if let Source::Inline(h) = &self.source { Some(h) } else { None };
        let arrays = [Some(&self.ys), self.truths.as_ref(), inline].into_iter().flatten();
        let mut settings =
            serde_json::json!(self.settings).as_object().cloned().unwrap_or_default();
        settings.retain(|_, value| !value.is_null());
        let &Self { info, batch, fallback_memory, .. } = self;
        Ok(Record {
            head: Head {
                settings,
                info,
                batch,
                has_truths: self.truths.is_some(),
                notes: self.notes.clone(),
                fallback_memory,
            },
            arrays: arrays
                .map(|array| Ok((array.clone(), array.survey()?)))
                .collect::<Result<_>>()?,
        })
    }

    pub fn from_record(mut bytes: Bytes, lease: &Lease) -> Result<Self> {
        let mut read_head = || {
            bytes.starts_with(MAGIC).then(|| bytes.advance(MAGIC.len()))?;
            let len = bytes.try_get_u32_le().ok()? as usize;
            let head: Head = serde_json::from_slice(bytes.get(..len)?).ok()?;
            bytes.advance(len);
            Some((serde_json::from_value::<Settings>(head.settings.clone().into()).ok()?, head))
        };
        let unreadable =
            || Code::Internal.because("the job's stored input is damaged, or from a newer release");
        let (settings, Head { info, batch, has_truths, notes, fallback_memory, .. }) =
            read_head().ok_or_else(unreadable)?;
        let mut next = || stored::decode(&mut bytes, lease);
        let (ys, truths) = (next()?, has_truths.then(&mut next).transpose()?);
        let source = match (settings.seed, &settings.matrix_id) {
            (Some(seed), _) => Source::Seed(seed),
            (_, Some(id)) => Source::Stored(id.clone()),
            _ => Source::Inline(next()?),
        };
        Ok(Self { settings, source, info, ys, truths, batch, notes, fallback_memory })
    }
}
