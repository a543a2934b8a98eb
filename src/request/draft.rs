//! A request as it was sent: its settings, and the variables in each of its arrays.

use super::arrays::{ArrayField, ByField};
use super::by_entry::named_groups;
use super::choose::Input;
use super::fields::with_lists_joined;
use super::gaps::hint_at_skipping;
use super::labels::Labels;
use super::{Fields, Settings};
use crate::failure::{Code, Failure, Result, quoted};
use crate::format::{self, Array, Gaps, Texts, Variable, json};
use crate::memory::Lease;
use bytes::Bytes;

/// A name this like a field's is off by about one letter.
const MISSPELT: f64 = 0.95;

/// The name and content of each part of a form, or of each pair of a query string.
pub type Parts = Vec<(String, Bytes)>;

pub struct Draft {
    pub settings: Settings,
    pub(super) inputs: ByField<Input>,
    /// What was skipped in reading the body itself.
    pub(super) notes: Vec<String>,
}

impl Draft {
    /// The settings come first, since they say how the arrays are read.
    pub fn new(settings: Settings) -> Self {
        Self { settings, inputs: ByField::default(), notes: Vec::new() }
    }

    /// From JSON, or from an `.npz`.
    pub fn from_whole(body: Bytes, query: Parts, lease: &Lease) -> Result<Self> {
        let body = format::gunzip(body, lease)?;
        if body.starts_with(b"PK\x03\x04") {
            return Self::from_npz(body, query, lease);
        }
        check_query(&query)?;
        let text = format::decode(&body, lease).map_err(|failure| match failure.code {
            Code::InvalidFile => Code::InvalidJson
                .because("the body is not JSON or an .npz; send other files with curl -F"),
            _ => failure,
        })?;
        let mut arrays = Vec::new();
        let mut fields = Fields::new(ArrayField::of_json().map(|field| field.name).collect());
        set_parts(&mut fields, query, Fields::set_text)?;
        for (name, value) in json::members(text.as_bytes())? {
            match ArrayField::of_json().find(|field| field.name == name) {
                Some(_) if value == b"null" => {}
                Some(field) => arrays.push((field, value)),
                None => fields.set_json(&name, value)?,
            }
        }
        let mut draft = Self::new(fields.finish()?);
        for (field, value) in arrays {
            let read = |gaps| {
                let named =
                    if field == ArrayField::GROUPS { named_groups(value, lease)? } else { None };
                let array = named.map_or_else(|| json::array(value, gaps, lease), Ok)?;
                Ok(vec![Variable::new("", Ok(array))])
            };
            let variables = draft.read(field, read)?;
            draft.inputs.set(field, Input { variables, from_file: false });
        }
        Ok(draft)
    }

    /// The file is the request's `data`. A variable with the name of another field is that field.
    fn from_npz(file: Bytes, query: Parts, lease: &Lease) -> Result<Self> {
        let apart = [
            ArrayField::X_TRUE,
            ArrayField::WEIGHTS,
            ArrayField::ALPHABET,
            ArrayField::SUPPORT_PRIOR,
            ArrayField::GROUPS,
            ArrayField::COVARIATES,
        ];
        let mut fields = Fields::new(apart.map(|field| field.name).into());
        if let Some((field, _)) = set_parts(&mut fields, query, Fields::set_text)?.first() {
            return Err(Failure::field(field.name, "is an array; put it in the .npz"));
        }
        let (mut inputs, mut data, mut notes) = (ByField::default(), Vec::new(), Vec::new());
        for variable in format::read(file, ArrayField::DATA.want, lease)? {
            // Python has no keyword `lambda`.
            let name = if variable.name == "lambda_" { "lambda" } else { &variable.name };
            if let Some(field) = apart.into_iter().find(|field| field.name == name) {
                inputs.set(field, Input { variables: vec![variable], from_file: true });
            } else if Fields::<Settings>::has_field(name) {
                let is_short = |array: &&Array| array.size() <= 3 && !array.complex;
                let problem = "is in the .npz, where it can only be a few real numbers; give it in the query string, or rename it";
                let array = variable.array.as_ref().ok().filter(is_short);
                let array = array.ok_or_else(|| Failure::field(name, problem))?;
                fields.set_numbers(
                    name,
                    &Vec::from_iter((0..array.size()).map(|i| array.flat(i).re)),
                )?;
            } else {
                let (nearest, likeness) = fields.nearest(name);
                if name.len() > 3 && likeness > MISSPELT {
                    notes.push(format!(
                        "the .npz has {}, which was not taken as `{nearest}`",
                        quoted(name)
                    ));
                }
                data.push(variable);
            }
        }
        if !data.is_empty() {
            inputs.set(ArrayField::DATA, Input { variables: data, from_file: true });
        }
        Ok(Self { settings: fields.finish()?, inputs, notes })
    }

    pub fn from_form(parts: Parts, query: Parts, lease: &Lease) -> Result<Self> {
        check_query(&query)?;
        let mut fields = Fields::new(ArrayField::ALL.iter().map(|field| field.name).collect());
        set_parts(&mut fields, query, Fields::set_text)?;
        let files = set_parts(&mut fields, parts, Fields::set_form)?;
        let mut draft = Self::new(fields.finish()?);
        files.into_iter().try_for_each(|(field, content)| draft.set_file(field, content, lease))?;
        Ok(draft)
    }

    pub fn set_file(&mut self, field: ArrayField, content: Bytes, lease: &Lease) -> Result<()> {
        if self.inputs.get(field).is_some() {
            return Err(Failure::field(field.name, "is given twice"));
        }
        let has_levels = field == ArrayField::COVARIATES
            || (field.holds_predictors() && self.settings.uses_texts())
            || (field.holds_readings() && self.settings.has_classes());
        let texts = if has_levels { Texts::AsLevels } else { Texts::Skip };
        let read = |gaps| format::read_with(content.clone(), field.want, gaps, texts, lease);
        let variables = self.read(field, read)?;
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
        let may_skip = field.holds_readings() || field.holds_predictors();
        let is_masked = field.holds_readings() && self.settings.operator.is_some();
        let skips = is_masked || (may_skip && self.settings.skips_missing());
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
            let would_skip = may_skip && !skips && read(Gaps::AsNan).is_ok();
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

/// Sets the parts that are not arrays, and returns the others.
fn set_parts(
    fields: &mut Fields<Settings>,
    parts: Parts,
    set: fn(&mut Fields<Settings>, &str, &[u8]) -> Result<()>,
) -> Result<Vec<(ArrayField, Bytes)>> {
    let (mut files, mut labels) = (Vec::new(), Vec::new());
    for (name, content) in with_lists_joined(parts) {
        let is_pair = || content.contains(&b':') && !content.trim_ascii().starts_with(b"{");
        match ArrayField::named(&name) {
            Some(field) => files.push((field, content)),
            None if name == "labels" && is_pair() => labels.push(content),
            None => set(fields, &name, &content)?,
        }
    }
    if !labels.is_empty() {
        let texts: Result<Vec<_>, _> = labels.iter().map(|pair| str::from_utf8(pair)).collect();
        let texts = texts.map_err(|_| Failure::field("labels", "is not UTF-8"))?;
        let labels = serde_json::json!(Labels::from_pairs("labels", texts)?);
        fields.set_json("labels", labels.to_string().as_bytes())?;
    }
    Ok(files)
}

/// Beside a body that has fields of its own, a query may only choose from the result.
fn check_query(query: &Parts) -> Result<()> {
    match query.iter().find(|(name, _)| name != "fields" && name != "vectors") {
        Some((name, _)) => Err(Code::InvalidRequest.because(format!(
            "the query string has {}, and takes only `fields` and `vectors`; put the others in the body",
            quoted(name)
        ))),
        None => Ok(()),
    }
}
