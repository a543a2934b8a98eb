//! LZF, the fast compression that comes with h5py: literal runs, and copies of earlier output.

pub(super) const FILTER: u16 = 32000;

enum Piece<'a> {
    Literal(&'a [u8]),
    Copy { back: usize, len: usize },
}

fn next<'a>(packed: &mut &'a [u8]) -> Option<Piece<'a>> {
    let mut byte = || packed.split_off_first().map(|&byte| usize::from(byte));
    let control = byte()?;
    let len = match control >> 5 {
        0 => return packed.split_off(..=control).map(Piece::Literal),
        7 => 7 + byte()?,
        len => len,
    };
    Some(Piece::Copy { back: ((control & 31) << 8 | byte()?) + 1, len: len + 2 })
}

pub(super) fn unpacked_len(mut packed: &[u8]) -> Option<usize> {
    let mut total = 0;
    while !packed.is_empty() {
        total += match next(&mut packed)? {
            Piece::Literal(bytes) => bytes.len(),
            Piece::Copy { len, .. } => len,
        };
    }
    Some(total)
}

pub(super) fn unpack(mut packed: &[u8], len: usize) -> Option<Vec<u8>> {
    let mut bytes = Vec::with_capacity(len);
    while !packed.is_empty() {
        match next(&mut packed)? {
            Piece::Literal(literal) => bytes.extend_from_slice(literal),
            Piece::Copy { back, len } => {
                let start = bytes.len().checked_sub(back)?;
                // A copy may run into its own output.
                (start..start + len).for_each(|i| bytes.push(bytes[i]));
            }
        }
    }
    Some(bytes)
}
