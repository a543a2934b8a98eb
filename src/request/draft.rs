//! A request as it was sent: its settings, and the variables in each of its arrays.

use super::arrays::{ArrayField, ByField};
use super::choose::Input;
use super::gaps::hint_at_skipping;
use super::{Fields, Settings};
use crate::failure::{Code, Failure, Result, quoted};
use crate::format::{self, Array, Gaps, Variable, json};
use crate::memory::Lease;
use bytes::Bytes;

pub struct Draft {
    pub settings: Settings,
    pub(super) inputs: ByField<Input>,
}

impl Draft {
    /// The settings come first, since they say how the arrays are read.
    pub fn new(settings: Settings) -> Self {
        Self { settings, inputs: ByField::default() }
    }

    pub fn from_json(body: Bytes, lease: &Lease) -> Result<Self> {
        let body = format::gunzip(body, lease)?;
        let text = format::decode(&body, lease).map_err(|failure| match failure.code {
            Code::InvalidFile => {
                Code::InvalidJson.because("the body is not JSON; send files with curl -F")
            }
            _ => failure,
        })?;
        let mut arrays = Vec::new();
        let mut fields = Fields::new(ArrayField::of_json().map(|field| field.name).collect());
        for (name, value) in json::members(text.as_bytes())? {
            match ArrayField::of_json().find(|field| field.name == name) {
                Some(_) if value == b"null" => {}
                Some(field) => arrays.push((field, value)),
                None => fields.set_json(&name, value)?,
            }
        }
        let mut draft = Self::new(fields.finish()?);
        for (field, value) in arrays {
            let read = |gaps| Ok(vec![Variable::new("", Ok(json::array(value, gaps, lease)?))]);
            let variables = draft.read(field, read)?;
            draft.inputs.set(field, Input { variables, from_file: false });
        }
        Ok(draft)
    }

    /// From the name and content of each part.
    pub fn from_form(parts: Vec<(String, Bytes)>, lease: &Lease) -> Result<Self> {
        let mut files = Vec::new();
        let mut fields = Fields::new(ArrayField::ALL.iter().map(|field| field.name).collect());
        for (name, content) in with_lists_joined(parts) {
            match ArrayField::named(&name) {
                Some(field) => files.push((field, content)),
                None => fields.set_form(&name, &content)?,
            }
        }
        let mut draft = Self::new(fields.finish()?);
        files.into_iter().try_for_each(|(field, content)| draft.set_file(field, content, lease))?;
        Ok(draft)
    }

    pub fn set_file(&mut self, field: ArrayField, content: Bytes, lease: &Lease) -> Result<()> {
        if self.inputs.get(field).is_some() {
            return Err(Failure::field(field.name, "is given twice"));
        }
        let variables =
            self.read(field, |gaps| format::read_with(content.clone(), field.want, gaps, lease))?;
        self.inputs.set(field, Input { variables, from_file: true });
        Ok(())
    }

    /// As if it were in a JSON body, where the rows of `ys` are its vectors.
    pub fn set_array(&mut self, field: ArrayField, array: Result<Array>) -> Result<()> {
        let array = array.map_err(|failure| failure.within(format!("`{}`", field.name)))?;
        let variables = vec![Variable::new("", Ok(array))];
        self.inputs.set(field, Input { variables, from_file: false });
        Ok(())
    }

    /// Where readings are refused only for their gaps, the error says how to skip those.
    fn read(
        &self,
        field: ArrayField,
        read: impl Fn(Gaps) -> Result<Vec<Variable>>,
    ) -> Result<Vec<Variable>> {
        // What lies outside a mask may be anything, so an operator's gaps are looked at later.
        let may_have_gaps = self.settings.skips_missing() || self.settings.operator.is_some();
        let skips = field.holds_readings() && may_have_gaps;
        // A workbook's only sheet fails as a text table does.
        let read = |gaps| {
            let variables = read(gaps)?;
            match &variables[..] {
                [Variable { array: Err(failure), name, .. }] if field.holds_readings() => {
                    Err(failure.clone().within(format!("the variable {}", quoted(name))))
                }
                _ => Ok(variables),
            }
        };
        read(if skips { Gaps::AsNan } else { Gaps::Refuse }).map_err(|failure| {
            let would_skip = field.holds_readings() && !skips && read(Gaps::AsNan).is_ok();
            let failure = if would_skip { hint_at_skipping(failure) } else { failure };
            failure.within(format!("`{}`", field.name))
        })
    }

    /// Whether it has `h`, `seed` or `operator`, beside which `matrix_id` is not worth looking up.
    pub fn has_other_matrix(&self) -> bool {
        self.inputs.get(ArrayField::H).is_some()
            || self.settings.seed.is_some()
            || self.settings.operator.is_some()
    }
}

/// By OpenAPI's default, each item of a list is a part of its own.
fn with_lists_joined(parts: Vec<(String, Bytes)>) -> Vec<(String, Bytes)> {
    const LISTS: [&str; 2] = ["shape", "clip"];
    let is_item = |text: &[u8]| text.len() < 64 && !text.iter().any(|byte| b",x[".contains(byte));
    let mut joined: Vec<(String, Bytes, bool)> = Vec::new();
    for (name, content) in parts {
        let is_item = LISTS.contains(&&*name) && is_item(&content);
        match joined.iter_mut().find(|earlier| earlier.0 == name && earlier.2 && is_item) {
            Some((_, list, _)) => *list = [&list[..], b",", &content].concat().into(),
            None => joined.push((name, content, is_item)),
        }
    }
    joined.into_iter().map(|(name, content, _)| (name, content)).collect()
}
