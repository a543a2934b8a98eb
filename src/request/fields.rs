//! Small named values, from JSON or from text, with errors that name the field.

use super::settings::{parse_limits, parse_shape};
use crate::failure::{Code, Failure, Result, quoted};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Map, Value};
use std::marker::PhantomData;

/// Far longer than any id or name, and short enough to quote back.
const LONGEST: usize = 4096;

/// Collects the fields of `T`, all of which must be optional.
pub struct Fields<T> {
    given: Map<String, Value>,
    /// Names that the caller handles, which are suggested too.
    others: Vec<&'static str>,
    kind: PhantomData<T>,
}

/// A `T` from the pairs of a query string.
#[cfg(feature = "service")]
pub fn typed<T: Default + Serialize + DeserializeOwned>(query: Option<String>) -> Result<T> {
    let mut fields = Fields::new(Vec::new());
    for (name, text) in url::form_urlencoded::parse(query.unwrap_or_default().as_bytes()) {
        fields.set_text(&name, text.as_bytes())?;
    }
    fields.finish()
}

impl<T: Default + Serialize + DeserializeOwned> Fields<T> {
    pub fn new(others: Vec<&'static str>) -> Self {
        Self { given: Map::new(), others, kind: PhantomData }
    }

    pub fn set_json(&mut self, name: &str, json: &[u8]) -> Result<()> {
        let text = self.admit(name, json)?;
        let value = serde_json::from_str(&text).map_err(|_| {
            Failure::field(
                name,
                format!(
                    "is {}, which is neither a finite number nor other valid JSON",
                    quoted(&text)
                ),
            )
        })?;
        self.set(name, &text, [Some(value)])
    }

    /// A form's field that was left blank is not given. Nor is Python's `None`, unless it could be a name.
    pub fn set_form(&mut self, name: &str, text: &[u8]) -> Result<()> {
        if text.trim_ascii().is_empty() || (text == b"None" && !name.ends_with("_variable")) {
            self.set_json(name, b"null")
        } else {
            self.set_text(name, text)
        }
    }

    /// Text carries no type, so it is tried as each that it could be.
    fn set_text(&mut self, name: &str, text: &[u8]) -> Result<()> {
        let text = self.admit(name, text)?;
        let text = text.trim();
        let readings = [
            serde_json::from_str(&text.to_lowercase())
                .ok()
                .filter(|value: &Value| !value.is_string() && !value.is_null()),
            text.parse::<f64>().ok().filter(|value| value.is_finite()).map(Value::from),
            parse_shape(text).ok().map(|sides| sides.0.into()),
            parse_limits(text).ok().map(Value::from),
            Some(text.into()),
        ];
        self.set(name, text, readings)
    }

    pub fn finish(self) -> Result<T> {
        serde_json::from_value(self.given.into())
            .map_err(|error| Code::InvalidField.because(error.to_string()))
    }

    fn admit(&self, name: &str, value: &[u8]) -> Result<String> {
        let blank = serde_json::json!(T::default());
        if blank.get(name).is_none() {
            let own = blank.as_object().into_iter().flat_map(Map::keys).map(String::as_str);
            let typed: String = name.chars().take(64).flat_map(char::to_lowercase).collect();
            let likeness = |known: &&str| (strsim::jaro_winkler(&typed, known) * 1e6) as u32;
            let nearest =
                own.chain(self.others.iter().copied()).max_by_key(likeness).unwrap_or_default();
            return Err(Code::UnknownField
                .because(format!("{} is not a field; the nearest is `{nearest}`", quoted(name))));
        }
        if self.given.contains_key(name) {
            return Err(Failure::field(name, "is given twice"));
        }
        if value.len() > LONGEST {
            return Err(Failure::field(name, format!("is longer than {LONGEST} bytes")));
        }
        Ok(String::from_utf8_lossy(value).into())
    }

    fn set<const N: usize>(
        &mut self,
        name: &str,
        text: &str,
        readings: [Option<Value>; N],
    ) -> Result<()> {
        let mut first_error = None;
        for value in readings.into_iter().flatten() {
            // Many clients write every number as a float, 1e6 for a million.
            let whole = value
                .as_f64()
                .filter(|v| value.is_f64() && v.fract() == 0.0 && (0.0..1.8e19).contains(v));
            let value = whole.map_or(value, |whole| (whole as u64).into());
            match serde_json::from_value::<T>(serde_json::json!({ name: value })) {
                Ok(_) => {
                    self.given.insert(name.into(), value);
                    return Ok(());
                }
                Err(error) => first_error = first_error.or(Some(error.to_string())),
            }
        }
        let error = first_error.unwrap_or_default();
        let wanted = match error.rsplit_once("expected ").map_or("another type", |parts| parts.1) {
            "f64" => "a finite number",
            "u32" => "a whole number from 0 to 4294967295",
            "u64" | "usize" => "a whole number, 0 or more",
            "a sequence" => "a list",
            other => other,
        };
        Err(Failure::field(
            name,
            format!("is {}; it must be {wanted}", quoted(text.trim_matches('"'))),
        ))
    }
}
