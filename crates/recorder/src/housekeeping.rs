//! The slow, regular work. Trimming has a thread apart, since retention touches the output folders,
//! which may hang.

use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Duration;

use crate::journal::Journal;
use crate::lasting_fault::LastingFault;
use crate::{permissions, retention};

const TRIM_INTERVAL: Duration = Duration::from_millis(200);
/// A crash loses at most this much of the running time.
const CLOCK_INTERVAL: Duration = Duration::from_secs(600);
const RETENTION_INTERVAL: Duration = Duration::from_secs(60);

/// It ends when the sender of `stop` is dropped.
pub(crate) fn trim_until(journal: &Journal, stop: &Receiver<()>) {
    let mut lasting_fault = LastingFault::default();
    let mut clock_noted_at = journal.clock.steady();
    while stop.recv_timeout(TRIM_INTERVAL) == Err(RecvTimeoutError::Timeout) {
        // The journal's own thread is trying, and says why it fails.
        if !journal.is_established() || journal.home.check_in_place().is_err() {
            continue;
        }
        journal.count_orphans();
        journal.look_for_undelivered();
        let now = journal.clock.steady();
        let mut result = journal.trim();
        if result.is_ok() && now - clock_noted_at >= CLOCK_INTERVAL {
            clock_noted_at = now;
            result = journal.note_clock();
        }
        match result {
            Ok(()) => lasting_fault.clear("housekeeping"),
            Err(error) => lasting_fault.report("housekeeping", &error, now),
        }
    }
}

/// It ends when the sender of `stop` is dropped, after one more pass.
pub(crate) fn tidy_files_until(journal: &Journal, stop: &Receiver<()>) {
    let mut lasting_fault = LastingFault::default();
    let mut is_last = false;
    loop {
        if journal.home.check_in_place().is_ok() {
            // First, and whatever the journal's state: on a full disk this is what makes room.
            retention::apply(journal);
            match permissions::apply_group_access(journal) {
                Ok(()) => lasting_fault.clear("group_access"),
                Err(error) => lasting_fault.report("group_access", &error, journal.clock.steady()),
            }
        }
        if is_last {
            return;
        }
        is_last = stop.recv_timeout(RETENTION_INTERVAL) != Err(RecvTimeoutError::Timeout);
    }
}
