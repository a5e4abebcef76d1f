//! Where the recorder's threads leave what the status says about them.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use crate::disk::{Pulse, StuckCall};
use crate::output::Output;
use crate::settings::Settings;
use crate::status::{Status, StreamStatus};

/// A call to the disk that lasts this long shows in the status.
const STUCK_AFTER: Duration = Duration::from_secs(5);
/// Past this, findings are only logged.
const MAX_WARNINGS: usize = 100;

#[derive(Default)]
pub(crate) struct Board {
    pub status: Status,
    faults: BTreeMap<Part, String>,
    /// Oldest first.
    warnings: Vec<Warning>,
    threads: Vec<WatchedThread>,
}

struct Warning {
    subject: String,
    text: String,
}

/// One thread of an output.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Part {
    pub output: &'static str,
    pub index: usize,
}

/// A thread whose calls to the disk may hang.
pub(crate) struct WatchedThread {
    pub pulse: Arc<Pulse>,
    /// The output that stalls with it, if any.
    pub output: Option<Output>,
    /// The streams that go to these folders stall with it.
    pub edr_folders: Vec<PathBuf>,
}

impl Board {
    pub fn watch(&mut self, thread: WatchedThread) {
        self.threads.push(thread);
    }

    pub fn set_fault(&mut self, part: Part, fault: Option<&str>) {
        match fault {
            Some(fault) => self.faults.insert(part, fault.to_owned()),
            None => self.faults.remove(&part),
        };
    }

    /// Returns whether the warning is worth a line in the log. It is if it is new, and also each
    /// time if there is no room for it here, since only the log can show it then.
    pub fn warn(&mut self, subject: &str, text: String) -> bool {
        if let Some(earlier) = self.warnings.iter_mut().find(|it| it.subject == subject) {
            earlier.text = text;
            return false;
        }
        if self.warnings.len() < MAX_WARNINGS {
            self.warnings.push(Warning { subject: subject.to_owned(), text });
        }
        true
    }

    pub fn withdraw_warning(&mut self, subject: &str) {
        self.warnings.retain(|warning| warning.subject != subject);
    }

    /// The calls to the disk that have lasted for `patience` or more.
    pub fn stuck_calls(&self, patience: Duration) -> Vec<StuckCall> {
        self.threads.iter().filter_map(|thread| thread.pulse.stuck_call(patience)).collect()
    }

    pub fn status(&self, settings: &Settings) -> Status {
        let mut status = self.status.clone();
        status.warnings = self.warnings.iter().map(|warning| warning.text.clone()).collect();
        for (part, fault) in &self.faults {
            let output = status.outputs.entry(part.output.to_owned()).or_default();
            output.error.get_or_insert_with(|| fault.clone());
        }
        for thread in &self.threads {
            if let Some(call) = thread.pulse.stuck_call(STUCK_AFTER) {
                thread.show_stuck_call(&call, settings, &mut status);
            }
        }
        status
    }
}

impl WatchedThread {
    fn show_stuck_call(&self, call: &StuckCall, settings: &Settings, status: &mut Status) {
        let Some(output) = self.output else {
            status.warnings.push(call.to_string());
            return;
        };
        status.outputs.entry(output.name.to_owned()).or_default().error = Some(call.to_string());
        // The thread may have hung before it could describe its streams.
        for (name, stream) in &settings.streams {
            if self.edr_folders.contains(&stream.directory) {
                let directory = stream.directory.clone();
                let unknown = StreamStatus { directory, ..StreamStatus::default() };
                status.streams.entry(name.clone()).or_insert(unknown);
            }
        }
        for stream in status.streams.values_mut() {
            if self.edr_folders.contains(&stream.directory) {
                stream.error = Some(call.to_string());
            }
        }
    }
}
