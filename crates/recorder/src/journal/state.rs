//! What the journal's frames add up to. Each segment starts with a copy, stored with `postcard`.

use std::collections::BTreeMap;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::claims::{Claim, Claims};
use super::cursors::{Cursor, Cursors};
use super::doubts::Doubts;
use super::frame::Header;
use super::inputs::Inputs;
use super::note::{Note, Standing};
use super::origins::Origins;
use super::producers::Producers;
use super::requests::Requests;
use super::site::Site;
use super::timeline::Timeline;
use crate::output::Output;
use crate::seal::Seal;
use crate::settings::Role;
use crate::stored_path::rebase;

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct State {
    /// The position after the last frame that this state includes.
    pub end: u64,
    pub origins: Origins,
    pub cursors: Cursors,
    pub inputs: Inputs,
    pub streams: BTreeMap<String, StreamState>,
    pub doubts: Doubts,
    pub producers: Producers,
    pub requests: Requests,
    pub timeline: Timeline,
    pub site: Option<Site>,
    pub claims: Claims,
    /// The setting that the modes of the files go with, if that is known.
    pub group_access: Option<bool>,
}

#[derive(Debug, Default, Clone, Serialize, Deserialize)]
pub(crate) struct StreamState {
    /// The number of the last file whose sealing is finished.
    pub number: u64,
    /// The stream's records before this position are in that file or earlier ones.
    pub through: u64,
    /// Files whose sealing is noted and not finished, in order.
    pub sealing: Vec<PendingSeal>,
    /// The number of the last file that version 1 of the journal counted as sealed.
    pub last_of_version_1: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct PendingSeal {
    pub seal: Seal,
    pub standing: Standing,
    /// The folder's label counts at least this many files before this one is renamed.
    pub counted_as: u64,
}

impl StreamState {
    /// The number of the last file that is noted, finished or not.
    pub fn last_number(&self) -> u64 {
        match self.sealing.last() {
            Some(pending) => pending.seal.number,
            None => self.number,
        }
    }

    /// The stream's records before this position are in a file that is noted.
    pub fn last_through(&self) -> u64 {
        match self.sealing.last() {
            Some(pending) => pending.seal.through,
            None => self.through,
        }
    }

    fn pending(&mut self, number: u64) -> Option<&mut PendingSeal> {
        self.sealing.iter_mut().rev().find(|pending| pending.seal.number == number)
    }

    pub(super) fn begin_sealing(&mut self, noted: PendingSeal) {
        if noted.seal.number > self.last_number() {
            self.sealing.push(noted);
        } else if let Some(earlier) = self.pending(noted.seal.number) {
            *earlier = noted;
        }
    }

    fn finish_sealing(&mut self, number: u64) {
        let finished = self.sealing.partition_point(|pending| pending.seal.number <= number);
        if let Some(last) = self.sealing.drain(..finished).next_back() {
            self.number = last.seal.number;
            self.through = last.seal.through;
        }
    }

    fn withhold(&mut self, through: u64) {
        self.number = self.last_number();
        self.through = through.max(self.last_through());
        self.sealing.clear();
    }
}

impl State {
    pub(super) fn new(origins: Origins, end: u64) -> Self {
        Self {
            end,
            origins,
            cursors: Cursors::default(),
            inputs: Inputs::default(),
            streams: BTreeMap::new(),
            doubts: Doubts::default(),
            producers: Producers::default(),
            requests: Requests::default(),
            timeline: Timeline::default(),
            site: None,
            claims: Claims::default(),
            group_access: None,
        }
    }

    pub fn cursor(&self, output: Output) -> Cursor {
        self.cursors.get(output.name)
    }

    pub fn lag_bytes(&self, output: Output) -> u64 {
        self.cursor(output).lag_bytes(self.end)
    }

    /// No output needs anything before this position.
    pub fn needed_from(&self) -> u64 {
        let mut longest_lag = 0;
        for (_, cursor) in self.cursors.in_use() {
            longest_lag = cursor.lag_bytes(self.end).max(longest_lag);
        }
        self.end - longest_lag
    }

    /// Whether the sealing of any file in a claim's folder is noted and not finished.
    pub fn is_sealing_in(&self, claim: &Claim) -> bool {
        let mut pending = self.streams.values().flat_map(|stream| &stream.sealing);
        pending.any(|pending| claim.is_at(Role::Edr, pending.seal.folder()))
    }

    pub(super) fn apply_frame(&mut self, header: &Header) {
        assert!(header.position >= self.end, "a frame is applied once, and in order");
        self.cursors.apply_frame(header);
        self.end = header.end();
    }

    pub(super) fn apply_note(&mut self, note: Note) {
        match note {
            Note::Producer(advance) => {
                self.count_running_time(advance.running_secs);
                self.producers.advance(advance);
            }
            Note::ProducerDone { id } => self.producers.remove(&id),
            Note::Request(request) => self.requests.insert(request),
            Note::Input { input, positions, running_secs } => {
                self.count_running_time(running_secs);
                self.inputs.advance(input, positions, running_secs);
            }
            Note::Progress { output, position, missed } => {
                let cursor = self.cursors.get_mut(&output);
                cursor.done = cursor.done.max(position);
                cursor.missed += missed;
            }
            Note::Sealing(seal) => {
                let counted_as = self.claims.count_file(&seal);
                let noted = PendingSeal { seal: *seal, standing: Standing::Trusted, counted_as };
                self.stream(noted.seal.stream.clone()).begin_sealing(noted);
            }
            Note::Standing { stream, number, standing } => {
                if let Some(pending) = self.stream(stream).pending(number) {
                    pending.standing = standing;
                }
            }
            Note::Sealed { stream, number } => self.stream(stream).finish_sealing(number),
            Note::Withheld { stream, through } => self.stream(stream).withhold(through),
            Note::Claimed { claim, trusted_files } => self.apply_claim(*claim, trusted_files),
            Note::Clock(timeline) => self.timeline = timeline,
            Note::GroupAccess(is_on) => self.group_access = Some(is_on),
        }
    }

    pub(super) fn stream(&mut self, name: String) -> &mut StreamState {
        self.streams.entry(name).or_default()
    }

    fn count_running_time(&mut self, secs: u64) {
        self.timeline.running_secs = self.timeline.running_secs.max(secs);
    }

    fn apply_claim(&mut self, claim: Claim, trusted_files: u64) {
        let earlier = self.claims.with_id(claim.id);
        for pending in self.streams.values_mut().flat_map(|stream| &mut stream.sealing) {
            let folder = pending.seal.folder();
            let is_there = claim.is_at(Role::Edr, folder);
            let was_there = earlier.is_some_and(|earlier| earlier.is_at(Role::Edr, folder));
            if was_there
                && !is_there
                && let Some(moved_to) = claim.paths.last()
            {
                pending.seal.path = moved_to.0.join(pending.seal.name());
            }
            if (is_there || was_there)
                && pending.counted_as > trusted_files
                && pending.standing == Standing::Trusted
            {
                pending.standing = Standing::Doubtful;
            }
        }
        self.claims.put(claim);
    }

    /// Follows a data folder that was moved or copied with output folders inside it.
    pub(super) fn rebase_paths(&mut self, from: &Path, to: &Path) {
        for pending in self.streams.values_mut().flat_map(|stream| &mut stream.sealing) {
            rebase(&mut pending.seal.path, from, to);
        }
        for path in self.claims.iter_mut().flat_map(|claim| &mut claim.paths) {
            rebase(&mut path.0, from, to);
        }
        if let Some(site) = &mut self.site {
            site.rebase_folders(from, to);
        }
    }
}
