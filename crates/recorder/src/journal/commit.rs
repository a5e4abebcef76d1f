//! Group commit: takes what is queued, syncs it once, and only then tells the state and the senders.

use std::collections::HashSet;
use std::time::Duration;

use super::frame::FrameBuilder;
use super::note::{Note, Output};
use super::queue::{Greet, Greeting, Job, Sender, Session, Write};
use super::writer::Writer;
use super::{Journal, segment};
use crate::error::{Error, Result};
use crate::status::RECENT_REJECTIONS;

const GROUP_BYTES: usize = 4 << 20;
const RETRY_INTERVAL: Duration = Duration::from_millis(200);
/// A journal that every output has passed is cleared away once it is this large.
const IDLE_SEGMENT_BYTES: u64 = 1 << 20;
/// With Kafka turned off, an earlier backlog is kept for it up to this size.
const ABANDONED_KAFKA_BYTES: u64 = 1 << 30;

impl Journal {
    /// The journal's thread. It returns once the journal is closed, with what could not be stored.
    pub(crate) fn run(&self) -> Result<()> {
        loop {
            let result = self.commit_next();
            let mut queue = self.queue.lock();
            match result {
                Ok(()) if !queue.jobs.is_empty() => {}
                Ok(()) if queue.closed => return Ok(()),
                Ok(()) => drop(self.queued.wait_for(&mut queue, RETRY_INTERVAL)),
                // It was closed after that check, which the next try passes.
                Err(Error::Backlog { .. } | Error::NearlyFull { .. }) if queue.closed => {}
                Err(error) if queue.closed => {
                    let jobs = std::mem::take(&mut queue.jobs);
                    drop(queue);
                    let nothing_lost = jobs.is_empty();
                    jobs.into_iter().for_each(|job| job.fail(error.clone()));
                    return if nothing_lost { Ok(()) } else { Err(error) };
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
        let result = self.check_backlog().and_then(|()| self.commit_group(&mut writer));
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
        let mut frame = FrameBuilder::default();
        notes.iter().for_each(|note| frame.push_note(note));
        let mut writer = self.writer.lock();
        self.commit(&mut writer, &mut [&mut frame], false)
            .inspect_err(|error| self.set_health(Some(error)))?;
        let mut state = self.state.lock();
        notes.into_iter().for_each(|note| state.apply_note(note));
        Ok(())
    }

    /// Removes the segments that every output has passed. `wholly` clears away even a small one.
    pub(crate) fn trim(&self, wholly: bool) -> Result<()> {
        // On a full disk, removing the others is what makes room for a new segment.
        let retired = self.retire_segment(wholly);
        let needed_from = self.state.lock().needed_from();
        let bases: Vec<u64> = self.segments.lock().range(..=needed_from).copied().collect();
        let passed = &bases[..bases.len().saturating_sub(1)];
        for &base in passed {
            let path = segment::path(&self.folder, base);
            // With more than one to remove, keeping up matters more than sparing the senders.
            if wholly || passed.len() > 1 {
                self.store.remove(&path)?;
            } else {
                self.store.remove_gently(&path)?;
            }
            self.segments.lock().remove(&base);
        }
        retired
    }

    /// Starts a segment, if that lets the one in use go.
    fn retire_segment(&self, wholly: bool) -> Result<()> {
        let mut writer = self.writer.lock();
        let mut state = self.state.lock();
        let is_passed =
            state.needed_from() == state.end && (wholly || writer.has_written(IDLE_SEGMENT_BYTES));
        if !self.settings().kafka && state.lag_bytes(Output::Kafka) > ABANDONED_KAFKA_BYTES {
            tracing::error!(
                "Kafka is off, and its backlog has passed 1 GiB; those records will not be published"
            );
            state.stop_keeping_for_kafka();
        } else if !is_passed {
            return Ok(());
        }
        drop(state);
        self.commit(&mut writer, &mut [], true)
    }

    fn commit_group(&self, writer: &mut Writer) -> Result<()> {
        // After a failure there may be room for one batch only.
        let mut writes = self.take_group(if writer.is_broken() { 1 } else { GROUP_BYTES });
        if writes.is_empty() && !writer.is_broken() {
            self.greet_next();
            return Ok(());
        }
        let mut frames: Vec<_> = writes.iter_mut().map(|write| &mut write.batch.frame).collect();
        if let Err(error) = self.commit(writer, &mut frames, false) {
            let mut queue = self.queue.lock();
            writes.into_iter().rev().for_each(|write| queue.jobs.push_front(Job::Write(write)));
            return Err(error);
        }
        let mut state = self.state.lock();
        writes
            .iter_mut()
            .filter_map(|write| write.note.take())
            .for_each(|note| state.apply_note(note));
        drop(state);
        let mut status = self.status.lock();
        for write in &mut writes {
            status.messages.add(&write.batch.tally);
            status.recent_rejections.extend(write.batch.recent.drain(..));
        }
        let excess = status.recent_rejections.len().saturating_sub(RECENT_REJECTIONS);
        status.recent_rejections.drain(..excess);
        drop(status);
        self.set_health(None);
        writes.into_iter().for_each(|write| (write.done)(Ok(write.answer)));
        Ok(())
    }

    /// Takes the batches up to the next job that depends on their being in the state.
    fn take_group(&self, max_bytes: usize) -> Vec<Write> {
        let (mut writes, mut answered, mut keys, mut bytes) =
            (Vec::new(), Vec::new(), HashSet::new(), 0);
        let state = self.state.lock();
        let mut queue = self.queue.lock();
        while let Some(job) = queue.jobs.pop_front() {
            let write = match job {
                Job::Write(write)
                    if bytes < max_bytes && write.key().is_none_or(|key| keys.insert(key)) =>
                {
                    write
                }
                job => {
                    queue.jobs.push_front(job);
                    break;
                }
            };
            let answer = match &write.sender {
                Sender::Producer { id, session } if !state.producers.is_current(id, *session) => {
                    Some(Err(Error::Superseded))
                }
                // What recovery found is an answer only once it is durable.
                Sender::Request { key_and_body: Some((key, body)) }
                    if let Some((first_body, accepted)) = state.requests.get(key) =>
                {
                    if !self.is_established() {
                        queue.jobs.push_front(Job::Write(write));
                        break;
                    }
                    Some(if first_body == *body { Ok(accepted) } else { Err(Error::OtherBody) })
                }
                _ => None,
            };
            match answer {
                Some(answer) => answered.push((write.done, answer)),
                None => {
                    bytes += write.batch.frame.len();
                    writes.push(write);
                }
            }
        }
        drop((queue, state));
        answered.into_iter().for_each(|(done, answer)| done(answer));
        writes
    }

    fn greet_next(&self) {
        let next = self.queue.lock().jobs.pop_front_if(|job| matches!(job, Job::Greet(_)));
        let Some(Job::Greet(Greet { id, input, acked, done })) = next else { return };
        let mut state = self.state.lock();
        let greeting = state
            .producers
            .greet(&id, input, acked.unwrap_or(0), self.clock.wall_secs())
            .map(|producer| {
                let unheard = producer
                    .rejections
                    .iter()
                    .filter(|(number, _)| acked.is_some_and(|acked| *number >= acked));
                Greeting {
                    session: Session {
                        id: id.clone(),
                        number: producer.session,
                        input: producer.input,
                        count: producer.count,
                    },
                    rejections: unheard.cloned().collect(),
                }
            });
        drop(state);
        done(greeting);
    }

    /// Writes and syncs frames, and moves the state's end past them. The caller applies their notes
    /// before it lets go of the writer.
    fn commit(
        &self,
        writer: &mut Writer,
        frames: &mut [&mut FrameBuilder],
        new_segment: bool,
    ) -> Result<()> {
        let start = self.state.lock().end;
        let base = start - writer.carried.len() as u64;
        let mut end = start;
        let place = |frame: &mut &mut FrameBuilder| {
            frame.place(end, start).inspect(|header| end = header.end())
        };
        let headers: Vec<_> = frames.iter_mut().filter_map(place).collect();
        let bytes: Vec<&[u8]> = frames.iter().map(|frame| frame.bytes()).collect();
        let (began, segment_bytes) = (self.clock.steady(), self.settings().segment_bytes);
        if new_segment || writer.has_written(segment_bytes) {
            let head = segment::head(&self.state.lock());
            let earlier =
                if self.is_established() { Vec::new() } else { self.store.list(&self.folder)? };
            writer.start_segment(base, &head, &bytes)?;
            self.segments
                .lock()
                .extend(earlier.iter().filter_map(|name| segment::base_of(name)).chain([base]));
            Output::ALL.into_iter().for_each(|output| self.wake(output));
        } else if end > start {
            writer.append(&bytes, segment_bytes)?;
            self.on_sync.get().inspect(|observer| observer(self.clock.steady() - began));
        }
        writer.write_hint(end);
        let mut state = self.state.lock();
        headers.iter().for_each(|header| state.apply_frame(header));
        drop(state);
        let outputs = headers.iter().fold(0, |outputs, header| outputs | header.outputs);
        Output::ALL
            .into_iter()
            .filter(|output| outputs & output.bit() != 0)
            .for_each(|output| self.wake(output));
        Ok(())
    }

    /// Holds senders back while an output is too far behind. Outputs can still note their progress.
    fn check_backlog(&self) -> Result<()> {
        // The queue is bounded, and a plain sender cannot send its part again.
        if self.queue.lock().closed {
            return Ok(());
        }
        let (settings, state) = (self.settings(), self.state.lock());
        for output in Output::ALL.into_iter().filter(|_| self.is_established()) {
            let limit = if output == Output::Kafka {
                settings.kafka_refuses_at_bytes
            } else {
                Some(settings.max_backlog_bytes)
            };
            let lag_bytes = state.lag_bytes(output);
            if let Some(limit_bytes) = limit.filter(|&limit| lag_bytes > limit) {
                return Err(Error::Backlog { output: output.name(), lag_bytes, limit_bytes });
            }
        }
        // A backlog goes only once its output has noted progress, so it must not take the last room.
        let is_long = state.end - state.needed_from() > settings.segment_bytes;
        drop(state);
        if is_long
            && self.is_established()
            && let Some(free_bytes) = self.store.0.free_bytes(&self.folder)
            && free_bytes < settings.segment_bytes
        {
            return Err(Error::NearlyFull { folder: self.folder.clone(), free_bytes });
        }
        Ok(())
    }

    fn turn_away_requests(&self, error: &Error) {
        let mut queue = self.queue.lock();
        let is_request =
            |job: &Job| matches!(job, Job::Write(Write { sender: Sender::Request { .. }, .. }));
        let (requests, patient) = std::mem::take(&mut queue.jobs).into_iter().partition(is_request);
        queue.jobs = patient;
        drop(queue);
        requests.into_iter().for_each(|job: Job| job.fail(error.clone()));
    }

    fn set_health(&self, error: Option<&Error>) {
        let mut health = self.health.lock();
        match error {
            Some(error) => health.trouble.report("journal", error, self.clock.steady()),
            None => health.trouble.clear("journal"),
        }
        health.error = error.cloned();
    }
}

impl Write {
    fn key(&self) -> Option<super::note::Digest> {
        match self.sender {
            Sender::Request { key_and_body } => key_and_body.map(|(key, _)| key),
            Sender::Patient | Sender::Producer { .. } => None,
        }
    }
}
