//! A task as the queue stores it: `BGMPJOB`, a version byte, the length of a JSON head as a
//! little-endian u32, the head, and then stored arrays: `ys`, any `x_true`, those that the head
//! lists in `more`, and any H.
//!
//! Version 1 has no `more`, and its reader passes over settings that it does not know. So a task
//! that needs anything newer is written as version 2, whose reader refuses what it does not know.
//! Among nodes of two releases, no job is then solved without one of its fields.
//!
//! Version 3 is for a batch that is split. Its head lists the length of each array, and those with a
//! row for each vector are dense, so that a worker reads no more than its own part.

use super::Settings;
use super::arrays::{ArrayField, ByField};
use super::operator::Described;
use super::recipe::{MatrixInfo, Source};
use super::task::{PartOf, Task};
use crate::Precision;
use crate::failure::{Code, Failure, Result};
use crate::format::write::Chunks;
use crate::format::{Array, Survey, stored};
use crate::matrix::shape::written;
use crate::memory::Lease;
use bytes::{Buf, Bytes};
use serde::{Deserialize, Serialize};
use std::ops::Range;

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
    #[serde(default, skip_serializing_if = "Option::is_none")]
    covariate_names: Option<Vec<String>>,
    /// The kernel is stored as a list.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    kernel_shape: Vec<usize>,
    notes: Vec<String>,
    fallback_memory: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    split: Option<Split>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Split {
    /// The bytes of each array, in their order.
    lengths: Vec<u64>,
    /// Whether H is in f32, which depends on all vectors.
    single: bool,
}

/// The magic, the version and the head's length.
const PREAMBLE: usize = MAGIC.len() + 5;

fn unreadable() -> Failure {
    Code::Internal.because("the job's stored input is damaged, or from a newer release")
}

impl Head {
    fn version(&self) -> u8 {
        if self.split.is_some() {
            return 3;
        }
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
        let [1..=3, ..] = bytes.strip_prefix(MAGIC)? else { return None };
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

    /// The fields of the arrays between `ys` and H.
    fn array_fields(&self) -> Result<Vec<ArrayField>> {
        let more =
            self.more.iter().map(|name| ArrayField::stored().find(|field| field.name == name));
        let truths = self.has_truths.then_some(Some(ArrayField::X_TRUE));
        truths.into_iter().chain(more).collect::<Option<_>>().ok_or_else(unreadable)
    }

    /// `arrays` are in their stored order. Where the record has H, `inline` gets what follows the others.
    fn into_task(
        self,
        mut arrays: impl Iterator<Item = Result<Array>>,
        inline: impl FnOnce(Option<Result<Array>>) -> Result<Source>,
        lease: &Lease,
    ) -> Result<Task> {
        let settings = self.settings().ok_or_else(unreadable)?;
        let ys = arrays.next().ok_or_else(unreadable)??;
        let mut others = ByField::default();
        for field in self.array_fields()? {
            others.set(field, arrays.next().ok_or_else(unreadable)??);
        }
        let source = match (settings.seed, &settings.matrix_id, settings.operator) {
            (Some(seed), ..) => Source::Seed(seed),
            (_, Some(id), _) => Source::Stored(id.clone()),
            (.., Some(kind)) => Source::Operator(
                Described::new(kind, &settings, &others, self.kernel_shape, lease)?.into(),
            ),
            _ => inline(arrays.next())?,
        };
        let Self { info, batch, names, covariate_names, notes, fallback_memory, .. } = self;
        Ok(Task {
            settings,
            source,
            info,
            ys,
            arrays: others,
            batch,
            names,
            covariate_names,
            notes,
            fallback_memory,
            part: None,
        })
    }
}

/// A task, ready to be written.
pub struct Record {
    head: Head,
    arrays: Vec<(Array, Survey)>,
    /// For each of the arrays, whether it has a row for each vector.
    by_vector: Vec<bool>,
    precision: Precision,
}

impl Record {
    /// The form whose parts can be read alone. Take the fingerprint before this.
    pub fn for_parts(mut self) -> Self {
        for ((array, survey), _) in self.arrays.iter_mut().zip(&self.by_vector).filter(|one| *one.1)
        {
            // With no zeros counted, it is written as dense.
            survey.nonzeros = array.size();
        }
        let lengths =
            self.arrays.iter().map(|(array, survey)| stored::encoded_len(array, *survey) as u64);
        self.head.split =
            Some(Split { lengths: lengths.collect(), single: self.precision == Precision::F32 });
        self
    }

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
            covariate_names: self.covariate_names.clone(),
            kernel_shape: match &self.source {
                Source::Operator(operator) => operator.spec.kernel_shape.clone(),
                _ => Vec::new(),
            },
            notes: self.notes.clone(),
            fallback_memory: self.fallback_memory,
            split: None,
        };
        let between = head.array_fields()?.into_iter().map(ArrayField::is_by_vector);
        let by_vector = [true].into_iter().chain(between).collect();
        let arrays = arrays.map(|array| Ok((array.clone(), array.survey()?)));
        let precision = self.recipe().given.precision;
        Ok(Record { head, arrays: arrays.collect::<Result<_>>()?, by_vector, precision })
    }

    pub fn from_record(mut bytes: Bytes, lease: &Lease) -> Result<Self> {
        let head = Head::read(&mut bytes).ok_or_else(unreadable)?;
        let arrays = std::iter::repeat_with(|| stored::decode(&mut bytes, lease));
        head.into_task(arrays, |h| Ok(Source::Inline(h.ok_or_else(unreadable)??.into())), lease)
    }

    /// Some `vectors` of a split batch, from a record of which `read` gives any range of bytes.
    /// Where the record holds H, that is not read: the source says where it lies.
    pub fn from_part(
        read: impl Fn(Range<u64>) -> Result<Bytes>,
        vectors: Range<usize>,
        lease: &Lease,
    ) -> Result<Self> {
        let head_len = read(PREAMBLE as u64 - 4..PREAMBLE as u64)?.try_get_u32_le();
        let mut at = PREAMBLE as u64 + u64::from(head_len.map_err(|_| unreadable())?);
        let mut head = Head::read(&mut read(0..at)?).ok_or_else(unreadable)?;
        let Split { lengths, single } = head.split.take().ok_or_else(unreadable)?;
        let mut places = lengths.into_iter().map(|len| {
            at += len;
            at - len..at
        });
        let between = head.array_fields()?.into_iter().map(ArrayField::is_by_vector);
        let (mut arrays, mut batch_size) = (Vec::new(), 0);
        for (is_by_vector, place) in [true].into_iter().chain(between).zip(&mut places) {
            arrays.push(if is_by_vector {
                let within =
                    |range: Range<u64>| read(place.start + range.start..place.start + range.end);
                let (rows, count) = stored::decode_rows(within, vectors.clone())?;
                batch_size = count;
                Ok(rows)
            } else {
                stored::decode(&mut read(place)?, lease)
            });
        }
        let in_record = |_| places.next().map(Source::InRecord).ok_or_else(unreadable);
        let task = head.into_task(arrays.into_iter(), in_record, lease)?;
        let precision = if single { Precision::F32 } else { Precision::F64 };
        Ok(Self { part: Some(PartOf { offset: vectors.start, batch_size, precision }), ..task })
    }
}
