//! The stored form of finished calls. It is small, and reads back with no allocation.
//!
//! Texts that repeat are *words*, which are stored once. The others stand end to end in one text,
//! and a row has only their lengths.

use std::fs::File;
use std::io;

use callbook_calls::{Attempt, Call, Cause, Outcome};
use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::file::{Packed, Writer, append};

/// The end of a key is its own. The rest it shares with the keys of the same application.
const OWN_KEY_BYTES: usize = 8;

/// Some calls in a segment. Digits and counts compress better apart.
#[derive(Serialize, Deserialize)]
pub(crate) struct Rows {
    text: Packed,
    /// The words, and then each row with its attempts.
    rest: Packed,
}

#[derive(Serialize, Deserialize)]
struct Row {
    after_previous_ms: i64,
    length_ms: i64,
    id_start: Word,
    id_end: Length,
    calling: Option<Length>,
    called: Option<Length>,
    service: Option<Word>,
    failure: Option<Word>,
    connected: bool,
    records: u64,
    ending: Ending,
    attempts: usize,
}

#[derive(Serialize, Deserialize)]
struct AttemptRow {
    after_call_ms: i64,
    to: Option<Length>,
    ending: Ending,
}

#[derive(Serialize, Deserialize)]
struct Ending {
    outcome: Outcome,
    ring_ms: Option<u64>,
    talk_ms: Option<u64>,
    cause: Option<CauseWords>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct CauseWords {
    code: Word,
    name: Option<Word>,
}

/// A place among the words.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Word(u32);

/// The length of the next piece of the text.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Length(u32);

#[derive(Default)]
struct Encoder<'a> {
    words: Vec<&'a str>,
    places: HashMap<&'a str, Word>,
    text: String,
    rows: Vec<u8>,
    previous_ms: i64,
}

impl<'a> Encoder<'a> {
    fn word(&mut self, text: &'a str) -> Word {
        *self.places.entry(text).or_insert_with(|| {
            self.words.push(text);
            Word(self.words.len() as u32 - 1)
        })
    }

    fn piece(&mut self, text: &str) -> Length {
        self.text.push_str(text);
        Length(text.len() as u32)
    }

    fn cause(&mut self, cause: Option<&'a Cause>) -> Option<CauseWords> {
        let Cause { code, name } = cause?;
        Some(CauseWords { code: self.word(code), name: name.as_ref().map(|name| self.word(name)) })
    }

    fn add(&mut self, call: &'a Call) -> io::Result<()> {
        let shared_bytes = call.id.floor_char_boundary(call.id.len().saturating_sub(OWN_KEY_BYTES));
        let (id_start, id_end) = call.id.split_at(shared_bytes);
        let cause = self.cause(call.cause.as_ref());
        let row = Row {
            after_previous_ms: call.start_ms - self.previous_ms,
            length_ms: call.end_ms - call.start_ms,
            id_start: self.word(id_start),
            id_end: self.piece(id_end),
            calling: call.calling.as_ref().map(|number| self.piece(number)),
            called: call.called.as_ref().map(|number| self.piece(number)),
            service: call.service.as_ref().map(|service| self.word(service)),
            failure: call.failure.as_ref().map(|failure| self.word(failure)),
            connected: call.connected,
            records: call.records,
            ending: Ending {
                outcome: call.outcome,
                ring_ms: call.ring_ms,
                talk_ms: call.talk_ms,
                cause,
            },
            attempts: call.attempts.len(),
        };
        self.previous_ms = call.start_ms;
        append(&row, &mut self.rows)?;
        for attempt in &call.attempts {
            let Attempt { outcome, ring_ms, talk_ms, .. } = *attempt;
            let cause = self.cause(attempt.cause.as_ref());
            let row = AttemptRow {
                after_call_ms: attempt.start_ms - call.start_ms,
                to: attempt.to.as_ref().map(|number| self.piece(number)),
                ending: Ending { outcome, ring_ms, talk_ms, cause },
            };
            append(&row, &mut self.rows)?;
        }
        Ok(())
    }
}

struct Decoder<'a> {
    words: Vec<&'a str>,
    text: &'a str,
    rows: &'a [u8],
    previous_ms: i64,
}

impl<'a> Decoder<'a> {
    #[inline]
    fn next<T: Deserialize<'a>>(&mut self) -> Option<T> {
        let (value, rest) = postcard::take_from_bytes(self.rows).ok()?;
        self.rows = rest;
        Some(value)
    }

    #[inline]
    fn word(&self, word: Word) -> Option<&'a str> {
        self.words.get(word.0 as usize).copied()
    }

    #[inline]
    fn piece(&mut self, length: Length) -> Option<&'a str> {
        let (piece, rest) = self.text.split_at_checked(length.0 as usize)?;
        self.text = rest;
        Some(piece)
    }

    #[inline]
    fn set_word(&self, target: &mut Option<String>, word: Option<Word>) -> Option<()> {
        match word {
            Some(word) => set(target.get_or_insert_default(), self.word(word)?),
            None => *target = None,
        }
        Some(())
    }

    #[inline]
    fn set_piece(&mut self, target: &mut Option<String>, length: Option<Length>) -> Option<()> {
        match length {
            Some(length) => set(target.get_or_insert_default(), self.piece(length)?),
            None => *target = None,
        }
        Some(())
    }

    #[inline]
    fn set_cause(&self, target: &mut Option<Cause>, words: Option<CauseWords>) -> Option<()> {
        let Some(words) = words else {
            *target = None;
            return Some(());
        };
        let cause = target.get_or_insert_default();
        set(&mut cause.code, self.word(words.code)?);
        self.set_word(&mut cause.name, words.name)
    }

    /// Passes over the next call.
    fn skip(&mut self) -> Option<()> {
        let row: Row = self.next()?;
        self.previous_ms = self.previous_ms.checked_add(row.after_previous_ms)?;
        for length in [Some(row.id_end), row.calling, row.called].into_iter().flatten() {
            self.piece(length)?;
        }
        for _ in 0..row.attempts {
            let attempt: AttemptRow = self.next()?;
            if let Some(length) = attempt.to {
                self.piece(length)?;
            }
        }
        Some(())
    }

    /// Overwrites `call` with the next one.
    fn fill(&mut self, call: &mut Call) -> Option<()> {
        let row: Row = self.next()?;
        call.start_ms = self.previous_ms.checked_add(row.after_previous_ms)?;
        call.end_ms = call.start_ms.checked_add(row.length_ms)?;
        self.previous_ms = call.start_ms;
        set(&mut call.id, self.word(row.id_start)?);
        call.id.push_str(self.piece(row.id_end)?);
        self.set_piece(&mut call.calling, row.calling)?;
        self.set_piece(&mut call.called, row.called)?;
        self.set_word(&mut call.service, row.service)?;
        self.set_word(&mut call.failure, row.failure)?;
        call.connected = row.connected;
        call.records = row.records;
        call.outcome = row.ending.outcome;
        call.ring_ms = row.ending.ring_ms;
        call.talk_ms = row.ending.talk_ms;
        self.set_cause(&mut call.cause, row.ending.cause)?;
        call.attempts.resize_with(row.attempts.min(self.rows.len()), Attempt::default);
        for attempt in &mut call.attempts {
            let row: AttemptRow = self.next()?;
            attempt.start_ms = call.start_ms.checked_add(row.after_call_ms)?;
            self.set_piece(&mut attempt.to, row.to)?;
            attempt.outcome = row.ending.outcome;
            attempt.ring_ms = row.ending.ring_ms;
            attempt.talk_ms = row.ending.talk_ms;
            self.set_cause(&mut attempt.cause, row.ending.cause)?;
        }
        Some(())
    }
}

#[inline]
fn set(target: &mut String, text: &str) {
    target.clear();
    target.push_str(text);
}

/// Calls that were read. Their memory is used again by the next read.
#[derive(Default)]
pub(crate) struct Batch {
    slots: Vec<Call>,
    count: usize,
}

impl Batch {
    pub fn calls(&self) -> &[Call] {
        &self.slots[..self.count]
    }
}

impl Rows {
    pub fn write(calls: &[Call], out: &mut Writer) -> io::Result<Self> {
        let mut encoder = Encoder::default();
        for call in calls {
            encoder.add(call)?;
        }
        let mut rest = Vec::new();
        append(&encoder.words, &mut rest)?;
        rest.extend_from_slice(&encoder.rows);
        Ok(Self { text: out.packed(encoder.text.as_bytes())?, rest: out.packed(&rest)? })
    }

    /// Reads the calls at the places that are taken. `batch` gets those of them that `keep` keeps.
    pub fn read(
        &self,
        file: &File,
        is_taken: &[bool],
        batch: &mut Batch,
        mut keep: impl FnMut(&Call) -> bool,
    ) -> Option<()> {
        let text = self.text.read(file)?;
        let rest = self.rest.read(file)?;
        let (words, rows) = postcard::take_from_bytes(&rest).ok()?;
        let text = str::from_utf8(&text).ok()?;
        let mut decoder = Decoder { words, text, rows, previous_ms: 0 };
        batch.count = 0;
        let count = is_taken.iter().rposition(|&is_taken| is_taken).map_or(0, |last| last + 1);
        for &is_taken in &is_taken[..count] {
            if decoder.rows.is_empty() {
                break;
            }
            if !is_taken {
                decoder.skip()?;
                continue;
            }
            if batch.count == batch.slots.len() {
                batch.slots.push(Call::default());
            }
            let call = &mut batch.slots[batch.count];
            decoder.fill(call)?;
            if keep(call) {
                batch.count += 1;
            }
        }
        Some(())
    }
}
