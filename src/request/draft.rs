//! A request as it was sent: its settings, and the variables in each of its arrays.

use super::arrays::{ArrayField, ByField};
use super::choose::Input;
use super::{Fields, Settings};
use crate::failure::{Code, Failure, Result};
use crate::format::{self, Variable, json};
use crate::memory::Lease;
use bytes::Bytes;

#[derive(Default)]
pub struct Draft {
    pub settings: Settings,
    pub(super) inputs: ByField<Input>,
}

impl Draft {
    pub fn from_json(body: Bytes, lease: &Lease) -> Result<Self> {
        let body = format::gunzip(body, lease)?;
        let text = format::decode(&body, lease).map_err(|failure| match failure.code {
            Code::InvalidFile => {
                Code::InvalidJson.because("the body is not JSON; send files with curl -F")
            }
            _ => failure,
        })?;
        let mut inputs = ByField::default();
        let mut fields = Fields::new(ArrayField::of_json().map(|field| field.name).collect());
        for (name, value) in json::members(text.as_bytes())? {
            match ArrayField::of_json().find(|field| field.name == name) {
                Some(_) if value == b"null" => {}
                Some(field) => {
                    let array = json::array(value, lease)
                        .map_err(|failure| failure.within(format!("`{name}`")))?;
                    let variables = vec![Variable::new("", Ok(array))];
                    inputs.set(field, Input { variables, from_file: false });
                }
                None => fields.set_json(&name, value)?,
            }
        }
        Ok(Self { settings: fields.finish()?, inputs })
    }

    /// From the name and content of each part.
    pub fn from_form(parts: Vec<(String, Bytes)>, lease: &Lease) -> Result<Self> {
        let mut draft = Self::default();
        let mut fields = Fields::new(ArrayField::ALL.iter().map(|field| field.name).collect());
        for (name, content) in parts {
            match ArrayField::named(&name) {
                Some(field) => draft.set_file(field, content, lease)?,
                None => fields.set_form(&name, &content)?,
            }
        }
        draft.settings = fields.finish()?;
        Ok(draft)
    }

    pub fn set_file(&mut self, field: ArrayField, content: Bytes, lease: &Lease) -> Result<()> {
        if self.inputs.get(field).is_some() {
            return Err(Failure::field(field.name, "is given twice"));
        }
        let variables = format::read(content, field.want, lease)
            .map_err(|failure| failure.within(format!("`{}`", field.name)))?;
        self.inputs.set(field, Input { variables, from_file: true });
        Ok(())
    }

    /// Whether it has `h` or `seed`, beside which `matrix_id` is not worth looking up.
    pub fn has_other_matrix(&self) -> bool {
        self.inputs.get(ArrayField::H).is_some() || self.settings.seed.is_some()
    }
}
