//! A result in JSON, as any release stored it. Only an index of it is held.

use super::text::{Cursor, Text};
use super::{LONG_ARRAYS, Results, Summary, Values, Vector, check_place, damaged, not_written};
use crate::failure::Result;
use crate::memory::Lease;
use crate::request::Number;
use num_complex::Complex64;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use std::io::Write;
use std::ops::Range;

/// The end of a value this long is remembered, so that it is not read again just to pass it.
const LONG_VALUE: u64 = 16 << 10;

pub struct Stored {
    text: Text,
    is_batch: bool,
    /// Of each vector's object.
    starts: Vec<u64>,
    /// In order.
    long_values: Vec<Range<u64>>,
}

/// Each one's name, and where its value lies.
type Members = Vec<(String, Range<u64>)>;

impl Stored {
    pub fn open(text: Text, lease: &Lease) -> Result<Self> {
        // Both lists may have as much room again.
        lease.take((text.len() / LONG_VALUE) as f64 * 32.0)?;
        let mut cursor = text.cursor(0);
        cursor.expect(b'{')?;
        let is_batch = cursor.name()? == "results";
        if is_batch {
            cursor.expect(b'[')?
        } else {
            cursor.jump(0)
        }
        let (mut starts, mut long_values) = (Vec::new(), Vec::new());
        while if is_batch { cursor.has_next()? } else { starts.is_empty() } {
            lease.take(16.0)?;
            starts.push(cursor.peek()?.1);
            let values = members(&mut cursor, &[])?.into_iter().map(|(_, value)| value);
            long_values.extend(values.filter(|value| value.end - value.start >= LONG_VALUE));
        }
        Ok(Self { text, is_batch, starts, long_values })
    }

    /// The vector that a caller chose.
    pub fn chosen(&self, vector: usize) -> Result<StoredVector<'_>> {
        check_place(vector, self.count())?;
        self.at(vector)?
    }

    fn at(&self, place: usize) -> Result<Result<StoredVector<'_>>> {
        let members = members(&mut self.text.cursor(self.starts[place]), &self.long_values)?;
        let vector = StoredVector { text: &self.text, members };
        Ok(vector.field("error")?.map_or(Ok(vector), Err))
    }
}

fn members(cursor: &mut Cursor<'_>, long_values: &[Range<u64>]) -> Result<Members> {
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

impl Results for Stored {
    fn is_batch(&self) -> bool {
        self.is_batch
    }

    fn count(&self) -> usize {
        self.starts.len()
    }

    fn vector(&self, place: usize) -> Result<Result<Box<dyn Vector + '_>>> {
        Ok(self.at(place)?.map(|vector| Box::new(vector) as _))
    }
}

pub struct StoredVector<'a> {
    text: &'a Text,
    members: Members,
}

impl<'a> StoredVector<'a> {
    fn place_of(&self, name: &str) -> Option<Range<u64>> {
        self.members.iter().find(|member| member.0 == name).map(|member| member.1.clone())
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
    fn list<T, R: Fn(&mut Cursor<'a>) -> Result<T>>(
        &self,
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

impl Vector for StoredVector<'_> {
    fn summary(&self) -> Result<Summary> {
        let Parameters { lambda, sigma2, slab_variance } =
            self.field("parameters")?.unwrap_or_default();
        let warnings: Vec<Coded> = self.field("warnings")?.unwrap_or_default();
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
            intercept: self.field::<Number>("intercept")?.as_ref().map(Number::widen),
            codes: warnings.into_iter().map(|warning| warning.code).collect(),
            shape: self.field("shape")?,
        })
    }

    fn values(&self, name: &str) -> Result<Option<Values<'_>>> {
        let Some(Range { start, .. }) = self.place_of(name) else { return Ok(None) };
        let numbers = |start| self.list(start, Cursor::number);
        let mut cursor = self.text.cursor(start);
        Ok(match cursor.peek()?.0 {
            b'n' => None,
            b'{' => {
                let parts = StoredVector { text: self.text, members: members(&mut cursor, &[])? };
                let part = |name| parts.place_of(name).ok_or_else(|| damaged("a part is missing"));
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

    fn report(&self, out: &mut dyn Write) -> Result<()> {
        let kept = self.members.iter().filter(|(name, _)| !LONG_ARRAYS.contains(&name.as_str()));
        for (place, (name, value)) in kept.enumerate() {
            write!(out, r#"{}"{name}":"#, if place == 0 { '{' } else { ',' })
                .map_err(not_written)?;
            self.text.copy(value.clone(), out)?;
        }
        out.write_all(b"}").map_err(not_written)
    }
}
