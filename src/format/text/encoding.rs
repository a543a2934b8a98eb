//! From bytes to text.

use crate::failure::Result;
use crate::format::{bad, unread};
use crate::memory::Lease;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::borrow::Cow;

/// UTF-8 or UTF-16, with or without a byte-order mark. Anything else is taken as Windows-1252:
/// digits are the same in every legacy code page, and headers are skipped.
pub fn decode<'a>(bytes: &'a [u8], lease: &Lease) -> Result<Cow<'a, str>> {
    let start = &bytes[..bytes.len().min(512)];
    let zeros = |first| start.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match (zeros(0), zeros(1)) {
        (even, odd) if 4 * odd > start.len() && 8 * even < odd => (UTF_16LE, 0),
        (even, odd) if 4 * even > start.len() && 8 * odd < even => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    });
    let bytes = &bytes[mark..];
    let text = match encoding.eq(UTF_8).then(|| std::str::from_utf8(bytes)) {
        Some(Ok(text)) => Cow::Borrowed(text),
        other => {
            lease.take(3.0 * bytes.len() as f64)?;
            if other.is_some() { WINDOWS_1252 } else { encoding }
                .decode_without_bom_handling(bytes)
                .0
        }
    };
    // Raw floats may hold no zero byte, but hold other control codes too.
    let controls = text.chars().take(512).filter(|c| ('\x01'..'\x09').contains(c)).count();
    if controls > 3 || memchr::memchr(0, text.as_bytes()).is_some() {
        return Err(bad(unread::UNKNOWN));
    }
    Ok(text)
}
