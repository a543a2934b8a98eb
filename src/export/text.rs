//! JSON that is read a piece at a time, from any place. serde can neither jump over a value nor
//! read two lists side by side, as the parts of a complex array need.

use super::{damaged, not_written};
use crate::failure::{Failure, Result};
use crate::memory::lock;
use bytes::{Buf, Bytes};
use serde::de::DeserializeOwned;
use std::io::{self, BufReader, Read, Write};
use std::ops::Range;
use std::sync::Mutex;

/// Longer than any number or name in a result.
const LONGEST_WORD: usize = 256;

/// A piece of the text, after the place at which it starts.
type Piece = (u64, Bytes);

pub struct Text {
    len: u64,
    read: Box<dyn Fn(u64) -> Result<Piece> + Send + Sync>,
    /// The latest first. A reader often steps back over the border between two.
    recent: Mutex<[Piece; 2]>,
}

impl Text {
    /// The most pieces that its readers hold at once.
    pub const PIECES_HELD: usize = 5;

    /// `read` gives a piece that holds the place.
    pub fn new(len: u64, read: impl Fn(u64) -> Result<Piece> + Send + Sync + 'static) -> Self {
        Self { len, read: Box::new(read), recent: Mutex::default() }
    }

    pub fn whole(bytes: Bytes) -> Self {
        Self::new(bytes.len() as u64, move |_| Ok((0, bytes.clone())))
    }

    pub(super) fn len(&self) -> u64 {
        self.len
    }

    pub(super) fn cursor(&self, at: u64) -> Cursor<'_> {
        Cursor { text: self, at, ahead: Bytes::new() }
    }

    /// At least one byte, from `at` on.
    fn from(&self, at: u64) -> Result<Bytes> {
        let rest = |(start, piece): &Piece| {
            let skipped = at.checked_sub(*start).filter(|&skipped| skipped < piece.len() as u64)?;
            Some(piece.slice(skipped as usize..))
        };
        let mut recent = lock(&self.recent);
        if at < self.len && recent.iter().all(|piece| rest(piece).is_none()) {
            recent.swap(0, 1);
            recent[0] = (self.read)(at)?;
        }
        recent.iter().find_map(rest).ok_or_else(|| damaged("it ends early"))
    }

    pub(super) fn copy(&self, range: Range<u64>, out: &mut dyn Write) -> Result<()> {
        let mut at = range.start;
        while at < range.end {
            let mut piece = self.from(at)?;
            piece.truncate(usize::try_from(range.end - at).unwrap_or(usize::MAX));
            out.write_all(&piece).map_err(not_written)?;
            at += piece.len() as u64;
        }
        Ok(())
    }

    pub(super) fn parse<T: DeserializeOwned>(&self, range: Range<u64>) -> Result<T> {
        let len = range.end - range.start;
        let piece = self.from(range.start)?;
        if len <= piece.len() as u64 {
            return serde_json::from_slice(&piece[..len as usize]).map_err(damaged);
        }
        let reader = BufReader::new(self.cursor(range.start).take(len));
        serde_json::from_reader(reader)
            .map_err(|error| io::Error::from(error).downcast::<Failure>().unwrap_or_else(damaged))
    }
}

pub(super) struct Cursor<'a> {
    text: &'a Text,
    at: u64,
    ahead: Bytes,
}

impl Cursor<'_> {
    /// Never empty.
    fn ahead(&mut self) -> Result<&[u8]> {
        if self.ahead.is_empty() {
            self.ahead = self.text.from(self.at)?;
        }
        Ok(&self.ahead)
    }

    fn advance(&mut self, count: usize) {
        self.ahead.advance(count);
        self.at += count as u64;
    }

    pub fn jump(&mut self, to: u64) {
        *self = self.text.cursor(to);
    }

    /// The next byte that is not a space, and its place.
    pub fn peek(&mut self) -> Result<(u8, u64)> {
        loop {
            match self.ahead()?[0] {
                byte if byte.is_ascii_whitespace() => self.advance(1),
                byte => return Ok((byte, self.at)),
            }
        }
    }

    pub fn expect(&mut self, wanted: u8) -> Result<()> {
        if self.peek()?.0 != wanted {
            return Err(damaged(format!("it lacks a `{}` at byte {}", wanted as char, self.at)));
        }
        self.advance(1);
        Ok(())
    }

    /// In a list or an object, moves to the next item. False past its end.
    pub fn has_next(&mut self) -> Result<bool> {
        let (byte, _) = self.peek()?;
        self.advance(usize::from(matches!(byte, b',' | b']' | b'}')));
        Ok(!matches!(byte, b']' | b'}'))
    }

    /// A member's name. The cursor is left at its value.
    pub fn name(&mut self) -> Result<String> {
        self.expect(b'"')?;
        let name = self.word(|byte| byte == b'"', |name| String::from_utf8_lossy(name).into())?;
        self.expect(b'"')?;
        self.expect(b':')?;
        Ok(name)
    }

    pub fn number(&mut self) -> Result<f64> {
        self.peek()?;
        let number = self.word(ends_a_word, |digits| fast_float2::parse(digits))?;
        number.map_err(|_| damaged(format!("it lacks a number before byte {}", self.at)))
    }

    fn word<T>(&mut self, is_end: impl Fn(u8) -> bool, read: impl Fn(&[u8]) -> T) -> Result<T> {
        let mut start = Vec::new();
        while start.len() < LONGEST_WORD {
            let ahead = self.ahead()?;
            let Some(end) = ahead.iter().position(|&byte| is_end(byte)) else {
                start.extend_from_slice(ahead);
                self.advance(self.ahead.len());
                continue;
            };
            let word = match start.is_empty() {
                true => read(&ahead[..end]),
                false => read(&[&start, &ahead[..end]].concat()),
            };
            self.advance(end);
            return Ok(word);
        }
        Err(damaged(format!("it has no number or name before byte {}", self.at)))
    }

    /// Moves past one value, and returns where that lies.
    pub fn skip(&mut self) -> Result<Range<u64>> {
        let (first, start) = self.peek()?;
        if !matches!(first, b'[' | b'{' | b'"') {
            self.word(ends_a_word, |_| ())?;
            return (start < self.at).then_some(start..self.at).ok_or_else(|| damaged("no value"));
        }
        let (mut depth, mut is_in_string, mut is_escaped) = (0, false, false);
        let mut is_last = |byte: u8| {
            match byte {
                _ if is_escaped => is_escaped = false,
                b'\\' => is_escaped = true,
                b'"' => is_in_string = !is_in_string,
                b'[' | b'{' if !is_in_string => depth += 1,
                b']' | b'}' if !is_in_string => depth -= 1,
                _ => {}
            }
            depth == 0 && !is_in_string
        };
        loop {
            let end = self.ahead()?.iter().position(|&byte| is_last(byte));
            self.advance(end.map_or(self.ahead.len(), |end| end + 1));
            if end.is_some() {
                return Ok(start..self.at);
            }
        }
    }
}

fn ends_a_word(byte: u8) -> bool {
    matches!(byte, b',' | b']' | b'}') || byte.is_ascii_whitespace()
}

impl Read for Cursor<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.ahead().map_err(io::Error::other)?.read(buffer)?;
        self.advance(count);
        Ok(count)
    }
}
