//! Texts that repeat. Each is stored once, and a column of numbers says which stands where.

use std::io;

use foldhash::HashMap;

use super::numbers::Numbers;
use super::texts::Texts;
use crate::catalogue::file::{Writer, append, take};

pub(crate) struct Words {
    words: Vec<String>,
    places: Numbers,
}

impl Words {
    /// `segment` only lends its compressor.
    pub fn write<'a>(
        texts: impl Iterator<Item = Option<&'a str>>,
        out: &mut Vec<u8>,
        segment: &mut Writer,
    ) -> io::Result<()> {
        let mut words = Vec::new();
        let mut known = HashMap::default();
        let mut place_of = |word: &'a str| {
            *known.entry(word).or_insert_with(|| {
                words.push(Some(word));
                words.len() as u64 - 1
            })
        };
        Numbers::write_optional(texts.map(|text| text.map(&mut place_of)), out)?;
        append(&words.len(), out)?;
        Texts::write(words.into_iter(), out, segment)
    }

    pub fn read(bytes: &mut &[u8]) -> Option<Self> {
        let places = Numbers::read(bytes)?;
        let count: usize = take(bytes)?;
        let texts = Texts::read(bytes)?;
        let mut words = Vec::new();
        for place in 0..count {
            words.push(texts.get(place)??.to_owned());
        }
        Some(Self { words, places })
    }

    #[inline]
    pub fn get(&self, place: usize) -> Option<Option<&str>> {
        match self.places.get_optional(place)? {
            Some(word) => Some(Some(self.words.get(word as usize)?)),
            None => Some(None),
        }
    }
}
