//! What the journal says about itself and its outputs.

use std::time::Duration;

use super::Journal;
use super::admission::MAX_STREAMS;
use super::producers::MAX_PRODUCERS;
use crate::board::Part;
use crate::error::Error;
use crate::output::Output;
use crate::settings::UNDELIVERED_STEM;
use crate::status::{Status, Tally, Usage};

/// A call to the journal's disk that lasts this long counts as a failure, until it returns.
const STUCK_AFTER: Duration = Duration::from_secs(20);
const ORPHANS_SUBJECT: &str = "orphans";

impl Journal {
    /// Why nothing can be stored, while that is so.
    pub fn failure(&self) -> Option<Error> {
        if let Some(error) = &self.health.lock().error {
            return Some(error.clone());
        }
        self.stuck_disk(STUCK_AFTER)
    }

    /// The error to give if a call to the journal's own disk has lasted for `patience` or more.
    pub(crate) fn stuck_disk(&self, patience: Duration) -> Option<Error> {
        let calls = self.board.lock().stuck_calls(patience);
        let is_ours = |path: &std::path::Path| {
            path.starts_with(&self.folder) || path == self.home.lock_path()
        };
        let call = calls.into_iter().find(|call| is_ours(&call.path))?;
        Some(Error::Stalled(call.to_string()))
    }

    pub(super) fn set_health(&self, error: Option<&Error>) {
        let mut health = self.health.lock();
        match error {
            Some(error) => health.lasting_fault.report("journal", error, self.clock.steady()),
            None => health.lasting_fault.clear("journal"),
        }
        health.error = error.cloned();
    }

    /// Shows an output's fault, or its end, in the status.
    pub fn set_output_error(&self, output: Output, error: Option<&str>) {
        self.board.lock().set_fault(Part { output: output.name, index: 0 }, error);
    }

    /// Logs something that a person should look at, and shows it in the status of this run.
    pub fn report_finding(&self, finding: &str) {
        tracing::error!("{finding}");
        self.board.lock().warn(finding, finding.to_owned());
    }

    /// Shows a warning about a subject in the status, or takes it away. It is logged when it comes.
    pub fn set_warning(&self, subject: &str, warning: Option<&str>) {
        let Some(warning) = warning else { return self.board.lock().withdraw_warning(subject) };
        let is_new = self.board.lock().warn(subject, warning.to_owned());
        if is_new {
            tracing::warn!("{warning}");
        }
    }

    /// Reports a finding about records that have just been put in `damaged/` for a person to judge.
    pub(crate) fn report_orphan(&self, finding: &str) {
        self.report_finding(finding);
        self.board.lock().status.new_orphans += 1;
        self.count_orphans();
    }

    /// They show in the status of every run, until they are gone.
    pub(crate) fn count_orphans(&self) {
        let folder = self.settings().damaged_dir();
        let names = match self.store.list(&folder) {
            Ok(names) => names,
            Err(error) => {
                self.board.lock().warn(ORPHANS_SUBJECT, error.to_string());
                return;
            }
        };
        let orphans = names.iter().filter(|name| name.ends_with(".edr.orphan")).count();
        let mut board = self.board.lock();
        board.status.orphans = orphans as u64;
        if orphans == 0 {
            board.withdraw_warning(ORPHANS_SUBJECT);
            return;
        }
        let warning = format!(
            "{} has EDRs that may be in no sealed file, in *.edr.orphan ({orphans}). Remove each such file once you have dealt with it.",
            folder.display()
        );
        board.warn(ORPHANS_SUBJECT, warning);
    }

    /// Shows a warning for as long as `rejected/` has records that are nowhere else.
    pub(crate) fn look_for_undelivered(&self) {
        let path = self.settings().rejected_dir().join(format!("{UNDELIVERED_STEM}_0.txt"));
        let warning = match self.store.exists(&path) {
            Ok(false) => return self.board.lock().withdraw_warning(UNDELIVERED_STEM),
            Ok(true) => format!(
                "{} has the only copy of records that an output could not take. Move it away, and then deal with them.",
                path.display()
            ),
            Err(error) => error.to_string(),
        };
        self.board.lock().warn(UNDELIVERED_STEM, warning);
    }

    /// The messages that have been synced since the start.
    pub fn messages(&self) -> Tally {
        self.board.lock().status.messages
    }

    /// How many producer ids have a count.
    pub fn producer_usage(&self) -> Usage {
        Usage { used: self.state.lock().producers.len(), limit: MAX_PRODUCERS }
    }

    /// How many streams this run has taken.
    pub fn stream_usage(&self) -> Usage {
        Usage { used: self.streams_in_use.len(), limit: MAX_STREAMS }
    }

    /// A view of the whole recorder.
    pub fn status(&self) -> Status {
        let settings = self.settings();
        let mut status = self.board.lock().status(&settings);
        status.error = self.failure().map(|error| error.to_string());
        status.damaged = self.damage.lock().len() as u64;
        let state = self.state.lock();
        status.producers = state.producers.len();
        if let Some(first) = self.segments.lock().first() {
            status.journal_bytes = state.end - first;
        }
        for (name, cursor) in state.cursors.in_use() {
            let output = status.outputs.entry(name.to_owned()).or_default();
            output.lag_bytes = cursor.lag_bytes(state.end);
        }
        status
    }
}
