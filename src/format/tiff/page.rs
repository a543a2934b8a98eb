//! One page: how its samples lie in strips or tiles, and the value that each pixel stands for.

use super::codec::{self, Compression};
use super::directory::{Directory, tag};
use super::writer::Writer;
use super::{damaged, unsupported};
use crate::cancel::checkpoint;
use crate::failure::Result;
use crate::format::bad;
use crate::format::plane::{Encoding, Kind, Plane};
use crate::format::png::{HAS_COLOUR, IS_TRANSPARENT};
use crate::memory::Lease;
use bytes::Bytes;

/// The values of all frames, or of one.
pub(super) struct Pixels<T> {
    pub re: T,
    pub im: Option<T>,
}

impl Pixels<Vec<f64>> {
    pub fn zeros(len: usize, is_complex: bool) -> Self {
        Self { re: vec![0.0; len], im: is_complex.then(|| vec![0.0; len]) }
    }

    pub fn frame(&mut self, frame: usize, len: usize) -> Pixels<&mut [f64]> {
        let im = self.im.as_mut().map(|im| &mut im[frame * len..][..len]);
        Pixels { re: &mut self.re[frame * len..][..len], im }
    }
}

/// What a pixel's samples mean.
#[derive(Clone, Copy)]
enum Meaning<'a> {
    /// Grey, or colours that must be equal, and then perhaps an alpha.
    Shade {
        colours: usize,
    },
    /// One bit, with 0 for white.
    Inverted,
    /// An index into all the reds, all the greens and all the blues.
    Palette(&'a Plane),
    Complex,
}

pub(super) struct Page<'a> {
    tags: &'a Directory,
    pub height: usize,
    pub width: usize,
    pub channels: usize,
    pub is_planar: bool,
    meaning: Meaning<'a>,
    /// Of a sample, or of each part of a complex one.
    bits: usize,
    kind: Kind,
    compression: Compression,
    /// The rows and the columns of a strip or a tile.
    chunk: [usize; 2],
    /// Bytes from the places that the tags give to those of the values.
    shift: usize,
}

impl<'a> Page<'a> {
    pub fn new(tags: &'a Directory, writer: Writer) -> Result<Self> {
        let side = |tag| tags.number(tag).filter(|side| (1..=u32::MAX as usize).contains(side));
        let sides = side(tag::HEIGHT).zip(side(tag::WIDTH));
        let (height, width) = sides.ok_or_else(|| damaged("a page has no size"))?;
        let chunk = match tags.list(tag::TILE_WIDTH) {
            Some(_) => side(tag::TILE_HEIGHT).zip(side(tag::TILE_WIDTH)).map(Into::into),
            None => Some([side(tag::ROWS_PER_STRIP).unwrap_or(height).min(height), width]),
        };
        if tags.number(tag::DEPTH) > Some(1) {
            return Err(unsupported("holds a volume in each page"));
        }
        let compression = Compression::of(tags)?;
        let channels = tags.number(tag::SAMPLES).unwrap_or(1);
        let (kind, bits, is_complex) = sample_type(tags)?;
        if compression.is_fax() && (bits, channels) != (1, 1) {
            return Err(damaged("it has a fax compression, and more than a bit for each pixel"));
        }
        let meaning = match channels {
            1 if is_complex => Meaning::Complex,
            _ if is_complex => return Err(unsupported("has several complex samples in a pixel")),
            _ => meaning(tags, writer, channels, bits)?,
        };
        let is_planar = tags.number(tag::PLANAR) == Some(2);
        let chunk = chunk.ok_or_else(|| damaged("its tiles have no size"))?;
        Ok(Self {
            tags,
            height,
            width,
            channels,
            is_planar,
            meaning,
            bits,
            kind,
            compression,
            chunk,
            shift: 0,
        })
    }

    pub fn is_complex(&self) -> bool {
        matches!(self.meaning, Meaning::Complex)
    }

    fn frame_bytes(&self) -> usize {
        (self.planes() * self.height).saturating_mul(self.row_bytes())
    }

    /// Whether so many frames could follow one another from its first value. A program that copies
    /// the first frame alone keeps the description, and puts the directory where the others were.
    pub fn has_room_for(&self, frames: usize) -> bool {
        let start = self.tags.number(tag::STRIP_OFFSETS).unwrap_or(0);
        let end = start.saturating_add(frames.saturating_mul(self.frame_bytes()));
        !(start..end).contains(&self.tags.offset)
    }

    /// The page of a frame whose values follow those of the frames before it.
    pub fn later_frame(self, frame: usize) -> Result<Self> {
        if self.compression != Compression::None || self.is_tiled() {
            return Err(damaged("it has one page, though its description tells of more"));
        }
        Ok(Self { shift: frame * self.frame_bytes(), ..self })
    }

    /// What was assumed in reading it.
    pub fn notes(&self, lease: &Lease) -> Result<Vec<String>> {
        let mut notes = Vec::new();
        match self.meaning {
            Meaning::Inverted if !self.compression.is_fax() => notes
                .push("read white as 1 and black as 0, though the file stores white as 0".into()),
            Meaning::Palette(colours)
                if (0..1 << self.bits).any(|i| grey_of(colours, i) != i as f64) =>
            {
                notes.push(
                    "read the palette's greys, from 0 to 255, and not the indices into it".into(),
                )
            }
            _ => {}
        }
        if self.tags.number(tag::ORIENTATION) > Some(1) {
            notes.push("read the pixels as they are stored, though the file asks to show them turned or mirrored".into());
        }
        if let Ok(mark) = self.tags.text(tag::NO_DATA, lease)?.trim().parse::<f64>()
            && mark != 0.0
            && !mark.is_nan()
        {
            notes.push(format!("read {mark} as a value and an absent tile as 0, though the file marks them as no data"));
        }
        Ok(notes)
    }

    fn is_tiled(&self) -> bool {
        self.tags.list(tag::TILE_WIDTH).is_some()
    }

    fn planes(&self) -> usize {
        if self.is_planar { self.channels } else { 1 }
    }

    /// The numbers of one pixel within one chunk.
    fn stride(&self) -> usize {
        if self.is_complex() { 2 } else { self.channels / self.planes() }
    }

    fn row_bytes(&self) -> usize {
        (self.chunk[1] * self.stride() * self.bits).div_ceil(8)
    }

    pub fn read(&self, pixels: &mut Pixels<&mut [f64]>, lease: &Lease) -> Result<()> {
        let ([rows, cols], stride) = (self.chunk, self.stride());
        let across = self.width.div_ceil(cols);
        let per_plane = self.height.div_ceil(rows) * across;
        for index in 0..self.planes() * per_plane {
            let (plane, place) = (index / per_plane, index % per_plane);
            let (top, left) = (place / across * rows, place % across * cols);
            let rows = rows.min(self.height - top);
            let Some(bytes) = self.unpacked(index, rows, lease)? else { continue };
            for row in 0..rows {
                checkpoint();
                let sample = self.samples(bytes.slice(row * self.row_bytes()..))?;
                for column in 0..cols.min(self.width - left) {
                    let pixel = (top + row) * self.width + left + column;
                    for own in 0..stride {
                        self.put(pixels, pixel, plane + own, sample(column * stride + own))?;
                    }
                }
            }
        }
        Ok(())
    }

    /// The first `rows` of a strip or a tile, or `None` for one that was never written.
    fn unpacked(&self, index: usize, rows: usize, lease: &Lease) -> Result<Option<Bytes>> {
        let tags = [[tag::STRIP_OFFSETS, tag::STRIP_BYTES], [tag::TILE_OFFSETS, tag::TILE_BYTES]];
        let [offset, len] =
            tags[usize::from(self.is_tiled())].map(|tag| self.tags.list(tag)?.index(index).ok());
        let offset = offset.ok_or_else(|| damaged("it does not say where all its values lie"))?;
        if offset == 0 || len == Some(0) {
            return Ok(None);
        }
        let file = &self.tags.file;
        let rest = file.slice(offset.saturating_add(self.shift).min(file.len())..);
        let packed = rest.slice(..len.unwrap_or(usize::MAX).min(rest.len()));
        let size = rows.saturating_mul(self.row_bytes());
        let is_reversed = self.tags.number(tag::FILL_ORDER) == Some(2);
        let predictor = self.tags.number(tag::PREDICTOR).unwrap_or(1);
        if (self.compression, is_reversed, predictor) == (Compression::None, false, 1)
            && packed.len() >= size
        {
            return Ok(Some(packed));
        }

        let own = lease.split(size as f64 + (self.row_bytes() + packed.len()) as f64)?;
        let reversed = || Bytes::from_iter(packed.iter().map(|byte| byte.reverse_bits()));
        let packed = if is_reversed { reversed() } else { packed };
        let mut bytes = vec![0; size];
        self.compression.unpack(&packed, &mut bytes, self.chunk[1])?;
        let (size, stride) = (self.bits / 8, self.stride());
        let is_plain = self.bits.is_multiple_of(8) && !self.is_complex();
        for row in bytes.chunks_mut(self.row_bytes()) {
            checkpoint();
            match predictor {
                1 => break,
                2 if is_plain => codec::add_differences(row, size, stride, self.tags.is_big_endian),
                3 if is_plain => codec::gather_floats(row, size, stride),
                _ => {
                    return Err(unsupported(format!(
                        "has the predictor {predictor} on such samples"
                    )));
                }
            }
        }
        Ok(Some(own.attach(bytes)))
    }

    /// Gives each sample of the row that `bytes` start with.
    fn samples(&self, bytes: Bytes) -> Result<impl Fn(usize) -> f64> {
        let Self { bits, kind, .. } = *self;
        let big_endian = self.tags.is_big_endian || self.tags.number(tag::PREDICTOR) == Some(3);
        let encoding = Encoding { kind, size: bits / 8, big_endian };
        let count = Some(self.chunk[1] * self.stride());
        let whole =
            bits.is_multiple_of(8).then(|| Plane::take(&mut bytes.clone(), encoding, count));
        let whole = whole.transpose()?;
        Ok(move |i: usize| match &whole {
            Some(plane) => plane.get(i),
            // Packed from the highest bit down, in either byte order.
            None => {
                let bit = |at: usize| u32::from(bytes[at / 8] >> (7 - at % 8) & 1);
                (i * bits..(i + 1) * bits).fold(0, |value, at| value << 1 | bit(at)).into()
            }
        })
    }

    /// A pixel's first channel comes before its others.
    #[inline]
    fn put(
        &self,
        pixels: &mut Pixels<&mut [f64]>,
        pixel: usize,
        channel: usize,
        sample: f64,
    ) -> Result<()> {
        let value = &mut pixels.re[pixel];
        match (self.meaning, channel, &mut pixels.im) {
            (Meaning::Inverted, ..) => *value = 1.0 - sample,
            (Meaning::Palette(colours), ..) => {
                let [red, green, blue] =
                    [0, 1, 2].map(|part| colours.get((part << self.bits) + sample as usize));
                if red != green || red != blue {
                    return Err(bad(HAS_COLOUR));
                }
                *value = grey_of(colours, sample as usize);
            }
            (_, 0, _) => *value = sample,
            (_, _, Some(im)) => im[pixel] = sample,
            (Meaning::Shade { colours }, ..) if channel < colours => {
                if sample.to_bits() != value.to_bits() {
                    return Err(bad(format!(
                        "{HAS_COLOUR}. For an array with a side of 3 or 4, give tifffile photometric=\"minisblack\""
                    )));
                }
            }
            _ if sample == 2f64.powi(self.bits as i32) - 1.0 => {}
            _ => return Err(bad(IS_TRANSPARENT)),
        }
        Ok(())
    }
}

/// A palette has 16 bits, and those who write one of 8 multiply by 256 or by 257.
fn grey_of(colours: &Plane, index: usize) -> f64 {
    (colours.get(index) / 256.0).floor()
}

/// The kind and the bits of a sample's parts, and whether there are two.
fn sample_type(tags: &Directory) -> Result<(Kind, usize, bool)> {
    let is_mixed = |list: &Plane| (1..list.len).any(|i| list.get(i) != list.get(0));
    if [tag::BITS, tag::SAMPLE_FORMAT].into_iter().filter_map(|tag| tags.list(tag)).any(is_mixed) {
        return Err(unsupported("has samples of several types"));
    }
    match (tags.number(tag::SAMPLE_FORMAT).unwrap_or(1), tags.number(tag::BITS).unwrap_or(1)) {
        (1 | 4, bits @ (1..=16 | 32 | 64)) => Ok((Kind::Unsigned, bits, false)),
        (2, bits @ (8 | 16 | 32 | 64)) => Ok((Kind::Signed, bits, false)),
        (3, bits @ (16 | 32 | 64)) => Ok((Kind::Float, bits, false)),
        (5, bits @ (32 | 64)) => Ok((Kind::Signed, bits / 2, true)),
        (6, bits @ (64 | 128)) => Ok((Kind::Float, bits / 2, true)),
        (format, bits) => {
            Err(unsupported(format!("has {bits}-bit samples of the format {format}")))
        }
    }
}

fn meaning(tags: &Directory, writer: Writer, channels: usize, bits: usize) -> Result<Meaning<'_>> {
    const WHITE_IS_ZERO: usize = 0;
    const BLACK_IS_ZERO: usize = 1;
    const RGB: usize = 2;
    const PALETTE: usize = 3;
    let has_alpha = matches!(tags.number(tag::EXTRA_SAMPLES), Some(1 | 2));
    let is_unsigned = tags.number(tag::SAMPLE_FORMAT).unwrap_or(1) == 1;
    match (tags.number(tag::PHOTOMETRIC).unwrap_or(BLACK_IS_ZERO), channels) {
        (BLACK_IS_ZERO, 1) => Ok(Meaning::Shade { colours: 1 }),
        (BLACK_IS_ZERO, 2) if has_alpha => Ok(Meaning::Shade { colours: 1 }),
        (BLACK_IS_ZERO, _) => Err(unsupported(format!("has {channels} samples in each pixel"))),
        (WHITE_IS_ZERO, 1) if bits == 1 && writer == Writer::Tifffile => {
            Ok(Meaning::Shade { colours: 1 })
        }
        (WHITE_IS_ZERO, 1) if bits == 1 => Ok(Meaning::Inverted),
        // Programs disagree on whether such values are meant as stored or as shown.
        (WHITE_IS_ZERO, _) => {
            Err(bad("this TIFF stores white as 0; save it with black as 0, or as a .npy"))
        }
        (RGB, 3 | 4) => Ok(Meaning::Shade { colours: 3 }),
        (PALETTE, 1) if writer == Writer::ImageJ => Ok(Meaning::Shade { colours: 1 }),
        (PALETTE, 1) if bits <= 16 && is_unsigned => {
            let colours = tags.list(tag::PALETTE).filter(|colours| colours.len == 3 << bits);
            colours.map(Meaning::Palette).ok_or_else(|| damaged("it lacks its palette"))
        }
        _ => Err(bad(HAS_COLOUR)),
    }
}
