//! A result in JSON, as any release stored it. Only an index of it is held.

use super::stored_vector::{StoredVector, members};
use super::text::Text;
use super::{Results, Vector, damaged, write_each, write_error};
use crate::failure::Result;
use crate::memory::Lease;
use crate::request::ResultFields;
use std::io::Write;
use std::ops::Range;
use std::sync::Arc;

/// The end of a value this long is remembered, so that it is not read again just to pass it.
const LONG_VALUE: u64 = 16 << 10;

pub struct Stored {
    text: Arc<Text>,
    is_batch: bool,
    /// Of each vector's object.
    starts: Vec<u64>,
    /// In order.
    long_values: Vec<Range<u64>>,
    /// The place in the batch of the first of the `starts`.
    first: usize,
    fields: Option<ResultFields>,
}

impl Stored {
    pub fn open(text: Text, lease: &Lease) -> Result<Self> {
        Self::open_part(text, 0, None, lease)
    }

    /// Of a `text` that starts with the vector `offset` of its batch, only the `wanted` vectors.
    pub fn open_part(
        text: Text,
        offset: usize,
        wanted: Option<Range<usize>>,
        lease: &Lease,
    ) -> Result<Self> {
        // Both lists may have as much room again.
        lease.take((text.len() / LONG_VALUE) as f64 * 32.0)?;
        let mut cursor = text.cursor(0);
        cursor.expect(b'{')?;
        let is_batch = cursor.peek()?.0 != b'}' && cursor.name()? == "results";
        if is_batch {
            cursor.expect(b'[')?
        } else {
            cursor.jump(0)
        }
        let (mut starts, mut long_values) = (Vec::new(), Vec::new());
        let (first, end) = wanted.as_ref().map_or((offset, usize::MAX), |w| (w.start, w.end));
        let mut vector = offset;
        while vector < end && if is_batch { cursor.has_next()? } else { vector == offset } {
            if vector < first {
                cursor.skip()?;
            } else {
                lease.take(16.0)?;
                starts.push(cursor.peek()?.1);
                let values = members(&mut cursor, &[])?.into_iter().map(|(_, value)| value);
                long_values.extend(values.filter(|value| value.end - value.start >= LONG_VALUE));
            }
            vector += 1;
        }
        if wanted.is_some_and(|wanted| wanted.len() != starts.len()) {
            return Err(damaged("it has too few vectors"));
        }
        Ok(Self { text: text.into(), is_batch, starts, long_values, first, fields: None })
    }

    /// From here on it has no fields but these.
    pub fn with_fields(self, fields: Option<ResultFields>) -> Self {
        Self { fields, ..self }
    }

    /// The inner error is why that vector has no result.
    pub fn at(&self, place: usize) -> Result<Result<StoredVector>> {
        let members = members(&mut self.text.cursor(self.starts[place]), &self.long_values)?;
        StoredVector::new(self.text.clone(), members, self.fields)
    }

    pub fn write_json(&self, out: &mut dyn Write) -> Result<()> {
        write_each(self, out, |place, out| match self.at(place)? {
            Ok(vector) => vector.write_json(out),
            Err(error) => write_error(&error, out),
        })
    }
}

impl Results for Stored {
    fn is_batch(&self) -> bool {
        self.is_batch
    }

    fn count(&self) -> usize {
        self.starts.len()
    }

    fn first(&self) -> usize {
        self.first
    }

    fn fields(&self) -> Option<ResultFields> {
        self.fields
    }

    fn vector(&self, place: usize) -> Result<Result<Box<dyn Vector + '_>>> {
        Ok(self.at(place)?.map(|vector| Box::new(vector) as _))
    }
}
