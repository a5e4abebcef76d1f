//! What Kafka does not get: the oldest of a backlog that is full, and what is left at a stop.

use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;

use callbook_format::json::Object;
use callbook_recorder::journal::{Follower, Output};

use super::Publisher;
use super::message::Record;
use crate::Shared;

/// A larger backlog is reported by its size alone.
const MAX_COUNTED_BYTES: u64 = 256 << 20;
const MISSED_LOG: &str = "kafka-missed.jsonl";
const MAX_MISSED_LOG_BYTES: u64 = 4 << 20;

#[derive(Default)]
struct Missed {
    records: u64,
    /// The first and the last position, and the earliest and the latest time.
    span: Option<((u64, u64), (i64, i64))>,
}

impl Publisher {
    /// Skips the oldest records until the backlog is a tenth under its limit.
    pub(super) fn skip_oldest(&mut self, limit_bytes: u64) -> Result<(), String> {
        self.drop_link();
        let (shared, mut missed, mut tickets) = (&self.shared, Missed::default(), Vec::new());
        while self.follower.unread_bytes() > limit_bytes - limit_bytes / 10
            && let Some(frame) = self.follower.next_frame().map_err(|error| error.to_string())?
        {
            for (position, entry) in
                frame.entries().filter(|(position, _)| *position >= self.next_record)
            {
                let known = self.ledger.find(position);
                let Some((record, _)) = Record::of(entry, &shared.settings)?
                    .filter(|_| known.is_none_or(|(_, settled)| !settled))
                else {
                    continue;
                };
                let time_ms = record.time_ms();
                let ((first, _), (earliest, latest)) =
                    missed.span.unwrap_or(((position, position), (time_ms, time_ms)));
                missed.span =
                    Some(((first, position), (earliest.min(time_ms), latest.max(time_ms))));
                missed.records += 1;
                tickets.extend(known.map(|(ticket, _)| ticket));
            }
        }
        shared
            .journal
            .note_kafka_progress(self.follower.position(), missed.records)
            .map_err(|error| error.to_string())?;
        tickets.into_iter().for_each(|ticket| self.ledger.settle(ticket));
        (self.next_record, self.next_frame) =
            (self.next_record.max(self.follower.position()), self.follower.position());
        self.report_missed(&missed);
        Ok(())
    }

    fn report_missed(&self, missed: &Missed) {
        let Some(((first, last), (earliest, latest))) = missed.span else { return };
        let mut line = Vec::new();
        let mut object = Object::new(&mut line);
        object
            .number("records", missed.records)
            .string("first_id", &self.encoder.id(first))
            .string("last_id", &self.encoder.id(last));
        object.time("first_time", earliest).time("last_time", latest);
        object.finish();
        line.push(b'\n');
        let path = self.shared.journal.settings().data_dir.join(MISSED_LOG);
        let is_full = std::fs::metadata(&path).is_ok_and(|file| file.len() > MAX_MISSED_LOG_BYTES);
        let rotated =
            if is_full { std::fs::rename(&path, path.with_extension("old.jsonl")) } else { Ok(()) };
        let kept = rotated.and_then(|()| {
            std::fs::File::options()
                .create(true)
                .append(true)
                .mode(0o640)
                .open(&path)?
                .write_all(&line)
        });
        let listed = match kept {
            Ok(()) => format!("they are in the files, and {} lists them", path.display()),
            Err(error) => format!(
                "{} (cannot write {}: {error})",
                String::from_utf8_lossy(&line).trim_end(),
                path.display()
            ),
        };
        self.complaints.report(&format_args!(
            "the backlog passed max_backlog_bytes, so {} records were skipped; {listed}",
            missed.records
        ));
    }
}

pub(crate) fn count_unpublished(shared: &Shared) -> Option<u64> {
    let (mut follower, mut records) = (Follower::new(&shared.journal, Output::Kafka), 0);
    if follower.unread_bytes() > MAX_COUNTED_BYTES {
        return None;
    }
    while let Some(frame) = follower.next_frame().ok()? {
        records += frame
            .entries()
            .filter(|&(_, entry)| matches!(Record::of(entry, &shared.settings), Ok(Some(_))))
            .count() as u64;
    }
    Some(records)
}
