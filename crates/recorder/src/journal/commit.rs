//! Group commit: takes what is queued, syncs it once, and only then tells the state and the senders.

use std::collections::{BTreeSet, HashSet};
use std::time::Duration;

use super::admission::MAX_STREAMS;
use super::batch::Batch;
use super::frame::FrameBuilder;
use super::job::{Completion, Greet, Greeting, Job, Sender, Session, Write};
use super::note::Note;
use super::requests::Digest;
use super::state::State;
use super::writer::Writer;
use super::{Journal, segment};
use crate::error::{Error, Result};
use crate::output::Contents;

const GROUP_BYTES: usize = 4 << 20;
/// Also how often an idle journal looks whether its folder is still in place.
const RETRY_INTERVAL: Duration = Duration::from_millis(200);

/// Whether a commit may go on in the segment that is in use.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum SegmentChoice {
    NewIfFull,
    New,
}

/// The batches that share one sync.
#[derive(Default)]
struct Group {
    writes: Vec<Write>,
    bytes: usize,
    keys: HashSet<Digest>,
    new_streams: BTreeSet<String>,
}

/// What becomes of the batch at the front of the queue.
enum Turn {
    Joins,
    /// It depends on what the group does to the state.
    Waits,
    /// It is answered without being stored.
    Answered(Result<u64>),
}

impl Journal {
    /// The journal's thread. It returns once the journal is closed, with what could not be stored.
    pub(crate) fn commit_until_closed(&self) -> Result<()> {
        loop {
            let result = self.commit_next();
            let mut queue = self.queue.lock();
            match result {
                Ok(()) if !queue.jobs.is_empty() => {}
                Ok(()) if queue.is_closed => return Ok(()),
                Ok(()) => {
                    self.queued.wait_for(&mut queue, RETRY_INTERVAL);
                }
                // It was closed after that check, which the next try passes.
                Err(Error::Backlog { .. } | Error::NearlyFull { .. }) if queue.is_closed => {}
                Err(error) if queue.is_closed => {
                    let jobs = std::mem::take(&mut queue.jobs);
                    drop(queue);
                    if jobs.is_empty() {
                        return Ok(());
                    }
                    for job in jobs {
                        job.fail(error.clone());
                    }
                    return Err(error);
                }
                Err(_) => {
                    drop(queue);
                    std::thread::sleep(RETRY_INTERVAL);
                }
            }
        }
    }

    /// Stores the next group of queued batches, or answers the next greeting.
    pub(crate) fn commit_next(&self) -> Result<()> {
        let mut writer = self.writer.lock();
        let result = self.commit_group(&mut writer);
        self.set_health(result.as_ref().err());
        drop(writer);
        if let Err(error) = &result {
            self.turn_away_requests(error);
        }
        result
    }

    /// Syncs an output's notes. After an error they may or may not turn up in a recovery, until
    /// some later commit succeeds.
    pub(crate) fn note(&self, notes: Vec<Note>) -> Result<()> {
        self.note_with(|_| notes)
    }

    /// The same, for notes that are made from the state. No other note can come in between.
    pub(crate) fn note_with(&self, make_notes: impl FnOnce(&State) -> Vec<Note>) -> Result<()> {
        self.note_beside(Batch::default(), make_notes)
    }

    /// The same, in one frame with records that an output has set aside.
    pub(super) fn note_beside(
        &self,
        set_aside: Batch,
        make_notes: impl FnOnce(&State) -> Vec<Note>,
    ) -> Result<()> {
        assert_eq!(set_aside.tally.total(), 0, "messages wait their turn in the queue");
        let Batch { mut frame, recent, .. } = set_aside;
        let mut writer = self.writer.lock();
        let notes = make_notes(&self.state.lock());
        if notes.is_empty() && frame.len() == 0 {
            return Ok(());
        }
        for note in &notes {
            frame.push_note(note);
        }
        if let Err(error) = self.commit(&mut writer, &mut [&mut frame], SegmentChoice::NewIfFull) {
            self.set_health(Some(&error));
            return Err(error);
        }
        let mut state = self.state.lock();
        for note in notes {
            state.apply_note(note);
        }
        drop(state);
        self.board.lock().status.add_rejections(recent);
        Ok(())
    }

    fn commit_group(&self, writer: &mut Writer) -> Result<()> {
        self.check_backlog()?;
        // After a failure there may be room for one batch only.
        let max_bytes = if writer.is_broken() { 1 } else { GROUP_BYTES };
        let mut group = self.take_group(max_bytes);
        if group.writes.is_empty() && !writer.is_broken() {
            self.home.check_in_place()?;
            writer.check_in_place()?;
            self.greet_next();
            return Ok(());
        }
        let mut frames: Vec<&mut FrameBuilder> =
            group.writes.iter_mut().map(|write| &mut write.batch.frame).collect();
        if let Err(error) = self.commit(writer, &mut frames, SegmentChoice::NewIfFull) {
            let mut queue = self.queue.lock();
            for write in group.writes.into_iter().rev() {
                queue.jobs.push_front(Job::Write(Box::new(write)));
            }
            return Err(error);
        }
        self.finish_group(group);
        Ok(())
    }

    /// Tells the state, the status and the senders of a group that is synced.
    fn finish_group(&self, mut group: Group) {
        let mut state = self.state.lock();
        for write in &mut group.writes {
            if let Some(note) = write.note.take() {
                state.apply_note(note);
            }
        }
        drop(state);
        self.streams_in_use.add_stored(group.new_streams);

        let mut board = self.board.lock();
        let status = &mut board.status;
        for write in &mut group.writes {
            status.messages.add(&write.batch.tally);
            status.add_rejections(std::mem::take(&mut write.batch.recent));
        }
        drop(board);

        // A sender that hears of success must not then find the journal failing.
        self.set_health(None);
        for write in group.writes {
            (write.done)(Ok(write.answer));
        }
    }

    /// Takes the batches up to the next job that depends on their being in the state.
    fn take_group(&self, max_bytes: usize) -> Group {
        let mut group = Group::default();
        let mut answered: Vec<(Completion, Result<u64>)> = Vec::new();
        let state = self.state.lock();
        let mut queue = self.queue.lock();
        while group.bytes < max_bytes
            && let Some(job) = queue.jobs.pop_front()
        {
            let Job::Write(write) = job else {
                queue.jobs.push_front(job);
                break;
            };
            match self.turn_of(&write, &group, &state) {
                Turn::Joins => group.add(*write),
                Turn::Answered(answer) => answered.push((write.done, answer)),
                Turn::Waits => {
                    queue.jobs.push_front(Job::Write(write));
                    break;
                }
            }
        }
        drop(queue);
        drop(state);
        for (done, answer) in answered {
            done(answer);
        }
        group
    }

    fn turn_of(&self, write: &Write, group: &Group, state: &State) -> Turn {
        match &write.sender {
            Sender::Producer(lease) if lease.is_superseded() => {
                return Turn::Answered(Err(Error::Superseded));
            }
            Sender::Request(Some(request)) if group.keys.contains(&request.key) => {
                return Turn::Waits;
            }
            Sender::Request(Some(request)) => {
                if let Some(first) = state.requests.get(&request.key) {
                    // What recovery found is an answer only once it is durable.
                    if !self.is_established() {
                        return Turn::Waits;
                    }
                    if first.body != request.body {
                        return Turn::Answered(Err(Error::OtherBody));
                    }
                    return Turn::Answered(Ok(first.accepted));
                }
            }
            _ => {}
        }
        let new_streams = &write.batch.new_streams;
        if new_streams.is_empty() {
            Turn::Joins
        } else if !group.new_streams.is_empty() {
            Turn::Waits
        } else if self.streams_in_use.has_room_for(new_streams) {
            Turn::Joins
        } else {
            Turn::Answered(Err(Error::TooManyStreams(MAX_STREAMS)))
        }
    }

    fn greet_next(&self) {
        let next = self.queue.lock().jobs.pop_front_if(|job| !matches!(job, Job::Write(_)));
        let Greet { id, input, acked, done } = match next {
            Some(Job::Greet(greet)) => greet,
            Some(Job::Call(done)) => return done(Ok(())),
            _ => return,
        };
        let now_secs = self.running_secs();
        let greeted = self.state.lock().producers.greet(&id, input, acked.unwrap_or(0), now_secs);
        let producer = match greeted {
            Ok(producer) => producer,
            Err(error) => return done(Err(error)),
        };
        let mut unheard = Vec::from(producer.rejections);
        unheard.retain(|(number, _)| acked.is_some_and(|acked| *number >= acked));
        let lease = self.leases.lock().grant(std::slice::from_ref(&id));
        let session = Session { id, lease, input: producer.input, count: producer.count };
        done(Ok(Greeting { session, rejections: unheard }));
    }

    /// Writes and syncs frames, and moves the state's end past them. The caller applies their notes
    /// before it lets go of the writer.
    pub(super) fn commit(
        &self,
        writer: &mut Writer,
        frames: &mut [&mut FrameBuilder],
        choice: SegmentChoice,
    ) -> Result<()> {
        self.home.check_in_place()?;
        let start = self.state.lock().end;
        let mut end = start;
        let mut headers = Vec::new();
        for frame in frames.iter_mut() {
            if let Some(header) = frame.place(end, start) {
                end = header.end();
                headers.push(header);
            }
        }
        let bytes: Vec<&[u8]> = frames.iter().map(|frame| frame.bytes()).collect();
        let segment_bytes = self.settings().segment_bytes;
        if choice == SegmentChoice::New || writer.has_written(segment_bytes) {
            self.start_segment(writer, start, &bytes)?;
        } else if end > start {
            let began = self.clock.steady();
            writer.append(&bytes, segment_bytes)?;
            if let Some(observer) = self.on_sync.get() {
                observer(self.clock.steady() - began);
            }
        }
        writer.write_hint(end);

        let mut contents = Contents::default();
        let mut state = self.state.lock();
        for header in &headers {
            state.apply_frame(header);
            contents = contents.and(header.contents);
        }
        drop(state);
        self.signals.raise_takers_of(contents);
        Ok(())
    }

    fn start_segment(&self, writer: &mut Writer, start: u64, frames: &[&[u8]]) -> Result<()> {
        let base = start - writer.carried.len() as u64;
        let mut state = self.state.lock();
        let needed_from = state.needed_from();
        state.origins.forget_before(needed_from);
        let head = segment::head(&state);
        drop(state);
        let mut bases = vec![base];
        if !self.is_established() {
            bases.extend(segment::list_bases(&self.store, &self.folder)?);
        }
        writer.start_segment(base, &head, frames)?;
        // The segment went by path, which must have led to our folder all along.
        if let Err(error) = self.home.check_in_place() {
            writer.give_up_segment();
            return Err(error);
        }
        writer.carried = Vec::new();
        self.segments.lock().extend(bases);
        self.signals.raise_all();
        Ok(())
    }

    /// Holds senders back while an output is too far behind. Outputs can still note their progress.
    fn check_backlog(&self) -> Result<()> {
        // At a stop the queue is stored all the same: it is bounded, and a plain sender cannot send
        // its part again.
        if self.queue.lock().is_closed || !self.is_established() {
            return Ok(());
        }
        let settings = self.settings();
        let state = self.state.lock();
        for output in settings.outputs() {
            let lag_bytes = state.lag_bytes(output.output);
            if let Some(limit_bytes) = output.max_backlog_bytes
                && lag_bytes > limit_bytes
            {
                return Err(Error::Backlog { output: output.output.name, lag_bytes, limit_bytes });
            }
        }
        // A backlog goes only once its output has noted progress, so it must not take the last room.
        let is_long = state.end - state.needed_from() > settings.segment_bytes;
        drop(state);
        if is_long
            && let Some(free_bytes) = self.store.free_bytes(&self.folder)
            && free_bytes < settings.segment_bytes
        {
            return Err(Error::NearlyFull { folder: self.folder.clone(), free_bytes });
        }
        Ok(())
    }

    fn turn_away_requests(&self, error: &Error) {
        let mut requests = Vec::new();
        let mut queue = self.queue.lock();
        for job in std::mem::take(&mut queue.jobs) {
            if job.is_request() {
                requests.push(job);
            } else {
                queue.jobs.push_back(job);
            }
        }
        drop(queue);
        for request in requests {
            request.fail(error.clone());
        }
    }
}

impl Group {
    fn add(&mut self, write: Write) {
        if let Sender::Request(Some(request)) = &write.sender {
            self.keys.insert(request.key);
        }
        self.new_streams.extend(write.batch.new_streams.iter().cloned());
        self.bytes += write.batch.frame.len();
        self.writes.push(write);
    }
}
