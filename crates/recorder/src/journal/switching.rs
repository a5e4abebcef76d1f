//! Turns outputs on and off at a start, so that no record is left without one.
//!
//! While local files are off, the backlog of another output may be the only copy of its records.
//! Files that are turned on again therefore get every such backlog.

use std::time::Duration;

use super::cursors::Cursor;
use super::inputs::InputPosition;
use super::state::State;
use crate::error::{Error, Result};
use crate::output::{Kinds, Output};
use crate::settings::Settings;

/// Where each output was last turned on or off is stored as a position of an input of this name.
const SWITCHES: &str = "output switches";
const RECORD_FILES: [Output; 2] = [Output::EDR, Output::TRACE];

/// From `position` on, an output has been off, or has delivered these kinds.
#[derive(Clone, Copy)]
pub(super) struct Switch {
    pub position: u64,
    kinds: Kinds,
}

struct Backlog {
    output: String,
    cursor: Cursor,
    /// The kinds that its output delivered in the last run, and will not in this one.
    left: Kinds,
}

pub(super) fn had_files_off(state: &State) -> bool {
    RECORD_FILES.iter().any(|&output| is_off(state, output))
}

/// What was acknowledged while files were on may have no other output, so it still goes to them.
pub(super) fn keep_unfinished_files_on(state: &State, settings: &mut Settings) {
    let is_sealing = state.streams.values().any(|stream| !stream.sealing.is_empty());
    settings.writes_edr_files |= is_sealing || state.lag_bytes(Output::EDR) > 0;
    settings.writes_trace_files |= state.lag_bytes(Output::TRACE) > 0;
}

pub(super) fn switch_outputs(state: &mut State, settings: &Settings) -> Result<()> {
    let mut backlogs = Vec::new();
    for (name, cursor) in state.cursors.in_use() {
        if !is_local(name) && cursor.lag_bytes(state.end) > 0 {
            let left = switch_of(state, name).kinds.without(kinds_of(settings, name));
            backlogs.push(Backlog { output: name.to_owned(), cursor: *cursor, left });
        }
    }

    let cursors: Vec<Cursor> = backlogs.iter().map(|backlog| backlog.cursor).collect();
    for output in RECORD_FILES {
        if settings.has_output(output.name) && is_off(state, output) {
            let backlog = joined(&cursors, switch_of(state, output.name).position);
            turn_on_with(state, settings, output, backlog);
        }
    }
    for other in &settings.other_outputs {
        note_kinds(state, settings, other.output);
    }
    for backlog in &backlogs {
        find_heir(state, settings, backlog)?;
    }
    for on in settings.outputs() {
        if is_off(state, on.output) {
            turn_on_with(state, settings, on.output, None);
        }
        // What an output takes may differ from the last run's.
        state.cursors.turn_on(on.output);
    }
    turn_off_the_finished(state, settings);
    Ok(())
}

/// An output that delivers more kinds than before has all of them only from its backlog on.
fn note_kinds(state: &mut State, settings: &Settings, output: Output) {
    let mut switch = switch_of(state, output.name);
    let kinds = kinds_of(settings, output.name);
    if is_off(state, output) || kinds == switch.kinds {
        return;
    }
    if !kinds.without(switch.kinds).is_empty() {
        switch.position = state.end - state.lag_bytes(output);
    }
    note_switch(state, output.name, Switch { kinds, ..switch });
}

/// Sees that some output gets the records of a backlog that its own output has left, and that no
/// file has.
fn find_heir(state: &mut State, settings: &Settings, backlog: &Backlog) -> Result<()> {
    let mut files_off_at = u64::MAX;
    let mut unfiled = backlog.left;
    for (output, kinds) in [(Output::EDR, Kinds::EDRS), (Output::TRACE, Kinds::TRACES)] {
        if is_off(state, output) {
            files_off_at = files_off_at.min(switch_of(state, output.name).position);
        } else {
            unfiled = unfiled.without(kinds);
        }
    }
    let Some(only_copies) = joined(&[backlog.cursor], files_off_at) else { return Ok(()) };
    if unfiled.is_empty() {
        return Ok(());
    }
    let mut heirs: Vec<Output> = settings.other_outputs.iter().map(|it| it.output).collect();
    heirs.retain(|heir| unfiled.without(kinds_of(settings, heir.name)).is_empty());
    for &heir in &heirs {
        if !is_off(state, heir) && switch_of(state, heir.name).position <= only_copies.done {
            return Ok(());
        }
    }
    match heirs.into_iter().find(|&heir| is_off(state, heir)) {
        Some(heir) => turn_on_with(state, settings, heir, Some(only_copies)),
        None => return Err(Error::OnlyCopies { output: backlog.output.clone() }),
    }
    Ok(())
}

/// One stretch that covers all that these backlogs have from a position on.
fn joined(backlogs: &[Cursor], from: u64) -> Option<Cursor> {
    let done = backlogs.iter().map(|backlog| backlog.done).min()?.max(from);
    let wanted = backlogs.iter().map(|backlog| backlog.wanted).max()?;
    if done < wanted { Some(Cursor { done, wanted, ..Cursor::default() }) } else { None }
}

fn turn_on_with(state: &mut State, settings: &Settings, output: Output, backlog: Option<Cursor>) {
    let mut start = state.end;
    if let Some(backlog) = backlog {
        tracing::info!("the {} output gets the earlier records that no file has", output.name);
        state.cursors.inherit(output.name, backlog);
        start = backlog.done;
    }
    state.cursors.turn_on(output);
    let kinds = kinds_of(settings, output.name);
    note_switch(state, output.name, Switch { position: start, kinds });
}

fn turn_off_the_finished(state: &mut State, settings: &Settings) {
    let mut finished = Vec::new();
    for (name, cursor) in state.cursors.in_use() {
        if settings.has_output(name) {
            continue;
        }
        match cursor.lag_bytes(state.end) {
            0 => finished.push(name.to_owned()),
            bytes => tracing::warn!(
                "the {name} output is off, but {bytes} bytes of the journal have not reached it; they are kept for it"
            ),
        }
    }
    for name in finished {
        state.cursors.turn_off(&name);
        note_switch(state, &name, Switch { position: state.end, kinds: Kinds::default() });
    }
}

fn is_off(state: &State, output: Output) -> bool {
    state.cursor(output).takes.is_none()
}

fn is_local(name: &str) -> bool {
    name == Output::REJECTED.name || RECORD_FILES.iter().any(|output| output.name == name)
}

fn kinds_of(settings: &Settings, name: &str) -> Kinds {
    if !settings.has_output(name) {
        return Kinds::default();
    }
    settings.partial_outputs.get(name).copied().unwrap_or(Kinds::ALL)
}

pub(super) fn switch_of(state: &State, name: &str) -> Switch {
    match state.inputs.get(SWITCHES, name).and_then(<[u8]>::split_first_chunk) {
        Some((position, &[kinds, ..])) => {
            Switch { position: u64::from_le_bytes(*position), kinds: Kinds(kinds) }
        }
        _ => Switch { position: 0, kinds: Kinds::ALL },
    }
}

fn note_switch(state: &mut State, name: &str, switch: Switch) {
    let mut value = switch.position.to_le_bytes().to_vec();
    value.push(switch.kinds.0);
    let position = InputPosition { key: name.to_owned(), value, lifetime: Duration::MAX };
    state.inputs.advance(SWITCHES.to_owned(), vec![position], 0);
}
