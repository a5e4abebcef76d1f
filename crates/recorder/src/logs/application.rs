//! One log for each call: in `active/` while the call lasts, then in `archive/`.
//!
//! A log is open only while it is being written, so live calls cost no file descriptors.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::path::{Path, PathBuf};
use std::time::Duration;

use callbook_format::names::check_host;
use callbook_format::time::{self, DateOrder};
use callbook_format::trace::{LocalClock, Trace, TraceId, check_call_index, write_banner};

use super::unsynced::UnsyncedLogs;
use crate::disk::{GroupRights, Mode, Store};
use crate::error::{Result, if_found};
use crate::folders::HeldFolder;
use crate::journal::Journal;

pub(crate) const ARCHIVE: &str = "archive";
pub(crate) const LOG_SUFFIX: &str = ".out";
const ACTIVE: &str = "active";
/// Past this, the calls that have been silent longest are archived.
const MAX_LIVE_CALLS: usize = 200_000;
const IDLE_CHECK_INTERVAL: Duration = Duration::from_millis(500);

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct CallId {
    host: String,
    /// It starts with `VC`.
    index: String,
}

pub(super) struct ApplicationLogs {
    directory: PathBuf,
    date_order: DateOrder,
    /// The name of this run's folder in each `archive/`.
    run: String,
    /// When each call with a log in `active/` was last heard of.
    live: BTreeMap<CallId, Duration>,
    has_found_earlier_logs: bool,
    idle_checked_at: Duration,
    /// More than one part only where a call ended and its index came round again.
    held: BTreeMap<CallId, VecDeque<Part>>,
    durable_folders: BTreeSet<PathBuf>,
    unsynced: UnsyncedLogs,
}

#[derive(Default)]
struct Part {
    lines: Vec<u8>,
    first_local_ms: i64,
    ends_call: bool,
}

impl ApplicationLogs {
    pub fn new(journal: &Journal) -> Self {
        let trace = &journal.settings().trace;
        let started =
            time::dashed(LocalClock::new(trace.zone.clone()).local_ms(journal.clock.wall_ms()));
        Self {
            directory: trace.directory.clone(),
            date_order: trace.date_order,
            run: String::from_utf8_lossy(&started[..19]).replace(' ', "_").replace(':', "-"),
            live: BTreeMap::new(),
            has_found_earlier_logs: false,
            idle_checked_at: Duration::ZERO,
            held: BTreeMap::new(),
            durable_folders: BTreeSet::new(),
            unsynced: UnsyncedLogs::default(),
        }
    }

    pub fn add(&mut self, journal: &Journal, host: &str, trace: &Trace<'_>, local_ms: i64) {
        let index = format!("VC{}", trace.call().unwrap_or_default());
        let call = CallId { host: host.to_owned(), index };
        self.live.insert(call.clone(), journal.clock.steady());
        let parts = self.held.entry(call).or_default();
        let mut part = match parts.pop_back_if(|part| !part.ends_call) {
            Some(unended) => unended,
            None => Part { first_local_ms: local_ms, ..Part::default() },
        };
        trace.write_line(&mut part.lines, local_ms, self.date_order);
        part.ends_call = trace.trace_id == Some(TraceId::CALL_END);
        parts.push_back(part);
    }

    pub fn flush(&mut self, journal: &Journal, folder: &HeldFolder) -> Result<()> {
        if !self.has_found_earlier_logs {
            self.find_earlier_logs(journal, folder)?;
        }
        while let Some((call, mut parts)) = self.held.pop_first() {
            if let Err(error) = self.write_parts(journal, &call, &mut parts) {
                self.held.insert(call, parts);
                self.durable_folders.clear();
                return Err(error);
            }
        }
        let ended = self.end_idle_calls(journal, folder);
        if ended.is_err() {
            self.durable_folders.clear();
        }
        ended
    }

    pub fn sync(&mut self, journal: &Journal) -> Result<()> {
        self.unsynced.make_durable(journal, &self.directory)
    }

    pub fn take_back(&mut self) {
        self.held.clear();
    }

    /// The next flush may be to another folder, with other logs in it.
    pub fn forget_folder(&mut self) {
        self.held.clear();
        self.live.clear();
        self.durable_folders.clear();
        self.has_found_earlier_logs = false;
    }

    /// Other nodes may share the folder, and their calls are theirs to end.
    fn find_earlier_logs(&mut self, journal: &Journal, folder: &HeldFolder) -> Result<()> {
        for host in journal.store.list(&self.directory)? {
            if check_host(host.as_bytes()).is_err() || !folder.has_logs_of(journal, &host)? {
                continue;
            }
            for name in journal.store.list(&self.directory.join(&host).join(ACTIVE))? {
                if let Some(index) = name.strip_suffix(LOG_SUFFIX)
                    && check_call_index(index).is_ok()
                {
                    let call = CallId { host: host.clone(), index: index.to_owned() };
                    self.live.entry(call).or_insert(journal.clock.steady());
                }
            }
        }
        self.has_found_earlier_logs = true;
        Ok(())
    }

    fn write_parts(
        &mut self,
        journal: &Journal,
        call: &CallId,
        parts: &mut VecDeque<Part>,
    ) -> Result<()> {
        while let Some(part) = parts.front_mut() {
            if !part.lines.is_empty() {
                self.append(&journal.store, call, part)?;
                self.live.entry(call.clone()).or_insert(journal.clock.steady());
                part.lines.clear();
            }
            if part.ends_call {
                self.end_call(journal, call)?;
            }
            parts.pop_front();
        }
        Ok(())
    }

    fn append(&mut self, store: &Store, call: &CallId, part: &Part) -> Result<()> {
        let path = self.active_path(call);
        self.ensure_folder_of(store, &path)?;
        let file = store.open(&path, Mode::Update)?;
        let end = file.cut_unfinished_line()?;
        let mut bytes = Vec::new();
        if end == 0 {
            write_banner(&mut bytes, &call.index, part.first_local_ms, self.date_order);
        }
        bytes.extend_from_slice(&part.lines);
        file.append_whole(&bytes, end)?;
        self.unsynced.insert(path);
        Ok(())
    }

    fn end_call(&mut self, journal: &Journal, call: &CallId) -> Result<()> {
        let store = &journal.store;
        let active = self.active_path(call);
        if journal.settings().trace.keep_logs {
            let folder = self.directory.join(&call.host).join(ARCHIVE).join(&self.run);
            let archived = free_path(store, &folder, &call.index)?;
            self.ensure_folder_of(store, &archived)?;
            // "Not found" can be about either end: someone may have cleared the archive away.
            if if_found(store.rename(&active, &archived))?.is_none() && store.exists(&active)? {
                store.ensure_folder(&folder, GroupRights::Collect)?;
                store.rename(&active, &archived)?;
            }
            self.unsynced.insert(archived);
        } else {
            store.remove(&active)?;
        }
        self.unsynced.remove(&active);
        self.live.remove(call);
        Ok(())
    }

    fn end_idle_calls(&mut self, journal: &Journal, folder: &HeldFolder) -> Result<()> {
        let now = journal.clock.steady();
        if now - self.idle_checked_at < IDLE_CHECK_INTERVAL {
            return Ok(());
        }
        self.idle_checked_at = now;
        // A call has ended if it was last heard of at or before this.
        let mut ended_until = now.checked_sub(journal.settings().trace.call_idle);
        if self.live.len() > MAX_LIVE_CALLS {
            let mut heard_at: Vec<Duration> = self.live.values().copied().collect();
            let (_, last_of_excess, _) =
                heard_at.select_nth_unstable(self.live.len() - MAX_LIVE_CALLS);
            ended_until = ended_until.max(Some(*last_of_excess));
        }
        let Some(ended_until) = ended_until else { return Ok(()) };
        let mut idle = Vec::new();
        for (call, &heard_at) in &self.live {
            if heard_at <= ended_until {
                idle.push(call.clone());
            }
        }
        if !idle.is_empty() {
            folder.check(journal)?;
        }
        for call in idle {
            // A node that has the name that we had before may have started since.
            if folder.has_logs_of(journal, &call.host)? {
                self.end_call(journal, &call)?;
            } else {
                self.live.remove(&call);
            }
        }
        Ok(())
    }

    fn ensure_folder_of(&mut self, store: &Store, path: &Path) -> Result<()> {
        if let Some(folder) = path.parent()
            && !self.durable_folders.contains(folder)
        {
            store.ensure_folder(folder, GroupRights::Collect)?;
            self.durable_folders.insert(folder.to_owned());
        }
        Ok(())
    }

    fn active_path(&self, call: &CallId) -> PathBuf {
        self.directory.join(&call.host).join(ACTIVE).join(format!("{}{LOG_SUFFIX}", call.index))
    }
}

/// The second use of a call index has `-2` after it, and so on. Trying each number in turn would
/// take ever longer where one index comes round all day, so the first free one is found by halving.
fn free_path(store: &Store, folder: &Path, index: &str) -> Result<PathBuf> {
    let path_of = |number: u64| match number {
        1 => folder.join(format!("{index}{LOG_SUFFIX}")),
        _ => folder.join(format!("{index}-{number}{LOG_SUFFIX}")),
    };
    let mut taken = 0;
    let mut free = 1;
    while store.exists(&path_of(free))? {
        taken = free;
        free *= 2;
    }
    while free - taken > 1 {
        let middle = taken.midpoint(free);
        if store.exists(&path_of(middle))? {
            taken = middle;
        } else {
            free = middle;
        }
    }
    Ok(path_of(free))
}
