//! What the journal's frames add up to. Each segment starts with a copy, stored with `postcard`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::frame::Header;
use super::note::{Note, Output, Seal};
use super::producers::{MAX_IDLE_SECS, Producers, Requests};

/// Kafka lanes whose last number is kept.
const MAX_LANES: usize = 100_000;

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct State {
    pub origin: [u8; 16],
    /// The position after the last frame that this state includes.
    pub end: u64,
    pub cursors: [Cursor; Output::ALL.len()],
    pub streams: BTreeMap<String, StreamState>,
    pub producers: Producers,
    pub requests: Requests,
    pub kafka_on: bool,
    pub kafka_missed: u64,
    pub collected: BTreeMap<String, Mark>,
}

/// The stretch of the journal that an output still needs. It is empty when `done >= wanted`.
#[derive(Debug, Default, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Cursor {
    pub done: u64,
    /// The end of the last frame that has something for the output.
    pub wanted: u64,
}

#[derive(Debug, Default, Clone, Serialize, Deserialize)]
pub(crate) struct StreamState {
    /// The number of the last file whose sealing is finished.
    pub number: u64,
    /// That file's [`Seal::through`].
    pub through: u64,
    /// Files whose sealing is noted and not finished, in order.
    pub sealing: Vec<Seal>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Mark {
    pub number: u64,
    seen_secs: u64,
}

impl State {
    pub fn cursor(&self, output: Output) -> Cursor {
        self.cursors[output as usize]
    }

    pub fn lag_bytes(&self, output: Output) -> u64 {
        let cursor = self.cursor(output);
        if cursor.done < cursor.wanted { self.end - cursor.done } else { 0 }
    }

    /// No output needs anything before this position.
    pub fn needed_from(&self) -> u64 {
        self.end - Output::ALL.into_iter().map(|output| self.lag_bytes(output)).max().unwrap_or(0)
    }

    pub(super) fn apply_frame(&mut self, header: &Header) {
        for output in Output::ALL {
            if header.outputs & output.bit() != 0 && (output != Output::Kafka || self.kafka_on) {
                let cursor = &mut self.cursors[output as usize];
                // An idle output is moved along here, so that it never has to write a note.
                if cursor.done >= cursor.wanted {
                    cursor.done = header.position;
                }
                cursor.wanted = header.end();
            }
        }
        self.end = header.end();
    }

    pub(super) fn apply_note(&mut self, note: Note) {
        match note {
            Note::Producer { id, input, count, seen_secs, rejections } => {
                self.producers.advance(id, input, count, seen_secs, rejections);
            }
            Note::ProducerDone { id } => self.producers.remove(&id),
            Note::Request { key, body, accepted } => self.requests.insert(key, body, accepted),
            Note::Sealing(seal) => {
                self.streams.entry(seal.stream.clone()).or_default().sealing.push(*seal)
            }
            Note::Sealed { stream, number } => {
                let stream = self.streams.entry(stream).or_default();
                if let Some(seal) =
                    stream.sealing.extract_if(.., |seal| seal.number <= number).last()
                {
                    (stream.number, stream.through) = (seal.number, seal.through);
                }
            }
            Note::Unsealed { stream, number } => {
                self.streams.entry(stream).or_default().sealing.retain(|seal| seal.number < number);
            }
            Note::Progress { output, position } => {
                let cursor = &mut self.cursors[output as usize];
                cursor.done = cursor.done.max(position);
            }
            Note::KafkaMissed(records) => self.kafka_missed += records,
            Note::Collected { marks, seen_secs } => {
                self.collected.extend(
                    marks.into_iter().map(|(lane, number)| (lane, Mark { number, seen_secs })),
                );
                if self.collected.len() > MAX_LANES {
                    let mut seen: Vec<u64> =
                        self.collected.values().map(|mark| mark.seen_secs).collect();
                    let median = *seen.select_nth_unstable(MAX_LANES / 2).1;
                    self.collected.retain(|_, mark| mark.seen_secs > median);
                }
            }
        }
    }

    /// Forgets what has been idle for long.
    pub(super) fn expire(&mut self, now_secs: u64) {
        let before_secs = now_secs.saturating_sub(MAX_IDLE_SECS);
        self.producers.expire(before_secs);
        self.collected.retain(|_, mark| mark.seen_secs >= before_secs);
    }

    pub(super) fn stop_keeping_for_kafka(&mut self) {
        self.kafka_on = false;
        self.cursors[Output::Kafka as usize] = Cursor::default();
    }
}
