//! The recorder without its threads: its parts take their turns when they are called.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::clock::FakeClock;
use super::disk::FakeDisk;
use crate::disk::Store;
use crate::edr::{self, Lane};
use crate::error::{Error, Result};
use crate::file_output::{Adoption, FileOutput};
use crate::folders::{self, Vacated};
use crate::journal::{Entry, Follower, Journal, StoredTrace};
use crate::logs::{LogOutput, RejectedLog, TraceLogs};
use crate::output::{Contents, Output};
use crate::seal::Reason;
use crate::settings::Settings;

/// Stands for any output that is no part of the recorder.
pub const BROKER: Output = Output { name: "kafka", takes: Contents::OWN_RECORDS };

/// What a broker would hold: each record's text, by its id.
pub type Published = BTreeMap<String, String>;

/// Everything that dies with the process.
pub struct Process {
    pub journal: Arc<Journal>,
    pub lanes: Vec<Lane>,
    pub traces: LogOutput<TraceLogs>,
    pub rejected: LogOutput<RejectedLog>,
    broker: Follower,
}

fn recover(disk: &FakeDisk, clock: &Arc<FakeClock>, settings: &Settings) -> Result<Arc<Journal>> {
    Journal::recover(Store::new(disk.clone()), clock.clone(), settings.clone(), "")
}

impl Process {
    /// As `serve` starts: it is refused a folder that is someone else's.
    pub fn start(disk: &FakeDisk, clock: &Arc<FakeClock>, settings: &Settings) -> Result<Self> {
        let journal = recover(disk, clock, settings)?;
        for folder in settings.output_folders() {
            if let Err(Error::Folder { folder, problem }) = folders::inspect(&journal, &folder)
                && problem.is_taken()
            {
                journal.home.leave_as_found();
                return Err(Error::Folder { folder, problem });
            }
        }
        Self::on(journal)
    }

    pub fn start_for_adoption(
        disk: &FakeDisk,
        clock: &Arc<FakeClock>,
        settings: &Settings,
    ) -> Result<Self> {
        Self::on(recover(disk, clock, settings)?)
    }

    fn on(journal: Arc<Journal>) -> Result<Self> {
        let settings = &*journal.settings();
        let mut vacated = Vec::new();
        for folder in folders::vacated_folders(&journal) {
            vacated.extend(Vacated::look(&journal, folder).ok().flatten());
        }
        for folder in &vacated {
            folder.tell_journal(&journal);
        }
        if !vacated.is_empty() && journal.commit_next().is_ok() {
            for folder in &vacated {
                edr::clear_vacated(&journal, folder).ok();
            }
        }
        // The limit stands in for a coin, so that both ways of dividing the folders are run.
        let groups = if !settings.writes_edr_files {
            Vec::new()
        } else if settings.edr.max_file_edrs.is_multiple_of(2) {
            vec![settings.edr_dirs()]
        } else {
            settings.edr_dirs().into_iter().map(|folder| vec![folder]).collect()
        };
        Ok(Self {
            lanes: Lane::for_groups(&journal, groups),
            traces: LogOutput::new(&journal, TraceLogs::new(&journal)),
            rejected: LogOutput::new(&journal, RejectedLog::new(settings)),
            broker: Follower::new(&journal, BROKER),
            journal,
        })
    }

    /// Takes the folders, as a start does before it takes any record.
    pub fn prepare(&mut self) -> Result<()> {
        self.journal.commit_next()?;
        for lane in &mut self.lanes {
            lane.prepare();
        }
        self.traces.prepare();
        Ok(())
    }

    /// One step of each lane. Returns whether more is waiting.
    pub fn step_edrs(&mut self) -> Result<bool> {
        let mut has_more = false;
        for lane in &mut self.lanes {
            has_more |= lane.step()?;
        }
        Ok(has_more)
    }

    pub fn seal(&mut self) -> Result<()> {
        let mut result = Ok(());
        for lane in &mut self.lanes {
            result = result.and(lane.seal_now(None, Reason::Shutdown).map(drop));
        }
        result
    }

    pub fn adopt(&mut self, adoption: &Adoption) -> Result<Vec<String>> {
        self.journal.commit_next()?;
        let mut report = Vec::new();
        let mut result = self.traces.adopt(adoption, &mut report);
        for lane in &mut self.lanes {
            result = result.and(lane.adopt(adoption, &mut report));
        }
        result.map(|()| report)
    }

    pub fn finish(&mut self) -> Result<()> {
        for _ in 0..4 {
            self.journal.commit_next()?;
        }
        self.seal().and(self.traces.finish()).and(self.rejected.finish())?;
        self.journal.trim_wholly()
    }

    /// The outer error is a broken promise, and the inner one a failure of the disk.
    pub fn publish(&mut self, published: &mut Published) -> Result<Result<()>, String> {
        while let Ok(Some(frame)) = self.broker.next_frame() {
            let origin = self.journal.origin_at(frame.position()).id;
            for (position, entry) in frame.entries() {
                let text = match entry {
                    Entry::Edr { line, .. } => String::from_utf8_lossy(line).into_owned(),
                    Entry::Trace { encoded, .. } => {
                        StoredTrace::decode(encoded).unwrap().trace.text.into_owned()
                    }
                    _ => continue,
                };
                let earlier = published.insert(format!("{origin}:{position}"), text.clone());
                if earlier.is_some_and(|earlier| earlier != text) {
                    return Err(format!("the id at position {position} names two records"));
                }
            }
        }
        Ok(self.journal.note_progress(BROKER, self.broker.position(), 0))
    }
}
