//! One vector's result in JSON, read a field at a time.

use super::text::{Cursor, Text};
use super::{Summary, Values, Vector, arrays, damaged, not_written};
use crate::failure::Result;
use crate::request::ResultFields;
use num_complex::Complex64;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use std::io::Write;
use std::ops::Range;
use std::sync::Arc;

/// Each one's name, and where its value lies.
type Members = Vec<(String, Range<u64>)>;

pub(super) fn members(cursor: &mut Cursor<'_>, long_values: &[Range<u64>]) -> Result<Members> {
    let mut members = Members::new();
    cursor.expect(b'{')?;
    while cursor.has_next()? {
        let name = cursor.name()?;
        let (_, start) = cursor.peek()?;
        let value = match long_values.binary_search_by_key(&start, |value| value.start) {
            Ok(known) => {
                cursor.jump(long_values[known].end);
                long_values[known].clone()
            }
            Err(_) => cursor.skip()?,
        };
        members.push((name, value));
    }
    Ok(members)
}

fn find(members: &Members, name: &str) -> Option<Range<u64>> {
    members.iter().find(|member| member.0 == name).map(|member| member.1.clone())
}

pub struct StoredVector {
    text: Arc<Text>,
    members: Members,
    /// Any other field counts as absent.
    fields: Option<ResultFields>,
}

impl StoredVector {
    /// The inner error is why the vector has no result.
    pub(super) fn new(
        text: Arc<Text>,
        members: Members,
        fields: Option<ResultFields>,
    ) -> Result<Result<Self>> {
        Ok(match find(&members, "error") {
            Some(error) => Err(text.parse(error)?),
            None => Ok(Self { text, members, fields }),
        })
    }

    fn is_wanted(&self, name: &str) -> bool {
        self.fields.is_none_or(|fields| fields.has(name))
    }

    fn place_of(&self, name: &str) -> Option<Range<u64>> {
        find(&self.members, name).filter(|_| self.is_wanted(name))
    }

    /// `None` if it is absent or null.
    pub fn field<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        self.place_of(name).map_or(Ok(None), |value| self.text.parse(value))
    }

    /// The items of a list, one at a time. One that is absent has none.
    pub fn items<T: DeserializeOwned>(&self, name: &str) -> impl Iterator<Item = Result<T>> {
        let parse = |cursor: &mut Cursor<'_>| self.text.parse(cursor.skip()?);
        self.place_of(name).into_iter().flat_map(move |list| self.list(list.start, parse))
    }

    /// Null counts as an empty list. It ends after an error.
    fn list<'a, T, R: Fn(&mut Cursor<'a>) -> Result<T>>(
        &'a self,
        start: u64,
        read: R,
    ) -> impl Iterator<Item = Result<T>> + use<'a, T, R> {
        let (mut cursor, mut is_open, mut has_ended) = (self.text.cursor(start), false, false);
        let mut next = move || {
            if !std::mem::replace(&mut is_open, true) {
                if cursor.peek()?.0 == b'n' {
                    return Ok(None);
                }
                cursor.expect(b'[')?;
            }
            cursor.has_next()?.then(|| read(&mut cursor)).transpose()
        };
        std::iter::from_fn(move || {
            let item = if has_ended { None } else { next().transpose() };
            has_ended = !matches!(item, Some(Ok(_)));
            item
        })
    }

    /// A stored array, whether or not it is wanted.
    fn array(&self, name: &str) -> Result<Option<Values<'_>>> {
        let Some(Range { start, .. }) = find(&self.members, name) else { return Ok(None) };
        let numbers = |start| self.list(start, Cursor::number);
        let mut cursor = self.text.cursor(start);
        Ok(match cursor.peek()?.0 {
            b'n' => None,
            b'{' => {
                let parts = members(&mut cursor, &[])?;
                let part = |name| find(&parts, name).ok_or_else(|| damaged("a part is missing"));
                let pairs = numbers(part("re")?.start).zip(numbers(part("im")?.start));
                let each = Box::new(pairs.map(|(re, im)| Ok(Complex64::new(re?, im?))));
                Some(Values { is_complex: true, each })
            }
            _ => {
                let each = Box::new(numbers(start).map(|re| re.map(Complex64::from)));
                Some(Values { is_complex: false, each })
            }
        })
    }

    /// As it is stored, or from `b_hat`.
    fn support(&self) -> Result<Option<Values<'_>>> {
        if let Some(support) = self.array("support")? {
            return Ok(Some(support));
        }
        let place = |(k, active): (usize, Result<Complex64>)| {
            active.map(|active| (active.re != 0.0).then_some((k as f64).into())).transpose()
        };
        let Some(b_hat) = self.array("b_hat")? else { return Ok(None) };
        Ok(Some(Values {
            is_complex: false,
            each: Box::new(b_hat.each.enumerate().filter_map(place)),
        }))
    }

    /// As they are stored, or from `x_hat`.
    fn nonzeros(&self) -> Result<Option<Values<'_>>> {
        if let Some(values) = self.array("values")? {
            return Ok(Some(values));
        }
        let Some((support, mut x_hat)) = self.support()?.zip(self.array("x_hat")?) else {
            return Ok(None);
        };
        let (is_complex, mut passed) = (x_hat.is_complex, 0);
        let each = support.each.map(move |k| {
            let k = k?.re as usize;
            let between = k.saturating_sub(std::mem::replace(&mut passed, k + 1));
            x_hat.each.by_ref().take(between).try_for_each(|value| value.map(drop))?;
            x_hat.each.next().ok_or_else(|| damaged("`x_hat` is too short"))?
        });
        Ok(Some(Values { is_complex, each: Box::new(each) }))
    }

    /// With the fields that are wanted.
    pub(super) fn write_json(&self, out: &mut dyn Write) -> Result<()> {
        let wanted = self.fields.into_iter().flat_map(ResultFields::names);
        let stored = self.members.iter().map(|member| &*member.0).filter(|_| self.fields.is_none());
        self.write_object(stored.chain(wanted.map(|name| name as &str)), out)
    }

    /// Of those among the `names` that it has.
    fn write_object<'a>(
        &self,
        names: impl Iterator<Item = &'a str>,
        out: &mut dyn Write,
    ) -> Result<()> {
        let mut separator = "";
        out.write_all(b"{").map_err(not_written)?;
        for name in names {
            let stored = self.place_of(name);
            if stored.is_none() && self.values(name)?.is_none() {
                continue;
            }
            write!(out, r#"{}"{name}":"#, std::mem::replace(&mut separator, ","))
                .map_err(not_written)?;
            match stored {
                Some(value) => self.text.copy(value, out)?,
                None => self.write_derived(name, out)?,
            }
        }
        out.write_all(b"}").map_err(not_written)
    }

    /// `support` or `values`, where it is not stored.
    fn write_derived(&self, name: &str, out: &mut dyn Write) -> Result<()> {
        let is_complex = self.values(name)?.is_some_and(|values| values.is_complex);
        let parts: &[_] = if is_complex { &[r#"{"re":["#, r#"],"im":["#] } else { &["["] };
        for (part, start) in parts.iter().enumerate() {
            out.write_all(start.as_bytes()).map_err(not_written)?;
            for (place, value) in
                self.values(name)?.into_iter().flat_map(|all| all.each).enumerate()
            {
                let value = value?;
                out.write_all(if place == 0 { b"" } else { b"," }).map_err(not_written)?;
                match name {
                    "support" => serde_json::to_writer(&mut *out, &(value.re as u64)),
                    _ => serde_json::to_writer(&mut *out, &[value.re, value.im][part]),
                }
                .map_err(not_written)?;
            }
        }
        out.write_all(if is_complex { b"]}" } else { b"]" }).map_err(not_written)
    }
}

#[derive(Default, Deserialize)]
struct Parameters {
    lambda: Option<f64>,
    sigma2: Option<f64>,
    slab_variance: Option<f64>,
}

#[derive(Deserialize)]
struct Coded {
    code: String,
}

impl Vector for StoredVector {
    fn summary(&self) -> Result<Summary> {
        let Parameters { lambda, sigma2, slab_variance } =
            self.field("parameters")?.unwrap_or_default();
        let warnings: Option<Vec<Coded>> = self.field("warnings")?;
        Ok(Summary {
            scalars: [
                lambda,
                sigma2,
                slab_variance,
                self.field("expected_error")?,
                self.field("prediction_error")?,
                self.field("iterations")?,
                self.field::<bool>("converged")?.map(f64::from),
            ],
            intercept: self.field("intercept")?,
            codes: warnings.map(|all| all.into_iter().map(|warning| warning.code).collect()),
            shape: self.field("shape")?,
        })
    }

    fn values(&self, name: &str) -> Result<Option<Values<'_>>> {
        match name {
            _ if !self.is_wanted(name) => Ok(None),
            "support" if self.fields.is_some() => self.support(),
            "values" if self.fields.is_some() => self.nonzeros(),
            _ => self.array(name),
        }
    }

    fn names(&self) -> Result<Option<Vec<String>>> {
        self.field("names")
    }

    fn covariate_names(&self) -> Result<Option<Vec<String>>> {
        self.field("covariate_names")
    }

    fn report(&self, out: &mut dyn Write) -> Result<()> {
        let names = self.members.iter().map(|member| member.0.as_str());
        self.write_object(names.filter(|name| arrays().all(|array| array != *name)), out)
    }
}
