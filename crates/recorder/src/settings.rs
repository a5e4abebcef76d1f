//! What the recorder is told: where things go, and its limits.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use callbook_format::time::DateOrder;
use callbook_format::trace::{Level, NO_COMPONENT};
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use crate::output::{Contents, Kinds, Output};

/// Starts the name of the file in `rejected/` whose records are nowhere else.
pub(crate) const UNDELIVERED_STEM: &str = "undelivered";

/// All the recorder's settings. Paths are absolute.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Settings {
    /// Holds the journal, the manifests and what was rejected.
    pub data_dir: PathBuf,
    /// Where these settings came from. Without a file, a run may not leave the last run's folders.
    pub config_file: Option<PathBuf>,
    /// A daemon waits for a folder that is out of reach. A command refuses to start.
    pub is_daemon: bool,
    /// Whether the daemon's group may read the files.
    pub group_access: bool,
    /// Goes into keys and the names of files.
    pub hostname: String,
    /// Whether EDRs go to files. If not, no folder is made or claimed for them.
    pub writes_edr_files: bool,
    /// The same for traces.
    pub writes_trace_files: bool,
    /// For a stream that has none of its own.
    pub edr: StreamSettings,
    /// By stream.
    pub streams: BTreeMap<String, StreamSettings>,
    /// For trace files and application logs.
    pub trace: TraceSettings,
    /// Which traces are kept.
    pub levels: Levels,
    /// How far a file output may fall behind before senders have to wait.
    pub max_backlog_bytes: u64,
    /// The size at which the journal starts a new segment.
    pub segment_bytes: u64,
    /// How much `rejected/` holds before its oldest part goes.
    pub max_rejected_bytes: u64,
    /// The outputs that follow the journal beside the recorder's own files.
    pub other_outputs: Vec<OutputSettings>,
    /// Those of them that deliver only some kinds of record, by name.
    pub partial_outputs: BTreeMap<&'static str, Kinds>,
    /// Whether other hosts' records are collected here.
    pub collects: bool,
}

/// An output that is on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct OutputSettings {
    /// Which.
    pub output: Output,
    /// How far it may fall behind before senders have to wait, if they ever have to.
    pub max_backlog_bytes: Option<u64>,
}

/// What goes into an output folder. One folder can have both roles.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Role {
    Edr,
    Trace,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct OutputFolder {
    pub role: Role,
    #[serde(with = "crate::stored_path")]
    pub path: PathBuf,
}

/// Where one stream's files go, and when they are sealed.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct StreamSettings {
    /// The folder.
    pub directory: PathBuf,
    /// Seal at this many records.
    pub max_file_edrs: u64,
    /// Seal at this age.
    pub max_file_age: Duration,
    /// Seal before the file would pass this size.
    pub max_file_bytes: u64,
    /// Write to the open file at the latest after this many records,
    pub max_flush_edrs: u64,
    /// or this long.
    pub max_flush_age: Duration,
    /// The wait after a failure.
    pub retry_interval: Duration,
    /// When sealed files are deleted.
    pub retention: Retention,
}

/// Where traces go, and how they are written.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct TraceSettings {
    /// Holds a folder for each host.
    pub directory: PathBuf,
    /// The zone of the times in the files.
    pub zone: TimeZone,
    /// The spelling of their dates.
    pub date_order: DateOrder,
    /// Rotate before a file would pass this size.
    pub max_file_bytes: u64,
    /// How many error files, and how many trace files, are kept.
    pub file_count: u32,
    /// Whether an application log is archived, or deleted, when its call ends.
    pub keep_logs: bool,
    /// A call that is silent for this long has ended.
    pub call_idle: Duration,
    /// When archived application logs are deleted.
    pub retention: Retention,
}

/// When finished files are deleted. By default they never are.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct Retention {
    /// Delete files that are older.
    pub max_age: Option<Duration>,
    /// Delete the oldest files while together they are larger.
    pub max_bytes: Option<u64>,
}

/// The least severe level that is kept, for each component.
#[derive(Debug, Clone, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct Levels {
    /// For a component that has none of its own.
    pub default: Level,
    /// By component, in upper case.
    components: BTreeMap<String, Level>,
}

impl Levels {
    /// Sets one component's level. Its name is not case-sensitive.
    pub fn set(&mut self, component: &str, level: Level) {
        self.components.insert(component.to_ascii_uppercase(), level);
    }

    /// The components that have a level of their own.
    pub fn components(&self) -> &BTreeMap<String, Level> {
        &self.components
    }

    pub(crate) fn keeps(&self, component: Option<&str>, level: Level) -> bool {
        let component = component.unwrap_or(NO_COMPONENT);
        let needs_upper_case =
            !self.components.is_empty() && component.bytes().any(|byte| byte.is_ascii_lowercase());
        let own = if needs_upper_case {
            self.components.get(&component.to_ascii_uppercase())
        } else {
            self.components.get(component)
        };
        level <= *own.unwrap_or(&self.default)
    }
}

impl Settings {
    /// The defaults, with everything under `data_dir`, and traces in UTC.
    pub fn new(data_dir: &Path, hostname: &str) -> Self {
        Self {
            data_dir: data_dir.to_owned(),
            config_file: None,
            is_daemon: true,
            group_access: false,
            hostname: hostname.to_owned(),
            writes_edr_files: true,
            writes_trace_files: true,
            edr: StreamSettings {
                directory: data_dir.join("edr"),
                max_file_edrs: 100_000,
                max_file_age: Duration::from_secs(300),
                max_file_bytes: 64 << 20,
                max_flush_edrs: 1024,
                max_flush_age: Duration::from_secs(1),
                retry_interval: Duration::from_secs(15),
                retention: Retention::default(),
            },
            streams: BTreeMap::new(),
            trace: TraceSettings {
                directory: data_dir.join("log"),
                zone: TimeZone::UTC,
                date_order: DateOrder::default(),
                max_file_bytes: 64 << 20,
                file_count: 10,
                keep_logs: true,
                call_idle: Duration::from_secs(3600),
                retention: Retention::default(),
            },
            levels: Levels::default(),
            max_backlog_bytes: 10 << 30,
            segment_bytes: 32 << 20,
            max_rejected_bytes: 64 << 20,
            other_outputs: Vec::new(),
            partial_outputs: BTreeMap::new(),
            collects: false,
        }
    }

    /// The settings of one stream.
    pub fn stream(&self, name: &str) -> &StreamSettings {
        self.streams.get(name).unwrap_or(&self.edr)
    }

    /// Where refused messages are kept.
    pub fn rejected_dir(&self) -> PathBuf {
        self.data_dir.join("rejected")
    }

    /// Where the manifests are.
    pub fn manifest_dir(&self) -> PathBuf {
        self.data_dir.join("manifest")
    }

    /// Where the journal is.
    pub fn journal_dir(&self) -> PathBuf {
        self.data_dir.join("journal")
    }

    /// Where records are kept that a person has to judge.
    pub fn damaged_dir(&self) -> PathBuf {
        self.data_dir.join("damaged")
    }

    /// Every folder that EDR files go to, once.
    pub fn edr_dirs(&self) -> Vec<PathBuf> {
        if !self.writes_edr_files {
            return Vec::new();
        }
        let mut folders = vec![self.edr.directory.clone()];
        for stream in self.streams.values() {
            folders.push(stream.directory.clone());
        }
        folders.sort_unstable();
        folders.dedup();
        folders
    }

    pub(crate) fn trace_folder(&self) -> OutputFolder {
        OutputFolder { role: Role::Trace, path: self.trace.directory.clone() }
    }

    pub(crate) fn output_folders(&self) -> Vec<OutputFolder> {
        let mut folders = Vec::new();
        for path in self.edr_dirs() {
            folders.push(OutputFolder { role: Role::Edr, path });
        }
        if self.writes_trace_files {
            folders.push(self.trace_folder());
        }
        folders
    }

    /// Every output that is on.
    pub(crate) fn outputs(&self) -> impl Iterator<Item = OutputSettings> {
        let max_backlog_bytes = Some(self.max_backlog_bytes);
        let files = [
            self.writes_edr_files.then_some(Output::EDR),
            self.writes_trace_files.then_some(Output::TRACE),
            Some(Output::REJECTED),
        ];
        let files = files.into_iter().flatten();
        let files = files.map(move |output| OutputSettings { output, max_backlog_bytes });
        files.chain(self.other_outputs.iter().copied())
    }

    /// Whether some output takes all records of a kind, wherever they came from.
    pub fn has_output_for(&self, kind: Contents) -> bool {
        self.outputs().any(|settings| settings.output.takes.overlaps(kind))
    }

    /// Whether the output of this name is on.
    pub fn has_output(&self, name: &str) -> bool {
        self.outputs().any(|settings| settings.output.name == name)
    }

    /// Takes the limits and levels of `newer`, and keeps everything that says where things are.
    pub(crate) fn with_limits_of(&self, newer: &Self) -> Self {
        let mut merged = self.clone();
        merged.edr = StreamSettings { directory: self.edr.directory.clone(), ..newer.edr };
        for name in self.streams.keys().chain(newer.streams.keys()) {
            let directory = self.stream(name).directory.clone();
            merged
                .streams
                .insert(name.clone(), StreamSettings { directory, ..*newer.stream(name) });
        }
        let TraceSettings { directory, zone, date_order, .. } = self.trace.clone();
        merged.trace = TraceSettings { directory, zone, date_order, ..newer.trace };
        merged.levels = newer.levels.clone();
        merged.max_backlog_bytes = newer.max_backlog_bytes;
        merged.max_rejected_bytes = newer.max_rejected_bytes;
        // Whether senders wait for an output is settled at its start. Only the size can change.
        for output in &mut merged.other_outputs {
            let same = newer.other_outputs.iter().find(|newer| newer.output == output.output);
            if let Some(limit_bytes) = &mut output.max_backlog_bytes
                && let Some(newer_bytes) = same.and_then(|same| same.max_backlog_bytes)
            {
                *limit_bytes = newer_bytes;
            }
        }
        merged
    }
}
