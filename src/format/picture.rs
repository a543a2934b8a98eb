//! Grey PNG and TIFF. The values are the stored ones, unscaled. A TIFF's pages are its first axis.

use super::{Array, bad};
use crate::failure::{Failure, Result};
use crate::memory::Lease;
use std::io::Cursor;
use tiff::ColorType;
use tiff::decoder::{Decoder, DecodingResult, Limits};
use tiff::tags::{PhotometricInterpretation, Tag};

/// What a decoder may take for a file's headers and for one piece of its data, beside the picture.
const DECODER_BYTES: usize = 1 << 20;

fn damaged(kind: &str, error: impl std::fmt::Display) -> Failure {
    bad(format!("this {kind} cannot be read: {error}"))
}

pub(super) fn read_png(bytes: &[u8], lease: &Lease) -> Result<Array> {
    let failed = |error| damaged("PNG", error);
    let mut decoder = png::Decoder::new(Cursor::new(bytes));
    decoder.set_ignore_text_chunk(true);
    decoder.set_ignore_iccp_chunk(true);
    let info = decoder.read_header_info().map_err(failed)?;
    let sides = [info.height as usize, info.width as usize];
    // Expanding stretches grey of fewer than 8 bits to 255.
    let stretch = match (info.color_type, info.bit_depth as u8) {
        (png::ColorType::Grayscale, bits @ ..8) => f64::from(255 / ((1u8 << bits) - 1)),
        _ => 1.0,
    };
    // Up to four channels, as bytes and as numbers, and the grey values.
    lease.take(48.0 * sides[0] as f64 * sides[1] as f64)?;
    decoder.set_limits(png::Limits { bytes: DECODER_BYTES + 32 * sides[1] });
    decoder.set_transformations(png::Transformations::EXPAND);
    let mut reader = decoder.read_info().map_err(failed)?;
    if reader.info().is_animated() {
        return Err(bad(
            "this PNG is animated; save its frames as the pages of a TIFF, or as a .npy",
        ));
    }
    let mut buffer = vec![0; reader.output_buffer_size().unwrap_or(0)];
    let frame = reader.next_frame(&mut buffer).map_err(failed)?;
    let (samples, opaque) = match frame.bit_depth {
        png::BitDepth::Sixteen => {
            let pairs = buffer.as_chunks().0.iter();
            (pairs.map(|&pair| u16::from_be_bytes(pair).into()).collect(), 65535.0)
        }
        _ => (widened(buffer), 255.0),
    };
    let mut values = grey(&samples, frame.color_type.samples(), opaque)?;
    values.iter_mut().for_each(|value| *value /= stretch);
    Array::with_axes(&sides, true, values.into(), None)
}

pub(super) fn read_tiff(bytes: &[u8], lease: &Lease) -> Result<Array> {
    let failed = |error| damaged("TIFF", error);
    // The crate holds a tag's numbers as values of 32 bytes.
    lease.take(32.0 * bytes.len().min(DECODER_BYTES) as f64)?;
    let mut limits = Limits::default();
    limits.decoding_buffer_size = usize::try_from(lease.limit()).unwrap_or(usize::MAX);
    let mut decoder = Decoder::new(Cursor::new(bytes)).map_err(failed)?.with_limits(limits);
    let (width, height) = decoder.dimensions().map_err(failed)?;
    let is_from_numpy =
        decoder.get_tag_ascii_string(Tag::Software).is_ok_and(|name| name.starts_with("tifffile"));
    let description = decoder.get_tag_ascii_string(Tag::ImageDescription).unwrap_or_default();
    let mut values = Vec::new();
    let mut pages = 0;
    loop {
        if decoder.dimensions().map_err(failed)? != (width, height) {
            return Err(bad(
                "this TIFF's pages differ in size; save it without previews, or one page alone",
            ));
        }
        // The growing list of all pages may be held twice, and with room to spare.
        lease.take(24.0 * f64::from(width) * f64::from(height))?;
        let _decoding = lease.split(64.0 * f64::from(width) * f64::from(height))?;
        values.extend(page(&mut decoder, width as usize, is_from_numpy)?);
        pages += 1;
        if !decoder.more_images() {
            break;
        }
        decoder.next_image().map_err(failed)?;
    }
    // ImageJ gives a very large stack a single page, and interleaves channels, depths and times.
    let count = |key: &str| {
        description.lines().find_map(|line| line.strip_prefix(key)?.parse::<usize>().ok())
    };
    let axes = ["channels=", "slices=", "frames="].into_iter().filter(|key| count(key) > Some(1));
    if count("images=").is_some_and(|images| images != pages) || axes.count() > 1 {
        return Err(bad("this ImageJ stack's pages are not one plain axis; save it as a .npy"));
    }
    let sides = [pages, height as usize, width as usize];
    Array::with_axes(&sides[usize::from(pages == 1)..], true, values.into(), None)
}

fn page(
    decoder: &mut Decoder<Cursor<&[u8]>>,
    width: usize,
    is_from_numpy: bool,
) -> Result<Vec<f64>> {
    let failed = |error| damaged("TIFF", error);
    let is_planar =
        decoder.find_tag_unsigned::<u16>(Tag::PlanarConfiguration).map_err(failed)? == Some(2);
    let photometric = decoder.find_tag_unsigned(Tag::PhotometricInterpretation).map_err(failed)?;
    let is_negative = photometric == Some(PhotometricInterpretation::WhiteIsZero.to_u16());
    let (channels, bits) = match decoder.colortype().map_err(failed)? {
        ColorType::Gray(1) => (1, 1),
        // Programs disagree on whether such values are meant as stored or as shown.
        ColorType::Gray(bits @ (8 | 16 | 32 | 64)) if !is_negative => (1, bits),
        ColorType::RGB(bits @ (8 | 16 | 32 | 64)) if !is_planar => (3, bits),
        ColorType::RGBA(bits @ (8 | 16)) if !is_planar => (4, bits),
        _ => {
            return Err(bad(
                "this TIFF is not plain grey with black as 0; convert it, or save it as a .npy",
            ));
        }
    };
    let samples = match decoder.read_image().map_err(failed)? {
        // tifffile marks its booleans as white for 0, which the decoder has turned round.
        DecodingResult::U8(packed) if bits == 1 => {
            unpacked(&packed, width, is_negative && is_from_numpy)
        }
        DecodingResult::U8(all) => widened(all),
        DecodingResult::U16(all) => widened(all),
        DecodingResult::U32(all) => widened(all),
        DecodingResult::I8(all) => widened(all),
        DecodingResult::I16(all) => widened(all),
        DecodingResult::I32(all) => widened(all),
        DecodingResult::F16(all) => widened(all),
        DecodingResult::F32(all) => widened(all),
        DecodingResult::F64(all) => all,
        DecodingResult::U64(all) => all.into_iter().map(|value| value as f64).collect(),
        DecodingResult::I64(all) => all.into_iter().map(|value| value as f64).collect(),
    };
    grey(&samples, channels, 2f64.powi(bits.into()) - 1.0)
}

fn widened<T: Into<f64>>(values: Vec<T>) -> Vec<f64> {
    values.into_iter().map(Into::into).collect()
}

/// Each row starts on a whole byte.
fn unpacked(packed: &[u8], width: usize, is_inverted: bool) -> Vec<f64> {
    let bit =
        |row: &[u8], i: usize| f64::from((row[i / 8] & (0x80 >> (i % 8)) != 0) != is_inverted);
    let rows = packed.chunks_exact(width.div_ceil(8).max(1));
    rows.flat_map(|row| (0..width).map(move |i| bit(row, i))).collect()
}

/// One value for each pixel of these `channels`, of which an even count ends in alpha.
fn grey(samples: &[f64], channels: usize, opaque: f64) -> Result<Vec<f64>> {
    let value = |pixel: &[f64]| {
        let (colours, alpha) = pixel.split_at(channels - usize::from(channels.is_multiple_of(2)));
        if alpha.iter().any(|&alpha| alpha != opaque) {
            return Err(bad("this picture has transparent pixels; flatten it to grey"));
        }
        if colours[1..].iter().any(|&colour| colour != colours[0]) {
            return Err(bad(
                "this picture has colour; convert it to grey, or send each channel alone",
            ));
        }
        Ok(colours[0])
    };
    samples.chunks_exact(channels).map(value).collect()
}
