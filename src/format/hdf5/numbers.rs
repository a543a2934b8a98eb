//! A dataset's type, and the numbers that its bytes stand for.

use super::file::{File, damaged};
use crate::failure::Result;
use crate::format::bad;
use crate::format::plane::{Encoding, Kind, Plane};
use crate::memory::Lease;
use hdf5_reader::{Attribute, ByteOrder, Dataset, Datatype};

/// What MATLAB, h5py and others call the parts of a complex number.
const PARTS: [[&str; 2]; 4] = [["real", "imag"], ["real", "imaginary"], ["r", "i"], ["re", "im"]];

/// The real and any imaginary parts, in the order that they are stored.
pub(super) fn planes(
    file: &File,
    dataset: &Dataset,
    lease: &Lease,
) -> Result<(Plane, Option<Plane>)> {
    let step = dataset.raw_element_size().map_err(damaged)?;
    let (re, im) = match dataset.dtype() {
        Datatype::String { .. } | Datatype::VarLen { .. } => {
            return Err(bad("it is text, or ragged"));
        }
        Datatype::Compound { fields, .. } => {
            let part = |name: &str| {
                let field = fields.iter().find(|field| field.name.eq_ignore_ascii_case(name))?;
                // Sizes of 2 and 16 each stand for two floats, which only a plain type tells apart.
                let encoding = encoding(&field.datatype)
                    .filter(|it| it.kind != Kind::Float || [4, 8].contains(&it.size))?;
                Some((field.byte_offset as usize, encoding))
            };
            let parts = PARTS.iter().find_map(|[re, im]| part(re).zip(part(im)));
            let (re, im) = parts
                .filter(|_| fields.len() == 2)
                .ok_or_else(|| bad("it is a table of named columns; save a plain numeric array"))?;
            (re, Some(im))
        }
        plain => {
            let raw = dataset.raw_datatype().map_err(damaged)?;
            let encoding = encoding(plain).and_then(|encoding| with_layout(encoding, &raw));
            ((0, encoding.ok_or_else(|| bad("its type is not a usual kind of number"))?), None)
        }
    };
    let bytes = file.content(dataset, lease)?;
    let plane = |(offset, encoding)| {
        Plane::of_records(&bytes, step, offset, encoding).ok_or_else(|| bad("its type is damaged"))
    };
    Ok((plane(re)?, im.map(plane).transpose()?))
}

pub(super) fn of_attribute(attribute: &Attribute) -> Option<Plane> {
    let encoding = encoding(&attribute.datatype)?;
    Plane::of_records(&attribute.raw_data.clone().into(), encoding.size, 0, encoding)
}

/// An attribute of two whole numbers.
pub(super) fn sides(attribute: &Attribute) -> Option<(usize, usize)> {
    let plane = of_attribute(attribute)?;
    plane.index(0).ok().zip(plane.index(1).ok()).filter(|_| plane.len == 2)
}

fn encoding(datatype: &Datatype) -> Option<Encoding> {
    let (kind, size, order) = match *datatype {
        Datatype::FixedPoint { size: size @ (1 | 2 | 4 | 8), signed, byte_order } => {
            (if signed { Kind::Signed } else { Kind::Unsigned }, size, byte_order)
        }
        Datatype::FloatingPoint { size: size @ (2 | 4 | 8 | 16), byte_order } => {
            (Kind::Float, size, byte_order)
        }
        // The booleans of PyTables, and of h5py.
        Datatype::Bitfield { size: 1, byte_order } => (Kind::Unsigned, 1, byte_order),
        Datatype::Enum { ref base, ref members } => {
            let is_boolean =
                members.iter().all(|member| ["FALSE", "TRUE"].contains(&&*member.name));
            return encoding(base).filter(|_| is_boolean);
        }
        _ => return None,
    };
    Some(Encoding { kind, size: size.into(), big_endian: order == ByteOrder::BigEndian })
}

/// The reader passes over which bits a number uses, so bfloat16 would be read as a half and a
/// 12-bit integer without its sign. `raw` is the datatype message.
fn with_layout(encoding: Encoding, raw: &[u8]) -> Option<Encoding> {
    const INTEGER: u8 = 0;
    const FLOAT: u8 = 1;
    const VAX_ORDER: u8 = 1 << 6;
    let class = raw.first()? & 0xf;
    if ![INTEGER, FLOAT].contains(&class) {
        return Some(encoding);
    }
    let word = |at: usize| Some(usize::from(u16::from_le_bytes(*raw.get(at..)?.first_chunk()?)));
    let (first_bit, bits) = (word(8)?, word(10)?);
    let is_whole = bits == 8 * encoding.size;
    let kind = match class {
        _ if first_bit != 0 => return None,
        INTEGER if is_whole || encoding.kind == Kind::Unsigned => encoding.kind,
        INTEGER => return None,
        _ if raw[1] & VAX_ORDER != 0 => return None,
        // By the bits of the whole, and of the exponent.
        _ => match (bits, raw.get(13)?) {
            (16, 5) | (32, 8) | (64, 11) | (128, 15) if is_whole => Kind::Float,
            (80, 15) if encoding.size == 16 => Kind::Extended,
            _ => return None,
        },
    };
    Some(Encoding { kind, ..encoding })
}
