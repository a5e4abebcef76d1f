//! Sends each trace to its host's error files, trace files or application logs.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;

use callbook_format::time::DateOrder;
use callbook_format::trace::{Level, Log};

use super::application::{ApplicationLogs, LOG_SUFFIX};
use super::interface::{Failure, Logs};
use super::rotating::{RotatingFile, Rotation};
use crate::disk::GroupRights;
use crate::error::{Error, Result};
use crate::file_output::Adoption;
use crate::folders::{FolderWatch, HeldFolder, Tenant};
use crate::journal::{Entry, Journal, StoredTrace};
use crate::output::Output;

/// Hosts that get a folder in one run. The traces of any more are filed under our own name.
const MAX_HOSTS: usize = 256;

pub(crate) struct TraceLogs {
    folder: FolderWatch,
    hostname: String,
    date_order: DateOrder,
    hosts: BTreeMap<String, HostFiles>,
    /// Hosts whose folders another node writes to. Their traces are filed under our own name.
    taken_hosts: BTreeSet<String>,
    /// The collected hosts that have had a trace since the last flush.
    busy_hosts: BTreeSet<String>,
    applications: ApplicationLogs,
}

struct HostFiles {
    errors: RotatingFile,
    traces: RotatingFile,
}

impl HostFiles {
    fn new(folder: &Path) -> Self {
        let file =
            |stem| RotatingFile::new(folder.to_owned(), GroupRights::Collect, stem, LOG_SUFFIX);
        Self { errors: file("error"), traces: file("trace") }
    }
}

impl TraceLogs {
    pub fn new(journal: &Journal) -> Self {
        let settings = journal.settings();
        Self {
            folder: FolderWatch::new(settings.trace_folder()),
            hostname: settings.hostname.clone(),
            date_order: settings.trace.date_order,
            hosts: BTreeMap::new(),
            taken_hosts: BTreeSet::new(),
            busy_hosts: BTreeSet::new(),
            applications: ApplicationLogs::new(journal),
        }
    }

    fn files(&mut self) -> impl Iterator<Item = &mut RotatingFile> {
        self.hosts.values_mut().flat_map(|host| [&mut host.errors, &mut host.traces])
    }

    fn held(&self) -> Result<&HeldFolder> {
        self.folder.held().ok_or_else(|| Error::vanished(self.folder.path()))
    }

    /// Whether the traces that were collected from this host get a folder of their own.
    fn has_folder_for(&mut self, journal: &Journal, host: &str) -> Result<bool> {
        if host == self.hostname || self.hosts.contains_key(host) {
            return Ok(true);
        }
        if self.hosts.len() + self.taken_hosts.len() >= MAX_HOSTS || self.taken_hosts.contains(host)
        {
            return Ok(false);
        }
        if self.held()?.take_collected_host(journal, host)? {
            return Ok(true);
        }
        tracing::warn!(
            "another node writes to {}, so the traces that we collect from that host are filed under our own name",
            self.folder.path().join(host).display()
        );
        self.taken_hosts.insert(host.to_owned());
        Ok(false)
    }

    /// Closes the files without cutting them, since another node may be writing to them by now.
    fn let_go_of_files(&mut self) {
        self.hosts.clear();
        self.taken_hosts.clear();
        self.busy_hosts.clear();
        self.applications.forget_folder();
    }

    fn check_busy_hosts(&mut self, journal: &Journal) -> Result<(), Failure> {
        while let Some(host) = self.busy_hosts.first() {
            if self.held()?.tenant(journal, host)? != Tenant::Us {
                let error = Error::vanished(self.folder.path().join(host));
                self.let_go_of_files();
                return Err(Failure::Rewind(error));
            }
            self.busy_hosts.pop_first();
        }
        Ok(())
    }
}

impl Logs for TraceLogs {
    const OUTPUT: Output = Output::TRACE;

    fn check_folder(&mut self, journal: &Arc<Journal>, has_work: bool) -> Result<(), Failure> {
        let was_held = self.folder.held().is_some();
        if was_held && !has_work && !self.folder.is_due(journal.clock.steady()) {
            return Ok(());
        }
        if self.folder.confirm(journal) {
            return Ok(());
        }
        self.let_go_of_files();
        let taken = self.folder.take(journal);
        match taken {
            // What was not yet synced is in the folder that is gone.
            Ok(_) if was_held && has_work => {
                Err(Failure::Rewind(Error::vanished(self.folder.path())))
            }
            Ok(_) => Ok(()),
            Err(error) => Err(Failure::Rewind(error)),
        }
    }

    fn adopt(
        &mut self,
        journal: &Arc<Journal>,
        adoption: &Adoption,
        report: &mut Vec<String>,
    ) -> Result<()> {
        if self.folder.held().is_none() && adoption.covers(self.folder.path()) {
            self.folder.adopt(journal, report)?;
        }
        Ok(())
    }

    fn add(&mut self, journal: &Journal, entry: Entry<'_>) -> Result<()> {
        let Entry::Trace { encoded, .. } = entry else { return Ok(()) };
        let StoredTrace { trace, local_ms, host, .. } = StoredTrace::decode(encoded)?;
        let host = match host {
            Some(host) if self.has_folder_for(journal, host)? => host,
            _ => &self.hostname,
        };
        if host != self.hostname && !self.busy_hosts.contains(host) {
            self.busy_hosts.insert(host.to_owned());
        }
        let files = match self.hosts.get_mut(host) {
            Some(files) => files,
            None => {
                let files = HostFiles::new(&self.folder.path().join(host));
                self.hosts.entry(host.to_owned()).or_insert(files)
            }
        };
        if trace.log == Log::Application {
            self.applications.add(journal, host, &trace, local_ms);
            return Ok(());
        }
        let file = if trace.level == Level::Trace { &mut files.traces } else { &mut files.errors };
        file.add(|out| trace.write_line(out, local_ms, self.date_order));
        Ok(())
    }

    fn flush(&mut self, journal: &Journal) -> Result<(), Failure> {
        self.check_busy_hosts(journal)?;
        let limits = &journal.settings().trace;
        let rotation = Rotation { max_bytes: limits.max_file_bytes, file_count: limits.file_count };
        for file in self.files() {
            file.flush(&journal.store, rotation)?;
        }
        let folder = self.held()?.clone();
        Ok(self.applications.flush(journal, &folder)?)
    }

    fn sync(&mut self, journal: &Journal) -> Result<()> {
        for file in self.files() {
            file.make_durable()?;
        }
        self.applications.sync(journal)?;
        // Application logs are written by path, so they count only if the folder stayed in place.
        self.held()?.check(journal)
    }

    fn take_back(&mut self) {
        for file in self.files() {
            file.take_back();
        }
        self.applications.take_back();
    }
}
