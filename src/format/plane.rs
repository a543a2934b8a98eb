//! A run of numbers of any binary type, read in place.

use super::{bad, take};
use crate::failure::Result;
use bytes::Bytes;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Signed,
    Unsigned,
    Float,
    /// The 80-bit `long double` of x86, padded to 12 or 16 bytes.
    Extended,
}

#[derive(Debug, Clone, Copy)]
pub struct Encoding {
    pub kind: Kind,
    pub size: usize,
    pub big_endian: bool,
}

#[derive(Clone)]
pub struct Plane {
    bytes: Bytes,
    encoding: Encoding,
    /// Bytes from one number to the next.
    step: usize,
    pub len: usize,
    /// Whether it keeps nothing else in memory, as a part of a file would.
    pub is_own: bool,
}

/// The usual kinds of plane, for loops that cannot afford to ask the kind of each number.
#[derive(Clone, Copy)]
pub enum Packed<'a> {
    Single(&'a [[u8; 4]]),
    Double(&'a [[u8; 8]]),
}

impl Plane {
    /// Takes `len` numbers from the front of `bytes`.
    pub fn take(bytes: &mut Bytes, encoding: Encoding, len: Option<usize>) -> Result<Self> {
        let bytes = take(bytes, len.and_then(|len| len.checked_mul(encoding.size)))?;
        Ok(Self {
            len: bytes.len() / encoding.size,
            bytes,
            encoding,
            step: encoding.size,
            is_own: false,
        })
    }

    /// The number at `offset` in each record of `step` bytes, if it lies inside one.
    pub fn of_records(
        bytes: &Bytes,
        step: usize,
        offset: usize,
        encoding: Encoding,
    ) -> Option<Self> {
        let fits = offset + encoding.size <= step;
        let len = bytes.len().checked_div(step).filter(|_| fits)?;
        Some(Self {
            bytes: bytes.slice(offset.min(bytes.len())..),
            encoding,
            step,
            len,
            is_own: false,
        })
    }

    /// Every `count`-th number, starting with number `first`.
    pub fn every(&self, count: usize, first: usize) -> Self {
        let (len, rest) = (self.len / count, self.range(first.min(self.len), 0));
        Self { step: self.step * count, len, ..rest }
    }

    pub fn range(&self, first: usize, len: usize) -> Self {
        let bytes = self.bytes.slice((first * self.step).min(self.bytes.len())..);
        Self { bytes, len, is_own: false, ..*self }
    }

    pub fn encoding(&self) -> Encoding {
        self.encoding
    }

    /// The same bits, with any integers taken as unsigned.
    pub fn into_unsigned(mut self) -> Self {
        if self.encoding.kind == Kind::Signed {
            self.encoding.kind = Kind::Unsigned;
        }
        self
    }

    /// Two formats share NumPy's name `float128`. Only x86's stores the leading 1 of a mantissa.
    pub fn settle_long_double(mut self) -> Self {
        if self.encoding.size > 8 {
            let fields = |i| ((self.bits(i) >> 64) & 0x7fff != 0, (self.bits(i) >> 63) & 1 == 1);
            let valid = (0..self.len).map(fields).all(|(exponent, one)| exponent == one);
            if self.encoding.size == 12 || (valid && (0..self.len).any(|i| fields(i).1)) {
                self.encoding.kind = Kind::Extended;
            }
        }
        self
    }

    #[inline(always)]
    pub fn get(&self, i: usize) -> f64 {
        let Encoding { kind, size, big_endian } = self.encoding;
        let bytes = &self.bytes[i * self.step..];
        match (kind, size, big_endian, bytes.first_chunk(), bytes.first_chunk()) {
            (Kind::Float, 8, false, Some(&double), _) => f64::from_le_bytes(double),
            (Kind::Float, 4, false, _, Some(&single)) => f32::from_le_bytes(single).into(),
            _ => self.convert(i),
        }
    }

    pub fn packed(&self) -> Option<Packed<'_>> {
        let Encoding { kind, size, big_endian } = self.encoding;
        match (kind, size, self.step, big_endian) {
            (Kind::Float, 4, 4, false) => {
                Some(Packed::Single(&self.bytes.as_chunks().0[..self.len]))
            }
            (Kind::Float, 8, 8, false) => {
                Some(Packed::Double(&self.bytes.as_chunks().0[..self.len]))
            }
            _ => None,
        }
    }

    /// Number `i` as a position or a count.
    pub fn index(&self, i: usize) -> Result<usize> {
        match (i < self.len).then(|| self.get(i)) {
            Some(value) if value >= 0.0 && value.fract() == 0.0 => Ok(value as usize),
            Some(value) => {
                Err(bad(format!("the file has {value} where a size or an index belongs")))
            }
            None => Err(bad("the file lacks some of its sizes or indices")),
        }
    }

    fn bits(&self, i: usize) -> u128 {
        let bytes = self.bytes[i * self.step..][..self.encoding.size].iter();
        let push = |bits: u128, &byte: &u8| bits << 8 | u128::from(byte);
        if self.encoding.big_endian { bytes.fold(0, push) } else { bytes.rev().fold(0, push) }
    }

    fn convert(&self, i: usize) -> f64 {
        let (bits, size) = (self.bits(i), self.encoding.size);
        let long = |head: u128, mantissa: u64| {
            let value = libm::scalbn(mantissa as f64, (head & 0x7fff) as i32 - 16383 - 63);
            if head & 0x8000 == 0 { value } else { -value }
        };
        match (self.encoding.kind, size) {
            (Kind::Unsigned, _) => bits as u64 as f64,
            (Kind::Signed, _) => ((bits as i64) << (64 - 8 * size) >> (64 - 8 * size)) as f64,
            (Kind::Extended, _) => long(bits >> 64, bits as u64),
            (Kind::Float, 2) => half::f16::from_bits(bits as u16).to_f64(),
            (Kind::Float, 4) => f32::from_bits(bits as u32).into(),
            (Kind::Float, 8) => f64::from_bits(bits as u64),
            (Kind::Float, _) => long(bits >> 112, 1 << 63 | (bits >> 49) as u64),
        }
    }
}

impl From<Vec<f64>> for Plane {
    fn from(values: Vec<f64>) -> Self {
        struct Floats(Vec<f64>);
        impl AsRef<[u8]> for Floats {
            fn as_ref(&self) -> &[u8] {
                bytemuck::cast_slice(&self.0)
            }
        }
        let encoding =
            Encoding { kind: Kind::Float, size: 8, big_endian: cfg!(target_endian = "big") };
        Self {
            len: values.len(),
            bytes: Bytes::from_owner(Floats(values)),
            encoding,
            step: 8,
            is_own: true,
        }
    }
}
