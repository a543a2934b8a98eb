//! Small named values, from JSON or from text, with errors that name the field.

use super::labels::Labels;
use super::settings::{parse_limits, parse_shape};
use crate::failure::{Code, Failure, Result, quoted};
use bytes::Bytes;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Map, Value, json};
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
    from_pairs(pairs_in(query.as_deref()), Vec::new())
}

#[cfg(feature = "service")]
pub fn pairs_in(query: Option<&str>) -> Vec<(String, String)> {
    url::form_urlencoded::parse(query.unwrap_or_default().as_bytes()).into_owned().collect()
}

/// A list may be given item by item. `others` are names that the caller has taken out.
#[cfg(feature = "service")]
pub fn from_pairs<T: Default + Serialize + DeserializeOwned>(
    pairs: Vec<(String, String)>,
    others: Vec<&'static str>,
) -> Result<T> {
    let mut fields = Fields::new(others);
    for (name, text) in with_lists_joined(pairs.into_iter().map(|(name, text)| (name, text.into())))
    {
        fields.set_text(&name, &text)?;
    }
    fields.finish()
}

/// By OpenAPI's default, each item of a list is a part of its own.
pub(super) fn with_lists_joined(
    parts: impl IntoIterator<Item = (String, Bytes)>,
) -> Vec<(String, Bytes)> {
    let is_item = |name: &str, text: &[u8]| match name {
        "shape" | "clip" => text.len() < 64 && !text.iter().any(|byte| b",x[".contains(byte)),
        "fields" => text.len() < 64 && !text.starts_with(b"["),
        "covariate_variables" => !text.starts_with(b"["),
        _ => false,
    };
    let mut joined: Vec<(String, Bytes, bool)> = Vec::new();
    for (name, content) in parts {
        let is_item = is_item(&name, &content);
        match joined.iter_mut().find(|earlier| earlier.0 == name && earlier.2 && is_item) {
            Some((_, list, _)) => *list = [&list[..], b",", &content].concat().into(),
            None => joined.push((name, content, is_item)),
        }
    }
    joined.into_iter().map(|(name, content, _)| (name, content)).collect()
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
    pub(super) fn set_text(&mut self, name: &str, text: &[u8]) -> Result<()> {
        let text = self.admit(name, text)?;
        let text = text.trim();
        // The texts in an object or a list keep their case.
        let has_texts = text.starts_with('{') || name == "covariate_variables";
        let json = if has_texts { text.into() } else { text.to_lowercase() };
        let readings = [
            serde_json::from_str(&json)
                .ok()
                .filter(|value: &Value| !value.is_string() && !value.is_null()),
            text.parse::<f64>().ok().filter(|value| value.is_finite()).map(Value::from),
            parse_shape(text).ok().map(|sides| sides.0.into()),
            parse_limits(text).ok().map(Value::from),
            Some(text.into()),
        ];
        self.set(name, text, readings)
    }

    /// An array carries no type either: one number may be a flag, or a list of one.
    pub fn set_numbers(&mut self, name: &str, numbers: &[f64]) -> Result<()> {
        // In a list, an infinite limit is none.
        let written = |number: &f64| {
            if number.is_infinite() && numbers.len() > 1 {
                "null".into()
            } else {
                number.to_string()
            }
        };
        let text = Vec::from_iter(numbers.iter().map(written)).join(",");
        let is_flag =
            |flag: &str| serde_json::from_value::<T>(json!({ name: flag == "1" })).is_ok();
        match text.as_str() {
            flag @ ("0" | "1") if is_flag(flag) => {
                self.set_json(name, json!(flag == "1").to_string().as_bytes())
            }
            text => self.set_text(name, text.as_bytes()),
        }
    }

    pub fn has_field(name: &str) -> bool {
        json!(T::default()).get(name).is_some()
    }

    /// The known name that is most like this one, and how like it is, from 0 to 1.
    pub fn nearest(&self, name: &str) -> (String, f64) {
        let blank = json!(T::default());
        let own = blank.as_object().into_iter().flat_map(Map::keys).map(String::as_str);
        let typed: String = name.chars().take(64).flat_map(char::to_lowercase).collect();
        let likeness = |known: &str| (known.to_owned(), strsim::jaro_winkler(&typed, known));
        let known = own.chain(self.others.iter().copied()).map(likeness);
        known.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default()
    }

    pub fn finish(self) -> Result<T> {
        serde_json::from_value(self.given.into())
            .map_err(|error| Code::InvalidField.because(error.to_string()))
    }

    fn admit(&self, name: &str, value: &[u8]) -> Result<String> {
        if !Self::has_field(name) {
            let (nearest, _) = self.nearest(name);
            return Err(Code::UnknownField
                .because(format!("{} is not a field; the nearest is `{nearest}`", quoted(name))));
        }
        if self.given.contains_key(name) {
            return Err(Failure::field(name, "is given twice"));
        }
        let longest = if name == "labels" { Labels::MOST_BYTES } else { LONGEST };
        if value.len() > longest {
            return Err(Failure::field(name, format!("is longer than {longest} bytes")));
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
                .filter(|v| value.is_f64() && v.fract() == 0.0 && (-9e18..1.8e19).contains(v));
            let as_integer = |v: f64| if v < 0.0 { (v as i64).into() } else { (v as u64).into() };
            let value = whole.map_or(value, as_integer);
            match serde_json::from_value::<T>(json!({ name: value })) {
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
            "i64" => "a whole number",
            "a sequence" => "a list",
            other => other,
        };
        Err(Failure::field(
            name,
            format!("is {}; it must be {wanted}", quoted(text.trim_matches('"'))),
        ))
    }
}
