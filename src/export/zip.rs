//! An uncompressed ZIP64 archive, written from front to back (PKWARE's APPNOTE, section 4.3). The zip
//! crate must either seek, or put each size after its data, which readers of streams refuse.

use std::io::{self, Write};

/// A member's name, and a tally of its content that was made beforehand.
pub(super) struct Entry {
    pub name: String,
    pub tally: Tally,
}

/// Counts and checksums what is written to it.
#[derive(Default)]
pub(super) struct Tally {
    pub len: u64,
    crc: crc32fast::Hasher,
}

impl Tally {
    /// As if `header` had been written first.
    pub fn after(&self, header: &[u8]) -> Self {
        let mut crc = crc32fast::Hasher::new();
        crc.update(header);
        crc.combine(&self.crc);
        Self { len: header.len() as u64 + self.len, crc }
    }
}

impl Write for Tally {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.len += bytes.len() as u64;
        self.crc.update(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Version 4.5 has ZIP64.
const VERSION: [u8; 2] = [45, 0];
/// In place of a number that the ZIP64 field holds.
const ELSEWHERE: [u8; 4] = [0xff; 4];
const FIRST_OF_JANUARY_1980: [u8; 2] = [0x21, 0];

impl Entry {
    /// What stands before the content.
    pub fn local_header(&self) -> Vec<u8> {
        let extra = zip64_field(&[self.tally.len; 2]);
        [&b"PK\x03\x04"[..], &self.description(&extra), self.name.as_bytes(), &extra].concat()
    }

    fn central_header(&self, offset: u64) -> Vec<u8> {
        let extra = zip64_field(&[self.tally.len, self.tally.len, offset]);
        let no_comment_disk_or_attributes = [0; 10];
        let start = [&b"PK\x01\x02"[..], &VERSION, &self.description(&extra)].concat();
        [&start[..], &no_comment_disk_or_attributes, &ELSEWHERE, self.name.as_bytes(), &extra]
            .concat()
    }

    /// The fields that both headers have.
    fn description(&self, extra: &[u8]) -> Vec<u8> {
        let no_flags_method_or_time = [0; 6];
        let crc = self.tally.crc.clone().finalize().to_le_bytes();
        let lens = [self.name.len(), extra.len()].map(|len| (len as u16).to_le_bytes());
        let start = [&VERSION[..], &no_flags_method_or_time, &FIRST_OF_JANUARY_1980].concat();
        [&start[..], &crc, &ELSEWHERE, &ELSEWHERE, lens.as_flattened()].concat()
    }
}

fn zip64_field(numbers: &[u64]) -> Vec<u8> {
    let head = [1, 0, 8 * numbers.len() as u8, 0];
    head.into_iter().chain(numbers.iter().flat_map(|number| number.to_le_bytes())).collect()
}

/// What follows the last member, and the length of the whole archive.
pub(super) fn directory<'a>(entries: impl Iterator<Item = &'a Entry>) -> (Vec<u8>, u64) {
    let (mut bytes, mut offset, mut count) = (Vec::new(), 0, 0);
    for entry in entries {
        bytes.extend(entry.central_header(offset));
        offset += entry.local_header().len() as u64 + entry.tally.len;
        count += 1;
    }
    let size = bytes.len() as u64;
    let numbers = [count, count, size, offset].map(u64::to_le_bytes);
    let rest_of_record = 44u64.to_le_bytes();
    let first_disk = [0; 4];
    let record =
        [&b"PK\x06\x06"[..], &rest_of_record, &VERSION, &VERSION, &first_disk, &first_disk];
    bytes.extend(record.concat());
    bytes.extend(numbers.as_flattened());
    let one_disk = 1u32.to_le_bytes();
    bytes.extend(
        [&b"PK\x06\x07"[..], &first_disk, &(offset + size).to_le_bytes(), &one_disk].concat(),
    );
    let counts = [(count as u16).to_le_bytes(); 2];
    let places = [size, offset].map(|n| u32::try_from(n).map_or(ELSEWHERE, u32::to_le_bytes));
    let no_comment = [0; 2];
    let end = [
        &b"PK\x05\x06"[..],
        &first_disk,
        counts.as_flattened(),
        places.as_flattened(),
        &no_comment,
    ];
    bytes.extend(end.concat());
    let len = offset + bytes.len() as u64;
    (bytes, len)
}
