//! Undoes the compression and the predictor of one strip or tile.

use super::directory::{Directory, tag};
use super::{damaged, unsupported};
use crate::cancel::checkpoint;
use crate::failure::Result;
use crate::format::bad;
use fax::decoder::{DecodeStatus, Group4Decoder};
use fax::{BitReader, ByteReader};
use std::convert::Infallible;
use std::io::Read;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Compression {
    None,
    /// CCITT's run lengths, with each row starting on a whole byte.
    Huffman,
    /// The same, with each row after an end-of-line code.
    Group3,
    Group4,
    Lzw,
    Deflate,
    PackBits,
}

impl Compression {
    pub fn of(page: &Directory) -> Result<Self> {
        let name = match page.number(tag::COMPRESSION).unwrap_or(1) {
            1 => return Ok(Self::None),
            2 => return Ok(Self::Huffman),
            3 if page.number(tag::GROUP_3_OPTIONS).unwrap_or(0).is_multiple_of(4) => {
                return Ok(Self::Group3);
            }
            4 => return Ok(Self::Group4),
            5 => return Ok(Self::Lzw),
            8 | 32946 => return Ok(Self::Deflate),
            32773 => return Ok(Self::PackBits),
            3 => "two-dimensional CCITT Group 3",
            6 | 7 | 34892 => "JPEG",
            33003..=33005 | 34712 => "JPEG 2000",
            34887 => "LERC",
            34925 => "LZMA",
            34926 | 50000 => "zstd",
            34927 | 50001 => "WebP",
            50002 | 52546 => "JPEG XL",
            code => return Err(unsupported(format!("has the compression {code}"))),
        };
        Err(bad(format!(
            "this TIFF is compressed with {name}, which is not read; read it with tifffile and imagecodecs, and save it with compression=\"zlib\""
        )))
    }

    pub fn is_fax(self) -> bool {
        matches!(self, Self::Huffman | Self::Group3 | Self::Group4)
    }

    /// Fills `out`, which is zeroed and holds whole rows of `width` pixels.
    pub fn unpack(self, packed: &[u8], out: &mut [u8], width: usize) -> Result<()> {
        let unpacked = match self {
            Self::None => packed.get(..out.len()).map(|bytes| out.copy_from_slice(bytes)),
            Self::Huffman | Self::Group3 => run_lengths(packed, out, width, self == Self::Group3),
            Self::Group4 => group_4(packed, out, width),
            Self::Lzw => lzw(packed, out),
            Self::Deflate => deflate(packed, out),
            Self::PackBits => pack_bits(packed, out),
        };
        unpacked.ok_or_else(|| damaged("a strip or a tile is damaged, or cut short"))
    }
}

/// Bytes that are unpacked between two checkpoints.
const RUN: usize = 1 << 20;

fn deflate(packed: &[u8], out: &mut [u8]) -> Option<()> {
    let mut decoder = flate2::bufread::ZlibDecoder::new(packed);
    for run in out.chunks_mut(RUN) {
        checkpoint();
        decoder.read_exact(run).ok()?;
    }
    // The checksum comes last, perhaps after rows that lie outside the picture.
    std::io::copy(&mut decoder.take(RUN as u64), &mut std::io::sink()).ok().map(drop)
}

fn lzw(mut packed: &[u8], mut out: &mut [u8]) -> Option<()> {
    // libtiff may end a tile without an end code, so nothing is read past the last value.
    let settings = weezl::decode::Configuration::with_tiff_size_switch(weezl::BitOrder::Msb, 8);
    let mut decoder = settings.with_yield_on_full_buffer(true).build();
    while !out.is_empty() {
        checkpoint();
        let len = out.len().min(RUN);
        let done = decoder.decode_bytes(packed, &mut out[..len]);
        (packed, out) = (&packed[done.consumed_in..], &mut out[done.consumed_out..]);
        let is_stuck = !matches!(done.status, Ok(weezl::LzwStatus::Ok)) && done.consumed_out == 0;
        if !out.is_empty() && (is_stuck || done.status.is_err()) {
            return None;
        }
    }
    Some(())
}

fn pack_bits(mut packed: &[u8], mut out: &mut [u8]) -> Option<()> {
    while !out.is_empty() {
        let control = *packed.split_off_first()? as i8;
        let run = usize::from(control.unsigned_abs()) + 1;
        match control {
            i8::MIN => {}
            0.. => {
                let literal = packed.split_off(..run)?;
                let len = run.min(out.len());
                out.split_off_mut(..len)?.copy_from_slice(&literal[..len]);
            }
            _ => out.split_off_mut(..run.min(out.len()))?.fill(*packed.split_off_first()?),
        }
    }
    Some(())
}

/// The tables look a few bits past the last code.
fn padded(packed: &[u8]) -> impl Iterator<Item = Result<u8, Infallible>> {
    packed.iter().copied().chain([0; 2]).map(Ok)
}

fn set_bits(row: &mut [u8], pixels: std::ops::Range<usize>) {
    pixels.for_each(|pixel| row[pixel / 8] |= 0x80 >> (pixel % 8));
}

/// Runs of 0 and of 1 take turns (ITU-T T.4, section 4.1).
fn run_lengths(packed: &[u8], out: &mut [u8], width: usize, has_line_ends: bool) -> Option<()> {
    let mut bits = ByteReader::new(padded(packed)).ok()?;
    for row in out.chunks_mut(width.div_ceil(8)) {
        if has_line_ends {
            // Eleven zeros or more, and a one.
            (bits.peek(11)? == 0).then_some(())?;
            while bits.peek(1)? == 0 {
                bits.consume(1).ok()?;
            }
            bits.consume(1).ok()?;
        } else {
            bits.consume(bits.bits_to_byte_boundary()).ok()?;
        }
        let (mut at, mut is_one, mut is_open) = (0, false, true);
        while at < width || is_open {
            let code = if is_one {
                fax::maps::black::decode(&mut bits)
            } else {
                fax::maps::white::decode(&mut bits)
            };
            let run = usize::from(code?);
            (at + run <= width).then_some(())?;
            set_bits(row, at..at + if is_one { run } else { 0 });
            // A run of 64 or more goes on in the next code.
            (at, is_open) = (at + run, run >= 64);
            is_one ^= !is_open;
        }
    }
    Some(())
}

fn group_4(packed: &[u8], out: &mut [u8], width: usize) -> Option<()> {
    let mut decoder = Group4Decoder::new(padded(packed), i32::try_from(width).ok()? as u32).ok()?;
    for row in out.chunks_mut(width.div_ceil(8)) {
        (decoder.advance().ok()? == DecodeStatus::Incomplete).then_some(())?;
        for changes in decoder.transition().chunks(2) {
            let end = changes.get(1).map_or(width, |&end| width.min(end as usize));
            set_bits(row, changes[0] as usize..end);
        }
    }
    Some(())
}

/// Each sample of `size` bytes was stored less the one `stride` samples before it.
pub(super) fn add_differences(row: &mut [u8], size: usize, stride: usize, is_big_endian: bool) {
    for at in (stride * size..row.len()).step_by(size) {
        let mut carry = 0;
        for i in 0..size {
            let byte = at + if is_big_endian { size - 1 - i } else { i };
            let sum = u16::from(row[byte]) + u16::from(row[byte - stride * size]) + carry;
            (row[byte], carry) = (sum as u8, sum >> 8);
        }
    }
}

/// The predictor for floats, which stores all first bytes, then all second ones, as differences.
/// The samples come out big-endian.
pub(super) fn gather_floats(row: &mut [u8], size: usize, stride: usize) {
    add_differences(row, 1, stride, true);
    let (planes, count) = (row.to_vec(), row.len() / size);
    row.iter_mut().enumerate().for_each(|(i, byte)| *byte = planes[i % size * count + i / size]);
}
