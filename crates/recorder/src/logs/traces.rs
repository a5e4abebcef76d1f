//! Sends each trace to its host's error files, trace files or application logs.

use std::collections::BTreeMap;
use std::path::PathBuf;

use callbook_format::time::DateOrder;
use callbook_format::trace::{Level, Log};

use super::application::{ApplicationLogs, LOG_SUFFIX};
use super::rotating::RotatingFile;
use super::{Failure, Logs};
use crate::error::Result;
use crate::journal::{Entry, Journal, Output, StoredTrace};

/// Hosts that get a folder in one run. The traces of any more are filed under our own name.
const MAX_HOSTS: usize = 256;

pub(crate) struct TraceLogs {
    directory: PathBuf,
    hostname: String,
    date_order: DateOrder,
    /// The error files and the trace files of each host.
    hosts: BTreeMap<String, [RotatingFile; 2]>,
    applications: ApplicationLogs,
}

impl TraceLogs {
    pub fn new(journal: &Journal) -> Self {
        let settings = journal.settings();
        Self {
            directory: settings.trace.directory.clone(),
            hostname: settings.hostname.clone(),
            date_order: settings.trace.date_order,
            hosts: BTreeMap::new(),
            applications: ApplicationLogs::new(journal),
        }
    }

    fn files(&mut self) -> impl Iterator<Item = &mut RotatingFile> {
        self.hosts.values_mut().flatten()
    }
}

impl Logs for TraceLogs {
    const OUTPUT: Output = Output::Trace;

    fn add(&mut self, journal: &Journal, entry: Entry<'_>) -> Result<()> {
        let Entry::Trace { encoded, .. } = entry else { return Ok(()) };
        let StoredTrace { trace, local_ms, host, .. } = StoredTrace::decode(encoded)?;
        let host = host
            .filter(|&host| self.hosts.len() < MAX_HOSTS || self.hosts.contains_key(host))
            .unwrap_or(&self.hostname);
        let files = match self.hosts.get_mut(host) {
            Some(files) => files,
            None => {
                let files = ["error", "trace"]
                    .map(|stem| RotatingFile::new(self.directory.join(host), stem, LOG_SUFFIX));
                self.hosts.entry(host.to_owned()).or_insert(files)
            }
        };
        if trace.log == Log::Application {
            self.applications.add(journal, host, &trace, local_ms);
        } else {
            files[usize::from(trace.level == Level::Trace)]
                .add(|out| trace.write_line(out, local_ms, self.date_order));
        }
        Ok(())
    }

    fn flush(&mut self, journal: &Journal) -> Result<(), Failure> {
        let limits = &journal.settings().trace;
        self.files().try_for_each(|file| {
            file.flush(&journal.store, limits.max_file_bytes, limits.file_count)
        })?;
        Ok(self.applications.flush(journal)?)
    }

    fn sync(&mut self, journal: &Journal) -> Result<()> {
        self.files().try_for_each(RotatingFile::sync)?;
        self.applications.sync(&journal.store)
    }

    fn take_back(&mut self) {
        self.files().for_each(RotatingFile::take_back);
        self.applications.take_back();
    }
}
