//! Ten times the workload in small files, linked into the scratch folder.

use std::fs;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;
use rustix::fs::Advice;

use crate::Bench;
use crate::measure::timed;
use crate::traffic::days::{self, Facts};
use crate::traffic::{EDRS_PER_CALL, count_lines};

/// The link to the folder, in the scratch folder.
pub const FOLDER: &str = "days";
/// The same for the folder of its traces.
pub const TRACES: &str = "traces";

pub struct DaysFolder {
    pub path: PathBuf,
    pub records: usize,
    pub facts: Facts,
}

impl DaysFolder {
    /// Writes it into `keep`, or else the scratch folder, unless it is there already.
    pub fn write(bench: &Bench, file_edrs: NonZeroUsize, keep: Option<&Path>) -> Result<Self> {
        let home = std::path::absolute(keep.unwrap_or(bench.scratch.path()))?;
        let records = 10 * bench.records;
        let path = home.join(format!("days-{records}-{file_edrs}"));
        let facts_path = path.with_extension("json");
        let traces = path.with_extension("traces");
        if !facts_path.exists() {
            let facts = days::write(&path, &traces, records, file_edrs.get())?;
            fs::write(&facts_path, serde_json::to_vec(&facts)?)?;
            rustix::fs::syncfs(fs::File::open(&path)?)?;
        }
        if !bench.path(FOLDER).exists() {
            std::os::unix::fs::symlink(&path, bench.path(FOLDER))?;
            std::os::unix::fs::symlink(&traces, bench.path(TRACES))?;
        }
        Ok(Self { path, records, facts: serde_json::from_slice(&fs::read(facts_path)?)? })
    }

    /// Times ripgrep finding one call's key.
    pub fn scan(&self, bench: &Bench) -> Result<Duration> {
        timed(bench.peer("rg").args(["-F", &self.facts.key, FOLDER]), |found| {
            Ok(count_lines(found.as_bytes()) == EDRS_PER_CALL)
        })
    }

    /// Has the kernel forget the files' contents. It keeps their names and inodes.
    pub fn drop_from_cache(&self) -> Result<()> {
        for entry in fs::read_dir(&self.path)? {
            rustix::fs::fadvise(fs::File::open(entry?.path())?, 0, None, Advice::DontNeed)?;
        }
        Ok(())
    }
}
