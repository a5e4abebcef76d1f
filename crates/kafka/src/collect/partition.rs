//! How far one partition has been read, and whether it is still the partition that was read.
//!
//! librdkafka goes to a partition's start when an offset is out of range, and passes over a batch
//! that it cannot read. It says where in neither case. So we compare each offset with the one that
//! we expect. An offset alone cannot show that a topic was made again and has grown past it. So at
//! an assignment, and after a silence, we first fetch the last message again and compare it.

use callbook_recorder::Journal;
use rdkafka::Offset;

use super::bookmark::{Bookmark, Landmark, MAX_HEAD_BYTES, Mark};
use super::group::{Committed, Group};
use super::marks::Marks;
use super::memory::{Memory, Noted};
use super::probe::PartitionId;
use crate::lanes::Lanes;
use crate::native::Extent;

/// After so many checks with no message, an end that is short of our offset is not just a new
/// leader that is catching up.
const CHECKS_BEFORE_SHORT: u32 = 10;

/// What matters here of a message.
pub(super) struct Arrival {
    pub landmark: Landmark,
    pub time_ms: Option<i64>,
}

/// What to do with a message.
pub(super) enum Verdict {
    Take,
    Pass,
    /// Pass over it, and fetch from here.
    Seek(Offset),
}

/// Something that an operator must be told.
pub(super) enum Event {
    /// The broker deleted these offsets before they were collected.
    Deleted { from: i64, before: i64 },
    /// The partition is read again from this offset.
    Reread { from: i64, cause: RereadCause },
    /// The broker has no offset for the group, so the journal's is used.
    Resumed { from: i64 },
}

pub(super) enum RereadCause {
    NewTopic,
    LostMessages,
    NoOffset,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Reading {
    Flowing,
    /// Nothing has come for long enough that the topic may have been made again.
    Silent,
    /// The last message is being fetched again.
    Comparing,
    /// A batch may have been lost on its way, so messages are passed over until the next check.
    Held,
}

pub(super) struct Partition {
    group: Group,
    memory: Memory,
    /// The journal's marks hold from this offset on. It may never have had what comes before.
    first: i64,
    /// Where this reading began, while it is before `first`.
    early_start: Option<i64>,
    /// Every offset before this is dealt with. With `None`, the partition is read from its start.
    next: Option<i64>,
    /// The same, of an earlier reading. It is ahead of `next` after a crash before a commit.
    reached_before: Option<i64>,
    last: Option<Landmark>,
    newest_ms: Option<i64>,
    generation: u64,
    marks: Marks,
    reading: Reading,
    /// The comparison failed, and no message has come since.
    is_restarting: bool,
    /// librdkafka could not read a batch, of this partition or another.
    may_have_hole: bool,
    /// librdkafka's position counts messages that we passed over.
    has_passed_over: bool,
    /// Messages were passed over unseen, and must be fetched again.
    must_fetch_again: bool,
    /// How many checks there have been since the last message.
    idle_checks: u32,
    pub needs_commit: bool,
    pub events: Vec<Event>,
}

impl Partition {
    /// `committed` is what the broker has for the group.
    pub fn new(
        id: &PartitionId,
        group: &Group,
        committed: Option<Committed>,
        journal: &Journal,
    ) -> Self {
        let memory = Memory::of(id, group.cluster, journal);
        let noted = memory.read(journal);
        let is_committed = committed.is_some();
        let committed = committed.or_else(|| group.noted_offset(id, journal));

        let next = committed.as_ref().map(|committed| committed.next);
        let bookmark = committed.map(|committed| committed.bookmark).unwrap_or_default();
        let start = next.unwrap_or(0);
        let mut first = noted.first;
        if bookmark.generation > noted.generation {
            first = start;
        } else if next > noted.reached {
            // The offsets in between went to another collector, or to none.
            first = first.max(start);
        }
        let mut reached_before = noted.reached;
        if bookmark.newest_ms > noted.newest_ms {
            // Another collector has read on since, and the topic may have been made again.
            reached_before = None;
        }
        let mut partition = Self {
            group: group.clone(),
            memory,
            first,
            early_start: if start < first { Some(start) } else { None },
            next,
            reached_before,
            last: bookmark.last,
            newest_ms: bookmark.newest_ms.max(noted.newest_ms),
            generation: bookmark.generation.max(noted.generation),
            marks: Marks::default(),
            reading: if bookmark.last.is_some() { Reading::Comparing } else { Reading::Flowing },
            is_restarting: false,
            may_have_hole: false,
            has_passed_over: false,
            must_fetch_again: false,
            idle_checks: 0,
            needs_commit: !is_committed && next.is_some(),
            events: Vec::new(),
        };
        if !is_committed && bookmark.last.is_some() {
            partition.events.push(Event::Resumed { from: start });
        }
        if bookmark.generation == partition.generation {
            for mark in bookmark.marks.iter().rev() {
                partition.is_new(&mark.origin, mark.number, mark.node, journal);
            }
        }
        partition
    }

    /// Where to fetch from at the assignment.
    pub fn first_offset(&self) -> Offset {
        match self.last {
            Some(last) => Offset::Offset(last.offset),
            None => self.next_offset(),
        }
    }

    fn next_offset(&self) -> Offset {
        self.next.map_or(Offset::Beginning, Offset::Offset)
    }

    pub fn next(&self) -> Option<i64> {
        self.next
    }

    /// How many offsets are still to be read, if the partition ends at `end`.
    pub fn lag(&self, log_start: i64, end: i64) -> u64 {
        let from = self.next.unwrap_or(log_start);
        end.saturating_sub(from).max(0).cast_unsigned()
    }

    pub fn suspect_hole(&mut self) {
        self.may_have_hole = true;
        self.has_passed_over = true;
    }

    /// Passes over a message unseen, and all that follow it until [`Partition::resume`].
    pub fn put_off(&mut self) {
        self.must_fetch_again = true;
        self.has_passed_over = true;
    }

    pub fn is_put_off(&self) -> bool {
        self.must_fetch_again
    }

    /// Ends [`Partition::put_off`], and returns where to fetch from.
    pub fn resume(&mut self) -> Offset {
        self.must_fetch_again = false;
        if self.reading == Reading::Comparing { self.first_offset() } else { self.next_offset() }
    }

    /// Whether [`Partition::judge`] has no use for the partition's first offset.
    pub fn expects(&self, offset: i64) -> bool {
        self.reading == Reading::Flowing && self.next == Some(offset)
    }

    /// `log_start` is the first offset that the broker still has.
    pub fn judge(&mut self, arrival: &Arrival, log_start: i64) -> Verdict {
        let offset = arrival.landmark.offset;
        self.idle_checks = 0;
        self.has_passed_over = true;
        if self.may_have_hole && offset > self.next.unwrap_or(0) {
            self.reading = Reading::Held;
        }
        if self.reading == Reading::Held {
            return Verdict::Pass;
        }
        self.may_have_hole = false;

        let reading = std::mem::replace(&mut self.reading, Reading::Flowing);
        if let (Some(last), Some(next)) = (self.last, self.next) {
            if reading == Reading::Silent && offset >= next && log_start <= last.offset {
                self.reading = Reading::Comparing;
                return Verdict::Seek(Offset::Offset(last.offset));
            }
            if reading == Reading::Comparing && arrival.landmark == last {
                self.has_passed_over = false;
                return Verdict::Pass;
            }
            if reading == Reading::Comparing && (last.offset..next).contains(&offset) {
                return Verdict::Seek(self.restart());
            }
        }

        self.notice_rewind(arrival, log_start);
        self.notice_deletion(offset, log_start);
        self.next = Some(offset.saturating_add(1));
        self.last = Some(arrival.landmark);
        self.newest_ms = self.newest_ms.max(arrival.time_ms);
        self.has_passed_over = false;
        self.needs_commit = true;
        Verdict::Take
    }

    /// Gives up our offset, and returns where to fetch from.
    fn restart(&mut self) -> Offset {
        self.reached_before = self.reached_before.max(self.next);
        self.next = None;
        self.last = None;
        self.reading = Reading::Flowing;
        self.is_restarting = true;
        self.has_passed_over = true;
        Offset::Beginning
    }

    fn notice_rewind(&mut self, arrival: &Arrival, log_start: i64) {
        let offset = arrival.landmark.offset;
        let is_rewound = self.is_restarting || self.next.is_some_and(|next| offset < next);
        let was_read = self.next.max(self.reached_before).is_some_and(|reached| offset < reached);
        // A partition that only lost its end still starts with messages that we have had, and needs
        // its marks. In a new topic, a mark could drop a record that used to go elsewhere.
        let is_later_than_all = self.newest_ms.is_some() && arrival.time_ms > self.newest_ms;
        let is_new_topic = was_read && offset <= log_start && is_later_than_all;

        if is_new_topic {
            self.marks = Marks::default();
            self.first = 0;
            self.early_start = None;
            // A time, so that collectors which find out separately come to the same generation.
            let time_ms = arrival.time_ms.unwrap_or(0).max(0).cast_unsigned();
            self.generation = time_ms.max(self.generation.saturating_add(1));
        }
        if is_new_topic || is_rewound {
            let cause =
                if is_new_topic { RereadCause::NewTopic } else { RereadCause::LostMessages };
            self.events.push(Event::Reread { from: offset, cause });
            self.reached_before = None;
            self.is_restarting = false;
        } else if was_read && self.next.is_none() {
            self.events.push(Event::Reread { from: offset, cause: RereadCause::NoOffset });
        }
    }

    /// Compaction and transactions leave gaps too, but they do not move the partition's start.
    fn notice_deletion(&mut self, offset: i64, log_start: i64) {
        let Some(from) = self.next.max(self.reached_before) else { return };
        let before = offset.min(log_start);
        if from < before {
            self.events.push(Event::Deleted { from, before });
        }
    }

    /// Called twice a second. `position` is librdkafka's, and `is_all_idle` says that no partition
    /// has had a message since the last check. Returns where to fetch from, if that must change.
    pub fn check(&mut self, position: i64, extent: Extent, is_all_idle: bool) -> Option<Offset> {
        let is_idle = self.idle_checks > 0;
        self.idle_checks = self.idle_checks.saturating_add(1);
        if self.may_have_hole {
            self.may_have_hole = false;
            self.reading = Reading::Flowing;
            return Some(self.next_offset());
        }

        if self.reading == Reading::Comparing
            && let Some(last) = self.last
        {
            if extent.start > Some(last.offset) {
                // The last message is gone, so there is nothing to compare.
                self.reading = Reading::Flowing;
            } else if extent.end == Some(last.offset) && self.idle_checks > CHECKS_BEFORE_SHORT {
                return Some(self.restart());
            } else {
                return None;
            }
        }

        if is_idle && (is_all_idle || extent.end <= self.next) {
            self.reading = Reading::Silent;
        }

        let log_start = extent.start?;
        // The markers of transactions take offsets, and never arrive as messages.
        if !self.has_passed_over && self.next.is_some() {
            self.advance_to(position, log_start);
        }
        let is_empty = extent.start == extent.end;
        if is_idle && !self.is_restarting && (self.next.is_some() || is_empty) {
            self.advance_to(log_start, log_start);
        }
        None
    }

    /// Moves past offsets that hold no message.
    fn advance_to(&mut self, offset: i64, log_start: i64) {
        if Some(offset) > self.next {
            self.notice_deletion(offset, log_start);
            self.next = Some(offset);
            self.needs_commit = true;
        }
    }

    /// Takes note of a `callbook-id`. Returns false for a repeat.
    pub fn is_new(
        &mut self,
        origin: &str,
        number: u64,
        node: Option<u32>,
        journal: &Journal,
    ) -> bool {
        if self.early_start.is_none() && !self.marks.knows(origin) {
            self.recall_mark(origin, journal);
        }
        self.marks.raise(origin, number, node)
    }

    fn recall_mark(&mut self, origin: &str, journal: &Journal) {
        if let Some(noted) = self.memory.mark(origin, self.generation, journal) {
            self.marks.raise(origin, noted, None);
        }
    }

    /// Brings the journal's marks into force, if the message at `offset` is the first they cover.
    pub fn reach(&mut self, offset: i64, journal: &Journal) {
        let Some(start) = self.early_start else { return };
        if offset < self.first {
            return;
        }
        self.first = start;
        self.early_start = None;
        for origin in self.marks.origins() {
            self.recall_mark(&origin, journal);
        }
    }

    /// Adds what the journal must keep together with the messages that were taken.
    pub fn add_lanes(&mut self, id: &PartitionId, lanes: &mut Lanes, journal: &Journal) {
        for mark in self.marks.take_changes() {
            // Before `first`, the journal's mark can be the higher one.
            let noted = self.memory.mark(&mark.origin, self.generation, journal);
            let lane = self.memory.mark_lane(&mark.origin, self.generation);
            lanes.set_number(lane, mark.number.max(noted.unwrap_or(0)));
        }
        let noted = Noted {
            first: self.first,
            reached: self.next.max(self.reached_before),
            newest_ms: self.newest_ms,
            generation: self.generation,
        };
        self.memory.write(&noted, lanes);
        if let Some(next) = self.next {
            let bookmark = self.bookmark_with(Vec::new());
            self.group.note_offset(id, &Committed { next, bookmark }, lanes);
        }
    }

    /// What to commit, in no more than `max_bytes`. The journal must have synced the lanes.
    pub fn bookmark(&mut self, max_bytes: usize) -> Bookmark {
        let marks = self.marks.keep_within(max_bytes.saturating_sub(MAX_HEAD_BYTES));
        self.bookmark_with(marks)
    }

    fn bookmark_with(&self, marks: Vec<Mark>) -> Bookmark {
        Bookmark { last: self.last, newest_ms: self.newest_ms, generation: self.generation, marks }
    }
}
