//! What Kafka does not get: the oldest of a backlog that is full, and what is left at a stop.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use callbook_format::json::Object;
use callbook_recorder::journal::Follower;

use super::Publisher;
use super::ledger::Standing;
use super::message::Record;
use crate::Shared;
use crate::lanes::OUTPUT;

/// A larger backlog is reported by its size alone.
const MAX_COUNTED_BYTES: u64 = 256 << 20;
const MISSED_LOG: &str = "kafka-missed.jsonl";
const MAX_MISSED_LOG_BYTES: u64 = 4 << 20;

/// The records of one skip. The other members mean nothing while `records` is 0.
#[derive(Default)]
struct Missed {
    records: u64,
    first_position: u64,
    last_position: u64,
    earliest_ms: i64,
    latest_ms: i64,
}

impl Missed {
    fn add(&mut self, position: u64, time_ms: i64) {
        if self.records == 0 {
            self.first_position = position;
            self.earliest_ms = time_ms;
            self.latest_ms = time_ms;
        }
        self.records += 1;
        self.last_position = position;
        self.earliest_ms = self.earliest_ms.min(time_ms);
        self.latest_ms = self.latest_ms.max(time_ms);
    }

    fn to_json_line(&self, shared: &Shared) -> Vec<u8> {
        let id = |position| format!("{}:{position}", shared.journal.origin_at(position).id);
        let mut line = Vec::new();
        let mut object = Object::new(&mut line);
        object.number("records", self.records);
        object.string("first_id", &id(self.first_position));
        object.string("last_id", &id(self.last_position));
        object.time("first_time", self.earliest_ms);
        object.time("last_time", self.latest_ms);
        object.finish();
        line.push(b'\n');
        line
    }
}

impl Publisher {
    /// Skips the oldest records until the backlog is a tenth under its limit.
    pub(super) fn skip_oldest(&mut self, limit_bytes: u64) -> Result<(), String> {
        self.drop_link();
        let mut missed = Missed::default();
        let mut tickets = Vec::new();
        while self.follower.unread_bytes() > limit_bytes - limit_bytes / 10
            && let Some(frame) = self.follower.next_frame().map_err(|error| error.to_string())?
        {
            for (position, entry) in frame.entries() {
                let standing = self.ledger.standing(position);
                if position < self.next.position || standing == Standing::Settled {
                    continue;
                }
                let Some((record, _)) = Record::of(entry, &self.shared.settings)? else { continue };
                missed.add(position, record.time_ms());
                if let Standing::Unsettled { ticket } = standing {
                    tickets.push(ticket);
                }
            }
        }

        // The list comes first. After the note, a crash would leave no word of what was skipped.
        let mut listed = String::new();
        if missed.records > 0 {
            listed = self.list_missed(&missed);
        }
        let end = self.follower.position();
        let noted = self.shared.journal.note_progress(OUTPUT, end, missed.records);
        noted.map_err(|error| error.to_string())?;
        for ticket in tickets {
            self.ledger.settle(ticket);
        }
        self.next.frame = end;
        self.next.position = self.next.position.max(end);
        if missed.records > 0 {
            self.complaints.report(&format_args!(
                "the backlog passed max_backlog_bytes, so {} records were skipped; {listed}",
                missed.records
            ));
        }
        Ok(())
    }

    /// Returns where an operator can learn which records they are. A list that cannot be written
    /// must not prevent the skip, since the skip may be what frees the disk.
    fn list_missed(&self, missed: &Missed) -> String {
        let line = missed.to_json_line(&self.shared);
        let folder = &self.shared.journal.settings().data_dir;
        let path = folder.join(MISSED_LOG);
        match append_to_log(folder, &line) {
            Ok(()) => format!("they are in the files, and {} lists them", path.display()),
            Err(error) => format!(
                "{} (cannot write {}: {error})",
                String::from_utf8_lossy(&line).trim_end(),
                path.display()
            ),
        }
    }
}

fn append_to_log(folder: &Path, line: &[u8]) -> std::io::Result<()> {
    let path = folder.join(MISSED_LOG);
    if std::fs::metadata(&path).is_ok_and(|file| file.len() > MAX_MISSED_LOG_BYTES) {
        std::fs::rename(&path, path.with_extension("old.jsonl"))?;
    }
    let mut file = File::options().create(true).append(true).mode(0o640).open(&path)?;
    file.write_all(line)?;
    file.sync_data()?;
    File::open(folder)?.sync_all()
}

pub(crate) fn count_unpublished(shared: &Shared) -> Option<u64> {
    let mut follower = Follower::new(&shared.journal, OUTPUT);
    if follower.unread_bytes() > MAX_COUNTED_BYTES {
        return None;
    }
    let mut records = 0;
    while let Some(frame) = follower.next_frame().ok()? {
        for (_, entry) in frame.entries() {
            if let Ok(Some(_)) = Record::of(entry, &shared.settings) {
                records += 1;
            }
        }
    }
    Some(records)
}
