//! Grey PNG. The values are the stored ones, unscaled.

use super::{Array, bad};
use crate::failure::Result;
use crate::memory::Lease;
use std::io::Cursor;

pub(super) const HAS_COLOUR: &str =
    "this picture has colour; convert it to grey, or send each channel alone";
pub(super) const IS_TRANSPARENT: &str = "this picture has transparent pixels; flatten it to grey";

/// What the decoder may take for a file's headers and for one piece of its data, beside the picture.
const DECODER_BYTES: usize = 1 << 20;

pub(super) fn read(bytes: &[u8], lease: &Lease) -> Result<Array> {
    let failed = |error| bad(format!("this PNG cannot be read: {error}"));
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
        _ => (Vec::from_iter(buffer.into_iter().map(f64::from)), 255.0),
    };
    let mut values = grey(&samples, frame.color_type.samples(), opaque)?;
    values.iter_mut().for_each(|value| *value /= stretch);
    Array::with_axes(&sides, true, values.into(), None)
}

/// One value for each pixel of these `channels`, of which an even count ends in alpha.
fn grey(samples: &[f64], channels: usize, opaque: f64) -> Result<Vec<f64>> {
    let value = |pixel: &[f64]| {
        let (colours, alpha) = pixel.split_at(channels - usize::from(channels.is_multiple_of(2)));
        if alpha.iter().any(|&alpha| alpha != opaque) {
            return Err(bad(IS_TRANSPARENT));
        }
        if colours[1..].iter().any(|&colour| colour != colours[0]) {
            return Err(bad(HAS_COLOUR));
        }
        Ok(colours[0])
    };
    samples.chunks_exact(channels).map(value).collect()
}
