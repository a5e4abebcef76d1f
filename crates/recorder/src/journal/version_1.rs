//! Reads the state and the notes of journal version 1. Frames and records are the same in both.
//!
//! Nothing is converted on the disk: the first segment that a run writes has the present version,
//! and the older ones go once the outputs are past them.
//!
//! These types are stored with `postcard`, which goes by order. They must never change.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Deserialize;

use super::inputs::InputPosition;
use super::note::{Note, Standing};
use super::origins::{Id, Origins};
use super::producers::Advance;
use super::requests::{Digest, Request, Requests};
use super::state::{PendingSeal, State};
use crate::output::{Contents, Output};
use crate::seal::Seal;

/// The input and the output that version 1 had a place for.
const KAFKA: Output = Output { name: "kafka", takes: Contents::OWN_RECORDS };
const OUTPUTS: [Output; 4] = [Output::EDR, Output::TRACE, Output::REJECTED, KAFKA];
const MARK_LIFETIME: Duration = Duration::from_secs(30 * 86_400);
/// Its idle times were on the wall clock. They all start again, at the start of running time.
const RUNNING_SECS: u64 = 0;

#[derive(Deserialize)]
struct OldState {
    /// The two halves of its one origin.
    node: Id,
    run: Id,
    end: u64,
    cursors: [OldCursor; OUTPUTS.len()],
    streams: BTreeMap<String, OldStream>,
    producers: BTreeMap<String, OldProducer>,
    _rejection_count: usize,
    requests: Requests,
    kafka_on: bool,
    kafka_missed: u64,
    collected: BTreeMap<String, OldMark>,
}

#[derive(Deserialize)]
struct OldCursor {
    done: u64,
    wanted: u64,
}

#[derive(Deserialize)]
struct OldStream {
    number: u64,
    through: u64,
    sealing: Vec<Seal>,
}

#[derive(Deserialize)]
struct OldProducer {
    count: u64,
    input: Option<Digest>,
    _seen_secs: u64,
    rejections: Vec<(u64, String)>,
}

#[derive(Deserialize)]
struct OldMark {
    number: u64,
    _seen_secs: u64,
}

#[derive(Deserialize)]
enum OldOutput {
    Edr,
    Trace,
    Rejected,
    Kafka,
}

#[derive(Deserialize)]
enum OldNote {
    Producer {
        id: String,
        input: Option<Digest>,
        count: u64,
        _seen_secs: u64,
        rejections: Vec<(u64, String)>,
    },
    ProducerDone {
        id: String,
    },
    Request(Request),
    Sealing(Box<Seal>),
    Sealed {
        stream: String,
        number: u64,
    },
    /// The file vanished before it was renamed. It and the stream's later ones are written again.
    Unsealed {
        stream: String,
        number: u64,
    },
    Progress {
        output: OldOutput,
        position: u64,
    },
    KafkaMissed(u64),
    Collected {
        marks: Vec<(String, u64)>,
        _seen_secs: u64,
    },
}

pub(super) fn read_state(encoded: &[u8]) -> postcard::Result<State> {
    let old: OldState = postcard::from_bytes(encoded)?;
    let mut state = State::new(Origins::new(old.node, old.run), old.end);
    for (output, old_cursor) in OUTPUTS.into_iter().zip(old.cursors) {
        if output != KAFKA || old.kafka_on {
            state.cursors.turn_on(output);
            let cursor = state.cursors.get_mut(output.name);
            cursor.done = old_cursor.done;
            cursor.wanted = old_cursor.wanted;
        }
    }
    state.cursors.get_mut(KAFKA.name).missed = old.kafka_missed;
    for (name, old_stream) in old.streams {
        let stream = state.stream(name);
        stream.number = old_stream.number;
        stream.through = old_stream.through;
        for seal in old_stream.sealing {
            begin_sealing(&mut state, seal);
        }
    }
    for (id, old) in old.producers {
        state.apply_note(producer_note(id, old.input, old.count, old.rejections));
    }
    state.requests = old.requests;
    let marks = old.collected.into_iter().map(|(lane, mark)| (lane, mark.number));
    state.apply_note(collected_note(marks));
    Ok(state)
}

pub(super) fn apply_note(state: &mut State, encoded: &[u8]) -> postcard::Result<()> {
    match postcard::from_bytes(encoded)? {
        OldNote::Producer { id, input, count, rejections, .. } => {
            state.apply_note(producer_note(id, input, count, rejections));
        }
        OldNote::ProducerDone { id } => state.apply_note(Note::ProducerDone { id }),
        OldNote::Request(request) => state.apply_note(Note::Request(request)),
        OldNote::Sealing(seal) => begin_sealing(state, *seal),
        OldNote::Sealed { stream, number } => state.apply_note(Note::Sealed { stream, number }),
        OldNote::Unsealed { stream, number } => {
            state.stream(stream).sealing.retain(|pending| pending.seal.number < number);
        }
        OldNote::Progress { output, position } => {
            let output = OUTPUTS[output as usize].name.to_owned();
            state.apply_note(Note::Progress { output, position, missed: 0 });
        }
        OldNote::KafkaMissed(missed) => state.cursors.get_mut(KAFKA.name).missed += missed,
        OldNote::Collected { marks, .. } => state.apply_note(collected_note(marks.into_iter())),
    }
    Ok(())
}

/// Version 1 noted neither a failed rename nor which folder it wrote to.
fn begin_sealing(state: &mut State, seal: Seal) {
    let noted = PendingSeal { seal, standing: Standing::Doubtful, counted_as: 0 };
    state.stream(noted.seal.stream.clone()).begin_sealing(noted);
}

fn producer_note(
    id: String,
    input: Option<Digest>,
    count: u64,
    rejections: Vec<(u64, String)>,
) -> Note {
    let has_accepted = count > rejections.len() as u64;
    let running_secs = RUNNING_SECS;
    Note::Producer(Advance { id, input, count, running_secs, has_accepted, rejections })
}

fn collected_note(marks: impl Iterator<Item = (String, u64)>) -> Note {
    let mut positions = Vec::new();
    for (key, number) in marks {
        let value = number.to_le_bytes().to_vec();
        positions.push(InputPosition { key, value, lifetime: MARK_LIFETIME });
    }
    Note::Input { input: KAFKA.name.to_owned(), positions, running_secs: RUNNING_SECS }
}

#[cfg(test)]
mod tests {
    use serde::Serialize;

    use super::*;
    use crate::seal::Reason;

    // The places of some variants in `OldNote`.
    const SEALING: u32 = 3;
    const UNSEALED: u32 = 5;
    const KAFKA_MISSED: u32 = 7;

    fn blank_state() -> State {
        State::new(Origins::new(Id([1; 8]), Id([2; 8])), 0)
    }

    fn apply(state: &mut State, note: &impl Serialize) {
        apply_note(state, &postcard::to_stdvec(note).unwrap()).unwrap();
    }

    fn seal(number: u64) -> Seal {
        Seal {
            stream: "a".to_owned(),
            number,
            path: "/out/file.edr".into(),
            records: 1,
            bytes: 1,
            first_ms: 0,
            last_ms: 0,
            sealed_ms: 0,
            sha256: [0; 32],
            reason: Reason::Count,
            first_frame: 0,
            first_record: 0,
            through: 100 * number,
        }
    }

    #[test]
    fn a_file_that_was_unsealed_is_written_again_with_the_later_ones() {
        let mut state = blank_state();
        for number in 1..=3 {
            apply(&mut state, &(SEALING, seal(number)));
        }
        apply(&mut state, &(UNSEALED, "a", 2_u64));
        assert_eq!(state.streams["a"].last_number(), 1);
        assert_eq!(state.streams["a"].last_through(), 100);
    }

    #[test]
    fn the_records_that_kafka_missed_add_up() {
        let mut state = blank_state();
        apply(&mut state, &(KAFKA_MISSED, 3_u64));
        apply(&mut state, &(KAFKA_MISSED, 4_u64));
        assert_eq!(state.cursor(KAFKA).missed, 7);
    }

    #[test]
    fn a_producer_keeps_its_claim_on_its_id_unless_all_that_it_sent_was_refused() {
        for (count, expected) in [(1, false), (2, true)] {
            let note = producer_note("p".to_owned(), None, count, vec![(0, String::new())]);
            let Note::Producer(advance) = note else { panic!("it is another note") };
            assert_eq!(advance.has_accepted, expected);
        }
    }
}
