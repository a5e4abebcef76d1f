//! Texts that seldom repeat, stored end to end.

use std::io;

use serde::{Deserialize, Serialize};

use super::numbers::{Numbers, Spans};
use crate::catalogue::file::{Writer, append, decompress, take};

/// So many different bytes can be told apart by half a byte.
const MAX_LETTERS: usize = 16;
/// Less is not worth compressing.
const MIN_COMPRESSED_BYTES: usize = 256;

#[derive(Serialize, Deserialize)]
enum Form {
    Plain,
    /// Each half of a byte is a place among these letters. For phone numbers and idxs that is as
    /// small as compressing them, and far quicker to undo.
    Halves([u8; MAX_LETTERS]),
    Compressed,
}

/// A value may be missing, which is not the same as empty.
pub(crate) struct Texts {
    is_there: Numbers,
    spans: Spans,
    joined: String,
}

impl Texts {
    /// `segment` only lends its compressor.
    pub fn write<'a>(
        texts: impl Iterator<Item = Option<&'a str>>,
        out: &mut Vec<u8>,
        segment: &mut Writer,
    ) -> io::Result<()> {
        let mut is_there = Vec::new();
        let mut lengths = Vec::new();
        let mut joined = Vec::new();
        for text in texts {
            is_there.push(u64::from(text.is_some()));
            lengths.push(text.map_or(0, str::len));
            joined.extend_from_slice(text.unwrap_or_default().as_bytes());
        }
        Numbers::write(is_there.into_iter(), out)?;
        Spans::write(&lengths, out)?;
        let joined_bytes = joined.len();
        let (form, stored) = if joined_bytes < MIN_COMPRESSED_BYTES {
            (Form::Plain, joined)
        } else if let Some(letters) = few_letters_of(&joined) {
            (Form::Halves(letters), to_halves(&joined, &letters))
        } else {
            (Form::Compressed, segment.compress(&joined)?)
        };
        append(&(form, joined_bytes, stored.len()), out)?;
        out.extend_from_slice(&stored);
        Ok(())
    }

    pub fn read(bytes: &mut &[u8]) -> Option<Self> {
        let is_there = Numbers::read(bytes)?;
        let spans = Spans::read(bytes)?;
        let (form, joined_bytes, stored): (Form, usize, &[u8]) = take(bytes)?;
        let mut joined = match form {
            Form::Plain => stored.to_vec(),
            Form::Halves(letters) => from_halves(stored, &letters),
            Form::Compressed => decompress(stored, joined_bytes)?,
        };
        joined.truncate(joined_bytes);
        Some(Self { is_there, spans, joined: String::from_utf8(joined).ok()? })
    }

    #[inline]
    pub fn get(&self, place: usize) -> Option<Option<&str>> {
        if self.is_there.get(place)? == 0 {
            return Some(None);
        }
        Some(Some(self.joined.get(self.spans.get(place)?)?))
    }
}

/// `None` if there are too many.
fn few_letters_of(text: &[u8]) -> Option<[u8; MAX_LETTERS]> {
    let mut is_used = [false; 256];
    for &byte in text {
        is_used[usize::from(byte)] = true;
    }
    let mut letters = [0; MAX_LETTERS];
    let used = (0..=u8::MAX).filter(|&byte| is_used[usize::from(byte)]);
    for (place, byte) in used.enumerate() {
        *letters.get_mut(place)? = byte;
    }
    Some(letters)
}

fn to_halves(text: &[u8], letters: &[u8; MAX_LETTERS]) -> Vec<u8> {
    let mut half_of = [0; 256];
    for (half, &letter) in (0..).zip(letters) {
        half_of[usize::from(letter)] = half;
    }
    let mut halves = vec![0_u8; text.len().div_ceil(2)];
    for (place, &letter) in text.iter().enumerate() {
        halves[place / 2] |= half_of[usize::from(letter)] << (place % 2 * 4);
    }
    halves
}

fn from_halves(halves: &[u8], letters: &[u8; MAX_LETTERS]) -> Vec<u8> {
    let mut pair_of = [[0; 2]; 256];
    for (byte, pair) in pair_of.iter_mut().enumerate() {
        *pair = [letters[byte % MAX_LETTERS], letters[byte / MAX_LETTERS]];
    }
    let pairs: Vec<[u8; 2]> = halves.iter().map(|&byte| pair_of[usize::from(byte)]).collect();
    pairs.into_flattened()
}
