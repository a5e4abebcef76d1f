//! Deletes finished files by age and size, where that is configured.
//!
//! A file is ours only on evidence: a sealed file is in its stream's manifest with its size, and an
//! application log starts with our banner and is of a host that we write for.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use callbook_format::{names, time};

use crate::disk::{Mode, Stat};
use crate::error::{Error, Result, if_found};
use crate::folders::HeldFolder;
use crate::journal::{Journal, Observation};
use crate::logs::{ARCHIVE, LOG_SUFFIX};
use crate::manifest;
use crate::seal::FileName;
use crate::settings::Retention;

const FAILURE_SUBJECT: &str = "retention";
const CLOCK_SUBJECT: &str = "retention and the clock";
const BANNER: &[u8] = b"-\nCallbook - LOG FILE\n";

struct FinishedFile {
    path: PathBuf,
    stat: Stat,
}

/// One look at all the files.
struct Pass<'a> {
    journal: &'a Journal,
    clock: Observation,
    /// Files that are too old only if the clock's jumps were right.
    waiting_files: u64,
    failures: u64,
    first_failure: Option<Error>,
}

/// What cannot be done shows in the status, and keeps nothing else from being done.
pub(crate) fn apply(journal: &Journal) {
    let settings = journal.settings();
    let mut pass = Pass {
        journal,
        clock: journal.observe_clock(),
        waiting_files: 0,
        failures: 0,
        first_failure: None,
    };
    let streams = manifest::streams(&journal.store, &settings.manifest_dir());
    for stream in pass.attempt(streams).unwrap_or_default() {
        let retention = settings.stream(&stream).retention;
        if settings.writes_edr_files
            && retention != Retention::default()
            && let Some(files) = pass.attempt(sealed_files(journal, &stream))
        {
            pass.delete(files, retention);
        }
    }
    if settings.writes_trace_files && settings.trace.retention != Retention::default() {
        let logs = pass.archived_logs();
        if let Some(logs) = pass.attempt(logs) {
            let deleted = pass.delete(logs, settings.trace.retention);
            remove_emptied_folders(journal, &deleted);
        }
    }
    pass.report();
}

impl Pass<'_> {
    fn attempt<T>(&mut self, result: Result<T>) -> Option<T> {
        match result {
            Ok(value) => Some(value),
            Err(error) => {
                self.failures += 1;
                self.first_failure.get_or_insert(error);
                None
            }
        }
    }

    /// Takes files newest first, and returns those that it deleted.
    fn delete(&mut self, files: Vec<FinishedFile>, retention: Retention) -> Vec<PathBuf> {
        let mut total_bytes = 0;
        let mut deleted = Vec::new();
        for FinishedFile { path, stat } in files {
            total_bytes += stat.bytes;
            let is_too_much = retention.max_bytes.is_some_and(|max| total_bytes > max);
            if !is_too_much && !self.is_too_old(&stat, retention) {
                continue;
            }
            if self.attempt(self.journal.store.remove(&path)).is_some() {
                deleted.push(path);
            }
        }
        match &deleted[..] {
            [] => {}
            [only] => tracing::info!("retention: deleted {}", only.display()),
            [newest, .., oldest] => tracing::info!(
                "retention: deleted {} files, from {} to {}",
                deleted.len(),
                oldest.display(),
                newest.display()
            ),
        }
        deleted
    }

    fn is_too_old(&mut self, stat: &Stat, retention: Retention) -> bool {
        let Some(max_age) = retention.max_age else { return false };
        let age = self.clock.age_of(stat.modified_secs);
        if age.seeming <= max_age {
            return false;
        }
        if age.certain <= max_age {
            self.waiting_files += 1;
            return false;
        }
        true
    }

    /// Newest first.
    fn archived_logs(&mut self) -> Result<Vec<FinishedFile>> {
        let store = &self.journal.store;
        let folder = self.journal.settings().trace_folder();
        let Some(held) = HeldFolder::as_claimed(self.journal, &folder) else {
            return Ok(Vec::new());
        };
        let mut logs = Vec::new();
        for host in store.list(&folder.path)? {
            let is_host = names::check_host(host.as_bytes()).is_ok();
            if !is_host || !held.has_logs_of(self.journal, &host)? {
                continue;
            }
            let archive = folder.path.join(host).join(ARCHIVE);
            for run in self.attempt(store.list(&archive)).unwrap_or_default() {
                for name in self.attempt(store.list(&archive.join(&run))).unwrap_or_default() {
                    if name.ends_with(LOG_SUFFIX) {
                        let log = our_log(self.journal, &archive.join(&run).join(name));
                        logs.extend(self.attempt(log).flatten());
                    }
                }
            }
        }
        logs.sort_by(|a, b| (b.stat.modified_secs, &b.path).cmp(&(a.stat.modified_secs, &a.path)));
        Ok(logs)
    }

    fn report(self) {
        let failure = self.first_failure.as_ref().map(|error| match self.failures {
            1 => format!("retention: {error}"),
            count => format!("retention: {error}, and {} more such failures", count - 1),
        });
        self.journal.set_warning(FAILURE_SUBJECT, failure.as_deref());
        let mut waiting = None;
        if self.waiting_files > 0
            && let Some(jump) = self.clock.jumps.iter().max_by_key(|jump| jump.length_secs)
        {
            waiting = Some(format!(
                "retention waits: the clock jumped {:.1} days ahead, to {}, or the machine was off for that long. Files that only look too old because of that are kept ({} now). If the clock is right, run `callbook adopt --clock`.",
                jump.length_secs as f64 / 86_400.0,
                time::rfc3339_string(jump.noticed_secs.cast_signed() * 1000),
                self.waiting_files
            ));
        }
        self.journal.set_warning(CLOCK_SUBJECT, waiting.as_deref());
    }
}

/// Newest first.
fn sealed_files(journal: &Journal, stream: &str) -> Result<Vec<FinishedFile>> {
    let store = &journal.store;
    let settings = journal.settings();
    let folder = &settings.stream(stream).directory;
    let Some(mut manifest) = manifest::Reader::open(store, &settings.manifest_dir(), stream)?
    else {
        return Ok(Vec::new());
    };
    let names = store.list(folder)?;
    let mut by_number = Vec::new();
    for name in &names {
        if let Some(parts) = FileName::parse(name)
            && parts.host_if_stream_is(stream).is_some()
        {
            by_number.push((parts.number, name));
        }
    }
    by_number.sort_unstable();
    let mut files = Vec::new();
    for (number, name) in by_number {
        let path = folder.join(name);
        if let Some(line) = manifest.find(number)?
            && line.name == *name
            && let Some(stat) = store.stat(&path)?
            && stat.bytes == line.bytes
        {
            files.push(FinishedFile { path, stat });
        }
    }
    files.reverse();
    Ok(files)
}

fn our_log(journal: &Journal, path: &Path) -> Result<Option<FinishedFile>> {
    let Some(file) = if_found(journal.store.open(path, Mode::Read))? else { return Ok(None) };
    if memchr::memmem::find(&file.read_range(0, 64)?, BANNER).is_none() {
        return Ok(None);
    }
    Ok(Some(FinishedFile { path: path.to_owned(), stat: file.stat()? }))
}

fn remove_emptied_folders(journal: &Journal, deleted: &[PathBuf]) {
    let folders: BTreeSet<&Path> = deleted.iter().filter_map(|path| path.parent()).collect();
    for folder in folders {
        // This fails, as it should, for a folder that still has something in it.
        if let Err(error) = journal.store.remove_folder(folder) {
            tracing::debug!("{error}");
        }
    }
}
