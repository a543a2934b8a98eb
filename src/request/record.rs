//! A task as the queue stores it: `BGMPJOB`, a version byte, the length of a JSON head as a
//! little-endian u32, the head, and then stored arrays: `ys`, any `x_true`, those that the head
//! lists in `more`, and any H.
//!
//! Version 1 has no `more`, and its reader passes over settings that it does not know. So a task
//! that needs anything newer is written as version 2, whose reader refuses what it does not know.
//! Among nodes of two releases, no job is then solved without one of its fields.

use super::Settings;
use super::arrays::{ArrayField, ByField};
use super::operator::Described;
use super::recipe::{MatrixInfo, Source};
use super::task::Task;
use crate::failure::{Code, Result};
use crate::format::write::Chunks;
use crate::format::{Array, Survey, stored};
use crate::matrix::shape::written;
use crate::memory::Lease;
use bytes::{Buf, Bytes};
use serde::{Deserialize, Serialize};

const MAGIC: &[u8] = b"BGMPJOB";
const SETTINGS_OF_VERSION_1: &str = "seed k matrix_id lambda sigma2 slab_variance algorithm \
    max_iterations tolerance target_mse precision basis shape joint_support h_variable y_variable \
    ys_layout";

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Head {
    /// Only the fields that were given, so that a new field changes no fingerprint.
    settings: serde_json::Map<String, serde_json::Value>,
    info: MatrixInfo,
    batch: bool,
    has_truths: bool,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    more: Vec<String>,
    /// The first release passes over these, and answers without them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    names: Option<Vec<String>>,
    /// The kernel is stored as a list.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    kernel_shape: Vec<usize>,
    notes: Vec<String>,
    fallback_memory: u64,
}

impl Head {
    fn version(&self) -> u8 {
        let is_first = |name: &String| SETTINGS_OF_VERSION_1.split(' ').any(|first| first == name);
        let has_new_value = |(name, value): (&String, &serde_json::Value)| match name.as_str() {
            "algorithm" => value == "gibbs" || value == "fista",
            "basis" => value != "dct" && value != "haar",
            "shape" => value.as_array().is_some_and(|sides| sides.len() != 2),
            _ => !is_first(name),
        };
        if self.more.is_empty() && !self.settings.iter().any(has_new_value) { 1 } else { 2 }
    }

    /// Takes the head from the front of `bytes`.
    fn read(bytes: &mut Bytes) -> Option<Self> {
        let [1 | 2, ..] = bytes.strip_prefix(MAGIC)? else { return None };
        bytes.advance(MAGIC.len() + 1);
        let len = bytes.try_get_u32_le().ok()? as usize;
        let head = serde_json::from_slice(bytes.get(..len)?).ok()?;
        bytes.advance(len);
        Some(head)
    }

    /// `None` if one of them is not known to this release.
    fn settings(&self) -> Option<Settings> {
        let settings: Settings = serde_json::from_value(self.settings.clone().into()).ok()?;
        let known = serde_json::json!(settings);
        self.settings.keys().all(|name| known.get(name).is_some()).then_some(settings)
    }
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
        [MAGIC, &[self.head.version()], &(head.len() as u32).to_le_bytes(), head.as_bytes()]
            .concat()
    }

    fn array_chunks(&self) -> Chunks {
        let arrays = self.arrays.clone().into_iter();
        Box::new(arrays.flat_map(|(array, survey)| stored::encode(array, survey)))
    }

    pub fn chunks(&self) -> Chunks {
        Box::new(std::iter::once(self.start()).chain(self.array_chunks()))
    }

    /// Equal for two requests that ask the same, however each was written.
    pub fn fingerprint(&self) -> String {
        let Head { settings, batch, has_truths, more, kernel_shape, .. } = &self.head;
        let asked = serde_json::json!([settings, batch, has_truths]).to_string()
            + &more.join(" ")
            + &written(kernel_shape);
        stored::digest(std::iter::once(asked.into_bytes()).chain(self.array_chunks()))
    }
}

impl Task {
    pub fn record(&self) -> Result<Record> {
        let truths = self.arrays.get(ArrayField::X_TRUE);
        let more = || self.arrays.iter().filter(|(field, _)| *field != ArrayField::X_TRUE);
        let inline = if let Source::Inline(h) = &self.source { Some(&**h) } else { None };
        let arrays = [&self.ys]
            .into_iter()
            .chain(truths)
            .chain(more().map(|(_, array)| array))
            .chain(inline);
        let mut settings =
            serde_json::json!(self.settings).as_object().cloned().unwrap_or_default();
        settings.retain(|_, value| !value.is_null());
        let head = Head {
            settings,
            info: self.info,
            batch: self.batch,
            has_truths: truths.is_some(),
            more: more().map(|(field, _)| field.name.into()).collect(),
            names: self.names.clone(),
            kernel_shape: match &self.source {
                Source::Operator(operator) => operator.spec.kernel_shape.clone(),
                _ => Vec::new(),
            },
            notes: self.notes.clone(),
            fallback_memory: self.fallback_memory,
        };
        let arrays = arrays.map(|array| Ok((array.clone(), array.survey()?)));
        Ok(Record { head, arrays: arrays.collect::<Result<_>>()? })
    }

    pub fn from_record(mut bytes: Bytes, lease: &Lease) -> Result<Self> {
        let unreadable =
            || Code::Internal.because("the job's stored input is damaged, or from a newer release");
        let head = Head::read(&mut bytes).ok_or_else(unreadable)?;
        let settings = head.settings().ok_or_else(unreadable)?;
        let mut next = || stored::decode(&mut bytes, lease);
        let ys = next()?;
        let mut arrays = ByField::default();
        if head.has_truths {
            arrays.set(ArrayField::X_TRUE, next()?);
        }
        for name in &head.more {
            arrays.set(
                ArrayField::stored().find(|field| field.name == name).ok_or_else(unreadable)?,
                next()?,
            );
        }
        let source = match (settings.seed, &settings.matrix_id, settings.operator) {
            (Some(seed), ..) => Source::Seed(seed),
            (_, Some(id), _) => Source::Stored(id.clone()),
            (.., Some(kind)) => Source::Operator(
                Described::new(kind, &settings, &arrays, head.kernel_shape, lease)?.into(),
            ),
            _ => Source::Inline(next()?.into()),
        };
        let Head { info, batch, names, notes, fallback_memory, .. } = head;
        Ok(Self { settings, source, info, ys, arrays, batch, names, notes, fallback_memory })
    }
}
