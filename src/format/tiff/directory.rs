//! A page's tags (TIFF 6.0, section 2), which are read where they lie in the file.

use super::damaged;
use crate::failure::Result;
use crate::format::plane::{Encoding, Kind, Plane};
use crate::memory::Lease;
use bytes::Bytes;
use std::collections::HashSet;

pub(super) mod tag {
    pub const SUBFILE_TYPE: u16 = 254;
    pub const WIDTH: u16 = 256;
    pub const HEIGHT: u16 = 257;
    pub const BITS: u16 = 258;
    pub const COMPRESSION: u16 = 259;
    pub const PHOTOMETRIC: u16 = 262;
    pub const FILL_ORDER: u16 = 266;
    pub const DESCRIPTION: u16 = 270;
    pub const STRIP_OFFSETS: u16 = 273;
    pub const ORIENTATION: u16 = 274;
    pub const SAMPLES: u16 = 277;
    pub const ROWS_PER_STRIP: u16 = 278;
    pub const STRIP_BYTES: u16 = 279;
    pub const PLANAR: u16 = 284;
    pub const GROUP_3_OPTIONS: u16 = 292;
    pub const SOFTWARE: u16 = 305;
    pub const PREDICTOR: u16 = 317;
    pub const PALETTE: u16 = 320;
    pub const TILE_WIDTH: u16 = 322;
    pub const TILE_HEIGHT: u16 = 323;
    pub const TILE_OFFSETS: u16 = 324;
    pub const TILE_BYTES: u16 = 325;
    pub const EXTRA_SAMPLES: u16 = 338;
    pub const SAMPLE_FORMAT: u16 = 339;
    pub const DEPTH: u16 = 32997;
    pub const GDAL_METADATA: u16 = 42112;
    pub const NO_DATA: u16 = 42113;
}

/// The tags that are looked at, and the memory of a page's list of them.
const TAGS: [u16; 27] = {
    use tag::*;
    [
        SUBFILE_TYPE,
        WIDTH,
        HEIGHT,
        BITS,
        COMPRESSION,
        PHOTOMETRIC,
        FILL_ORDER,
        DESCRIPTION,
        STRIP_OFFSETS,
        ORIENTATION,
        SAMPLES,
        ROWS_PER_STRIP,
        STRIP_BYTES,
        PLANAR,
        GROUP_3_OPTIONS,
        SOFTWARE,
        PREDICTOR,
        PALETTE,
        TILE_WIDTH,
        TILE_HEIGHT,
        TILE_OFFSETS,
        TILE_BYTES,
        EXTRA_SAMPLES,
        SAMPLE_FORMAT,
        DEPTH,
        GDAL_METADATA,
        NO_DATA,
    ]
};

pub(super) struct Directory {
    pub file: Bytes,
    pub is_big_endian: bool,
    /// Where its entries lie in the file.
    pub offset: usize,
    entries: Vec<(u16, Plane)>,
}

impl Directory {
    /// Of every page, in order.
    pub fn all(file: &Bytes, lease: &Lease) -> Result<Vec<Self>> {
        let is_big_endian = file[0] == b'M';
        // The bytes of an offset, and of a directory's count of entries.
        let (word, count_size) = if file[2..4].contains(&43) { (8, 8) } else { (4, 2) };
        let numbers = |at: usize, size: usize, len: usize| {
            let encoding = Encoding { kind: Kind::Unsigned, size, big_endian: is_big_endian };
            let plane = Plane::take(&mut file.slice(at.min(file.len())..), encoding, Some(len));
            plane.map_err(|_| damaged("it is cut short"))
        };
        let number = |at: usize, size: usize| numbers(at, size, 1)?.index(0);

        let (mut all, mut seen) = (Vec::new(), HashSet::new());
        let mut start = number(word, word)?;
        while start != 0 {
            if !seen.insert(start) {
                return Err(damaged("its pages lead round in a circle"));
            }
            let (count, entry_size) = (number(start, count_size)?, 4 + 2 * word);
            let first = start + count_size;
            start = number(first.saturating_add(count.saturating_mul(entry_size)), word)?;
            let mut entries: Vec<(u16, Plane)> = Vec::new();
            for at in (first..).step_by(entry_size).take(count) {
                let tag = number(at, 2)? as u16;
                if !TAGS.contains(&tag) || entries.iter().any(|known| known.0 == tag) {
                    continue;
                }
                let size = match number(at + 2, 2)? {
                    1 | 2 | 6 | 7 => 1,
                    3 | 8 => 2,
                    4 | 9 | 13 => 4,
                    16..=18 => 8,
                    _ => return Err(damaged(format!("its tag {tag} holds no whole numbers"))),
                };
                let (len, value) = (number(at + 4, word)?, at + 4 + word);
                let place = if len <= word / size { value } else { number(value, word)? };
                entries.push((tag, numbers(place, size, len)?));
            }
            lease.take((size_of::<(u16, Plane)>() * entries.capacity() + 256) as f64)?;
            all.push(Self { file: file.clone(), is_big_endian, offset: first, entries });
        }
        Ok(all)
    }

    pub fn list(&self, tag: u16) -> Option<&Plane> {
        self.entries.iter().find(|entry| entry.0 == tag).map(|entry| &entry.1)
    }

    /// The first of its values.
    pub fn number(&self, tag: u16) -> Option<usize> {
        self.list(tag)?.index(0).ok()
    }

    /// Empty if it is absent.
    pub fn text(&self, tag: u16, lease: &Lease) -> Result<String> {
        let Some(letters) = self.list(tag) else { return Ok(String::new()) };
        lease.take(4.0 * letters.len as f64)?;
        let bytes = (0..letters.len).map(|i| letters.get(i) as u8).take_while(|&byte| byte != 0);
        Ok(String::from_utf8_lossy(&bytes.collect::<Vec<_>>()).into())
    }
}
